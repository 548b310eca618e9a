"""Simulated paths, whose draws depend on (seed, origin, sample) alone."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xhhh4.design.design import Design
from xhhh4.estimate.draws.pool import Pool
from xhhh4.families import with_overdisp
from xhhh4.families.draws import WORK_ROWS
from xhhh4.kernels.sampling import fill_normal
from xhhh4.kernels.simulation import OWN_ROWS, Dynamics, open_streams, simulate_paths
from xhhh4.predict import filtering
from xhhh4.predict.dynamics import dynamics, unpredictable
from xhhh4.predict.factors import rate_factors
from xhhh4.predict.fitted import Fitted
from xhhh4.predict.history import (
    earlier_counts,
    history,
    lags_in_use,
    reported_history,
    true_counts_before,
)
from xhhh4.predict.unseen import Carried, Unseen
from xhhh4.reporting.draws import TrueCounts, thin
from xhhh4.spec.model import COMPONENTS
from xhhh4.tasks.identity import Shipped
from xhhh4.terms.base.following import PathEvaluator

_NOTHING = np.empty((0, 0, 0, 0))
# Paths are made in batches whose counts, with those before them, take about this many cells.
_CELLS_AT_ONCE = 4_000_000
# Enough to tell the step of a time axis.
_SPARE_TIMES = 4


@dataclass(frozen=True)
class Request(Shipped):
    """What every path of one call shares."""

    steps: int
    units: int
    seed: int
    components: tuple[str, ...] = COMPONENTS
    parameter_uncertainty: bool = False
    #: Start counts on (sample or 1, time, unit), in place of the data's where they are not NaN.
    start: np.ndarray | None = None
    #: The variables of the distribution that each count was drawn from, if they are to be kept.
    kept: tuple[str, ...] = ()
    #: Whether the counts are reports, and the true counts are kept too.
    is_thinned: bool = False

    @property
    def layers(self) -> tuple[str, ...]:
        """What is returned of each cell."""
        return ("simulated", *self.kept, *["infected"] * self.is_thinned)


class _Parameters(NamedTuple):
    """Those of a batch of paths. What lies on samples is in the `order` given."""

    order: np.ndarray | slice
    #: Each with the samples that it serves.
    models: list[tuple[Dynamics, slice]]
    #: On (sample or 1, parameter).
    thetas: np.ndarray
    #: How each sample differs from its model, as `simulate_paths` takes it.
    factors: np.ndarray = _NOTHING
    overdisps: np.ndarray = np.empty((0, 0))
    #: If they are drawn: the vectors on the fit's own design, and `Pool.scales`.
    fitted: np.ndarray | None = None
    scales: np.ndarray | None = None


def _product(factors: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Either may be empty. The first is overwritten."""
    if factors.size and others.size:
        factors *= others
    return factors if factors.size else others


def first_time_needed(fitted: Fitted, design: Design, start: int) -> int:
    """The position from which the fit's data decide the paths that begin at `start`."""
    # A gap is bridged from however far back, and a level of `time` is known by its place.
    # The filter of under-reporting forgets its start only as fast as the reports inform it.
    has_gap = np.isnan(design.frame.counts[:, max(start - design.depth, 0) : start]).any()
    if has_gap or "time" in design.variable_lags or design.reporting is not None:
        return 0
    memory = filtering.LONGEST_MEMORY if design.parameters.filtered else 0
    # Levels that the fit has not seen are ordered as the times after it bring them.
    return max(
        min(start, fitted.stop) - design.depth - design.first_time - memory - _SPARE_TIMES, 0
    )


