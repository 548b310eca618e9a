"""What is asked of a fit, and what comes of it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from xhhh4.design.design import Design
from xhhh4.tasks.identity import Shipped


@dataclass(frozen=True, eq=False)
class FitOptions:
    """The arguments of a fit, which updates, refits and saved files keep."""

    #: A mask of the times asked for.
    chosen: np.ndarray
    #: By name, on the scale of the parameter vector.
    fixed: dict[str, float] = field(default_factory=dict)
    start: dict[str, float] = field(default_factory=dict)
    #: "penalized" or "laplace".
    method: str = "penalized"
    #: How many starting points; None for as many as the model calls for.
    starts: int | None = None
    #: Means and deviations by name or pattern; `priors_by_name` resolves them.
    priors: dict[str, Sequence[float]] = field(default_factory=dict)
    #: Whether the method was left to the model, so that an update chooses it anew.
    is_default_method: bool = False

    def stops(self, counts: np.ndarray) -> np.ndarray:
        """Per unit, the position after the last chosen time that has a count; 0 without any."""
        counted = self.chosen & ~np.isnan(counts)
        return np.where(counted.any(1), self.chosen.size - counted[:, ::-1].argmax(1), 0)

    def priors_by_name(self, design: Design) -> dict[str, Sequence[float]]:
        """A name comes before a pattern, and a later pattern before an earlier one."""
        names = design.parameters.names_with_variances if self.priors else []
        ordered = sorted(self.priors.items(), key=lambda entry: entry[0] in names)
        return {name: prior for pattern, prior in ordered for name in matching(pattern, names)}


def matching(pattern: str, names: Sequence[str]) -> list[str]:
    """Only * and ? are wild. To reach a variance parameter, a pattern must begin as it does."""
    if pattern in names:
        return [pattern]
    expression = re.compile(re.escape(pattern).replace(r"\*", ".*").replace(r"\?", "."))
    variances = ("sd(", "rho(", "mixing(")
    return [
        name
        for name in names
        if expression.fullmatch(name)
        and name.startswith(variances) == pattern.startswith(variances)
    ]


@dataclass(frozen=True, eq=False)
class Estimate(Shipped):
    """The numbers that a fit arrived at, with the arrays that they belong to."""

    design: Design
    options: FitOptions
    #: The fitted cells, on (unit, time).
    used: np.ndarray
    theta: np.ndarray
    #: The hyperparameters of all priors.
    variances: np.ndarray
    #: Of the named parameters in `theta`; NaN where held or flat.
    std_errors: np.ndarray
    #: Masks over the named parameters.
    aliased: np.ndarray
    flat: np.ndarray
    loglik: float
    marginal_loglik: float
    nobs: int
    #: Whether the iteration came to rest, be it at a boundary.
    finished: bool
    problems: list[str]
    passes: int
    #: Of the priors at the estimate, up to a constant. `loglik` leaves it out.
    log_prior: float = 0.0
    #: What deserves a warning even at an interior maximum.
    doubts: list[str] = field(default_factory=list)
    #: Variances that ended at 0, where that is an ordinary result.
    remarks: list[str] = field(default_factory=list)
    #: Of the variance parameters, where the method has measured it; 0 for one without an estimate.
    variance_cov: np.ndarray | None = None
    #: Whether the determinant of its method took the expected information, not the observed.
    in_expectation: bool = False

    @property
    def is_penalized(self) -> bool:
        """Whether there are random effects that were not integrated out."""
        return self.design.parameters.has_effects and self.options.method == "penalized"

    @property
    def log_posterior(self) -> float:
        """What was maximised: `loglik` with any priors."""
        return self.loglik + self.log_prior

    @property
    def transitions(self) -> np.ndarray:
        """On (filtered series, deviation or rho)."""
        values, groups = self.variances.tolist(), self.design.parameters.groups
        laws = [g.prior.transition(values[g.values]) for g in groups if g.prior.is_filtered]
        return np.reshape(laws, (-1, 2))

    @property
    def fitted_times(self) -> np.ndarray:
        """By position."""
        return np.flatnonzero(self.design.fitted_times(self.options.chosen))

    @property
    def df(self) -> int:
        held = self.design.parameters.by_position(self.options.fixed)
        variances = 0 if self.variance_cov is None else len(self.variance_cov)
        return int((~self.aliased).sum()) - len(held) + variances

    @property
    def aic(self) -> float:
        return math.nan if self.is_penalized else 2 * self.df - 2 * self.loglik

    @property
    def bic(self) -> float:
        return self.aic + self.df * (math.log(self.nobs) - 2)

    @property
    def message(self) -> str:
        return " ".join([*(self.problems or ["Converged."]), *self.remarks, *self.doubts])
