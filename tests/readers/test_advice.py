"""A generated table is read rightly, or with a warning, or refused with advice that works."""

import ast
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from readers.generated import known_table

import xhhh4 as xh

_VALUE = r"False|'[^']*'|\[[^]]*\]|\{[^}]*\}"


def first_advice(message, answers):
    """The arguments that the first sentence with any gives, or asks the user for."""
    sentence = next(
        part
        for part in re.split(r"(?<=[.?]) (?=[A-Z])", message)
        if re.search(r"\w=(?!\d|'\w+'\))", part)
    )
    found = re.findall(rf"\b([a-z_]+)=({_VALUE})?", re.split(", or |, as in read", sentence)[0])
    return {name: ast.literal_eval(value) if value else answers[name] for name, value in found}


def outcome(known):
    """Whether the counts are right after following all advice, and all that was said."""
    arguments = {}
    for _ in range(5):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                ds = xh.read_counts(known.frame, **arguments)
            except xh.DataError as error:
                arguments |= first_advice(str(error), known.answers)
                continue
        said = [str(warning.message) for warning in caught]
        assert all(ds.attrs["read_as"] in text for text in said[-1:])
        return np.array_equal(ds.observed, known.counts), said, arguments
    pytest.fail(f"The advice does not end: {arguments}")


@settings(max_examples=400)
@given(st.integers(0, 10**6))
def test_no_silent_misreading_and_no_wrong_advice(seed):
    right, said, arguments = outcome(known_table(seed))
    assert right or any("could also be read" in text for text in said), (said, arguments)
