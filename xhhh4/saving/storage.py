"""The saved-fit format, described in docs/saved-fits.md.

A file is one flat Dataset: the user's variables, arrays of the fit under names that begin with
`fit_`, and a JSON header. Parameters are stored by name and random effects by label, so that the
layout of the parameter vector can change without touching the format.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data.schema import as_text, with_own_counts
from xhhh4.design.build import build_design
from xhhh4.design.design import Design
from xhhh4.design.latents import Latent
from xhhh4.errors import DataError
from xhhh4.estimate.estimate import Estimate, FitOptions
from xhhh4.record import FitRecord
from xhhh4.saving import encoding, files, migration, remote
from xhhh4.spec.model import make_spec
from xhhh4.terms.base.levels import Levels
from xhhh4.version import __version__

FORMAT = 3
_MOST_CELLS_RELOADED = 20_000_000
_CELLS_AT_ONCE = 10_000_000

_SCALARS = (
    "loglik",
    "marginal_loglik",
    "nobs",
    "finished",
    "problems",
    "passes",
    "doubts",
    "log_prior",
    "remarks",
)
_OPTIONS = ("fixed", "start", "method", "starts", "priors", "is_default_method")
_PER_PARAMETER = ("std_errors", "aliased", "flat")


def save(record: FitRecord, place: Any, options: Mapping[str, Any] | None = None) -> None:
    if getattr(place, "read_only", False):
        raise DataError(f"{remote.name_of(place)} is read-only. Open it for writing.")
    path = remote.local_path(place, options or {})
    estimate, parameters = record.estimate, record.design.parameters
    facts = {name: getattr(estimate, name) for name in _SCALARS}
    facts |= {name: getattr(estimate.options, name) for name in _OPTIONS}
    facts["in_expectation"] = estimate.in_expectation
    facts["variances"] = [each.key for each in parameters.hyperparameters]
    facts["effects"] = {x.name: _labelled(x, estimate.theta) for x in parameters.latents}
    encoder = encoding.Encoder()
    header = json.dumps(
        {
            "model": encoder.value(record.spec.arguments()),
            "learned": encoder.value(record.design.learned),
            "fit": encoder.value(facts | {"parameters": parameters.names}),
            "data": encoder.dataset(with_own_counts(record.data)),
        }
    )
    stored = encoder.variables | {f"fit_{name}": v for name, v in _arrays(estimate).items()}
    attrs = {"xhhh4_format": FORMAT, "xhhh4_version": __version__, "xhhh4_header": header}
    ds = xr.Dataset(stored, attrs=attrs).compute()
    sealed, check = (
        ds.assign_attrs(xhhh4_checksum=_checksum(ds)),
        partial(_check_readable, record, ds),
    )
    if path is None:
        remote.write(sealed, place, options or {}, check)
    else:
        is_store = not isinstance(place, str | os.PathLike)
        if is_store and os.path.isfile(path):
            raise DataError(f"{path} is a file, and no zarr store. Choose another name.")
        if path is not place:  # stores and URLs make their own folders
            os.makedirs(Path(path).parent, exist_ok=True)
        files.write_atomically(sealed, path, check, is_store)


def _check_readable(record: FitRecord, stored: xr.Dataset, draft: Path) -> None:
    try:
        # A second copy of a very large fit might not fit into memory.
        if record.estimate.used.size < _MOST_CELLS_RELOADED:
            load(draft)
        else:
            header = json.loads(stored.attrs["xhhh4_header"])
            make_spec(**encoding.Decoder(stored).value(header["model"]))
            encoding.Decoder(stored).dataset(header["data"])
    except Exception as error:  # whatever it is, the user must hear of it while the fit exists
        raise DataError(
            f"The fit was not saved, because load_fit could not have read it ({error}). Drop or "
            "convert the variable or setting concerned, and fit again."
        ) from error


def _labelled(latent: Latent, theta: np.ndarray) -> dict[str, Any]:
    levels = latent.effects.levels
    labels = {dim: as_text(each) for dim, each in levels.labels.items()}
    # Neither file format is sure to keep an array without values.
    codes = levels.codes if labels else None
    return {"labels": labels, "codes": codes, "values": latent.layers(theta)}


def _arrays(estimate: Estimate) -> dict[str, xr.Variable]:
    parameters = estimate.design.parameters
    arrays = {
        name: xr.Variable("fit_parameter", getattr(estimate, name)) for name in _PER_PARAMETER
    }
    arrays["theta"] = xr.Variable("fit_parameter", estimate.theta[: len(parameters.names)])
    arrays["chosen"] = xr.Variable("time", estimate.options.chosen)
    if parameters.has_effects:
        arrays["variances"] = xr.Variable("fit_variance", estimate.variances)
    if estimate.variance_cov is not None:
        arrays["variance_cov"] = xr.Variable(
            ("fit_variance", "fit_variance2"), estimate.variance_cov
        )
    return arrays


def load(place: Any, options: Mapping[str, Any] | None = None) -> FitRecord:
    if (path := remote.local_path(place, options or {})) is not None:
        ds = files.read(path)
    else:
        with remote.local_copy(place, options or {}) as copy:
            ds = files.read(copy, remote.name_of(place))
    version = _checked_format(ds, remote.name_of(place))
    header, decoder = json.loads(ds.attrs["xhhh4_header"]), encoding.Decoder(ds)
    facts, data = decoder.value(header["fit"]), decoder.dataset(header["data"])
    if version == 1:
        facts = migration.ABSENT_FACTS | facts
        spec = make_spec(**decoder.value(migration.with_plain_flags(header["model"])))
        spec = migration.without_own_distances(spec, data)
    else:
        spec = make_spec(**decoder.value(header["model"]))
    design = build_design(spec, data, decoder.value(header["learned"]))
    arrays = {str(name)[4:]: ds[name].values for name in ds.variables if str(name)[:4] == "fit_"}
    if version < 3:
        facts, arrays = migration.with_labelled_effects(design.parameters, facts, arrays)
    return FitRecord(spec, data, _estimate(design, facts, arrays))


def _checked_format(ds: xr.Dataset, path: str) -> int:
    version = ds.attrs.get("xhhh4_format")
    if not isinstance(version, int | np.integer):
        raise DataError(f"{path} is not a saved xhhh4 fit. Open plain data with xarray.")
    if version > FORMAT:
        raise DataError(
            f"{path} has the newer format {version}, from xhhh4 {ds.attrs.get('xhhh4_version')}; "
            f"this release reads up to format {FORMAT}. Upgrade xhhh4."
        )
    # zarr fills a lost chunk with a default, without any error.
    if ds.attrs.get("xhhh4_checksum") != _checksum(ds):
        raise DataError(f"{path} is damaged, incomplete or was edited. Restore it, or fit again.")
    return int(version)


def _estimate(design: Design, facts: dict[str, Any], arrays: dict[str, Any]) -> Estimate:
    parameters = design.parameters
    if sorted(facts["parameters"]) != sorted(parameters.names):
        raise DataError("The saved parameters are not those of the saved model.")
    position = {name: k for k, name in enumerate(facts["parameters"])}
    order = [position[name] for name in parameters.names]
    theta = np.zeros(parameters.size)
    theta[: len(order)] = arrays["theta"][order]
    for latent in parameters.latents:
        latent.layers(theta)[:] = _effects(latent, facts["effects"].get(latent.name))
    at = np.array([facts["variances"].index(x.key) for x in parameters.hyperparameters], dtype=int)
    return Estimate(
        design=design,
        options=FitOptions(arrays["chosen"], **{name: facts[name] for name in _OPTIONS}),
        used=design.used_cells(arrays["chosen"]),
        theta=theta,
        variances=arrays.get("variances", np.empty(0))[at],
        variance_cov=arrays["variance_cov"][np.ix_(at, at)] if "variance_cov" in arrays else None,
        in_expectation=facts.get("in_expectation", False),
        **{name: arrays[name][order] for name in _PER_PARAMETER},
        **{name: facts[name] for name in _SCALARS},
    )


def _effects(latent: Latent, saved: dict[str, Any] | None) -> np.ndarray:
    if saved is not None:
        labels = {dim: pd.Index(each) for dim, each in saved["labels"].items()}
        at = latent.effects.levels.positions_in(
            Levels(labels, saved["codes"]) if labels else Levels()
        )
        if (at >= 0).all():
            return np.asarray(saved["values"][:, at])
    raise DataError(f"The saved effects of {latent.name} are not those of the saved model.")


def _checksum(ds: xr.Dataset) -> str:
    digest = hashlib.sha256(str(ds.attrs.get("xhhh4_header")).encode())
    for name in sorted(map(str, ds.variables)):
        digest.update(name.encode())
        whole = np.atleast_1d(ds.variables[name].values)
        for values in np.array_split(whole, 1 + whole.size // _CELLS_AT_ONCE):
            if values.dtype.kind == "f":
                values = np.where(np.isnan(values), np.nan, values + 0.0)
            digest.update(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)
    return digest.hexdigest()
