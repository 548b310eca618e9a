"""One fit from start to finish: start values, the maximum, standard errors and a verdict."""

from dataclasses import dataclass, field

import numpy as np

from xhhh4.design.design import Design
from xhhh4.errors import DataError, ModelError, counted
from xhhh4.estimate import diagnosis
from xhhh4.estimate.estimate import Estimate, FitOptions
from xhhh4.estimate.likelihood import Likelihood, Point
from xhhh4.estimate.metric import Metric
from xhhh4.estimate.newton import Optimum, TrustRegion
from xhhh4.estimate.penalty import Penalty, RandomStructure
from xhhh4.estimate.sparse import Factor
from xhhh4.estimate.system import System
from xhhh4.estimate.variance import VarianceSearch
from xhhh4.kernels.rates import ZI

# Shares of ar, ne and end in the cases at the start. The later ones are tried only if the first
# leads to no interior maximum, which a component that vanished on the way can cause.
_SHARES = ((0.4, 0.15, 0.45), (0.1, 0.7, 0.2), (0.05, 0.05, 0.9))


@dataclass(frozen=True)
class Start:
    """Values by position on the scale of `theta`, and perhaps the random effects' covariance."""

    values: dict[int, float] = field(default_factory=dict)
    effects: np.ndarray | None = None
    covariance: np.ndarray | None = None


