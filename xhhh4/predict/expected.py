"""The expected count of each fitted cell, with the gradient of any weighted sum of them."""

import numpy as np

from xhhh4.coupling.drivers import Transmission
from xhhh4.coupling.spread import Spread
from xhhh4.design.design import Design
from xhhh4.kernels.rates import AR, END, NE, ZI
from xhhh4.predict.dynamics import dynamics, in_expectation, offspring


class ExpectedCounts:
    """Over a run of times, given the observed counts before each. Arrays are on (unit, time)."""

    def __init__(
        self, design: Design, theta: np.ndarray, times: slice, driving: Transmission | None = None
    ) -> None:
        """`driving` holds the counts that the epidemic rates multiply, if not the observed ones."""
        self._design, self._times = design, times
        rates = design.rates(theta, times.start, times.stop)
        of_one = design.family(theta).forecast(rates.swapaxes(1, 2), np.ones(rates.shape[:0:-1]))
        self._share = np.nan_to_num(of_one.mean.T)
        self._rates = np.nan_to_num(rates[:ZI]) * self._share
        driving = driving or design.transmission
        self._drivers = driving.evaluate(theta[design.parameters.transmission])
        self._parts = self._rates.copy()
        for kind in {AR, NE}.intersection(design.kinds):
            self._drivers.multiply(kind, self._parts[kind], times.start)
        self.values: np.ndarray = self._parts.sum(0)

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        """Of the sum of `weights` x `values`, in the parameter vector."""
        design = self._design
        slopes = {kind: weights * self._parts[kind] for kind in design.kinds if kind != ZI}
        if ZI in design.kinds:
            slopes[ZI] = weights * self.values * (self._share - 1)
        gradient = design.pull_back(slopes, self._times)
        of_transmission = gradient[design.parameters.transmission]
        for kind in {AR, NE}.intersection(design.kinds):
            # Only the lags' parameters, which come last, move the driver of ar.
            layers = (self._drivers.ne if kind == NE else self._drivers.ar)[1:, :, self._times]
            moved = of_transmission[of_transmission.size - len(layers) :]
            moved += np.tensordot(layers, weights * self._rates[kind]) if moved.size else 0
        return gradient


class OnwardCounts(ExpectedCounts):
    """Given only the counts before the run, so that each expected case goes on to cause others."""

    def __init__(self, design: Design, theta: np.ndarray, times: slice, held: np.ndarray) -> None:
        """The cells of the mask `held` have no rate, and keep their observed counts."""
        model = in_expectation(dynamics(design, theta, times.start, times.stop))[0]
        self._model, self._held = model._replace(rates=np.where(held.T, 0.0, model.rates)), held
        counts = _without_gaps(design.frame.counts)
        self._run(counts, times.start)
        super().__init__(design, theta, times, design.transmission.on_counts(counts))

    def _run(self, counts: np.ndarray, start: int) -> None:
        """Put the expected counts in the place of the observed ones."""
        spread, by_age = Spread(self._model.flows), self._model.lag_weights[:, ::-1]
        for t, rates in enumerate(self._model.rates.swapaxes(0, 1)):
            now = start + t
            own, sent = by_age @ counts[:, now - by_age.shape[1] : now].T
            mean = rates[END] + rates[AR] * own + rates[NE] * spread.inflow(t, sent)
            np.copyto(counts[:, now], mean, where=~self._held[:, t])

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        return super().gradient(np.where(self._held, 0.0, offspring(self._model, weights.T).T))


def _without_gaps(counts: np.ndarray) -> np.ndarray:
    """A copy in which each missing count is the unit's last before it, or else its first."""
    is_known = ~np.isnan(counts)
    last = np.maximum.accumulate(is_known * np.arange(counts.shape[1]), axis=1)
    last = np.maximum(last, is_known.argmax(1)[:, None])
    return np.nan_to_num(np.take_along_axis(counts, last, axis=1))
