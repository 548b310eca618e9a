"""Writing a Dataset so that an interruption leaves the old file intact, and reading it back."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import xarray as xr

from xhhh4.errors import DataError


def _backup(path: Path) -> Path:
    return path.with_name(f".{path.name}.previous")


def _is_saved_fit(folder: Path) -> bool:
    marks = (folder / name for name in (".zattrs", "zarr.json"))
    return any(mark.is_file() and b"xhhh4_format" in mark.read_bytes() for mark in marks)


def write_atomically(
    ds: xr.Dataset, destination: str | os.PathLike[str], check: Callable[[Path], None]
) -> None:
    """`check` sees the new file before it takes the place of the old."""
    path = Path(destination).expanduser().resolve()
    as_zarr = path.suffix.lower() == ".zarr"
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    if path.is_dir() and any(path.iterdir()) and not (as_zarr and _is_saved_fit(path)):
        raise DataError(f"{path} is a folder that holds no saved fit. Choose another name.")
    with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as folder:
        draft = Path(folder) / path.name
        if as_zarr:
            ds.to_zarr(draft, zarr_format=2, consolidated=False)
        else:
            ds.to_netcdf(draft, engine="netcdf4")
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        check(draft)
        if path.is_dir() or (as_zarr and path.exists()):
            _swap(draft, path)
        else:
            os.replace(draft, path)


def _swap(draft: Path, path: Path) -> None:
    """A folder cannot be replaced in one step. In between, `read` finds the old one set aside."""
    backup = _backup(path)
    shutil.rmtree(backup, ignore_errors=True)
    try:
        os.replace(path, backup)
        os.replace(draft, path)
    finally:
        if backup.exists():
            os.replace(backup, draft.with_name("old") if path.exists() else path)


def read(source: str | os.PathLike[str]) -> xr.Dataset:
    path = Path(source).expanduser()
    if not path.exists() and _backup(path).exists():
        path = _backup(path)
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        if not path.is_dir():
            return xr.load_dataset(path, engine="netcdf4", mask_and_scale=False)
        _refuse_object_codecs(path)
        return xr.load_dataset(
            path, engine="zarr", zarr_format=2, consolidated=False, mask_and_scale=False
        )
    except DataError:
        raise
    except Exception as error:  # each backend and codec has errors of its own
        raise DataError(
            f"{path} is truncated, damaged or not a saved xhhh4 fit ({error}). Restore it, or fit "
            "again."
        ) from error


def _refuse_object_codecs(store: Path) -> None:
    """A zarr array can name pickle as its codec, and reading it would then run code."""
    for description in store.glob("*/.zarray"):
        array = json.loads(description.read_text())
        compressor = (array.get("compressor") or {"id": "blosc"})["id"]
        if array.get("filters") or compressor not in ("blosc", "zstd", "zlib", "gzip", "lz4"):
            raise DataError(f"{store} is not a saved xhhh4 fit: it uses codecs that fits never do.")
