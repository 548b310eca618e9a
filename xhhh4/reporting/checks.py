"""What a model with `reporting` may be given, and what it refuses."""

import numpy as np

from xhhh4.errors import DataError, ModelError, counted
from xhhh4.spec.model import Spec
from xhhh4.terms.base.frame import Frame


def checked_probability(frame: Frame, reporting: float | str) -> np.ndarray:
    """The probability of a report on (1 or unit, 1 or time); NaN where it is missing."""
    if not isinstance(reporting, str):
        return np.full((1, 1), reporting)
    values = frame.variables[reporting]
    if values.dtype.kind != "f":
        raise DataError(f"reporting={reporting!r} holds text. It needs probabilities, from 0 to 1.")
    if (bad := (values < 0) | (values > 1)).any():
        raise DataError(
            f"reporting={reporting!r} is {values[bad][0]:g} at {frame.place(bad)}, and must be a "
            "probability from 0 to 1. Divide percentages by 100."
        )
    if (bad := (values == 0) & (frame.counts > 0)).any():
        raise DataError(
            f"{frame.response} has {counted(int(bad.sum()), 'positive count')} where "
            f"reporting={reporting!r} is 0, first at {frame.place(bad)}. Correct the probability, "
            "or set these counts to NaN."
        )
    return values


def refusal(what: str, remedy: str) -> ModelError:
    """The error for something that does not go with `reporting`."""
    return ModelError(f"reporting= does not work with {what}. {remedy}")


def refuse_combinations(spec: Spec) -> None:
    """The filter carries one count for each unit, from one time to the next."""
    if spec.zi is not None:
        raise refusal("zi=", "Leave out one of them. Under-reporting brings zeros of its own.")
    if spec.lags != {"ar": 1, "ne": 1}:
        raise refusal(
            f"lags={spec.lags!r}",
            "Leave out lags: the filter already lets earlier reports act on the mean.",
        )
    if spec.missing == "time":
        raise refusal("missing='time'", "Leave that out: the filter bridges missing counts.")
    if spec.reporting == spec.response:
        raise ModelError(f"reporting={spec.response!r} names the counts, and needs probabilities.")
