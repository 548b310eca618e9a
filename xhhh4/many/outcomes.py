"""What comes back from the fit of one label: numbers, which its model makes a `Fit` again."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xhhh4.errors import (
    ConvergenceWarning,
    DataError,
    ModelError,
    Note,
    listed,
    noting_warnings,
    warn,
)
from xhhh4.estimate.estimate import Estimate
from xhhh4.many.cohorts import Group
from xhhh4.record import FitRecord
from xhhh4.results import fitting
from xhhh4.results.fit import Fit, Model, record_of
from xhhh4.tasks.identity import Shipped

_NONE = np.empty(0)


@dataclass(frozen=True, eq=False)
class Outcome(Shipped):
    message: str
    #: The fields of the `Estimate` but for its design and its cells; None if there is no fit.
    numbers: dict[str, Any] | None = None
    #: In place of `numbers`: the kind of error that was raised.
    error: type[ValueError] = ModelError
    names: Sequence[str] = ()
    params: np.ndarray = field(default_factory=lambda: _NONE)
    std_errors: np.ndarray = field(default_factory=lambda: _NONE)
    loglik: float = math.nan
    aic: float = math.nan
    bic: float = math.nan
    converged: bool = False
    #: The position after the last fitted time that has a count.
    stop: int = 0
    #: Whether counts are missing, which gives predictions further variables.
    has_gaps: bool = False
    #: The warnings of its model and fit, apart from that of no convergence.
    notes: Sequence[Note] = ()


def fitted(group: Group, k: int, arguments: Mapping[str, Any]) -> Outcome:
    """Fit one model of a group as `Model.fit` does."""
    try:
        with noting_warnings() as notes:
            fit = group.model(k).fit(**arguments)
    except MemoryError:
        raise
    except (DataError, ModelError) as error:
        return Outcome(str(error), error=type(error))
    except Exception as error:  # such as that of a user's weight function
        return Outcome(f"{type(error).__name__}: {error}")
    record = record_of(fit)
    estimate, parameters, counts = (
        record.estimate,
        record.design.parameters,
        record.design.frame.counts,
    )
    return Outcome(
        message=estimate.message,
        numbers={name: x for name, x in vars(estimate).items() if name not in ("design", "used")},
        names=parameters.names,
        params=parameters.reported(estimate.theta),
        std_errors=estimate.std_errors * np.abs(record.rescaling),
        loglik=estimate.loglik,
        aic=estimate.aic,
        bic=estimate.bic,
        converged=not estimate.problems,
        stop=int(estimate.options.stops(counts).max()),
        has_gaps=bool(np.isnan(counts).any()),
        notes=[note for note in notes if note.category is not ConvergenceWarning],
    )


def restored(group: Group, k: int, outcome: Outcome) -> Fit:
    """The fit of one model of a group, from its numbers."""
    assert outcome.numbers is not None
    chosen = outcome.numbers["options"].chosen
    with noting_warnings():  # they were given when it was fitted
        model: Model = group.model(k)
        design = fitting.trained(model._design, chosen)
    estimate = Estimate(design=design, used=design.used_cells(chosen), **outcome.numbers)
    if (design.parameters.names, estimate.used.sum()) != (list(outcome.names), estimate.nobs):
        raise DataError("The lazy Dataset has changed in its store since the fit. Fit it again.")
    return Fit(FitRecord(model._spec, model._data, estimate), model)


def warn_by_label(notes: Iterable[tuple[Any, Sequence[Note]]], total: int) -> None:
    """Give each kind of warning once, with the labels that had it unless all `total` did alike."""
    kinds: dict[tuple[type[Warning], str], dict[Any, str]] = {}
    for label, own in notes:
        for message, category in own:
            wording = re.sub(r"'[^']*'|[\d.,e+-]*\d", "", message)[:40]
            kinds.setdefault((category, wording), {}).setdefault(label, message)
    for (category, _), by_label in kinds.items():
        first, is_alike = next(iter(by_label.values())), len(set(by_label.values())) == 1
        lead = f"For {listed(by_label)}{'' if is_alike else ', as for the first'}: "
        warn(first if is_alike and len(by_label) == total else lead + first, category)
