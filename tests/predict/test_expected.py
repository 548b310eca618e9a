import numpy as np
import pytest
from combinations import rich_fit, rich_models
from numpy.testing import assert_allclose

from xhhh4.predict.expected import ExpectedCounts, OnwardCounts

TIMES = slice(12, 40)


def expected_counts(design, theta, onward):
    if not onward:
        return ExpectedCounts(design, theta, TIMES)
    held = np.random.default_rng(1).random((design.parameters.units, 28)) < 0.05
    return OnwardCounts(design, theta, TIMES, held)


@pytest.mark.filterwarnings("ignore::xhhh4.ModelWarning")
@pytest.mark.parametrize("name", list(rich_models()))
def test_gradients_agree_with_differences(name):
    record, generator = rich_fit(name)._record, np.random.default_rng(0)
    design, theta = record.design, record.theta
    for onward in (False, True):
        here = expected_counts(design, theta, onward)
        weights = generator.normal(size=here.values.shape)
        if onward:
            weights[here._held] = 0
        gradient = here.gradient(weights)
        for step in 1e-7 * generator.normal(size=(2, theta.size)):
            up, down = (expected_counts(design, theta + s, onward).values for s in (step, -step))
            assert_allclose(gradient @ step, (weights * (up - down)).sum() / 2, rtol=2e-5)
