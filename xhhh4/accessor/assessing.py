"""The accessor's methods that summarise, score and submit predictions."""

from collections.abc import Mapping, Sequence
from typing import Literal

import pandas as pd
import xarray as xr

from xhhh4.accessor.base import OnDataset, count_attrs
from xhhh4.arguments import FilePath, Numbers, OutputType, Score, Time, Value, Values
from xhhh4.assess import calibration, extremes, scores
from xhhh4.assess.scores import HUB_LEVELS
from xhhh4.assess.sums import with_observed
from xhhh4.data.descriptions import describes_results
from xhhh4.errors import DataError, checks_flags
from xhhh4.hubs import writing


@describes_results(count_attrs, "scores", "coverage", "quantiles", "exceedance", "peak", "pit")
@checks_flags(DataError)
class Assessing(OnDataset):
    def with_observed(self, counts: xr.Dataset | xr.DataArray) -> xr.Dataset:
        """Add counts that came in later to a prediction, matched by time and unit.

        Parameters
        ----------
        counts
            A DataArray, or a Dataset with `observed`. Times that it lacks stay as they are.

        Returns
        -------
        xarray.Dataset
            The prediction, ready to be scored.
        """
        return with_observed(self._ds, counts)

    def scores(self, which: Score | Sequence[Score] | None = None, log: bool = False) -> xr.Dataset:
        """Score a prediction cell by cell; smaller is better.

        For a count y and a forecast with distribution function F, mean m and deviation s:

            logs   -log P(y)                      ses    (y - m)²
            rps    Σ_k (F(k) - [y <= k])²         nses   (y - m)² / s²
            dss    (y - m)² / s² + 2 log s        wis    the hubs' weighted interval score

        Parameters
        ----------
        which
            Any of "logs", "rps", "dss", "ses", "wis" and "nses". By default the first four, and for
            samples "rps", "dss" and "ses". Quantiles have "wis" alone.
        log
            Score log(1 + count), so that small units weigh as much as large ones.

        Returns
        -------
        xarray.Dataset
            A variable for each score, on the prediction's cells. Missing cells are NaN.

        References
        ----------
        Czado, Gneiting and Held (2009), Biometrics 65, 1254-1261.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> fit = ds.hhh4.model("season(1)", "1", "1", family="negbin").fit()
        >>> ahead = fit.one_step_ahead(slice("2002-04-01", "2002-06-24"))
        >>> round(ahead.hhh4.scores().rps.mean().item(), 1)
        0.8
        """
        return scores.scores(self._ds, which, log)

    def coverage(self, levels: Numbers = (0.5, 0.95)) -> xr.DataArray:
        """Tell whether each cell's central intervals hold its count.

        Parameters
        ----------
        levels
            The probabilities of the intervals.

        Returns
        -------
        xarray.DataArray
            On `level` and the cells: 1, 0, or NaN if the count is missing. Its mean is the
            coverage.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> fit = ds.hhh4.model("season(1)", "1", "1", family="negbin").fit()
        >>> ahead = fit.one_step_ahead(slice("2002-04-01", "2002-06-24"))
        >>> bool(ahead.hhh4.coverage(0.95).mean() > 0.95)
        True
        """
        return scores.coverage(self._ds, levels)

    def quantiles(self, levels: Numbers, *, over: str | Sequence[str] = ()) -> xr.DataArray:
        """Compute the smallest counts whose cumulative probability reaches each level.

        Quantiles do not add up. For those of a total, sum the paths first.

        Parameters
        ----------
        levels
            Probabilities.
        over
            Dims whose paths are pooled, such as a climate ensemble's members.

        Returns
        -------
        xarray.DataArray
            On `quantile` and the cells.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> fit = ds.hhh4.model("season(1)", "1", "1", family="negbin").fit()
        >>> paths = fit.forecast(4, seed=1)
        >>> paths.sum("unit").hhh4.quantiles([0.05, 0.5, 0.95]).sizes["quantile"]
        3
        """
        return scores.quantiles(self._ds, levels, over)

    def exceedance(self, threshold: Values) -> xr.DataArray:
        """Compute the probability that each cell's count is above a threshold.

        It is exact for one step ahead, and otherwise the share of the paths. For that of a total,
        sum the prediction first.

        Parameters
        ----------
        threshold
            A number; a list, which gives the dim `threshold`; a dict by unit; or a DataArray,
            matched by label. That may lie on any coordinate of the prediction, such as `unit` and
            `time`, or on a part of the date, as ``observed.groupby("time.month").max()`` does. Its
            other dims are kept, each entry as a threshold for all cells. So for one by region,
            `region` must be a coordinate: use ``set_coords`` on the data.

        Returns
        -------
        xarray.DataArray
            On the cells. That of a lazy prediction is lazy.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> fit = ds.hhh4.model("season(1)", "1", "1", family="negbin").fit()
        >>> paths = fit.forecast(4, seed=1)
        >>> paths.hhh4.exceedance(2).dims
        ('time', 'unit')
        """
        return extremes.exceedance(self._ds, threshold)

    def peak(self) -> xr.Dataset:
        """Find each path's highest count, and when it is first reached.

        For the peak of a total, sum the prediction over `unit` first.

        Returns
        -------
        xarray.Dataset
            `size` and `time` by sample and unit. Both are missing for a path with a missing count.
            Those of a lazy prediction are lazy.
        """
        return extremes.peak(self._ds)

    def pit(self, bins: int = 10) -> xr.DataArray:
        """Compute the non-randomized PIT histogram, which is flat for a calibrated prediction.

        Parameters
        ----------
        bins
            How many.

        Returns
        -------
        xarray.DataArray
            The density in each bin.

        References
        ----------
        Czado, Gneiting and Held (2009), Biometrics 65, 1254-1261.
        """
        return calibration.pit(self._ds, bins)

    def calibration_test(
        self, score: Literal["dss", "logs", "rps"] = "dss"
    ) -> calibration.CalibrationTest:
        """Test whether one-step predictions score as they would if they were right.

        Parameters
        ----------
        score
            The score to test.

        Returns
        -------
        CalibrationTest
            Its `statistic` and `pvalue`.

        References
        ----------
        Wei and Held (2014), Test 23, 787-805.
        """
        return calibration.calibration_test(self._ds, score)

    def to_hubverse(
        self,
        target: str = "inc case",
        *,
        output_type: OutputType | Sequence[OutputType] = "quantile",
        levels: Sequence[float] = HUB_LEVELS,
        reference_date: Time | None = None,
        first_horizon: int | None = None,
        model_id: str | None = None,
        tasks: FilePath | Mapping[str, object] | None = None,
        total: str | None = None,
        categories: Sequence[Value] | Mapping[Value, Value | xr.DataArray] | None = None,
        kind: Literal["incident", "cumulative", "peak", "peak time", "change"] | None = None,
        since: Time | None = None,
        counts: xr.Dataset | xr.DataArray | None = None,
        round_id: str | None = None,
    ) -> pd.DataFrame:
        """Write the prediction as a table in the hubverse model-output layout.

        By default the reference date is the last day of the origin's period, horizons count from
        1, and each target ends on the last day of its period.

        Parameters
        ----------
        target
            The hub's name of the target.
        output_type
            "quantile", "sample", "median", "mean", "cdf", "pmf", or several. A sample id names one
            whole path.
        levels
            Of the quantiles; by default those of `tasks`, or else the hubs' usual 23.
        reference_date
            The date of the round. The period that holds it has horizon 0, unless `first_horizon`
            says otherwise. It never moves the date of a target.
        first_horizon
            The number of the first step: 0 for FluSight.
        model_id
            Adds that column.
        tasks
            The path of a hub's tasks.json. It sets the columns, their types and the number of
            samples, and any row that the hub would reject is an error.
        total
            Adds the sum over the units under this name, such as "US".
        categories
            For "cdf" and "pmf": a list of bounds, or a dict from each id to its bound; by default
            the ids of `tasks`. A cdf is the probability up to and including a bound. A class of a
            pmf runs from its bound up to the next. A bound may be a DataArray on `unit` and on the
            hub's `horizon`.
        kind
            What the target is: "incident", "cumulative", "peak", "peak time", or "change" from an
            earlier count. By default its name and its description in `tasks` tell.
        since
            A date in the first period of a sum or of a peak's season, or in the period that a
            change is measured from. Counts from then on that precede the paths are included.
        counts
            Those earlier counts, if the prediction's own `history` does not reach back so far.
        round_id
            Which of the hub's rounds, where they are named by text.

        Returns
        -------
        pandas.DataFrame
            A row for each task and each id of its output types.

        Examples
        --------
        >>> ds = xh.datasets.load("measles_weser_ems")
        >>> fit = ds.hhh4.model("season(1)", "1", "1", family="negbin").fit()
        >>> paths = fit.forecast(4, seed=1)
        >>> table = paths.hhh4.to_hubverse("inc measles", levels=[0.25, 0.5, 0.75])
        >>> len(table) == 4 * 17 * 3
        True
        """
        columns = target, output_type, levels, reference_date, first_horizon, model_id
        asked = writing.Submission(
            *columns, tasks, total, categories, kind, since, counts, round_id
        )
        return writing.to_hubverse(self._ds, asked)
