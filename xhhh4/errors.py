"""Errors and warnings, and the helpers that word them."""

import difflib
import math
import os
import sys
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral
from types import FrameType
from typing import Any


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
    """Warn at the line of the user's code that called into the package."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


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
    maximum: float = math.inf,
) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise error(f"{argument} must be a whole number of at least {minimum}, not {value!r}.")
    if int(value) > maximum:
        raise error(f"{argument} may be at most {maximum:,.0f}, not {int(value):,}.")
    return int(value)