class Optimiser:
    """Fits one design to any cells, and remembers the last fit to start the next from."""

    def __init__(self, design: Design, options: FitOptions, tolerance: float = 1e-8) -> None:
        self.design, self._options, self._tolerance = design, options, tolerance
        self._fixed = design.parameters.by_position(options.fixed)
        self.system = System(design)
        self.structure = RandomStructure(self.system)
        self.signs = self.system.signs.copy()
        self.signs[list(self._fixed)] = 0
        self._last: tuple[np.ndarray, Metric, VarianceSearch, np.ndarray] | None = None

    def fit(self, used: np.ndarray, start: Start | None = None, polish: bool = True) -> Estimate:
        """With `polish`, statistics are those at the very last step, which costs one more pass."""
        likelihood = self._likelihood(used)
        best = None
        with np.errstate(all="ignore"):
            metric = self.metric(likelihood)
            attempts = [
                (shares, None) for shares in _SHARES[: 1 if len(self.design.kinds) == 1 else 3]
            ]
            for shares, given in ([(_SHARES[0], start)] if start else []) + attempts:
                theta, penalty = self._starting_point(likelihood, metric, shares, given)
                search = VarianceSearch(penalty, metric.signs, np.sqrt(self._tolerance) / 10)
                estimate = self._climb(likelihood, metric, theta, search, polish)
                if estimate is not None and (best is None or _is_better(estimate, best)):
                    best = estimate
                if best is not None and _needs_no_retry(best, self.design):
                    break
        if best is None:
            raise ModelError(
                "The log-likelihood overflows at the start values. Check fixed= and the size of "
                "the exposures, or give each component an intercept."
            )
        return best

    def refit(self, used: np.ndarray) -> Estimate:
        """Fit to cells much like the last ones, from the last interior maximum."""
        if self._last is not None:
            theta, metric, search, before = self._last
            likelihood = self._likelihood(used)
            with np.errstate(all="ignore"):
                # More cells cannot make terms collinear, so the old metric still serves.
                if (before & ~used).any():
                    metric = self.metric(likelihood)
                search.restart()
                estimate = self._climb(likelihood, metric, theta, search, polish=False)
            if estimate is not None and not estimate.problems:
                return estimate
        return self.fit(used, polish=False)

    def metric(self, likelihood: Likelihood) -> Metric:
        return Metric(likelihood, self.structure, self._origin({}), self.signs)

    def factor_at(self, estimate: Estimate, hold_flat: bool) -> Factor:
        """The factor of the penalized information at an estimate."""
        likelihood = Likelihood(self.design, self.system, estimate.used)
        with np.errstate(all="ignore"):
            metric = self.metric(likelihood)
            penalty = self.structure.from_covariance(estimate.covariance)
            signs = metric.signs.copy()
            signs[: estimate.flat.size] *= ~(estimate.flat & hold_flat)
            return _positive_factor(likelihood.evaluate(estimate.theta), penalty, metric, signs)[0]

    def _likelihood(self, used: np.ndarray) -> Likelihood:
        if not used.any():
            for component, flaws in self.design.flaws.items():
                for flaw in flaws:
                    if flaw.cells.all():
                        raise DataError(
                            f"{component}.{flaw.term} has no value in any cell. A covariate is "
                            "matched by label: check that its times and units are the Dataset's."
                        )
            raise DataError(
                "No cell can be fitted: at the chosen times every count, lagged count or covariate "
                "is missing. Choose other times, or fill the covariates."
            )
        self.design.check_terms(used)
        likelihood = Likelihood(self.design, self.system, used)
        self._refuse_impossible_counts(likelihood)
        return likelihood

    def _refuse_impossible_counts(self, likelihood: Likelihood) -> None:
        design, basis = self.design, self.design.basis
        if "end" in design.formulas and basis.exposure[-1].all() and not basis.exposure_row[-1, 0]:
            return
        origin = np.zeros(self.signs.size)
        origin[design.parameters.transmission] = list(design.transmission.start.values())
        mean = design.means(origin, 0, likelihood.used.shape[1])[:ZI].sum(0)
        bad = likelihood.used & (mean == 0) & (design.transmission.counts > 0)
        if bad.any():
            raise ModelError(
                f"{design.frame.response} has {counted(int(bad.sum()), 'positive count')} where "
                f"the mean must be zero, first at {design.frame.place(bad)}: no lagged count "
                "reaches the cell, and the endemic part is absent or has exposure 0. Add end='1', "
                "correct the exposure, or set these counts to NaN."
            )

    def _origin(self, given: dict[int, float]) -> np.ndarray:
        theta = np.zeros(self.signs.size)
        theta[self.design.parameters.transmission] = list(self.design.transmission.start.values())
        for values in (given, self._fixed):
            theta[list(values)] = list(values.values())
        return theta

    def _starting_point(
        self,
        likelihood: Likelihood,
        metric: Metric,
        shares: tuple[float, float, float],
        start: Start | None,
    ) -> tuple[np.ndarray, Penalty]:
        held = np.zeros(self.signs.size, dtype=bool)
        penalty = self.structure.independent(0.8)
        if start is None:
            return metric.start(shares, held), penalty
        given = {k: value for k, value in start.values.items() if not metric.aliased[k]}
        held[list(given)] = True
        named = len(self.design.parameters.names)
        theta = self._origin(given)
        if not (held | (metric.signs == 0))[: self.design.parameters.transmission.start].all():
            theta = Metric(likelihood, self.structure, theta, self.signs).start(shares, held)
        if start.effects is not None:
            theta = self.design.parameters.vector(theta[:named], start.effects)
        if start.covariance is not None:
            penalty = self.structure.from_covariance(start.covariance)
        return theta, penalty

    def _climb(
        self,
        likelihood: Likelihood,
        metric: Metric,
        theta: np.ndarray,
        search: VarianceSearch,
        polish: bool,
    ) -> Estimate | None:
        self._last = None
        point = likelihood.evaluate(theta)
        if not np.isfinite(point.loglik):
            return None
        try:
            optimum = TrustRegion(likelihood, metric, self._tolerance).maximise(point, search)
            if polish:
                point = likelihood.evaluate(optimum.theta)
                optimum = Optimum(point, optimum.theta, optimum.penalty, optimum.finished)
            estimate = self._assess(likelihood, metric, optimum, search)
        except FloatingPointError:
            return None
        if not estimate.problems:
            self._last = (estimate.theta, metric, search, likelihood.used)
        return estimate

    def _assess(
        self, likelihood: Likelihood, metric: Metric, optimum: Optimum, search: VarianceSearch
    ) -> Estimate:
        design, penalty = self.design, optimum.penalty
        named = len(design.parameters.names)
        factor, damping = _positive_factor(optimum.point, penalty, metric, metric.signs)
        flat = diagnosis.flat_parameters(design, metric, factor)
        problems = [
            *(diagnosis.describe_aliased(design, metric) if metric.aliased.any() else []),
            *diagnosis.describe_flat(likelihood, optimum.theta, flat),
            *diagnosis.describe_variances(design, search),
        ]
        finished = optimum.finished and (damping < 1e-6 or bool(flat.any()))
        if not finished or (damping and not problems):
            problems.append(
                "The iteration stopped short of a maximum. Simplify the model (fewer random "
                "effects or estimated weights), or give start={...}."
            )
        usable = (metric.signs != 0) & ~flat
        return Estimate(
            design=design,
            options=self._options,
            used=likelihood.used,
            theta=optimum.theta,
            covariance=penalty.covariance,
            std_errors=np.sqrt(np.where(usable, factor.variances, np.nan)[:named]),
            aliased=metric.aliased[:named],
            flat=flat[:named],
            loglik=optimum.loglik,
            marginal_loglik=(
                penalty.marginal_loglik(optimum.point.theta, factor)
                if self.structure.count
                else np.nan
            ),
            nobs=int(np.count_nonzero(likelihood.used)),
            finished=finished,
            problems=problems,
            passes=likelihood.passes,
            doubts=[]
            if problems
            else diagnosis.doubt_extra_zeros(likelihood, optimum.theta, factor),
        )


def _positive_factor(
    point: Point, penalty: Penalty, metric: Metric, signs: np.ndarray
) -> tuple[Factor, float]:
    """The factor of the penalized information, and the damping that it needed."""
    matrix, damping = penalty.added_to(point.information), 0.0
    while damping < np.inf:
        factor = metric.factor.pattern.factorise(matrix + damping * metric.matrix, signs)
        if factor is not None:
            return factor, damping
        damping = 10 * damping or 1e-16
    raise FloatingPointError("the information matrix overflowed")


def _is_better(new: Estimate, old: Estimate) -> bool:
    if new.finished != old.finished:
        return new.finished
    # Penalized likelihoods at different variances cannot be compared.
    if new.covariance.size and len(new.problems) != len(old.problems):
        return len(new.problems) < len(old.problems)
    return new.loglik > old.loglik + 1e-5


def _needs_no_retry(estimate: Estimate, design: Design) -> bool:
    """Collinear terms, and an overdispersion or a variance of 0, are the same from any start."""
    return estimate.finished and not estimate.flat[: design.parameters.overdisp.start].any()
