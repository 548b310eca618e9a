"""The one compilation policy.

Kernels are serial, release the GIL and allocate nothing: callers pass the outputs and the scratch
space. That lets them run without reference counting, which slices in inner loops would pay for.
"""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload_method

from xhhh4.kernels.cache import CachedKernel
from xhhh4.runtime import OPTIONS

F = TypeVar("F", bound=Callable[..., Any])

_COMMON: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
# Add a release here once the tests have passed with it. Others compile the same code, more slowly.
if numba.version_info.short in [(0, 68)]:
    from xhhh4.kernels.pipeline import LeanCompiler

    _COMMON["pipeline_class"] = LeanCompiler

_COMPILED_PACKAGES = ("kernels", "families", "reporting")
_SOURCE_DIGEST = hashlib.sha256(
    b"".join(
        path.read_bytes()
        for package in _COMPILED_PACKAGES
        for path in sorted((Path(__file__).parent.parent / package).glob("*.py"))
    )
).hexdigest()[:10]


def kernel(function: F) -> F:
    """Compile a function that Python calls, and cache it on disk where that is possible."""
    # numba names the cache file after __qualname__ and watches only the function's own file.
    # The digest makes an edit to a helper in another file count too.
    function.__qualname__ += f"_{_SOURCE_DIGEST}"
    options: dict[str, Any] = {"fastmath": {"contract"}, "nogil": True, **_COMMON}
    return cast(F, CachedKernel(function, options))


def helper(function: F) -> F:
    """Compile a function that only kernels call."""
    return _internal(function, fastmath={"contract"})


def inlined(function: F) -> F:
    """A helper that melts into its caller, whose loops then vectorise and copy no arguments."""
    return _internal(function, fastmath={"contract"}, forceinline=True)


def reduction(function: F) -> F:
    """A helper whose sum may be reordered, and so vectorised. NaN and infinity stay meaningful."""
    return _internal(function, fastmath={"contract", "reassoc"})


def compiled_method(name: str) -> None:
    """Let kernels call the method `name` of any NamedTuple that has one.

    The tuple's class is part of a kernel's signature, so the call costs nothing at run time, and a
    class that no model uses is never compiled.
    """

    options: dict[str, Any] = {"jit_options": {"forceinline": True, **_COMMON}}

    @overload_method(numba.types.BaseNamedTuple, name, **options)
    def select(self: Any, *arguments: Any) -> Any:  # noqa: ARG001
        method = _inlined_once(getattr(self.instance_class, name))

        def call(self: Any, *arguments: Any) -> Any:
            return method(self, *arguments)

        return call


_inlined_once = cache(inlined)


def _internal(function: F, **options: Any) -> F:
    # Unless it is given, a function inherits `forceinline` from its first caller.
    options = {"no_cpython_wrapper": True, "forceinline": False, **_COMMON, **options}
    return cast(F, numba.njit(**options)(function))


class _CompileNotice(event.Listener):
    """Explains the pause of a first call, once."""

    shown = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.shown and OPTIONS["progress"] and module.startswith("xhhh4."):
            self.shown = True
            print("xhhh4: compiling kernels. Later runs reuse them.", file=sys.stderr)

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
