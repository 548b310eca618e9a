"""Saved fits at fsspec URLs and in zarr stores, by way of a local copy.

The copy is written and read as any file is, so the same checks hold for it.
"""

import os
import posixpath
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import xarray as xr

from xhhh4.errors import DataError
from xhhh4.saving import files

Keys = MutableMapping[str, bytes]

# A store cannot rename. While it is being replaced, the old fit stands under this prefix, and the
# mark says that this copy is whole and is the one to read.
_PREVIOUS = ".previous/"
_MARK = _PREVIOUS + "complete"


def local_path(place: Any, options: Mapping[str, Any]) -> str | os.PathLike[str] | None:
    """The path of a place on this machine's disks, where files have modes and can be renamed."""
    is_named = isinstance(place, str | os.PathLike)
    if options and not (is_named and "://" in str(place)):
        raise DataError("storage_options apply to a URL only. Leave them out.")
    if is_named and "://" not in str(place):
        return place
    from fsspec import FSMap
    from fsspec.implementations.local import LocalFileSystem
    from zarr.storage import LocalStore

    if isinstance(place, LocalStore):
        return Path(place.root)
    if not (is_named or isinstance(place, FSMap)):
        return None
    system, path = _file_at(place, options) if is_named else (place.fs, place.root)
    return path if isinstance(system, LocalFileSystem) else None


def name_of(place: Any) -> str:
    """What messages call a place. A store's own text may hold all its contents."""
    return str(place) if isinstance(place, str | os.PathLike) else f"The {type(place).__name__}"


def write(
    ds: xr.Dataset, place: Any, options: Mapping[str, Any], check: Callable[[Path], None]
) -> None:
    """Save to a URL or a store. An interruption leaves the old fit readable."""
    keys = _keys_at(place, options)
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder) / ("fit.nc" if keys is None else "fit.zarr")
        files.write_atomically(ds, draft, check)
        if keys is None:
            _upload(draft, *_file_at(place, options))
        else:
            _replace(keys, draft, place)


@contextmanager
def local_copy(place: Any, options: Mapping[str, Any]) -> Iterator[Path]:
    """The fit at a URL or in a store, as a temporary file or folder."""
    with tempfile.TemporaryDirectory() as folder:
        copy, keys = Path(folder) / "fit", _keys_at(place, options)
        if keys is None:
            system, path = _file_at(place, options)
            if not system.isfile(path):
                raise FileNotFoundError(f"There is no file {place}.")
            system.get_file(path, str(copy))
        else:
            _download(keys, copy, place)
        yield copy


def _file_at(url: Any, options: Mapping[str, Any]) -> tuple[Any, str]:
    import fsspec

    return fsspec.core.url_to_fs(str(url), **options)


def _keys_at(place: Any, options: Mapping[str, Any]) -> Keys | None:
    """The keys of a zarr store; None for the URL of a netCDF file."""
    from zarr.abc.store import Store

    if isinstance(place, str | os.PathLike):
        if not str(place).partition("::")[0].rstrip("/").lower().endswith(".zarr"):
            return None
        system, path = _file_at(place, options)
        return system.get_mapper(path)
    if isinstance(place, Store):
        return _StoreKeys(place)
    if isinstance(place, MutableMapping):
        return place
    raise DataError(
        f"A {type(place).__name__} is no place for a fit. Give a path, a URL or a zarr store."
    )


def _upload(draft: Path, system: Any, path: str) -> None:
    folder, name = posixpath.split(path)
    uploading = posixpath.join(folder, f".{name}.draft-{uuid.uuid4().hex}")
    if system.isdir(path):
        raise DataError(f"{path} is a folder that holds no saved fit. Choose another name.")
    try:
        system.put_file(str(draft), uploading)
        system.mv(uploading, path)
    except BaseException:
        with suppress(Exception):
            system.rm_file(uploading)
        raise


def _replace(keys: Keys, draft: Path, place: Any) -> None:
    new = {part.relative_to(draft).as_posix(): part for part in draft.rglob("*") if part.is_file()}
    present = set(keys)
    old = {key for key in present if not key.startswith(_PREVIOUS)}
    if present and not getattr(keys, "can_delete", True):
        raise DataError(f"{name_of(place)} cannot replace what it holds. Open an empty one.")
    if old and _MARK not in present:
        if ".zattrs" not in old or b"xhhh4_format" not in _bytes(keys[".zattrs"]):
            raise DataError(f"{name_of(place)} holds other data than a fit. Choose another.")
        files.refuse_other_contents(old, name_of(place))
        _delete(keys, present - old)
        for key in old:
            keys[_PREVIOUS + key] = keys[key]
        keys[_MARK] = b"1"
    # The attributes go first, so that a cut first save is known as a fit and can be replaced.
    for key in sorted(new, key=lambda key: key != ".zattrs"):
        keys[key] = new[key].read_bytes()
    _delete(keys, old - new.keys())
    _delete(keys, {key for key in keys if key.startswith(_PREVIOUS)})


def _delete(keys: Keys, chosen: set[str]) -> None:
    for key in sorted(chosen, key=lambda key: key != _MARK):
        del keys[key]


def _download(keys: Keys, folder: Path, place: Any) -> None:
    present = set(keys)
    prefix = _PREVIOUS if _MARK in present else ""
    if not present:
        raise FileNotFoundError(f"{name_of(place)} holds nothing.")
    if prefix + ".zattrs" not in present or b"xhhh4_format" not in _bytes(keys[prefix + ".zattrs"]):
        raise DataError(f"{name_of(place)} is not a saved xhhh4 fit. Open plain data with xarray.")
    for key in present - {_MARK}:
        if key.startswith(_PREVIOUS) != bool(prefix):
            continue
        name = PurePosixPath(key.removeprefix(prefix))
        target = folder.joinpath(*name.parts).resolve()
        if not target.is_relative_to(folder.resolve()):
            raise DataError(f"{name_of(place)} is not a saved xhhh4 fit: it has the key {key!r}.")
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(_bytes(keys[key]))


def _bytes(value: Any) -> bytes:
    """zarr keeps buffers of its own in a dict."""
    return bytes(value.to_bytes() if hasattr(value, "to_bytes") else value)


class _StoreKeys(MutableMapping[str, bytes]):
    """A zarr store as a mapping."""

    def __init__(self, store: Any) -> None:
        from zarr.core.buffer import default_buffer_prototype
        from zarr.core.sync import sync
        from zarr.storage import StorePath

        self._store, self._wait, self._prototype = store, sync, default_buffer_prototype()
        self.can_delete = bool(store.supports_deletes)
        self._wait(StorePath.open(store, ""))

    def __getitem__(self, key: str) -> bytes:
        value = self._wait(self._store.get(key, self._prototype))
        if value is None:
            raise KeyError(key)
        return _bytes(value)

    def __setitem__(self, key: str, value: bytes) -> None:
        self._wait(self._store.set(key, self._prototype.buffer.from_bytes(value)))

    def __delitem__(self, key: str) -> None:
        self._wait(self._store.delete(key))

    def __iter__(self) -> Iterator[str]:
        async def listed() -> list[str]:
            return [key async for key in self._store.list()]

        return iter(self._wait(listed()))

    def __len__(self) -> int:
        return sum(1 for _ in self)
