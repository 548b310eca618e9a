"""What a hub's target is of the counts, as far as its words tell."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from xhhh4.errors import DataWarning, warn

#: Each period's count; their sum so far; the highest; when that is; a count less an earlier one.
KINDS = INCIDENT, CUMULATIVE, PEAK, PEAK_TIME, CHANGE = (
    "incident",
    "cumulative",
    "peak",
    "peak time",
    "change",
)
_TIMES = {"week", "wk", "time", "timing", "date", "day", "month"}


def kind_of_target(target: str, metadata: Mapping[str, Any]) -> str:
    """By its ids, then by its name, and last by its description in `metadata`."""
    return next((x.kind for x in _readings(target, metadata) if x.is_plain), INCIDENT)


def doubt_the_kind(target: str, metadata: Mapping[str, Any]) -> None:
    """Warn if some of the hub's words for a target speak for another kind."""
    kind, readings = kind_of_target(target, metadata), _readings(target, metadata)
    if not readings or (readings[0].is_plain and kind not in (INCIDENT, CUMULATIVE)):
        # Peaks and changes are those of incident counts, and are described so.
        readings = [x for x in readings if x.kind == CUMULATIVE and x.is_plain]
    for place, reading in enumerate(readings):
        is_settled = any(x.is_plain and x.kind == kind for x in readings[:place])
        if reading.kind != kind and (reading.is_plain or not is_settled):
            warn(
                f"{target!r} was written as {kind!r}, but the hub's words {reading.text!r} suggest "
                f"{reading.kind!r}. Say which it is with kind=.",
                DataWarning,
            )
            return


class _Reading(NamedTuple):
    kind: str
    #: Whether the text names the kind, and does not only hint at it.
    is_plain: bool
    text: str


def _readings(target: str, metadata: Mapping[str, Any]) -> list[_Reading]:
    texts = {"target": target} | {
        key: metadata.get(key) for key in ("target_id", "target_name", "description")
    }
    readings = []
    for key, text in texts.items():
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text or "")).lower()
        words = re.findall(r"[a-z]+", re.sub(r"\bno[nt]\W+cumulative", "incident", spaced))
        if "peak" in words:
            follows = set(words[words.index("peak") + 1 :][:1])
            is_time = metadata.get("target_type") == "date" or follows & _TIMES
            kind, is_plain = PEAK_TIME if is_time else PEAK, True
        elif {"cum", "cumul", "cumulative"} & set(words):
            kind, is_plain = CUMULATIVE, True
        elif {"change", "trend"} & set(words) and key != "description":
            kind, is_plain = CHANGE, True
        elif {"inc", "incident", "incidence"} & set(words):
            kind, is_plain = INCIDENT, True
        elif {"since", "new"} & set(words):
            kind, is_plain = CUMULATIVE if "since" in words else INCIDENT, False
        else:
            continue
        readings.append(_Reading(kind, is_plain, str(text)))
    return readings
