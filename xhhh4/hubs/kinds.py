"""What a hub's target is of the counts, as far as its words tell."""

import re
from collections.abc import Mapping
from typing import Any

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
    """By its id, then by its name, and last by its description in `metadata`."""
    texts = target, metadata.get("target_name"), metadata.get("description")
    for text in filter(None, texts):
        words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text)).lower())
        if "peak" in words:
            follows = set(words[words.index("peak") + 1 :][:1])
            is_time = metadata.get("target_type") == "date" or follows & _TIMES
            return PEAK_TIME if is_time else PEAK
        if {"cum", "cumul", "cumulative"} & set(words):
            return CUMULATIVE
        if {"change", "trend"} & set(words) and text is not texts[2]:
            return CHANGE
        if {"inc", "incident", "incidence", "new"} & set(words):
            return INCIDENT
    return INCIDENT
