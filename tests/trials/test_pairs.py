import pytest
from trials import pairs


def covering_pairs():
    """Every feature at least once. The script runs all pairs."""
    left, chosen = set(pairs.features()), []
    for pair in sorted(pairs.pairs(), key=lambda pair: pair[0][::-1] + pair[1]):
        if left.issuperset(pair):
            chosen.append(pair)
            left -= set(pair)
    return chosen + [next(p for p in pairs.pairs() if name in p) for name in sorted(left)]


@pytest.mark.filterwarnings("ignore::xhhh4.ModelWarning", "ignore::xhhh4.DataWarning")
@pytest.mark.parametrize("pair", covering_pairs(), ids=" and ".join)
def test_a_pair_of_features_through_every_method(pair, tmp_path):
    pairs.check(pair, tmp_path)
