"""The single values that arrays of objects hold, and time zones, as JSON and back."""

import datetime
import decimal
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from xhhh4.errors import DataError

#: By tag: the class, its text, and the way back. A subclass stands before its base.
_KINDS: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "bytes": (bytes, lambda b: b.decode("latin-1"), lambda text: text.encode("latin-1")),
    "moment": (
        datetime.datetime,
        lambda t: [t.isoformat(), t.tzinfo and zone_name(t.tzinfo)],
        lambda pair: (
            pd.Timestamp(pair[0]).tz_convert(zone(pair[1])) if pair[1] else pd.Timestamp(pair[0])
        ),
    ),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "duration": (datetime.timedelta, lambda d: pd.Timedelta(d).isoformat(), pd.Timedelta),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "complex": (complex, str, complex),
    "period": (
        pd.Period,
        lambda p: [p.ordinal, p.freqstr],
        lambda p: pd.Period(ordinal=p[0], freq=p[1]),
    ),
    "interval": (
        pd.Interval,
        lambda i: [encode(i.left), encode(i.right), i.closed],
        lambda parts: pd.Interval(*map(decode, parts)),
    ),
    "tuple": (tuple, lambda t: list(map(encode, t)), lambda parts: tuple(map(decode, parts))),
}


def encode(item: Any) -> Any:
    """An object of any other class is saved as its text."""
    if isinstance(item, np.datetime64 | np.timedelta64):
        item = pd.Timestamp(item) if isinstance(item, np.datetime64) else pd.Timedelta(item)
    item = item.item() if isinstance(item, np.generic) else item
    if isinstance(item, bool | int | float | str):
        return item
    if pd.isna(item) is True:
        return None
    if type(item).__module__.startswith("shapely."):
        import shapely

        return {"shape": shapely.to_wkb(item, hex=True, include_srid=True)}
    tagged = ({tag: to(item)} for tag, (kind, to, _) in _KINDS.items() if isinstance(item, kind))
    return next(tagged, None) or str(item)


def decode(item: Any) -> Any:
    if not isinstance(item, dict):
        return item
    ((tag, content),) = item.items()
    if tag == "shape":
        import shapely

        return shapely.from_wkb(content)
    return _KINDS[tag][2](content)


def decode_all(encoded: list[Any], dtype: str) -> np.ndarray:
    values = np.fromiter(map(decode, encoded), dtype=object, count=len(encoded))
    if dtype.startswith(("StringDType", "|T")):
        return (
            values.astype(np.dtypes.StringDType())
            if all(isinstance(v, str) for v in values)
            else values
        )
    if dtype[1] == "S":
        # Format 1 has bytes as the text that they spell in UTF-8.
        values = np.array([v.encode() if isinstance(v, str) else v for v in values], dtype=object)
    return values.astype(dtype)


def zone_name(tz: datetime.tzinfo) -> str:
    name = str(tz)
    # Its rules are those of this machine, and cannot be named.
    if name == "tzlocal()":
        raise DataError(
            "The time zone tzlocal() cannot be saved. Convert to a named one, as with "
            ".tz_convert('Europe/Berlin')."
        )
    return name


def zone(name: str) -> Any:
    """From what str() gives for a zone of zoneinfo, dateutil, pytz or datetime."""
    from dateutil import tz

    if match := re.fullmatch(r"tzfile\('(?:.*zoneinfo[^/]*/)?(.+)'\)", name):
        # Only a zone's name is looked up, never a path that a file names.
        return match[1] if re.fullmatch(r"[\w+-]+(/[\w+-]+)*", match[1]) else tz.tzlocal()
    if match := re.fullmatch(r"tzoffset\(.*, (-?\d+)\)|pytz.FixedOffset\((-?\d+)\)", name):
        return datetime.timezone(datetime.timedelta(seconds=int(match[1] or 60 * int(match[2]))))
    return {"tzutc()": tz.tzutc(), "tzlocal()": tz.tzlocal()}.get(name, name)
