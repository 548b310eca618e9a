"""Reading a model's `Frame` from its Dataset."""

import numpy as np
import xarray as xr

from xhhh4.data import schema, timeaxis
from xhhh4.errors import ModelError, suggestion
from xhhh4.latent.neighbourhood import Neighbourhood
from xhhh4.maps.neighbours import read_graph
from xhhh4.spec.model import Spec
from xhhh4.terms.base.frame import Frame

#: The variables that dates give, unless the Dataset has its own.
CALENDAR = ("year", "month")


def read_frame(spec: Spec, ds: xr.Dataset) -> Frame:
    """`ds` must have been through `schema.standardise`."""
    times, units = schema.index_of(ds, "time"), schema.index_of(ds, "unit")
    step = timeaxis.infer_step(times)
    period = timeaxis.steps_per_year(times, step, ds.variables["time"].attrs.get("steps_per_year"))
    given = ds.variables[spec.response]
    counts = schema.unit_time_array(given, spec.response, copy=not schema.is_lent(given))
    schema.check_counts(counts, spec.response, times, units)
    variables = {
        spec.response: counts,
        "t": np.arange(len(times), dtype=float)[None],
        "pi": np.full((1, 1), np.pi),
    }
    require_variables(spec, ds)
    for name in (
        n for formula in spec.formulas.values() for n in formula.variables - {spec.response}
    ):
        if name in ds.variables:
            variables[name] = schema.unit_time_array(ds.variables[name], name)
        elif name in CALENDAR:
            variables[name] = np.array(getattr(times, name), dtype=float)[None]
    if isinstance(spec.reporting, str):
        variables[spec.reporting] = schema.unit_time_array(
            ds.variables[spec.reporting], spec.reporting
        )
    attrs = {name: ds.variables[name].attrs for name in variables if name in ds.variables}
    levels = {n: a["levels"] for n, a in attrs.items() if isinstance(a.get("levels"), list)}
    needs_map = any(formula.needs_map for formula in spec.formulas.values())
    return Frame(
        times,
        units,
        spec.response,
        counts,
        variables,
        period,
        levels,
        ds.variables["time"].attrs.get("label"),
        Neighbourhood.of(read_graph(ds)) if needs_map else None,
        {} if "month" in ds.variables else {"month": (1, 13)},
    )


def read_by_model(spec: Spec, ds: xr.Dataset) -> xr.Dataset:
    """The part of a Dataset that a design is made from. Its map and other variables stay behind."""
    read = {*spec.variables, schema.NEIGHBOURS, *ds.dims}
    # Strata are known by their coordinates.
    read |= {name for name, x in ds.coords.variables.items() if "stacked_dim" in x.attrs}
    return ds.drop_vars([name for name in ds.variables if name not in read])


def require_variables(spec: Spec, ds: xr.Dataset) -> None:
    """Refuse a formula that names what neither the Dataset nor its dates give."""
    if isinstance(spec.reporting, str):
        schema.require_variable(ds, spec.reporting, "reporting=")
    for component, formula in spec.formulas.items():
        for name in sorted(formula.variables - {*ds.variables, "t", "pi", "time", "unit"}):
            problem = f"The {component} formula uses {name!r}, which is not in the Dataset"
            if name not in CALENDAR:
                raise ModelError(f"{problem}. {suggestion(name, [*ds.variables, 't', *CALENDAR])}")
            if not hasattr(ds.get_index("time"), name):
                raise ModelError(
                    f"{problem}, and time holds no dates to take it from. Give dates as times, or "
                    f"add {name} as a variable."
                )
