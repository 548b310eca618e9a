"""Writing a Dataset so that an interruption leaves the old file intact, and reading it back."""

import glob
import json
import os
import platform
import re
import shutil
import stat
import tempfile
import time
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import xarray as xr

from xhhh4.errors import DataError, listed

# In seconds. Whether another machine's process still lives cannot be asked.
_LONGEST_SAVE = 86400


def _backup(path: Path) -> Path:
    return path.with_name(f".{path.name}.previous")


def _is_saved_fit(folder: Path) -> bool:
    marks = (folder / name for name in (".zattrs", "zarr.json"))
    return any(mark.is_file() and b"xhhh4_format" in mark.read_bytes() for mark in marks)


def write_atomically(
    ds: xr.Dataset,
    destination: str | os.PathLike[str],
    check: Callable[[Path], None],
    as_zarr: bool = False,
) -> None:
    """`check` sees the new file before it takes the place of the old."""
    path = Path(destination).expanduser().resolve()
    as_zarr |= path.suffix.lower() == ".zarr"
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    if path.is_dir() and any(path.iterdir()) and not (as_zarr and _is_saved_fit(path)):
        raise DataError(f"{path} is a folder that holds no saved fit. Choose another name.")
    parts = (part.relative_to(path).as_posix() for part in path.glob("**/*") if part.is_file())
    refuse_other_contents(parts, str(path))
    _remove_abandoned_drafts(path)
    prefix = f"{_draft_prefix(path)}{_host()}-{os.getpid()}-"
    with tempfile.TemporaryDirectory(prefix=prefix, dir=path.parent) as folder:
        draft = Path(folder) / path.name
        if as_zarr:
            ds.to_zarr(draft, zarr_format=2, consolidated=False)
        else:
            ds.to_netcdf(draft, engine="netcdf4")
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        check(draft)
        _inherit_access(draft, path if path.exists() else _backup(path))
        if path.is_dir() or (as_zarr and path.exists()):
            _swap(draft, path)
        else:
            os.replace(draft, path)
    shutil.rmtree(_backup(path), ignore_errors=True)


def refuse_other_contents(keys: Iterable[str], name: str) -> None:
    """A store is replaced as a whole, so it must hold nothing but the flat arrays of a fit."""
    others = {
        key.partition("/")[0]
        for key in keys
        if not key.startswith(".")
        and (key.count("/") != 1 or key.endswith((".zgroup", "zarr.json")))
    }
    if others:
        raise DataError(
            f"{name} also holds {listed(sorted(others))}, which saving would delete. Keep the fit "
            "in a store of its own."
        )


def _draft_prefix(path: Path) -> str:
    return f".{path.name}.draft-"


def _host() -> str:
    return f"{zlib.crc32(platform.node().encode()):08x}"


def _remove_abandoned_drafts(path: Path) -> None:
    """Delete what saves to this path left when their process died."""
    import psutil

    prefix = _draft_prefix(path)
    for folder in path.parent.glob(f"{glob.escape(prefix)}*"):
        if owner := re.fullmatch(r"([0-9a-f]{8})-(\d+)-\w+", folder.name.removeprefix(prefix)):
            with suppress(OSError):
                has_died = owner[1] == _host() and not psutil.pid_exists(int(owner[2]))
                if has_died or time.time() - folder.stat().st_mtime > _LONGEST_SAVE:
                    shutil.rmtree(folder)


def _inherit_access(draft: Path, old: Path) -> None:
    """Give the draft the permissions and the group of what it replaces."""
    if not old.exists() or old.is_dir() != draft.is_dir():
        return
    old_file = next((part for part in old.glob(".z*") if part.is_file()), None)
    pairs = [(part, old if part.is_dir() else old_file) for part in draft.glob("**/*")]
    for new, model in [*pairs, (draft, old)]:
        if model is None:
            continue
        mode, group = stat.S_IMODE(model.stat().st_mode), model.stat().st_gid
        if new.stat().st_gid != group:
            try:
                os.chown(new, -1, group)
            except OSError:  # the old group's rights must not pass to another
                mode &= ~stat.S_IRWXG
        with suppress(OSError):  # some file systems have no permissions
            new.chmod(mode | stat.S_IRWXU * new.is_dir())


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


def read(source: str | os.PathLike[str], name: str | None = None) -> xr.Dataset:
    """`name` is what messages call it, if that is not its path."""
    path = Path(source).expanduser()
    if not path.exists() and _backup(path).exists():
        path = _backup(path)
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        if not path.is_dir():
            return xr.load_dataset(path, engine="netcdf4", mask_and_scale=False)
        _refuse_object_codecs(path, name or str(path))
        return xr.load_dataset(
            path, engine="zarr", zarr_format=2, consolidated=False, mask_and_scale=False
        )
    except DataError:
        raise
    except Exception as error:  # each backend and codec has errors of its own
        raise DataError(
            f"{name or path} is truncated, damaged or not a saved xhhh4 fit ({error}). Restore it, "
            "or fit again."
        ) from error


def _refuse_object_codecs(store: Path, name: str) -> None:
    """A zarr array can name pickle as its codec, and reading it would then run code."""
    for description in store.glob("*/.zarray"):
        array = json.loads(description.read_text())
        compressor = (array.get("compressor") or {"id": "blosc"})["id"]
        if array.get("filters") or compressor not in ("blosc", "zstd", "zlib", "gzip", "lz4"):
            raise DataError(f"{name} is not a saved xhhh4 fit: it uses codecs that fits never do.")
