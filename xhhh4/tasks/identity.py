"""What dask is told about a value: a token for its contents, and its size."""

import ast
import hashlib
import sys
from functools import cached_property, partial
from types import BuiltinFunctionType, FunctionType
from typing import Any

import numpy as np

_PLAIN = (str, bytes, int, float, complex, bool, slice, type(None))


class Shipped:
    """A base for what travels to workers: it has a token and a size, and leaves its caches."""

    def __dask_tokenize__(self) -> str:
        return Tokens().of(self)

    def __sizeof__(self) -> int:
        return _size(self, {})

    def __getstate__(self) -> dict[str, Any]:
        return _state(self)


def _is_ours(value: Any) -> bool:
    kind = type(value)
    return kind.__module__.startswith("xhhh4.") and hasattr(value, "__dict__")


def _state(value: Any) -> dict[str, Any]:
    """The attributes without those that are only cached."""
    kind = type(value)
    return {
        name: part
        for name, part in vars(value).items()
        if not isinstance(getattr(kind, name, None), cached_property)
    }


class Tokens:
    """Digests of contents. A value that stands in many places is read once.

    dask's own would pickle our objects with their caches, and so change with use.
    """

    def __init__(self) -> None:
        #: Each with its value, which keeps the id from being reused.
        self._known: dict[int, tuple[str, Any]] = {}

    def of(self, value: Any) -> str:
        if type(value) in _PLAIN:
            return repr(value)
        if id(value) not in self._known:
            kind = type(value)
            text = "\0".join([kind.__module__, kind.__qualname__, *self._parts(value)])
            digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=16)
            self._known[id(value)] = digest.hexdigest(), value
        return self._known[id(value)][0]

    def _parts(self, value: Any) -> list[str]:
        if isinstance(value, tuple | list):
            return list(map(self.of, value))
        if isinstance(value, set | frozenset):
            return sorted(map(self.of, value))
        if isinstance(value, dict):
            return [self.of(part) for pair in value.items() for part in pair]
        if isinstance(value, partial):
            return [self.of(value.func), self.of(value.args), self.of(value.keywords)]
        if isinstance(value, ast.AST):
            return [ast.dump(value)]
        if isinstance(value, FunctionType | BuiltinFunctionType) and _is_named(value):
            return [value.__module__, value.__qualname__]
        if _is_ours(value):
            return [self.of(_state(value))]
        from dask.base import tokenize
        from dask.task_spec import TaskRef

        # The class counts too: a user may define it anew, with the same name and fields.
        return [repr(value.key) if isinstance(value, TaskRef) else tokenize(type(value), value)]


def _is_named(function: Any) -> bool:
    """Whether its name alone says what it does, which a user's can be given anew."""
    module = function.__module__ or ""
    return module.startswith(("xhhh4.", "_operator")) and "<" not in function.__qualname__


def _size(value: Any, seen: dict[int, Any]) -> int:
    """In bytes, with arrays that share memory counted once."""
    while isinstance(value, np.ndarray) and isinstance(value.base, np.ndarray):
        value = value.base
    if id(value) in seen:
        return 0
    seen[id(value)] = value
    if isinstance(value, np.ndarray):
        return int(value.nbytes) + (value.dtype.kind == "O") * _items_size(value)
    parts: Any
    if isinstance(value, tuple | list | dict):
        parts = value.values() if isinstance(value, dict) else value
    elif _is_ours(value):
        parts = vars(value).values()
    elif type(value).__name__ in ("Dataset", "DataArray"):
        arrays = value.variables.values() if hasattr(value, "data_vars") else [value.variable]
        parts = [array.data for array in arrays if array._in_memory]
    elif hasattr(value, "tocsr"):
        parts = vars(value).values()
    else:
        return sys.getsizeof(value)
    return 64 + sum(_size(part, seen) for part in parts)


def _items_size(objects: np.ndarray) -> int:
    """From a sample of them."""
    sample = objects.flat[:: max(1, objects.size // 20)]
    return objects.size * sum(map(sys.getsizeof, sample)) // max(1, len(sample))