class PathSource(Shipped):
    """Makes any of the paths that begin at one time."""

    def __init__(
        self,
        fitted: Fitted,
        design: Design,
        start: int,
        request: Request,
        *,
        skipped: int = 0,
        partly: bool = False,
        on_fitted_counts: bool = True,
    ) -> None:
        """`design` is the fitted one, or that of the same model on other data.

        It lacks the first `skipped` times of the fit, which `start` counts too. A missing covariate
        is an error; with `partly`, the cells that it reaches are NaN.
        """
        self._key = np.random.SeedSequence([request.seed, start]).generate_state(1, np.uint64)[0]
        # If the fit saw these very counts and nothing later, the last state of a filtered series
        # can be drawn together with the parameters.
        self._follows_fit = on_fitted_counts and request.start is None and start == fitted.stop
        start -= skipped
        self._request, self._start, self._stop = request, start, start + request.steps
        self.design, self._fitted, self._skipped = design, fitted, skipped
        self._carried = Carried(fitted, design)
        self._theta = self._carried.theta(fitted.theta)
        self._model = self._dynamics(self._theta, start)
        self._true: TrueCounts | None = None
        if design.reports is None:
            self._history = history(design, start, lags_in_use(design, self._model), request.start)
        else:
            self._history = reported_history(design, start, request.start)
            self._true = true_counts_before(design, self._theta, start, request.start)
            self._shares = design.reports.shares(slice(start, self._stop))
        first, run_up = self._history.first, self._history.run_up
        #: How many missing counts each path draws before it begins.
        self.gaps = int(np.isnan(run_up).any(0).sum())
        if not partly:
            design.for_paths.check_run(start, self._stop)
            drawn = np.zeros(design.frame.counts.shape, dtype=bool)
            drawn[:, first:start] = np.isnan(run_up).any(0).T
            design.for_paths.check_terms(drawn, allow_missing=False)
        if first < start:
            self._model = self._dynamics(self._theta, first)
        self.unpredicted = unpredictable(self._model, bool(design.followers))[start - first :]
        if self._true is not None:
            self.unpredicted = self.unpredicted | np.isnan(self._shares)
            gaps = np.isnan(earlier_counts(design, start, 1, request.start)).any(0)
            self.gaps = int(gaps.sum()) * design.transmission.max_lag
        self._pool = fitted.pool
        self._unseen = self._carried.unseen(slice(first, self._stop))
        self._coupled: list[Dynamics] = []
        self._laws, self._beliefs = fitted.laws, None
        if self._laws.size:
            self._beliefs = filtering.before_paths(fitted, design, first, start, request.start)
        self.at_boundary = fitted.at_boundary

    def plain(self, start_counts: np.ndarray | None) -> "PathSource":
        """The source of such paths with the parameters held at their estimates."""
        request = replace(self._request, parameter_uncertainty=False, kept=(), start=start_counts)
        fitted, start = replace(self._fitted, pool=None), self._start + self._skipped
        return PathSource(fitted, self.design, start, request, skipped=self._skipped)

    def keep_models(self) -> None:
        """Make those of the pool's weights and lags once for all batches, unless they are large."""
        size = self._model.rates.size + self._model.flows.weights.size
        if self._pool is not None and size * len(self._pool.centres) <= 2 * _CELLS_AT_ONCE:
            centres = self._carried.thetas(self._pool.centres, self._unseen)
            self._coupled = [self._dynamics(theta, self._history.first) for theta in centres]

    def _dynamics(self, theta: np.ndarray, first: int) -> Dynamics:
        with np.errstate(all="ignore"):
            model = dynamics(
                self.design.for_paths, theta, first, self._stop, self._request.components
            )
        if first < self._start:
            # A count that is known needs no rate.
            np.copyto(
                model.rates[:, : self._start - first],
                0.0,
                where=~np.isnan(self._history.run_up).any(0),
            )
        return model

    @np.errstate(over="ignore", invalid="ignore")  # such paths are flagged as exploded
    def paths(self, first: int, count: int) -> np.ndarray:
        """On (`Request.layers`, sample, time, unit)."""
        request = self._request
        cells = (self._stop - self._history.first + self.design.depth) * request.units
        is_plain = self._pool is None and self._unseen is None
        size = max(1, _CELLS_AT_ONCE // (cells * (1 if is_plain else 5)))
        if count <= size:
            out = self._batch(first, count)
        else:
            out = np.empty((len(request.layers), count, request.steps, request.units))
            for k in range(0, count, size):
                out[:, k : k + size] = self._batch(first + k, min(size, count - k))
        if self.unpredicted.any():
            out[:, :, self.unpredicted] = np.nan
        return out

    def _batch(self, first: int, count: int) -> np.ndarray:
        request, design, begin = self._request, self.design, self._history
        samples, steps = np.arange(first, first + count), self._stop - begin.first
        streams = np.empty(count, dtype=np.uint64)
        scratch = np.empty((OWN_ROWS + WORK_ROWS, request.units))
        open_streams(self._key, first, streams)
        own = self._certain if self._pool is None else self._uncertain(self._pool, samples)
        samples, streams = samples[own.order], streams[own.order]
        before, known = (
            a if len(a) == 1 else a[samples % len(a)] for a in (begin.before, begin.run_up)
        )
        paths = np.empty((count, design.depth + steps, request.units))
        paths[:, : design.depth] = before
        kept = np.empty((count, 2, steps * bool(request.kept), request.units))
        # The epidemic runs on the true counts. Terms that follow the counts read the reports.
        true = paths if self._true is None else np.zeros(paths.shape)
        if self._true is not None:
            true[:, design.depth - 1] = self._true.drawn(samples, streams)

        def advance(first_step: int, last_step: int, factors: np.ndarray) -> None:
            for model, at in own.models:
                given = known if len(known) == 1 else known[at]
                varying = factors[at], own.overdisps[at], given
                simulate_paths(
                    model,
                    streams[at],
                    first_step,
                    last_step,
                    *varying,
                    scratch,
                    true[at],
                    kept[at],
                )
            if true is not paths:
                shares = self._shares[first_step:last_step]
                thin(streams, true, shares, design.depth + first_step, paths)

        undefined, thetas = np.zeros((count, steps), dtype=bool), own.thetas
        factors = _product(own.factors, self._series_factors(samples, streams, own))
        if self._unseen is not None:
            of_unseen, thetas = self._with_unseen(self._unseen, streams, own)
            factors = _product(of_unseen, factors)
        if design.followers:
            undefined = self._follow(advance, thetas, paths, factors)
        else:
            advance(0, steps, factors)
        out = paths[None, :, -request.steps :]
        if request.kept:
            family = self._model.family
            if own.overdisps.size:
                family = with_overdisp(family, own.overdisps[:, None])
            mean, odds = kept[:, :, -request.steps :].swapaxes(0, 1)
            mean = mean if true is paths else mean * self._shares
            out = np.array([out[0], *family.forecast(odds[None], mean).variables().values()])
        if true is not paths:
            out = np.concatenate([out, true[None, :, -request.steps :]])
        out[:, undefined[:, -request.steps :]] = np.nan
        return out if isinstance(own.order, slice) else out[:, np.argsort(own.order)]

    @property
    def _certain(self) -> _Parameters:
        everyone = slice(None)
        return _Parameters(everyone, [(self._model, everyone)], self._theta[None])

    def _uncertain(self, pool: Pool, samples: np.ndarray) -> _Parameters:
        design, times = self.design.for_paths, slice(self._history.first, self._stop)
        members = (samples + int(self._key) % len(pool.thetas)) % len(pool.thetas)
        order = np.argsort(pool.coupling[members], kind="stable")
        coupling, fitted = pool.coupling[members[order]], pool.thetas[members[order]]
        thetas, centres = (self._carried.thetas(x, self._unseen) for x in (fitted, pool.centres))
        bounds = np.flatnonzero(np.diff(coupling)) + 1
        models = []
        for a, b in itertools.pairwise([0, *bounds, samples.size]):
            k = coupling[a]
            model = self._coupled[k] if self._coupled else self._dynamics(centres[k], times.start)
            # The kernel writes into the family, so no two batches may share one.
            family = with_overdisp(model.family, model.family.overdisp.copy())
            models.append((model._replace(family=family), slice(a, b)))
        factors = np.ones((samples.size, *self._model.rates.swapaxes(0, 1).shape))
        rate_factors(design, thetas - centres[coupling], times, factors)
        overdisps, scales = design.parameters.unit_overdisp(thetas), pool.scales[members[order]]
        return _Parameters(
            order if bounds.size else slice(None),
            models,
            thetas,
            factors,
            overdisps,
            fitted,
            scales,
        )

    def _with_unseen(
        self, unseen: Unseen, streams: np.ndarray, own: _Parameters
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw each path's unseen effects, as factors and into the followers' vectors."""
        standard, thetas = np.empty((len(streams), unseen.size)), own.thetas
        fill_normal(streams, standard)
        deviations, times = unseen.deviations(standard), slice(self._history.first, self._stop)
        if own.scales is not None:
            deviations *= own.scales[:, unseen.priors]
        if self.design.followers and not all(latent.is_indexed for latent in unseen.latents):
            thetas = np.array(np.broadcast_to(thetas, (len(streams), self._theta.size)))
            thetas[:, unseen.index] += deviations
        return np.exp(unseen.log_factors(deviations, times, len(self._model.rates))), thetas

    def _series_factors(
        self, samples: np.ndarray, streams: np.ndarray, own: _Parameters
    ) -> np.ndarray:
        """On (sample, step, rate, 1); empty without filtered series."""
        if self._beliefs is None:
            return _NOTHING
        (earlier, last), series, laws = self._beliefs, self.design.series_by_kind, self._laws
        begin, start, parameters = self._history.first, self._start, self._fitted.parameters
        noise = np.empty((len(streams), self._stop - begin, len(laws)))
        fill_normal(streams, noise.reshape(len(streams), -1))
        before, ahead = np.split(noise, [start - begin], axis=1)
        if own.scales is not None:
            ahead *= own.scales[:, None, [g.prior.is_filtered for g in parameters.groups]]
        if own.fitted is not None and self._follows_fit:
            drawn = parameters.series_values(own.fitted).swapaxes(1, 2)[:, self._skipped :]
            first = laws[:, 1] * drawn[:, start - 1] + laws[:, 0] * ahead[:, 0]
            run_up = drawn[:, begin:start]
        else:
            last = last[samples % len(last.mean)]
            first = last.carried_on(laws).sampled(ahead[:, 0])
            run_up = filtering.traced_back(first, earlier, last, laws, before)
        parts = run_up, filtering.carried_on(first, laws, ahead)
        values = np.pad(np.concatenate(parts, axis=1), ((0, 0), (0, 0), (0, 1)))
        kinds = np.append(series, -1)[: len(self._model.rates)]
        return np.ascontiguousarray(np.exp(values[..., kinds])[..., None])

    def _follow(
        self,
        advance: Callable[[int, int, np.ndarray], None],
        thetas: np.ndarray,
        paths: np.ndarray,
        of_effects: np.ndarray,
    ) -> np.ndarray:
        """Step by step. On (sample, step): whether some term has left its domain by then."""
        design, first, model = self.design, self._history.first, self._model
        evaluator = PathEvaluator(design.frame, design.learned, paths, first - design.depth)
        coefficients = np.array([design.parameters.coefficients(theta) for theta in thetas])
        factors = np.ones((len(paths), 1, len(model.rates), paths.shape[2]))
        undefined = np.zeros((len(paths), self._stop - first), dtype=bool)
        for t in range(self._stop - first):
            with np.errstate(all="ignore"):
                evaluator.factors(
                    design.followers, coefficients, first + t, factors[:, 0].swapaxes(0, 1)
                )
            if (bad := np.isnan(factors[:, 0])).any():
                # A path that has exploded is marked as that, and a rate of 0 needs no factor.
                exploded = np.isinf(paths[:, : design.depth + t]).any((1, 2))
                undefined[(bad & (model.rates[:, t] > 0)).any((1, 2)) & ~exploded, t:] = True
                factors[:, 0][bad] = 1
            advance(t, t + 1, factors * of_effects[:, t : t + 1] if of_effects.size else factors)
            if first + t >= self._start:
                # A term of an infinite count has no value that could bring it back.
                now = design.depth + t
                paths[:, now][np.isinf(paths[:, now - 1])] = np.inf
        return undefined
