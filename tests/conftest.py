import random

import matplotlib
import pytest
from hypothesis import settings
from support import measles_data, measles_fit

matplotlib.use("Agg")
settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def repeatable_entropy(request, monkeypatch):
    """Calls without a seed still differ from each other, but not from one run to the next."""
    monkeypatch.setattr(
        "numpy.random.bit_generator.randbits", random.Random(request.node.name).getrandbits
    )


@pytest.fixture
def measles():
    return measles_data().copy(deep=True)


@pytest.fixture
def basic():
    return measles_fit("basic")
