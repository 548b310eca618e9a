"""The methods of a fit that predict times of the data, or give exact moments."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np
import xarray as xr

from xhhh4.arguments import Chunks, Covariates, Refit, Seed, Times
from xhhh4.assess.sums import COUNTS_SEEN
from xhhh4.data import timeaxis
from xhhh4.data.descriptions import describes_results
from xhhh4.errors import (
    ModelError,
    ModelWarning,
    check_choice,
    check_integer,
    checks_flags,
    warn,
)
from xhhh4.inputs.future import Future
from xhhh4.predict import dynamics
from xhhh4.predict.ensemble import source_at
from xhhh4.predict.refit import RefitPlan, warn_of_rescaling
from xhhh4.predict.rolling import one_step_outputs
from xhhh4.results import backtests, ensembles, moments
from xhhh4.results.path_methods import PathMethods
from xhhh4.tasks.graph import TaskGraph, chunk_sizes, refuse_many_chunks


@describes_results(attrgetter("_record.count_attrs"))
@checks_flags(ModelError)
class PredictionMethods(PathMethods):
    def one_step_ahead(
        self,
        time: Times,
        refit: Refit = "rolling",
        *,
        window: int | None = None,
        chunks: Chunks | None = None,
    ) -> xr.Dataset:
        """Predict each cell's distribution, given the counts before its time.

        Parameters
        ----------
        time
            The times predicted.
        refit
            "rolling" refits up to the step before each time, "first" once before the first, and
            "final" uses this fit as it is.
        window
            Refit to this many steps only, not to all earlier ones.
        chunks
            Makes the result lazy, as in ``{"time": 8}``.

        Returns
        -------
        xarray.Dataset
            `predicted`, `overdisp`, `observed` and with `zi` also `zero_probability` on (time,
            unit), and `params` on (time, parameter). Where random effects may be unknown,
            `effect_share` of the mean has a lognormal factor, whose log has the `effect_sd`.
            Where a refit failed, `converged` is false and the rest NaN. Where its
            likelihood is highest in a limit, such as no overdispersion, it still predicts and
            `at_boundary` is true.

        References
        ----------
        Paul and Held (2011), Statistics in Medicine 30, 1118-1136.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> fit = ds.hhh4.model("season(1)", "1", "1", family="negbin").fit()
        >>> ahead = fit.one_step_ahead(slice("2002-04-01", "2002-06-24"))
        >>> ahead.predicted.shape
        (13, 17)
        """
        check_choice("refit", refit, ("rolling", "first", "final"))
        if window is not None and check_integer("window", window) and refit == "final":
            raise ModelError("window has no effect with refit='final', which does not refit.")
        design, frame = self._record.design, self._record.design.frame
        dynamics.refuse_same_time_counts(design)
        targets = timeaxis.positions(frame.times, time)
        if refit == "final":
            design.check_terms(np.isin(np.arange(len(frame.times)), targets) & design.predictable)
        names = design.parameters.names
        sizes = {"time": targets.size, "unit": len(frame.units), "parameter": len(names)}
        lengths = chunk_sizes(chunks, sizes, "time")
        plan = RefitPlan(design, self._record.estimate.options, window)
        if refit != "final":
            warn_of_rescaling(plan, targets[:1] if refit == "first" else targets)
        refuse_many_chunks(sizes, lengths)
        graph, final = TaskGraph(chunks is not None), self._record.estimate
        outputs = one_step_outputs(graph, plan, final, targets, refit, lengths.get("time"))
        arrays = graph.arrays(outputs, "one step ahead")
        if chunks is None:
            ensembles.warn_of_failures(frame.times[targets], arrays["reason"])
            ensembles.warn_if_far_out(
                design, np.fmax.reduce(arrays["predicted"], 1), "predicted times"
            )
        variables: dict[Any, Any] = {
            name: (("time", "parameter" if name == "params" else "unit")[: array.ndim], array)
            for name, array in arrays.items()
            if name != "reason"
        }
        if lengths:
            variables = dict(xr.Dataset(variables).chunk(lengths).variables)
        result = self._with_observed(variables, {"parameter": names}, targets)
        return result.assign_attrs(ensembles.dependence(design))

    def backtest(
        self,
        origins: Times,
        horizon: int,
        *,
        n: int = 1000,
        seed: Seed | None = None,
        window: int | None = None,
        future: Covariates | None = None,
        as_of: bool = False,
        nowcast: bool = False,
        refit: bool = True,
        known: str | Sequence[str] | None = None,
        parameter_uncertainty: bool = False,
        keep_means: bool = False,
        chunks: Chunks | None = None,
    ) -> xr.Dataset:
        """Refit up to and including each origin, and forecast from there.

        Parameters
        ----------
        origins
            The last times that the forecasts may see: a slice of labels, labels or a mask.
        horizon
            How many steps from each.
        n
            The number of paths.
        seed
            The same seed gives the same draws, under any chunking and on any scheduler.
        window
            Refit to this many steps only, not to all earlier ones.
        future
            As for `forecast`. It is needed only past the end of the data.
        as_of
            Use at each origin the first release in `reported` that holds it. The scores are still
            against `observed`.
        nowcast
            Start each origin's paths from a ``hhh4.nowcast()`` of the releases up to then. It
            implies `as_of`. The refits take the counts as they stood.
        refit
            If false, this fit's estimates serve at every origin.
        known
            The covariates that were really known in advance. A warning names any other whose values
            after an origin are used.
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
            `simulated` on (origin, sample, horizon, unit), `observed`, and per origin `converged`
            and `at_boundary`. Horizons count from 1; the coordinate `time` gives their dates.
            Cells of a failed origin, or that need a missing covariate, are NaN and marked
            in `unpredicted`.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> fit = ds.hhh4.model("season(1)", "1", "1", family="negbin").fit()
        >>> past = fit.backtest(ds.time[80:84], horizon=2, n=100, seed=1)
        >>> past.hhh4.scores("rps").rps.mean(["origin", "unit"]).dims
        ('horizon',)
        """
        design, times = self._record.design, self._record.design.frame.times
        starts = timeaxis.positions(times, origins, "origins") + 1
        self._checked_horizon(horizon)
        if window is not None:
            check_integer("window", window)
            if not refit:
                raise ModelError("window has no effect with refit=False.")
        request = ensembles.request(design, horizon, seed, parameter_uncertainty, keep_means)
        if starts[-1] + horizon > len(times):
            ahead = Future(
                self._record.spec,
                self._record.data,
                design,
                len(times),
                starts[-1] + horizon,
                future,
            )
            design = ahead.only_design("backtest")
        elif future is not None:
            warn(
                "future= has no effect: a backtest takes covariates from the data wherever they "
                "have them. For a scenario, use forecast() or moments().",
                ModelWarning,
            )
        graph = TaskGraph(chunks is not None)
        refits = RefitPlan(design, self._record.estimate.options, window)
        if refit:
            warn_of_rescaling(refits, starts)
        plan = graph.value(refits)
        estimate = None if refit else graph.value(self._record.estimate)
        as_of, shared = as_of or nowcast, graph.value(request)
        counts, requests = [None] * starts.size, [shared] * starts.size
        if as_of:
            releases = backtests.ReleasesAt(self._record, starts - 1)
            counts = [graph.value(each) for each in releases.counts()]
        if nowcast:
            n = check_integer("n", n)
            requests = [
                graph.call(backtests.from_nowcast, shared, graph.value(ladder), int(s), n)
                for ladder, s in zip(releases.ladders(), starts)
            ]
        sources = [
            graph.call(source_at, plan, estimate, c, int(s), r)
            for c, s, r in zip(counts, starts, requests)
        ]
        used = backtests.taken_as_known(self._record, horizon, known, as_of)
        if not refit:
            backtests.warn_if_fitted_later(self._record, int(starts[0]) - 1)
        sizes = {"origin": starts.size, "sample": n, "horizon": horizon, "unit": request.units}
        result = ensembles.ensemble(
            self._record, graph, sources, sizes, request, chunks, times[starts - 1]
        )
        targets = starts[:, None] + np.arange(horizon)
        attrs = self._record.time_attrs
        coords = {
            "origin": times[starts - 1].rename("origin"),
            "horizon": np.arange(1, horizon + 1),
            "time": (("origin", "horizon"), design.frame.times.to_numpy()[targets], attrs),
        }
        result = result.assign_coords(coords | self._record.coords()).assign_attrs(
            {COUNTS_SEEN: "nowcast" if nowcast else "as_of" if as_of else "final"},
            taken_as_known=", ".join(used),
        )
        return result.assign(self._observed(("origin", "horizon"), targets))

    def moments(
        self,
        time: Times,
        *,
        total: bool = False,
        covariance: bool = False,
        future: Covariates | None = None,
    ) -> xr.Dataset:
        """Compute exact means and variances over consecutive times, given the counts before.

        Parameters
        ----------
        time
            They may pass the end of the data.
        total
            Give those of the sum over these times and all units.
        covariance
            Add the joint `covariance` on (time, unit, time2, unit2).
        future
            As for `forecast`.

        Returns
        -------
        xarray.Dataset
            `predicted` and `variance` on (time, unit), or of the total.

        References
        ----------
        Held, Meyer and Bracher (2017), as in the R package hhh4addon.
        """
        return moments.path_moments(self._record, time, total, covariance, future)

    def stationary_moments(self) -> xr.Dataset:
        """Compute the means and variances that the model settles into.

        A model that has a trend or is not stable is an error.

        Returns
        -------
        xarray.Dataset
            `predicted` and `variance` on (`phase`, `unit`). The phase is `t` modulo the period.
        """
        return moments.stationary_moments(self._record)
