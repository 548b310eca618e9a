import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from xhhh4.linear import sparse
from xhhh4.linear.bordered import BorderedPattern


@pytest.mark.parametrize("kind", ["columns", "supernodes", "bordered"])
@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(2, 40), st.floats(0, 0.5), st.integers(0, 99))
def test_factors_agree_with_dense_algebra(kind, size, density, seed):
    generator = np.random.default_rng(seed)
    lower = np.tril(
        generator.normal(size=(size, size)) * (generator.random((size, size)) < density), -1
    )
    signs = generator.choice([1.0, -1.0, 0.0], size, p=[0.8, 0.1, 0.1])
    lower += np.diag(np.where(signs < 0, -1, 1) * (np.abs(lower + lower.T).sum(0) + 1))
    dense, (a, b), order = (
        lower + np.tril(lower, -1).T,
        lower.nonzero(),
        generator.permutation(size),
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sparse, "_MUCH_WORK", 0 if kind == "supernodes" else np.inf)
        pattern = sparse.Pattern(order, a, b, most_work=1e9)
    assert (pattern.supernodes is not None) == (kind == "supernodes")
    if kind == "bordered":
        pattern = BorderedPattern(*np.split(order, [size // 2]), a, b, "")
    matrix, kept = (
        np.bincount(pattern.locate(a, b), dense[a, b], pattern.size),
        np.ix_(*[signs != 0] * 2),
    )
    factor, inverse = pattern.factorise(matrix, signs), np.zeros((size, size))
    inverse[kept], right = np.linalg.inv(dense[kept]), generator.normal(size=size)
    assert_allclose(factor.log_determinant, np.linalg.slogdet(dense[kept])[1], atol=1e-10)
    assert_allclose(factor.solve(right), inverse @ right, atol=1e-12)
    assert_allclose(factor.inverse[pattern.locate(a, b)], inverse[a, b], atol=1e-12)
    assert not signs.any() or pattern.factorise(matrix, -signs) is None
