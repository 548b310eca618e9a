"""One cell of a table as text."""

import re
import unicodedata
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

PADDING = " \t\r\n\x00\xa0\u202f\u200b\ufeff\u3000"


def tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip(PADDING))


def as_cell(value: Any) -> str:
    """A typed value as text that has one reading."""
    if isinstance(value, str):
        return value
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating | Decimal):
        text = repr(float(value)).removesuffix(".0")
        # 1.234 could pass for a number with a thousands mark; 1.2340 cannot.
        return text + "0" if re.search(r"\.\d{3}$", text) else text
    return str(value).removesuffix(" 00:00:00")


def plain(text: str) -> str:
    """In lower case, without accents."""
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
