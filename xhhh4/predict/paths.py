"""Simulated paths, whose draws depend on (seed, origin, sample) alone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xhhh4.design.design import Design
from xhhh4.estimate.estimate import Estimate
from xhhh4.estimate.sampler import ParameterSampler
from xhhh4.kernels.sampling import fill_normal
from xhhh4.kernels.simulation import Dynamics, open_streams, simulate_paths
from xhhh4.predict import filtering
from xhhh4.predict.dynamics import dynamics, unpredictable
from xhhh4.predict.history import history, lags_in_use
from xhhh4.predict.unseen import Carried, Unseen
from xhhh4.spec.model import COMPONENTS
from xhhh4.terms.base.following import PathEvaluator

_NOTHING = np.empty((0, 0, 0, 0))
# Paths are made in batches whose counts, with those before them, take about this many cells.
_CELLS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Request:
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


class PathSource:
    """Makes any of the paths that begin at one time."""

    def __init__(
        self, estimate: Estimate, design: Design, start: int, request: Request, partly: bool = False
    ) -> None:
        """`design` is the fitted one, or that of the same model on other data.

        A missing covariate is an error; with `partly`, the cells that it reaches are NaN.
        """
        self._request, self._start, self._stop = request, start, start + request.steps
        self._design, self._fitted = design, estimate.design.parameters
        self._carried = Carried(estimate, design)
        self._theta = self._carried.theta(estimate.theta)
        self._model = self._dynamics(self._theta, start)
        self._history = history(design, start, lags_in_use(design, self._model), request.start)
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
        self._key = np.random.SeedSequence([request.seed, start]).generate_state(1, np.uint64)[0]
        self._sampler = ParameterSampler(estimate) if request.parameter_uncertainty else None
        self._unseen = self._carried.unseen(slice(first, self._stop), request.parameter_uncertainty)
        self._laws, self._beliefs = estimate.transitions, None
        if self._laws.size:
            self._beliefs = filtering.before_paths(estimate, design, first, start, request.start)
            # If the fit saw these very counts and nothing later, its last state can be drawn
            # together with the parameters.
            seen, counts = (d.frame.counts[:, :start] for d in (estimate.design, design))
            self._follows_fit = (
                request.start is None
                and start == np.flatnonzero(estimate.used.any(0))[-1] + 1
                and np.array_equal(seen, counts, equal_nan=True)
            )
        self.at_boundary = bool(estimate.problems)

    def _dynamics(self, theta: np.ndarray, first: int) -> Dynamics:
        with np.errstate(all="ignore"):
            model = dynamics(
                self._design.for_paths, theta, first, self._stop, self._request.components
            )
        if first < self._start:
            # A count that is known needs no rate.
            np.copyto(
                model.rates[:, : self._start - first],
                0.0,
                where=~np.isnan(self._history.run_up).any(0),
            )
        return model

    def paths(self, first: int, count: int) -> np.ndarray:
        """On (count, then any kept variables; sample; time; unit)."""
        request = self._request
        cells = (self._stop - self._history.first + self._design.depth) * request.units
        is_plain = self._sampler is None and self._unseen is None
        size = max(1, _CELLS_AT_ONCE // (cells * (1 if is_plain else 5)))
        batches = [
            self._batch(k, min(size, first + count - k)) for k in range(first, first + count, size)
        ]
        out = batches[0] if len(batches) == 1 else np.concatenate(batches, axis=1)
        if self.unpredicted.any():
            out[:, :, self.unpredicted] = np.nan
        return out

    def _batch(self, first: int, count: int) -> np.ndarray:
        request, design, begin = self._request, self._design, self._history
        samples, steps = np.arange(first, first + count), self._stop - begin.first
        before, known = (
            a if len(a) == 1 else a[samples % len(a)] for a in (begin.before, begin.run_up)
        )
        paths = np.empty((count, design.depth + steps, request.units))
        paths[:, : design.depth] = before
        streams, scratch = np.empty(count, dtype=np.uint64), np.empty((8, request.units))
        open_streams(self._key, first, streams)
        kept = np.empty((count, 2, steps * bool(request.kept), request.units))
        draws = [] if self._sampler is None else [self._drawn(k) for k in samples.tolist()]
        thetas = [self._carried.theta(draw) for draw in draws] or [self._theta]
        models = (
            [self._model]
            if self._sampler is None
            else [self._dynamics(theta, begin.first) for theta in thetas]
        )
        rows = [slice(None)] if self._sampler is None else [slice(k, k + 1) for k in range(count)]

        def advance(first_step: int, last_step: int, factors: np.ndarray) -> None:
            for model, at in zip(models, rows):
                given = known if len(known) == 1 else known[at]
                simulate_paths(
                    model,
                    streams[at],
                    first_step,
                    last_step,
                    factors[at],
                    given,
                    scratch,
                    paths[at],
                    kept[at],
                )

        undefined = np.zeros((count, steps), dtype=bool)
        of_effects = self._series_factors(samples, streams, draws)
        if self._unseen is not None:
            of_effects, thetas = self._with_unseen(self._unseen, streams, of_effects, thetas)
        if design.followers:
            undefined = self._follow(advance, thetas, paths, of_effects)
        else:
            advance(0, steps, of_effects)
        out = paths[None, :, -request.steps :]
        if request.kept:
            out = np.concatenate([out, np.empty((len(request.kept), *out.shape[1:]))])
            for model, at in zip(models, rows):
                mean, odds = kept[at, :, -request.steps :].swapaxes(0, 1)
                out[1:, at] = list(model.family.forecast(odds[None], mean).variables().values())
        out[:, undefined[:, -request.steps :]] = np.nan
        return out

    def _drawn(self, sample: int) -> np.ndarray:
        assert self._sampler is not None
        return self._sampler.draw(np.random.default_rng([self._request.seed, self._start, sample]))

    def _with_unseen(
        self, unseen: Unseen, streams: np.ndarray, factors: np.ndarray, thetas: list[np.ndarray]
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Draw each path's unseen effects into the factors, and into the followers' vectors."""
        standard = np.empty((len(streams), unseen.size))
        fill_normal(streams, standard)
        deviations, times = unseen.deviations(standard), slice(self._history.first, self._stop)
        own = np.exp(unseen.log_factors(deviations, times, len(self._model.rates)))
        if self._design.followers and not all(latent.is_indexed for latent in unseen.latents):
            moved = np.array(np.broadcast_to(thetas, (len(streams), self._theta.size)))
            moved[:, unseen.index] += deviations
            thetas = list(moved)
        return own * factors if factors.size else own, thetas

    def _series_factors(
        self, samples: np.ndarray, streams: np.ndarray, draws: list[np.ndarray]
    ) -> np.ndarray:
        """On (sample, step, rate, 1); empty without filtered series."""
        if self._beliefs is None:
            return _NOTHING
        (earlier, last), series, laws = self._beliefs, self._design.series_by_kind, self._laws
        begin, start = self._history.first, self._start
        noise = np.empty((len(streams), self._stop - begin, len(laws)))
        fill_normal(streams, noise.reshape(len(streams), -1))
        before, ahead = np.split(noise, [start - begin], axis=1)
        if draws and self._follows_fit:
            drawn = np.array([self._fitted.series_values(draw).T for draw in draws])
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
        thetas: list[np.ndarray],
        paths: np.ndarray,
        of_effects: np.ndarray,
    ) -> np.ndarray:
        """Step by step. On (sample, step): whether some term has left its domain by then."""
        design, first, model = self._design, self._history.first, self._model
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
