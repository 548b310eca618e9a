"""Kinds of weights between units. w[source, unit] is the flow from `source` to `unit`."""

import copy
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, Literal

import numpy as np
import xarray as xr

from xhhh4.arguments import Matrix
from xhhh4.data.schema import square_frame_as_matrix
from xhhh4.errors import ModelError, check_choice, check_flag, check_integer
from xhhh4.spec.lags import MOST_FREE_WEIGHTS, Derivatives, by_differences


def _own_copy(value: Any) -> Any:
    if isinstance(value, xr.DataArray):
        return value.copy(deep=False, data=value.data.copy())
    return copy.deepcopy(value) if hasattr(value, "shape") and not np.isscalar(value) else value


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name!r}: {_brief(item)}" for name, item in value.items()) + "}"
    return f"<{' x '.join(map(str, value.shape))}>" if getattr(value, "ndim", 0) else repr(value)


class _HoldsArrays:
    """Keeps private copies of array fields, and prints them by their shape."""

    def __post_init__(self) -> None:
        for field in fields(self):  # type: ignore[arg-type]
            name, value = field.name, getattr(self, field.name)
            if name == "normalize" and isinstance(value, str):
                check_choice(name, value, ("source", "target", True, False))
            elif field.type is bool or name == "normalize":
                value = check_flag(name, value)
            elif name == "max_order" and value is not None:
                value = check_integer(name, value)
            object.__setattr__(self, name, _own_copy(value))

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def __repr__(self) -> str:
        defaults = {field.name: field.default for field in fields(self)}  # type: ignore[arg-type]
        shown = [
            f"{name}={_brief(value)}"
            for name, value in self._fields().items()
            if not (isinstance(value, str | int | None) and value == defaults[name])
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, eq=False, repr=False)
class Contact(_HoldsArrays):
    """Scale the weights by contacts between groups (Meyer and Held 2017).

    Parameters
    ----------
    matrix
        Contacts on (``source_<by>``, ``<by>``). Each row is scaled to sum to 1.
    by
        The variable on ``unit`` that gives each unit's group.
    estimate_power
        Raise the matrix to an estimated power, ``exp(contact.log_power)``, by eigendecomposition.
        Negative entries of the result are set to 0.
    """

    matrix: xr.DataArray
    by: str = "age"
    estimate_power: bool = False

    def __post_init__(self) -> None:
        dims = (f"source_{self.by}", self.by)
        if not isinstance(self.matrix, xr.DataArray) or set(self.matrix.dims) != set(dims):
            raise ModelError(f"A contact matrix is a DataArray with the dims {dims}.")
        super().__post_init__()


Scale = xr.DataArray | str | Contact | None
Normalize = bool | Literal["source", "target"]


@dataclass(frozen=True, eq=False, repr=False)
class Adjacency(_HoldsArrays):
    """Weight 1 between neighbours.

    Parameters
    ----------
    normalize
        "source" (or True) makes each source's weights sum to 1, after `scale`; "target" those
        into each unit.
    scale
        A DataArray (or variable name) on ``source``, ``unit`` or both, or a `Contact`.
    then_scale
        The same, but it multiplies after normalising, as R's ``ne$scale`` does.
    """

    normalize: Normalize = False
    _: KW_ONLY
    scale: Scale = None
    then_scale: Scale = None


@dataclass(frozen=True, eq=False, repr=False)
class FixedWeights(_HoldsArrays):
    """Known weights.

    Parameters
    ----------
    matrix
        A DataArray on (``source``, ``unit``) and perhaps ``time``, the name of one, a square
        DataFrame with a row per source, or a SciPy sparse matrix in the order of the units.
        Weights at time t multiply the lagged counts.
    normalize
        "source" (or True) makes each source's weights sum to 1; "target" those into each unit.
    scale, then_scale
        Known factors, before and after normalising, as for `Adjacency`.
    """

    matrix: Matrix
    normalize: Normalize = False
    _: KW_ONLY
    scale: Scale = None
    then_scale: Scale = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "matrix", square_frame_as_matrix(self.matrix))
        if not (isinstance(self.matrix, xr.DataArray | str) or hasattr(self.matrix, "tocsr")):
            raise ModelError(
                f"weights cannot be a {type(self.matrix).__name__}. Give a DataArray labelled on "
                "(source, unit), the name of one, pd.DataFrame(matrix, units, units), a SciPy "
                "sparse matrix, or xh.Adjacency(), xh.PowerLaw() or xh.LogLinear()."
            )
        super().__post_init__()


