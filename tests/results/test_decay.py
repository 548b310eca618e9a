from support import measles_model

import xhhh4 as xh


def test_a_summary_shows_the_decay_itself():
    fit = measles_model(weights=xh.PowerLaw(5)).fit()
    summary = fit.summary(exp=True)
    (line,) = (line for line in str(summary).splitlines() if "neweights" in line)
    assert line.split()[:2] == ["neweights.d", f"{fit.params.sel(parameter='neweights.d'):.4f}"]
    assert "exp(neweights.d)" in fit.table(exp=True).index
