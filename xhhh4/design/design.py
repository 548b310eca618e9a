"""A model on plain arrays. Fits, predictions and eigenvalues all take their rates from here."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xhhh4.coupling.drivers import Transmission
from xhhh4.design.deferred import basis_for
from xhhh4.design.latents import Load
from xhhh4.design.parameters import Parameters
from xhhh4.errors import DataError, counted
from xhhh4.families import family_of, with_overdisp
from xhhh4.families.forecast import CountForecast
from xhhh4.kernels.family import MEAN, ODDS, SIZE, Family
from xhhh4.kernels.rates import END, ZI, Basis, component_rate
from xhhh4.reporting.checks import checked_probability
from xhhh4.reporting.filter import Filtered, Reports, Space
from xhhh4.runtime import unit_blocks
from xhhh4.spec.formula import Formula
from xhhh4.spec.model import PREDICTORS
from xhhh4.tasks.identity import Shipped
from xhhh4.terms.base.columns import Flaw
from xhhh4.terms.base.following import Follower
from xhhh4.terms.base.frame import Frame
from xhhh4.terms.base.lag_sums import Deferred
from xhhh4.terms.base.meaning import Piece


@dataclass(frozen=True, eq=False)
class Design(Shipped):
    frame: Frame
    #: By component, in the order ar, ne, end, zi.
    formulas: dict[str, Formula]
    basis: Basis
    #: By slot, the series that `basis` lacks.
    deferred: dict[int, Deferred]
    #: Per slot, the series whose product it multiplies.
    slot_series: list[tuple[Piece, ...]]
    #: By predictor, those whose product is its exposure.
    exposure_pieces: dict[str, tuple[Piece, ...]]
    parameters: Parameters
    transmission: Transmission
    flaws: dict[str, list[Flaw]]
    #: Whether a missing count drops all units, as in R.
    drops_whole_times: bool
    #: Knots, levels, means and scales, and whether other fitted times would change them.
    learned: dict[str, Any]
    learns_from_time: bool
    #: The shortest and longest lag at which formulas read each variable.
    variable_lags: dict[str, tuple[int, int]]
    #: The terms that read the counts.
    followers: list[Follower]
    #: The probability that a case is reported, or its variable's name. The rates are then those of
    #: the true counts.
    reporting: float | str | None = None

    @cached_property
    def reports(self) -> Reports | None:
        """What the filter of under-reporting reads; None if the counts are complete."""
        if self.reporting is None:
            return None
        counts = self.frame.counts
        has_rates = np.ones(counts.shape, dtype=bool)
        has_rates[:, : self.first_time] = False
        for flaw in (flaw for name in self.formulas for flaw in self.flaws[name]):
            has_rates &= ~flaw.cells
        probability = np.broadcast_to(checked_probability(self.frame, self.reporting), counts.shape)
        return Reports(counts, probability, has_rates, self.transmission)

    def filtered(
        self, theta: np.ndarray, rates: np.ndarray, space: Space | None = None
    ) -> Filtered:
        """The true counts as the reports tell them, over `rates` that begin at the first time."""
        assert self.reports is not None
        extras, overdisp = theta[self.parameters.transmission], self.parameters.unit_overdisp(theta)
        return self.reports.filtered(rates, extras, overdisp, space or Space())

    @cached_property
    def kinds(self) -> list[int]:
        return [PREDICTORS.index(name) for name in self.formulas]

    @cached_property
    def channels(self) -> tuple[np.ndarray, np.ndarray]:
        """For kernels: `kinds`, and the argument of the family that each channel moves."""
        kinds, arguments = np.array(self.kinds), np.full(self.basis.bounds.size - 1, MEAN)
        arguments[: kinds.size][kinds == ZI] = ODDS
        arguments[kinds.size + len(self.transmission.start) :] = SIZE
        return kinds, arguments

    @cached_property
    def channel_of(self) -> list[int]:
        """Per slot."""
        bounds = self.basis.bounds
        return list(np.repeat(np.arange(bounds.size - 1), np.diff(bounds)).tolist())

    @cached_property
    def is_always_exposed(self) -> bool:
        """Whether every cell has an endemic part whose exposure is not 0."""
        if END not in self.kinds:
            return False
        basis, end = self.basis, self.kinds.index(END)
        first, stride = basis.exposure_row[end].tolist()
        rows = basis.rows[first : first + 1 + stride * (self.parameters.units - 1)]
        return bool(basis.exposure[end].all() and rows.all())

    @cached_property
    def first_time(self) -> int:
        """The first time that has all its lags."""
        timed = [name for name in self.variable_lags if self.frame.variables[name].shape[1] > 1]
        return max([self.transmission.max_lag, *(self.variable_lags[name][1] for name in timed)])

    @cached_property
    def predictable(self) -> np.ndarray:
        """On (unit, time): the cells whose mean needs nothing that is missing."""
        known = np.ones(self.frame.counts.shape, dtype=bool)
        known[:, : self.first_time] = False
        for flaws in self.flaws.values():
            for flaw in flaws:
                if flaw.reason is None:
                    known &= ~flaw.cells
        if self.reports is not None:
            return known & ~self.reports.reached_by_unknown
        reached = self.transmission.reached_by_missing(self.drops_whole_times)
        return known if reached is None else known & ~reached

    def fitted_times(self, chosen: np.ndarray) -> np.ndarray:
        """Of a mask of times, those that have their lags, and never the first."""
        fitted = chosen.copy()
        fitted[: max(1, self.first_time)] = False
        return fitted

    def used_cells(self, chosen: np.ndarray) -> np.ndarray:
        """The cells that a fit to the times of this mask would use."""
        used = self.predictable & self.fitted_times(chosen)
        if self.transmission.missing is not None:
            used &= ~self.transmission.missing
        return used if self.reports is None else used & self.reports.is_seen

    def check_terms(self, cells: np.ndarray, allow_missing: bool = True) -> None:
        """Refuse terms that cannot be computed in these cells."""
        for component, flaws in self.flaws.items():
            for flaw in flaws:
                if flaw.reason is None and allow_missing:
                    continue
                bad = flaw.cells & cells
                if bad.any():
                    raise DataError(
                        f"{component}.{flaw.term} {flaw.reason or 'is missing'} in "
                        f"{counted(int(bad.sum()), 'cell')}, first at {self.frame.place(bad)}. "
                        "Correct the covariate, change the term, or leave these times out."
                    )

    @cached_property
    def for_paths(self) -> "Design":
        """The design without its `followers`, whose series are set to contribute nothing."""
        if not self.followers:
            return self
        basis, zeros = self.basis, len(self.basis.rows)
        first, stride, exposure_row = (
            a.copy() for a in (basis.first, basis.stride, basis.exposure_row)
        )
        for follower in self.followers:
            if follower.slot is None:
                exposure_row[follower.predictor] = 0
            else:
                first[follower.slot], stride[follower.slot] = zeros, 0
        rows = np.concatenate([basis.rows, np.zeros((1, basis.rows.shape[1]))])
        basis = basis._replace(rows=rows, first=first, stride=stride, exposure_row=exposure_row)
        flaws = {name: [f for f in flaws if not f.follows] for name, flaws in self.flaws.items()}
        following = {follower.slot for follower in self.followers}
        deferred = {slot: x for slot, x in self.deferred.items() if slot not in following}
        return replace(self, basis=basis, deferred=deferred, flaws=flaws, followers=[])

    @property
    def depth(self) -> int:
        """How many earlier counts a path needs."""
        read = self.variable_lags.get(self.frame.response, (0, 0))[1]
        return max(self.transmission.max_lag, read, 1)

    def check_run(self, start: int, stop: int) -> None:
        """A path over these times needs every term in every cell."""
        steps = np.arange(len(self.frame.times))
        cells = np.broadcast_to((steps >= start) & (steps < stop), self.frame.counts.shape)
        self.check_terms(cells, allow_missing=False)

    def series(self, slot: int, times: slice = slice(None)) -> np.ndarray:
        """What a slot's coefficient multiplies, on (1 or unit, time)."""
        if slot in self.deferred:
            return self.deferred[slot].at(times)
        first, stride = self.basis.first[slot], self.basis.stride[slot]
        return self.basis.rows[first : first + (self.parameters.units if stride else 1), times]

    @cached_property
    def reach(self) -> np.ndarray:
        """Per named parameter, the most that a change of 1 moves any predictor."""
        reach = np.zeros(len(self.parameters.names))
        for block in self.parameters.fixed_blocks:
            sizes = np.abs(block.weight) * np.abs(self.series(block.slot)).max(1)
            np.maximum.at(reach, *np.broadcast_arrays(block.index, sizes))
        reach[self.parameters.transmission] = self.transmission.reach
        return reach

    def varies_by_unit(self, slot: int) -> bool:
        """Whether each unit has its own series in this slot."""
        return bool(self.basis.stride[slot]) or slot in self.deferred

    def _bases(self, times: slice) -> Iterator[tuple[int, int, Basis, int]]:
        """Ranges of units, each with its complete basis and the place of the first time in that."""
        units = self.parameters.units
        if not self.deferred:
            yield 0, units, self.basis, times.start
            return
        for first, last in unit_blocks(units, times.stop - times.start):
            yield first, last, basis_for(self.basis, self.deferred, first, last, times), 0

    def carried_by(self, load: Load, times: slice) -> np.ndarray:
        """What a load's effects multiply, on (1 or unit, 1 or time)."""
        if not self.basis.first[load.slot]:
            return load.weight[:, None]
        return np.asarray(load.weight[:, None] * self.series(load.slot, times))

    def indexed_logs(self, theta: np.ndarray, times: slice) -> dict[int, np.ndarray]:
        """By predictor, the sum of its effects that change with time, on (1 or unit, time)."""
        sums: dict[int, np.ndarray] = {}
        for load in self.parameters.indexed_loads:
            values = theta[load.index_at(times)] * self.carried_by(load, times)
            for c in load.channels:
                sums[c] = sums[c] + values if c in sums else values
        return sums

    def rates(self, theta: np.ndarray, start: int, stop: int) -> np.ndarray:
        """On (ar, ne, end and, if there are any, the odds of extra zeros; unit; time).

        0 for an absent component, NaN where a term is flawed.
        """
        coefficients = self.parameters.coefficients(theta)
        rates = np.zeros((ZI + ("zi" in self.formulas), self.parameters.units, stop - start))
        profile = np.empty(stop - start + 1)
        indexed = self.indexed_logs(theta, slice(start, stop))
        for first, last, basis, begin in self._bases(slice(start, stop)):
            for c, kind in enumerate(self.kinds):
                component_rate(basis, coefficients, c, begin, first, last, profile, rates[kind])
        for c, (name, kind) in enumerate(zip(self.formulas, self.kinds)):
            if c in indexed:
                rates[kind] *= np.exp(indexed[c])
            for flaw in self.flaws[name]:
                rates[kind][np.broadcast_to(flaw.cells, self.frame.counts.shape)[:, start:stop]] = (
                    np.nan
                )
        return rates

    def pull_back(self, slopes: dict[int, np.ndarray], times: slice) -> np.ndarray:
        """Turn derivatives in the log rates, by kind and on (unit, time), into a gradient."""
        parameters, bounds = self.parameters, self.basis.bounds
        by_channel = {c: slopes[kind] for c, kind in enumerate(self.kinds) if kind in slopes}
        local = np.zeros((parameters.units, parameters.slots))
        for first, last, basis, begin in self._bases(times):
            rows = basis.rows[:, begin : begin + times.stop - times.start]
            for c, own in by_channel.items():
                for slot in range(bounds[c], bounds[c + 1]):
                    at = basis.first[slot] + basis.stride[slot] * np.arange(first, last)
                    local[first:last, slot] = np.einsum("it,it->i", own[first:last], rows[at])
        gradient = parameters.pull_back(local)
        for load in parameters.indexed_loads:
            for c in by_channel.keys() & set(load.channels):
                weights = by_channel[c] * self.carried_by(load, times)
                index = np.broadcast_to(load.index_at(times), weights.shape)
                gradient += np.bincount(index.ravel(), weights.ravel(), gradient.size)
        return gradient

    def means(self, theta: np.ndarray, start: int, stop: int) -> np.ndarray:
        """`rates`, with those of ar and ne multiplied by the observed counts that drive them."""
        return self.given_the_past(theta, start, stop)[0]

    def given_the_past(self, theta: np.ndarray, start: int, stop: int) -> tuple[np.ndarray, Family]:
        """`means`, and the family of those cells. Its overdispersion may lie on (time, unit)."""
        family = self.family(theta)
        if self.reports is None:
            parts = self.rates(theta, start, stop)
            drivers = self.transmission.evaluate(theta[self.parameters.transmission])
            for kind in self.kinds:
                if kind < END:
                    drivers.multiply(kind, parts[kind], start)
        else:
            filtered = self.filtered(theta, self.rates(theta, 0, stop))
            parts = filtered.parts(start) * self.reports.probability[:, start:stop]
            np.copyto(parts, np.nan, where=~self.reports.has_rates[:, start:stop])
            family = with_overdisp(family, filtered.overdisp(start))
        np.copyto(parts, np.nan, where=~self.predictable[:, start:stop])
        return parts, family

    @property
    def series_by_kind(self) -> np.ndarray:
        """For ar, ne and end: the number of its filtered series, or -1."""
        series = np.full(ZI, -1)
        for k, latent in enumerate(self.parameters.filtered):
            series[[PREDICTORS.index(name) for name in latent.components]] = k
        return series

    def family(self, theta: np.ndarray) -> Family:
        return family_of(self.formulas, self.parameters.unit_overdisp(theta))

    def forecast(self, theta: np.ndarray, times: np.ndarray) -> CountForecast:
        """The distribution of the cells on (time, unit), each given the observed past."""
        first, stop = int(times[0]), int(times[-1]) + 1
        parts, family = self.given_the_past(theta, first, stop)
        parts = parts.transpose(0, 2, 1)
        forecast = family.forecast(parts, parts[:ZI].sum(0))
        return forecast if stop - first == times.size else forecast[times - first]
