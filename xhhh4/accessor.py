"""The `.hhh4` accessor."""

import inspect
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from xhhh4.assess import calibration, extremes, scores
from xhhh4.assess.scores import HUB_LEVELS
from xhhh4.assess.sums import with_observed
from xhhh4.climate import gridded
from xhhh4.data import schema
from xhhh4.data.descriptions import describes_results
from xhhh4.errors import DataError, ModelError, checks_flags, suggestion
from xhhh4.hubs import writing
from xhhh4.many.cohorts import EachLabel
from xhhh4.many.fits import Fits
from xhhh4.many.fitting import fit_cohort
from xhhh4.maps import aggregate, geometry, joining, neighbours, stacking
from xhhh4.plots.dataset_plots import DatasetPlots
from xhhh4.results import nowcasts
from xhhh4.results.fit import Model, new_model
from xhhh4.results.fitting import FIT_ARGUMENTS
from xhhh4.spec.model import make_spec

if TYPE_CHECKING:
    import geopandas


def _count_attrs(accessor: "DatasetAccessor") -> dict[Any, Any]:
    counts = accessor._ds.variables.get("observed")
    return {} if counts is None else counts.attrs


@xr.register_dataset_accessor("hhh4")
@describes_results(
    _count_attrs,
    *("scores", "coverage", "quantiles", "exceedance", "peak", "pit", "adjacency_order", "nowcast"),
)
@checks_flags(DataError)
class DatasetAccessor:
    """``ds.hhh4``: prepare data, build models and assess predictions. Inputs are never changed."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def model(
        self,
        end: str | None = "1",
        ar: str | None = None,
        ne: str | None = None,
        *,
        weights: Any = None,
        lags: Any = 1,
        family: str = "poisson",
        overdisp_by: str | None = None,
        missing: str = "cell",
        response: str = "observed",
        zi: str | None = None,
        reporting: float | str | None = None,
    ) -> Model:
        """An endemic-epidemic model of these counts.

        mean[t, i] = end[t, i] + ar[t, i] y[t-1, i] + ne[t, i] Σ_j w[j, i] y[t-1, j]

        Parameters
        ----------
        end, ar, ne
            Formulas for the log of each rate. None leaves a component out.
        weights
            w[source, unit]: `Adjacency` (the default), `FixedWeights`, `PowerLaw`, `OrderWeights`,
            a `WeightFunction` of your own, or a matrix as `FixedWeights` takes it.
        lags
            A whole number, a dict such as ``{"ar": 2, "ne": 1}``, or one of `GeometricLag`,
            `PoissonLag`, `FreeLag` and `FixedLag`.
        family
            "poisson", or "negbin" with variance mean (1 + overdisp mean). R's "NegBin1" and
            "NegBinM" work too.
        overdisp_by
            "unit", or a variable on `unit`, whose groups each get their own overdispersion.
        missing
            "cell" drops the cells that a missing count reaches. "time" is R's rule: with `ne`, it
            drops all units one lag later.
        response
            The variable that holds the counts.
        zi
            A formula for the logit of the probability of an extra zero (Lu and Meyer 2023). The
            mean above is then that of the other counts.
        reporting
            The known probability that a case is reported: a number, or the name of a variable on
            time, unit or both. The parameters then describe the true counts, and predictions are
            of the reported ones.
        """
        settings = weights, lags, family, overdisp_by, missing, response, zi, reporting
        spec = make_spec(end, ar, ne, *settings)
        return new_model(spec, schema.standardise(self._ds, response))

    def fit_each(
        self,
        dim: Hashable,
        end: str | None = "1",
        ar: str | None = None,
        ne: str | None = None,
        **arguments: Any,
    ) -> Fits:
        """Fit one model to each label of a dim, on dask's current scheduler.

        A lazy Dataset is read chunk by chunk. A label that cannot be fitted costs none of the
        others.

        Parameters
        ----------
        dim
            A further dim of the counts, such as "disease"; or "unit", to fit each series alone.
        end, ar, ne
            As for `model`.
        **arguments
            Others of `model`, and those of `Model.fit`.

        Returns
        -------
        Fits
            On that dim.
        """
        of_fit = {name: arguments.pop(name) for name in FIT_ARGUMENTS if name in arguments}
        of_model = inspect.signature(DatasetAccessor.model).parameters
        defaults = {name: each.default for name, each in of_model.items() if name != "self"}
        for name in arguments.keys() - defaults.keys():
            known = [*defaults, *FIT_ARGUMENTS]
            raise ModelError(f"fit_each() has no argument {name!r}. {suggestion(name, known)}")
        spec = make_spec(**defaults | arguments | {"end": end, "ar": ar, "ne": ne})
        cohort = EachLabel(spec, self._ds, dim)
        return Fits(cohort, fit_cohort(cohort, of_fit))

    def with_geometry(
        self, shapes: Any, on: str | None = None, *, absent: str | None = None
    ) -> xr.Dataset:
        """Add a map, and its other columns as unit covariates.

        Parameters
        ----------
        shapes
            A GeoDataFrame, or any file that geopandas opens. Its CRS is kept.
        on
            Its column of unit labels; found unaided if only one matches. Labels that differ only
            in case, accents and spaces are joined, with a warning.
        absent
            What a shape without counts means: "zero", "missing" or "drop". By default it is
            dropped, with a warning.
        """
        return joining.with_geometry(self._ds, shapes, on, absent)

    def with_neighbours(
        self, source: Any = None, *, snap: float = 0, rook: bool = False, islands: str = "warn"
    ) -> xr.Dataset:
        """Add the graph of adjacent units.

        Parameters
        ----------
        source
            None to use the map; a (source, unit) DataArray, its name, or a square DataFrame with
            the units as labels, in which entries equal to 1 are adjacent; or a DataFrame with two
            columns of undirected edges. Strata get the neighbours of their regions.
        snap
            Shapes this close, in the map's units, count as touching.
        rook
            Require a shared border, not just a corner.
        islands
            For units without neighbours: "warn" (if found on the map), "keep", or "nearest" to
            link each to the nearest unit.
        """
        return geometry.with_neighbours(self._ds, source, snap, rook, islands)

    def adjacency_order(self, max_order: int | None = None) -> xr.DataArray:
        """Steps between units, on (source, unit); 0 on the diagonal and if out of reach."""
        return neighbours.adjacency_order(self._ds, max_order)

    def aggregate(
        self,
        steps: int | None = None,
        by: str | None = None,
        *,
        counts: str | Iterable[str] = "observed",
        sums: str | Iterable[str] = (),
    ) -> xr.Dataset:
        """Merge times, units or both. Counts are summed, and covariates averaged.

        Parameters
        ----------
        steps
            The length of the blocks of time, each labelled by its first; or by its last, where
            the times name the ends of their periods.
        by
            A variable on `unit` whose groups become the units. Shapes and neighbours are merged.
        counts
            The variables to sum over time and units. A sum with a missing part is missing.
            `observed`, simulated counts, the parts of `Fit.components` and the cases of
            `Fit.attributable` always are summed.
        sums
            Further variables to sum over units, besides `population`, `population_fraction` and
            `pop`, which always are.
        """
        return aggregate.aggregate(self._ds, steps, by, counts, sums)

    def stack_strata(self, dim: str) -> xr.Dataset:
        """Make each region and stratum a unit "<region>.<stratum>", with coordinates for both.

        The map and the neighbours stay those of the regions, so orders are 0 within a region.
        """
        return stacking.stack_strata(self._ds, dim)

    def stack_grid(
        self,
        dims: Sequence[str] = ("lat", "lon"),
        *,
        mask: Any = None,
        connectivity: int = 8,
        wrap: bool | None = None,
    ) -> xr.Dataset:
        """Make the cells of a grid the units, with their neighbours.

        Parameters
        ----------
        dims
            The grid's dims.
        mask
            A DataArray, or its name, that is true for the cells to keep.
        connectivity
            4 or 8 neighbours.
        wrap
            Whether the first and last column touch. By default, if longitudes go round the globe.
        """
        return stacking.stack_grid(self._ds, dims, mask, connectivity, wrap)

    def unstack(self) -> xr.Dataset:
        """Undo `stack_strata` or `stack_grid`, on data or results. Lazy arrays stay lazy."""
        return stacking.unstack(self._ds)

    def with_gridded(
        self,
        field: xr.DataArray | xr.Dataset,
        *,
        name: str | None = None,
        weights: xr.DataArray | None = None,
        space: str = "mean",
        time: str = "mean",
        crs: Any = None,
    ) -> xr.Dataset:
        """Add a gridded field, reduced to the units and periods. A lazy field stays lazy.

        Units outside the grid and periods not wholly covered become NaN, with a warning.

        Parameters
        ----------
        field
            On (time, lat, lon) or a projected (time, y, x). Time may be absent, and other dims,
            such as ensemble members, are kept.
        name
            The new variable's name; by default the field's.
        weights
            A grid of totals per cell, such as population, to weight the mean by.
        space
            "mean" by area of overlap, "sum" of each cell's overlapping share, "min" or "max".
        time
            "mean", "sum", "min" or "max" over each period.
        crs
            The CRS of a projected grid that does not carry one.
        """
        return gridded.with_gridded(self._ds, field, name, weights, space, time, crs)

    def to_geodataframe(self) -> "geopandas.GeoDataFrame":
        """The map, with a column for each variable on `unit` that does not vary in time."""
        return geometry.to_geodataframe(self._ds)

    def nowcast(
        self, n: int = 1000, seed: Any = None, *, max_delay: int | None = None, window: int = 26
    ) -> xr.Dataset:
        """Samples of what the latest counts will come to, once the late reports are in.

        A chain ladder learns from `reported` how counts grow from one release to the next. Its
        errors are those that it would have made for earlier releases.

        Parameters
        ----------
        n
            The number of samples.
        seed
            The same seed gives the same samples.
        max_delay
            A count is final so many steps after its first release. By default, once later
            releases revise less than 0.5 % of the counts.
        window
            How many earlier releases to learn from.

        Returns
        -------
        xarray.Dataset
            `simulated` on (sample, time, unit) for the times that are not final, and the counts
            `reported` so far. It is a prediction, and `start=` takes it. `observed` is NaN unless
            the Dataset's is later than its last release; `with_observed` adds the final counts.
        """
        return nowcasts.nowcast(self._ds, n, seed, max_delay, window)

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

    @property
    def plot(self) -> DatasetPlots:
        """Figures of data and of predictions."""
        return DatasetPlots(self._ds)


@xr.register_dataarray_accessor("hhh4")
class DataArrayAccessor:
    """``array.hhh4``: take a result back to its grid, strata or map."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    def unstack(self) -> xr.DataArray:
        """Undo `stack_strata` or `stack_grid`."""
        return stacking.unstack(self._array)

    def to_geodataframe(self) -> "geopandas.GeoDataFrame":
        """The map, with a column for each combination of the array's other labels."""
        return geometry.to_geodataframe(self._array)
