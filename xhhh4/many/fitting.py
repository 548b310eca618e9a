"""The tasks that fit a cohort, and the one warning for all its labels."""

from collections.abc import Mapping
from typing import Any

from xhhh4.errors import ConvergenceWarning, listed, warn
from xhhh4.many.cohorts import Cohort, EachLabel, Group
from xhhh4.many.outcomes import Outcome, fitted, warn_by_label
from xhhh4.many.series import plain_outcomes
from xhhh4.tasks.graph import TaskGraph

# What the lock-step leaves of a group is shared out, about this many labels to a task.
_SERIES_PER_TASK = 32


def fit_cohort(cohort: Cohort, arguments: Mapping[str, Any]) -> list[Outcome]:
    """In the order of the labels. If none can be fitted, that is an error."""
    graph, size, total = TaskGraph(), cohort.group_size, len(cohort.labels)
    shared, calls = graph.value(arguments), []
    has_series = isinstance(cohort, EachLabel) and cohort.has_single_series
    for first, group in zip(range(0, total, size), cohort.groups(graph)):
        count = min(size, total - first)
        plain = graph.call(plain_outcomes, group, shared) if has_series else {}
        step = _SERIES_PER_TASK if has_series else count
        for k in range(0, count, step):
            calls.append(graph.call(_fit, group, range(k, min(k + step, count)), plain, shared))
    outcomes = [outcome for some in graph.results(calls, "fitting") for outcome in some]
    if all(outcome.numbers is None for outcome in outcomes):
        reason = f"For {listed(cohort.labels[:1])}: {outcomes[0].message}"
        raise outcomes[0].error(f"No {cohort.dim} could be fitted. {reason}")
    _warn_of_troubles(cohort, outcomes)
    warn_by_label(zip(cohort.labels, (outcome.notes for outcome in outcomes)), total)
    return outcomes


def _fit(
    group: Group, places: range, plain: Mapping[int, Outcome], arguments: Mapping[str, Any]
) -> list[Outcome]:
    return [plain.get(k) or fitted(group, k, arguments) for k in places]


def _warn_of_troubles(cohort: Cohort, outcomes: list[Outcome]) -> None:
    sentences = []
    for is_fitted, trouble in (
        (False, "could not be fitted, and the numbers are NaN"),
        (True, "ended at no interior maximum"),
    ):
        at = [
            k
            for k, outcome in enumerate(outcomes)
            if not outcome.converged and (outcome.numbers is not None) == is_fitted
        ]
        if at:
            sentences.append(
                f"{len(at):,} of the {len(outcomes):,} {trouble}: {listed(cohort.labels[at])}. "
                f"The first: {outcomes[at[0]].message}"
            )
    if sentences:
        warn(" ".join([*sentences, "`message` has the reason of each."]), ConvergenceWarning)
