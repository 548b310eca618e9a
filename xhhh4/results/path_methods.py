"""The methods of a fit that draw paths from one origin."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.arguments import Chunks, Component, Covariates, Seed, Time, Times, Values
from xhhh4.assess.sums import history_variables, observed_variables
from xhhh4.data import timeaxis
from xhhh4.data.descriptions import describes_results
from xhhh4.data.starts import start_variables
from xhhh4.design.design import Design
from xhhh4.errors import (
    ModelError,
    ModelWarning,
    check_integer,
    checks_flags,
    listed,
    warn,
)
from xhhh4.inputs.future import Future
from xhhh4.inputs.start import start_counts
from xhhh4.predict.fitted import Fitted
from xhhh4.predict.history import earlier_counts
from xhhh4.predict.paths import PathSource, Request, first_time_needed
from xhhh4.record import FitRecord
from xhhh4.results import ensembles, members
from xhhh4.runtime import require_memory
from xhhh4.tasks.graph import TaskGraph

_LONGEST_HORIZON = 200_000


@describes_results(attrgetter("_record.count_attrs"))
@checks_flags(ModelError)
class PathMethods:
    def __init__(self, record: FitRecord) -> None:
        self._record = record

    def simulate(
        self,
        n: int,
        time: Times | None = None,
        *,
        future: Covariates | None = None,
        start: Values | xr.Dataset | None = None,
        seed: Seed | None = None,
        components: Component | Sequence[Component] | None = None,
        parameter_uncertainty: bool = False,
        keep_means: bool = False,
        chunks: Chunks | None = None,
    ) -> xr.Dataset:
        """Draw paths of the fitted model over times of the data.

        Parameters
        ----------
        n
            The number of paths.
        time
            Consecutive times; by default from the first fitted time to the last.
        future
            Other covariates or weights from the first of these times on, as for `forecast`. Lags
            that reach further back read the data. Compare the distributions of scenarios, and not
            path with path: their draws fall out of step, also with one seed.
        start
            The counts before the first time, in place of the data's: a number, a dict or DataArray
            by unit, or a DataArray on (time, unit), which is matched by date. What it lacks comes
            from the data. On `sample`, as for nowcasts, the paths take its samples in turn.
        seed
            The same seed gives the same draws, under any chunking and on any scheduler.
        components
            Simulate with these of "end", "ar" and "ne" only.
        parameter_uncertainty
            Draw each path's parameters, random effects included, as the likelihood spreads them.
        keep_means
            Keep the `conditional_mean` and `overdisp` that each count was drawn with. The log score
            is then that of the mixture over the paths, which is finite for any count.
        chunks
            Makes the result lazy, as in ``{"sample": 100}``.

        Returns
        -------
        xarray.Dataset
            `simulated` on (sample, time, unit) and `observed`. A count whose mean passes 1e15 is
            infinite, and its path is marked in `exploded`. Where a term that follows the counts
            leaves its domain, the path is NaN and marked in `undefined`. With `reporting`,
            `simulated` has the reported counts and `infected` the true ones. A `start` is kept,
            on `start_time`.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> fit = ds.hhh4.model("season(1)", "1", "1", family="negbin").fit()
        >>> fit.simulate(100, slice("2002-04-01", "2002-06-24"), seed=1).simulated.shape
        (100, 13, 17)
        """
        design = self._record.design
        fitted = self._record.estimate.fitted_times
        targets = (
            np.arange(fitted[0], fitted[-1] + 1)
            if time is None
            else timeaxis.run_of(design.frame.times, time)
        )
        counts = start_counts(self._record.data, design, start, int(targets[0]))
        request = ensembles.request(
            design, targets.size, seed, parameter_uncertainty, keep_means, components, counts
        )
        return self._paths(future, targets, n, request, chunks)

    def forecast(
        self,
        horizon: int | None = None,
        future: Covariates | None = None,
        *,
        until: Time | None = None,
        n: int = 1000,
        seed: Seed | None = None,
        start: Values | xr.Dataset | None = None,
        components: Component | Sequence[Component] | None = None,
        parameter_uncertainty: bool = False,
        keep_means: bool = False,
        chunks: Chunks | None = None,
    ) -> xr.Dataset:
        """Draw paths for the steps after the last fitted time that has a count.

        Parameters
        ----------
        horizon
            How many steps.
        future
            A Dataset, a DataFrame or a dict by name, with the covariates and weights that vary in
            time, as far as the data and their lags do not give them. It may also change unit
            covariates. A further dim, such as ensemble members, is kept; all its members take the
            same seed.
        until
            Predict all steps up to this time, in place of `horizon`. That is safer where the latest
            counts may be missing.
        n
            The number of paths.
        seed
            The same seed gives the same draws, under any chunking and on any scheduler.
        start
            The counts before the first time, in place of the data's: a number, a dict or DataArray
            by unit, or a DataArray on (time, unit), which is matched by date. What it lacks comes
            from the data. On `sample`, as for a nowcast, the paths take its samples in turn.
        components
            Simulate with these of "end", "ar" and "ne" only.
        parameter_uncertainty
            Draw each path's parameters, random effects included, as the likelihood spreads them.
        keep_means
            Keep the `conditional_mean` and `overdisp` that each count was drawn with. The log score
            is then that of the mixture over the paths, which is finite for any count.
        chunks
            Makes the result lazy, as in ``{"sample": 100}``.

        Returns
        -------
        xarray.Dataset
            `simulated` on (sample, time, unit). Sum it as you like, and then use
            ``hhh4.quantiles``, ``hhh4.exceedance`` or ``hhh4.plot.fan``. `simulate` describes the
            other variables.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> fit = ds.hhh4.model("season(1)", "1", "1", family="negbin").fit()
        >>> paths = fit.forecast(4, seed=1)
        >>> dict(paths.simulated.sizes)
        {'sample': 1000, 'time': 4, 'unit': 17}
        """
        first = self._first_ahead()
        if (horizon is None) == (until is None):
            raise ModelError("Give either horizon, a number of steps, or until=, the last time.")
        horizon = self._checked_horizon(
            self._steps_to(until, first) if horizon is None else horizon
        )
        targets = np.arange(first, first + horizon)
        counts = start_counts(self._record.data, design := self._record.design, start, first)
        request = ensembles.request(
            design, horizon, seed, parameter_uncertainty, keep_means, components, counts
        )
        return self._paths({} if future is None else future, targets, n, request, chunks)

    def _first_ahead(self) -> int:
        """The position at which a forecast begins."""
        return int(self._record.estimate.options.stops(self._record.design.frame.counts).max())

    def _steps_to(self, until: Any, first: int) -> int:
        times = self._record.design.frame.times
        last = timeaxis.last_up_to(times, until, "until")
        if last < first:
            raise ModelError(
                f"until must come after {timeaxis.label(times[first - 1])}, the last fitted time "
                "that has a count. For earlier times, use simulate()."
            )
        return last + 1 - first

    def _checked_horizon(self, horizon: Any) -> int:
        steps = check_integer("horizon", horizon, maximum=_LONGEST_HORIZON)
        units = self._record.design.parameters.units
        require_memory(80.0 * steps * units, f"A horizon of {steps:,}", "Shorten it.")
        return steps

    def _paths(
        self, future: Any, targets: np.ndarray, n: int, request: Request, chunks: Any
    ) -> xr.Dataset:
        """An ensemble for each member of `future`, or with None on the fit's own design."""
        record, first, graph = self._record, int(targets[0]), TaskGraph(chunks is not None)
        design, stop = record.design, first + targets.size
        fitted, ahead = Fitted.of(record.estimate, request.parameter_uncertainty), None
        if future is None:
            sources = members.only_source(graph, PathSource(fitted, design, first, request))
        else:
            needed = first_time_needed(fitted, design, first)
            ahead = Future(record.spec, record.data, design, first, stop, future, first=needed)
            sources = members.member_sources(graph, fitted, ahead, first, request)
        extra = ahead.extra_sizes if ahead else {}
        sizes = {**extra, "sample": n, "time": targets.size, "unit": request.units}
        result = ensembles.ensemble(record, graph, sources, sizes, request, chunks)
        coords = dict(result.coords.variables) | (ahead.extra_coords if ahead else {})
        if first:
            coords["origin"] = self._record.data.variables["time"][first - 1]
        variables = {str(name): result.variables[name] for name in result.data_vars}
        if request.start is not None and first:
            start, coords["start_time"] = _started_from(design, first, request.start, n)
            variables |= start_variables(start)
        times = ahead.times if ahead else None
        return self._with_observed(variables, coords, targets, times).assign_attrs(result.attrs)

    def _observed(self, dims: tuple[str, ...], targets: np.ndarray) -> dict[str, Any]:
        counts = self._record.design.frame.counts.T
        observed = counts[np.minimum(targets, len(counts) - 1)]
        observed[targets >= len(counts)] = np.nan
        return observed_variables((*dims, "unit"), observed)

    def _with_observed(
        self,
        variables: dict[Any, Any],
        coords: dict[Any, Any],
        targets: np.ndarray,
        times: pd.Index | None = None,
    ) -> xr.Dataset:
        """With labels, the observed counts, and the `history` before them for plots."""
        frame = self._record.design.frame
        span = slice(int(targets[0]), int(targets[0]) + targets.size)
        history, past = history_variables(frame.counts, frame.times, span)
        variables = variables | self._observed(("time",), targets) | history
        dims = {dim for x in variables.values() if isinstance(x, xr.Variable) for dim in x.dims}
        if taken := [name for name in variables if name in dims]:
            warn(
                f"future has the dim {listed(taken)}, so the result lacks its variable of that "
                "name, which scores, plots or hub tables need. Rename the dim or column.",
                ModelWarning,
            )
        variables = {name: x for name, x in variables.items() if name not in taken}
        return xr.Dataset(variables, coords | self._record.coords(targets, times) | past)


def _started_from(
    design: Design, first: int, given: np.ndarray, n: int
) -> tuple[xr.Variable, pd.Index]:
    """The counts that paths set out from, and their times. Sums and changes need them."""
    counts = earlier_counts(design, first, min(given.shape[1], first), given)
    times = design.frame.times[first - counts.shape[1] : first].rename("start_time")
    if len(counts) == 1:
        return xr.Variable(("start_time", "unit"), counts[0]), times
    return xr.Variable(("sample", "start_time", "unit"), counts[np.arange(n) % len(counts)]), times
