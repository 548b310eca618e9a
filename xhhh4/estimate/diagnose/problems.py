"""Why a fit has no interior maximum, in words that name the parameter and the remedy."""

import numpy as np

from xhhh4.design.design import Design
from xhhh4.errors import listed
from xhhh4.estimate.diagnose import runaways
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.search.metric import Metric
from xhhh4.kernels.rates import ZI
from xhhh4.latent.prior import Finding
from xhhh4.linear.sparse import Factor
from xhhh4.terms import advice
from xhhh4.terms.base.meaning import Meaning


def flat_parameters(design: Design, metric: Metric, factor: Factor) -> np.ndarray:
    """A mask of the named parameters along which the likelihood has become flat.

    Their standard error exceeds 100 on the scale of the log rate, and the design alone (a covariate
    far from zero, say) does not explain that.
    """
    variances = factor.variances
    flat = variances > 1e5 * metric.factor.variances
    flat[len(design.parameters.names) :] = False
    if np.count_nonzero(flat):
        reach = design.reach
        flat[: reach.size] &= variances[: reach.size] * reach**2 > 1e4
    return flat


def describe_aliased(design: Design, metric: Metric) -> list[str]:
    names = design.parameters.names
    aliased = np.flatnonzero(metric.aliased[: len(names)])
    idle = metric.matrix[metric.factor.pattern.diagonal[aliased]] == 0
    problems = []
    if idle.any():
        problems.append(
            f"No fitted cell depends on {listed(names[k] for k in aliased[idle])}: the covariate "
            "or the lagged counts are always zero, or the cells are missing. Held at 0; remove "
            "the term or the unit."
        )
    if not idle.all():
        partners = [names[k] for k in metric.partners(aliased[~idle][0]) if k < len(names)]
        problems.append(
            f"{listed(names[k] for k in aliased[~idle])}: collinear with {listed(partners)}, and "
            "held at 0. Remove one of these terms, or centre a covariate that hardly varies."
        )
    return problems


def describe_flat(likelihood: Likelihood, theta: np.ndarray, flat: np.ndarray) -> list[str]:
    design = likelihood.design
    parameters = design.parameters
    means = design.means(theta, likelihood.start, likelihood.stop)
    totals = np.where(likelihood.used[:, likelihood.start : likelihood.stop], means, 0).sum((1, 2))
    vanished = {name for name, kind in zip(design.formulas, design.kinds) if totals[kind] < 1e-3}
    cases = np.zeros(parameters.size)
    for block in parameters.blocks:
        np.add.at(
            cases, *np.broadcast_arrays(block.index, (block.weight != 0) * likelihood.unit_totals)
        )
    causes: dict[str, list[str]] = {}
    for k in np.flatnonzero(flat).tolist():
        name, meaning = parameters.names[k], parameters.meanings[k]
        if parameters.transmission.start <= k < parameters.transmission.stop and cases[k] > 0:
            cause = runaways.describe(design, theta, k, vanished)
        else:
            cause = _cause(meaning, vanished, cases[k] > 0, theta[k])
        causes.setdefault(cause, []).append(name)
    return [f"{listed(names)}: {cause}" for cause, names in causes.items()]


def _cause(meaning: Meaning, vanished: set[str], has_cases: bool, value: float) -> str:
    owner = meaning.owner
    if not has_cases:
        return (
            "no estimate exists, because the units concerned have no cases. "
            f"{advice.POOL_UNITS}, or drop those units."
        )
    if owner == "overdisp" and value > 0:
        pooling = ", or coarser groups in overdisp_by" if meaning.unit else ""
        return f"tends to 0, so the counts are not overdispersed. Use family='poisson'{pooling}."
    if owner == "zi" and owner in vanished:
        return "the data have no excess zeros, so their probability tends to 0. Use zi=None."
    if owner in vanished:
        return f"the {owner} component vanishes. Leave it out with {owner}=None."
    return (
        "the likelihood is flat here, as when a rate tends to 0 in some cells. Remove the term, "
        "merge levels, or hold it with fixed={...}."
    )


def doubt_extra_zeros(likelihood: Likelihood, theta: np.ndarray, factor: Factor) -> list[str]:
    """Whether the expected number of extra zeros is within two standard errors of none.

    Half of all data without excess zeros have an interior maximum, at a small probability.
    """
    design = likelihood.design
    if "zi" not in design.formulas:
        return []
    times = slice(likelihood.start, likelihood.stop)
    odds = np.where(likelihood.used[:, times], design.rates(theta, times.start, times.stop)[ZI], 0)
    gamma = odds / (1 + odds)
    gradient = design.pull_back({ZI: gamma * (1 - gamma)}, times)
    expected, error = gamma.sum(), np.sqrt(max(gradient @ factor.solve(gradient), 0))
    if expected >= 2 * error:
        return []
    return [
        f"The data show no clear excess zeros: zi accounts for {expected:.3g} zeros, with a "
        f"standard error of {error:.3g}. Compare with zi=None."
    ]


def describe_variances(
    design: Design, variances: np.ndarray, undetermined: np.ndarray
) -> list[Finding]:
    """`undetermined` masks the variance parameters in which the criterion is flat."""
    values, flat = variances.tolist(), undetermined.tolist()
    return [
        finding
        for group in design.parameters.groups
        for finding in group.prior.findings(values[group.values], flat[group.values])
    ]