@dataclass(frozen=True, eq=False, repr=False)
class WeightFunction(_HoldsArrays):
    """Base class of weights that are an estimated function of distance.

    A subclass defines `start` and `weights`, and may define `derivatives`.

    Parameters
    ----------
    max_order
        Units further apart than this get weight 0. With `distance`, it cuts by adjacency order too.
    normalize
        "source" (or True) makes each source's weights sum to 1; "target" those into each unit.
    scale, then_scale
        Known factors, before and after normalising, as for `Adjacency`.
    from_zero
        Include distance 0: a unit itself, and other strata of its region. Leave out ``ar`` then.
    by
        A variable on ``unit``. Each of its groups of sources gets its own parameters.
    distance
        A matrix, given as for `FixedWeights`, to use in place of adjacency orders. Pairs at an
        infinite distance, or absent from a sparse matrix, get weight 0. With `from_zero`, a
        unit's distance to itself is that on the diagonal, or else 0.
    """

    max_order: int | None = None
    _: KW_ONLY
    normalize: Normalize = True
    from_zero: bool = False
    by: str | None = None
    distance: Matrix | None = None
    scale: Scale = None
    then_scale: Scale = None

    def start(self) -> dict[str, float]:
        """Name the parameters. Any real value of them must be allowed.

        Returns
        -------
        dict
            The start value of each.
        """
        raise NotImplementedError(f"{type(self).__name__} must define start().")

    def weights(self, theta: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """Compute the weight at each distance.

        Parameters
        ----------
        theta
            The parameters, in the order of `start`.
        distance
            The distances, or adjacency orders.

        Returns
        -------
        numpy.ndarray
            One for each distance, not negative.
        """
        raise NotImplementedError(f"{type(self).__name__} must define weights().")

    def derivatives(self, theta: np.ndarray, distance: np.ndarray) -> Derivatives:
        """Differentiate the weights in the parameters; by default by differences.

        Parameters
        ----------
        theta
            The parameters, in the order of `start`.
        distance
            The distances, or adjacency orders.

        Returns
        -------
        tuple
            For n distances and k parameters: weights (n), gradients (k, n) and Hessians (k, k, n).
        """
        return by_differences(lambda moved: self.weights(moved, distance), theta)


@dataclass(frozen=True, eq=False, repr=False)
class PowerLaw(WeightFunction):
    """Weights order^-d, or (order + 1)^-d with `from_zero`, with an estimated decay d.

    Parameters
    ----------
    max_order
        Units further apart than this get weight 0.
    normalize
        "source" (or True) makes each source's weights sum to 1; "target" those into each unit.
    from_zero
        Include order 0: a unit itself, and other strata of its region. Leave out ``ar`` then.
    by
        A variable on ``unit``. Each of its groups of sources gets its own parameters.
    distance
        A matrix to use in place of adjacency orders, as for `WeightFunction`.
    scale, then_scale
        Known factors, before and after normalising, as for `Adjacency`.
    log
        Estimate ``neweights.logd``, which keeps the decay positive, in place of ``neweights.d``.

    References
    ----------
    Meyer and Held (2014), Annals of Applied Statistics 8, 1612-1639.

    Examples
    --------
    >>> ds = xh.datasets.load("measles_weser_ems")
    >>> fit = ds.hhh4.model("1", "1", "1", weights=xh.PowerLaw(5), family="negbin").fit()
    >>> "neweights.d" in fit.model.parameter_names
    True
    """

    _: KW_ONLY
    log: bool = False

    def start(self) -> dict[str, float]:
        return {"logd": 0.5} if self.log else {"d": 1.5}

    def weights(self, theta: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return self.derivatives(theta, distance)[0]

    def derivatives(self, theta: np.ndarray, distance: np.ndarray) -> Derivatives:
        log_distance = np.log(distance + self.from_zero)
        decay = np.exp(theta[0]) if self.log else theta[0]
        weights = np.exp(-decay * log_distance)
        slope = -log_distance * (decay if self.log else 1)
        bend = slope * (slope + self.log)
        return weights, (slope * weights)[None], (bend * weights)[None, None]


@dataclass(frozen=True, eq=False, repr=False)
class OrderWeights(WeightFunction):
    """Weight 1 for the lowest order, and an estimated ``neweights.log_w<order>`` for each other.

    Parameters
    ----------
    max_order
        The last order with a weight of its own. It is required.
    normalize
        "source" (or True) makes each source's weights sum to 1; "target" those into each unit.
    from_zero
        Include order 0: a unit itself, and other strata of its region. Leave out ``ar`` then.
    by
        A variable on ``unit``. Each of its groups of sources gets its own parameters.
    distance
        A matrix to use in place of adjacency orders, as for `WeightFunction`.
    scale, then_scale
        Known factors, before and after normalising, as for `Adjacency`.
    truncate
        If false, orders past `max_order` keep its weight.

    References
    ----------
    Meyer and Held (2014), Annals of Applied Statistics 8, 1612-1639.
    """

    _: KW_ONLY
    truncate: bool = True

    def __post_init__(self) -> None:
        check_integer(
            "OrderWeights' max_order",
            self.max_order,
            1 if self.from_zero else 2,
            maximum=MOST_FREE_WEIGHTS,
        )
        if self.distance is not None:
            raise ModelError("OrderWeights works on adjacency orders and takes no distance.")
        super().__post_init__()

    def _orders(self) -> np.ndarray:
        return np.arange(1 if self.from_zero else 2, (self.max_order or 0) + 1)

    def start(self) -> dict[str, float]:
        return {f"log_w{o}": -1.5 * float(np.log(o + self.from_zero)) for o in self._orders()}

    def weights(self, theta: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return self.derivatives(theta, distance)[0]

    def derivatives(self, theta: np.ndarray, distance: np.ndarray) -> Derivatives:
        orders = self._orders()
        matches = np.minimum(distance, orders[-1]) == orders[:, None]
        weights = np.exp(theta @ matches)
        first = matches * weights
        return weights, first, np.eye(theta.size)[..., None] * first


@dataclass(frozen=True, eq=False, repr=False)
class LogLinear(_HoldsArrays):
    """Weights scale exp(Σ θ x) between all units, as in gravity and mobility models.

    If no x and no scale lies on both `source` and `unit`, no matrix between the units is made.

    Parameters
    ----------
    terms
        By name, each x: a DataArray (or variable name) on any of ``source``, ``unit`` and
        ``time``. Its θ is ``neweights.<name>``. There may be none.
    scale
        As for `Adjacency`, or a SciPy sparse matrix. Pairs at which it is 0 are left out.
    normalize
        "source" (or True) makes each source's weights sum to 1; "target" those into each unit.
    then_scale
        A known factor after normalising, as for `Adjacency`.
    max_order
        Units further apart than this get weight 0.
    diagonal
        Whether a unit has a weight on itself, where `scale` is not 0.
    """

    terms: Mapping[str, xr.DataArray | str]
    _: KW_ONLY
    scale: Matrix | Contact | None = None
    normalize: Normalize = False
    then_scale: Scale = None
    max_order: int | None = None
    diagonal: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.terms, Mapping) or not all(
            isinstance(name, str) and isinstance(x, xr.DataArray | str)
            for name, x in self.terms.items()
        ):
            raise ModelError(
                "LogLinear takes a dict from names to DataArrays or their names, as in "
                "{'km': distances}."
            )
        object.__setattr__(self, "terms", {name: _own_copy(x) for name, x in self.terms.items()})
        super().__post_init__()


Weights = Adjacency | FixedWeights | WeightFunction | LogLinear
