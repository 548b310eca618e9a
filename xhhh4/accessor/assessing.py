"""The accessor's methods that summarise, score and submit predictions."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from xhhh4.accessor.base import OnDataset, count_attrs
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
        """This prediction with counts that came in later, matched by time and unit.

        `counts` is a DataArray, or a Dataset with `observed`. Times that it lacks stay as they are.
        """
        return with_observed(self._ds, counts)

    def scores(self, which: str | Sequence[str] | None = None, log: bool = False) -> xr.Dataset:
        """Score a prediction cell by cell; smaller is better. Missing cells are NaN.

        Parameters
        ----------
        which
            Any of "logs", "rps", "dss", "ses", "wis" and "nses". By default the first four, and
            for samples "rps", "dss" and "ses". Quantiles have "wis" alone.
        log
            Score log(1 + count), so that small units weigh as much as large ones.
        """
        return scores.scores(self._ds, which, log)

    def coverage(self, levels: Any = (0.5, 0.95)) -> xr.DataArray:
        """Whether the central interval of each `level` holds the count: 1, 0, or NaN if missing."""
        return scores.coverage(self._ds, levels)

    def quantiles(self, levels: Any, *, over: str | Sequence[str] = ()) -> xr.DataArray:
        """The smallest counts whose cumulative probability reaches each level, on `quantile`.

        The paths along the dims `over`, such as a climate ensemble's members, are pooled.
        """
        return scores.quantiles(self._ds, levels, over)

    def exceedance(self, threshold: Any) -> xr.DataArray:
        """The probability that each cell's count is above a threshold. A lazy result stays lazy.

        It is exact for one step ahead, and otherwise the share of the paths. For that of a total,
        sum the prediction first.

        Parameters
        ----------
        threshold
            A number; a list, which gives the dim `threshold`; a dict by unit; or a DataArray,
            matched by label. That may lie on any coordinate of the prediction, such as `unit` and
            `time`, or on a part of the date, as ``observed.groupby("time.month").max()`` does.
            Its other dims are kept, each entry as a threshold for all cells. So for one by region,
            `region` must be a coordinate: use ``set_coords`` on the data.
        """
        return extremes.exceedance(self._ds, threshold)

    def peak(self) -> xr.Dataset:
        """Each path's highest count, `size`, and the first `time` at which it is reached.

        They are by unit; for the peak of a total, sum the prediction over `unit` first. Both are
        missing for a path with a missing count. A lazy result stays lazy.
        """
        return extremes.peak(self._ds)

    def pit(self, bins: int = 10) -> xr.DataArray:
        """Densities of the non-randomized PIT histogram (Czado, Gneiting and Held 2009)."""
        return calibration.pit(self._ds, bins)

    def calibration_test(self, score: str = "dss") -> calibration.CalibrationTest:
        """Test one-step predictions by "dss", "logs" or "rps" (Wei and Held 2014)."""
        return calibration.calibration_test(self._ds, score)

    def to_hubverse(
        self,
        target: str = "inc case",
        *,
        output_type: str | Sequence[str] = "quantile",
        levels: Sequence[float] = HUB_LEVELS,
        reference_date: Any = None,
        first_horizon: int | None = None,
        model_id: str | None = None,
        tasks: Any = None,
        total: str | None = None,
        categories: Any = None,
        kind: str | None = None,
        since: Any = None,
        counts: xr.Dataset | xr.DataArray | None = None,
        round_id: str | None = None,
    ) -> pd.DataFrame:
        """The prediction in the hubverse model-output layout.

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
        """
        columns = target, output_type, levels, reference_date, first_horizon, model_id
        asked = writing.Submission(
            *columns, tasks, total, categories, kind, since, counts, round_id
        )
        return writing.to_hubverse(self._ds, asked)
