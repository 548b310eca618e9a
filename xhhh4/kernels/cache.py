"""A compiled function that runs although its cache on disk is full or damaged."""

import zlib
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from typing import Any

import locket
import numba
from numba.core.errors import NumbaError

#: Called with a kernel that is not on disk and its signature, before it is first run.
WHEN_COLD: list[Callable[["CachedKernel", tuple[Any, ...]], None]] = []


class CachedKernel:
    """numba would run damaged machine code, so each of its files gets a checksum beside it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        #: How many signatures were in use when the files were last looked at.
        self._signatures: int | None = None
        try:
            self.compiled = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # no folder is writable
            self.compiled = numba.njit(**options)(function)

    def __call__(self, *arguments: Any) -> Any:
        if self._signatures is None:
            for prepare in WHEN_COLD if self.folder and not self._files("*.nbi") else ():
                prepare(self, tuple(map(numba.typeof, arguments)))
            self._discard_if_damaged()
        try:
            result = self.compiled(*arguments)
        except NumbaError:
            raise
        except Exception:  # kernels raise nothing, and a damaged pickle can raise anything
            result = self._despite_the_cache(arguments)
        if len(self.compiled.overloads) != self._signatures:
            self._write_checksums()
        return result

    @property
    def folder(self) -> str | None:
        """Where it is kept, if anywhere."""
        return self.compiled.stats.cache_path or None

    def compile(self, signature: tuple[Any, ...], patience: float) -> bool:
        """Compile or load it. False if another process is still at it after `patience` seconds."""
        if signature in self.compiled.overloads:
            return True
        with ExitStack() as claimed:
            try:
                claimed.enter_context(self._claim(patience))
            except locket.LockError:
                return False
            except OSError:  # some file systems have no locks
                pass
            self._discard_if_damaged()
            # A call meets the same fault again, and knows what to do about it.
            with suppress(Exception):
                self.compiled.compile(signature)
            self._write_checksums()
        return True

    def _claim(self, patience: float) -> Any:
        """For all signatures, since they share an index that numba updates without a lock."""
        if self.folder is None:
            return nullcontext()
        name = f"{self._function.__qualname__}.lock"
        return locket.lock_file(str(Path(self.folder) / name), timeout=patience)

    def _files(self, pattern: str) -> list[Path]:
        name = f"*.{self._function.__qualname__}-{pattern}"
        return list(Path(self.folder).glob(name)) if self.folder else []

    def _discard_if_damaged(self) -> None:
        with suppress(OSError):
            for mark in self._files("*.crc"):
                if mark.read_bytes() != _checksum(mark.with_suffix("")):
                    if not self._deleted():
                        self.compiled = numba.njit(**self._options)(self._function)
                    break
        self._signatures = 0

    def _deleted(self) -> bool:
        try:
            for path in self._files("*"):
                path.unlink(missing_ok=True)
        except OSError:
            return False
        return True

    def _write_checksums(self) -> None:
        self._signatures = len(self.compiled.overloads)
        with suppress(OSError):
            for path in self._files("*.nbc") if self.compiled.stats.cache_misses else ():
                Path(f"{path}.crc").write_bytes(_checksum(path))

    def _despite_the_cache(self, arguments: tuple[Any, ...]) -> Any:
        self._deleted()
        # What could not be saved is compiled by now, and what could not be read is gone.
        for _ in range(2):
            with suppress(Exception):
                return self.compiled(*arguments)
        self.compiled = numba.njit(**self._options)(self._function)
        return self.compiled(*arguments)


def _checksum(path: Path) -> bytes:
    return b"%08x" % zlib.crc32(path.read_bytes()) if path.exists() else b""
