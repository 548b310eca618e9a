"""Errors and warnings, and the helpers that word them."""

import difflib
import functools
import inspect
import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from types import FrameType
from typing import Any, NamedTuple, TypeVar

import numpy as np

C = TypeVar("C", bound=type)


class DataError(ValueError):
    """The data cannot be used as they are."""


class ModelError(ValueError):
    """The model, or what is asked of it, cannot be used as it is."""


class DataWarning(UserWarning):
    """The data were used, but something in them deserves a look."""


class ModelWarning(UserWarning):
    """The result was computed, but may not mean what was intended."""


class ConvergenceWarning(ModelWarning):
    """A fit did not end at an interior maximum of the likelihood."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the user's code that called into the package.

    In a task on a cluster, the clients are warned too.
    """
    if (notes := _NOTES.get()) is not None:
        notes.append(Note(message, category))
        return
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    is_relayed = is_on_worker() and _is_shown(message, category)
    (sys.modules["distributed"] if is_relayed else warnings).warn(message, category, level)


class Note(NamedTuple):
    """A warning that has not been given yet."""

    message: str
    category: type[Warning]


_NOTES: ContextVar[list[Note] | None] = ContextVar("notes", default=None)


@contextmanager
def noting_warnings() -> Iterator[list[Note]]:
    """Collect this thread's warnings in a list. `warnings.catch_warnings` would take all threads'.

    Those of other code are collected only in a worker, where nobody would see them.
    """
    is_out_of_sight = is_on_worker() or multiprocessing.parent_process() is not None
    if is_out_of_sight and getattr(warnings.showwarning, "func", None) is not _note_or_show:
        warnings.showwarning = functools.partial(_note_or_show, warnings.showwarning)
    notes: list[Note] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


def _note_or_show(show: Callable[..., None], message: Any, category: Any, *more: Any) -> None:
    if (notes := _NOTES.get()) is None:
        show(message, category, *more)
    else:
        notes.append(Note(str(message), category))


def is_on_worker() -> bool:
    """Whether this code runs in a task of a dask cluster."""
    state = getattr(sys.modules.get("distributed.worker"), "thread_state", None)
    return hasattr(state, "execution_state") and hasattr(state, "key")


def _is_shown(message: str, category: type[Warning]) -> bool:
    for action, text, kind, module, _ in warnings.filters:
        if issubclass(category, kind) and module is None and (text is None or text.match(message)):
            return action not in ("ignore", "error")
    return True


def listed(labels: Iterable[Any], limit: int = 5) -> str:
    """The first few labels, quoted, and how many more there are."""
    labels = list(labels)
    text = ", ".join(repr(str(label)) for label in labels[:limit])
    return text if len(labels) <= limit else f"{text} and {len(labels) - limit} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def suggestion(name: Any, known: Iterable[Any]) -> str:
    """A sentence that offers the nearest known name, or else the choices."""
    names = {str(item).lower(): str(item) for item in known}
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"Choose from {listed(names.values(), 12)}." if names else ""


def check_choice(
    argument: str, value: Any, choices: Collection[Any], error: type[ValueError] = ModelError
) -> None:
    if not (value is None or isinstance(value, str | int)) or value not in choices:
        options = ", ".join(map(repr, choices))
        raise error(f"{argument}={value!r} is not an option. Choose from {options}.")


def check_integer(
    argument: str,
    value: Any,
    minimum: int = 1,
    error: type[ValueError] = ModelError,
    maximum: float = 2**53,
) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise error(f"{argument} must be a whole number of at least {minimum}, not {value!r}.")
    if int(value) > maximum:
        raise error(f"{argument} may be at most {maximum:,.0f}, not {int(value):,}.")
    return int(value)


def check_seed(seed: Any) -> int:
    """A whole number as it is, and one drawn from a generator or, for None, from the system."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**63))
    return check_integer("seed", seed, 0, maximum=np.inf)


def check_flag(argument: str, value: Any, error: type[ValueError] = ModelError) -> bool:
    """Text such as "no" would otherwise count as true."""
    if value is not None and not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        raise error(f"{argument}={value!r} is not an option. Choose from True, False.")
    return bool(value)


def checks_flags(error: type[ValueError]) -> Callable[[C], C]:
    """Make the public methods of a class check each argument that is annotated as a bool."""

    def checked(method: Callable[..., Any]) -> Callable[..., Any]:
        parameters = inspect.signature(method).parameters
        flags = {
            name: k
            for k, (name, p) in enumerate(parameters.items())
            if p.annotation in (bool, bool | None)
        }

        @functools.wraps(method)
        def checking(*arguments: Any, **named: Any) -> Any:
            for name, k in flags.items():
                check_flag(name, arguments[k] if k < len(arguments) else named.get(name), error)
            return method(*arguments, **named)

        return checking if flags else method

    def decorate(cls: C) -> C:
        for name, member in list(vars(cls).items()):
            if inspect.isfunction(member) and not name.startswith("_"):
                setattr(cls, name, checked(member))
        return cls

    return decorate
