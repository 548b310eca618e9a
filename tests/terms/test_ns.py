import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xhhh4 as xh

X, AT = [0.3, 1, 1.7, 2.2, 4, 4.5, 7, 9.1], [-1, 2.5, 12]
# predict(splines::ns(X, ...), AT) in R 4.2
R = {
    "df=3": [
        [0.21600527, -0.54378949, 0.32778422],
        [-0.05705246, 0.59983365, -0.3603799],
        [-0.92132415, 0.49424261, 1.42708154],
    ],
    "df=1": [[-0.11844532], [0.20044593], [1.06600791]],
    "knots=[2, 3, 5], lower_bound=1, upper_bound=8": [
        [0, 0.57498891, -1.53330376, 0.95831485],
        [0.37326389, -0.16589051, 0.46089321, -0.28805826],
        [0, -1.74489796, 0.65306122, 2.09183673],
    ],
}
DATA = xr.Dataset({"observed": ("time", np.arange(8)), "x": ("time", X)})


@pytest.mark.parametrize("arguments", R)
def test_the_columns_are_rs(arguments):
    model = DATA.hhh4.model(f"0 + ns(x, {arguments})")
    for name, wanted in zip(model.parameter_names, np.transpose(R[arguments]), strict=True):
        fit = model.fit(fixed={other: other == name for other in model.parameter_names})
        assert_allclose(
            np.log(fit.moments([8, 9, 10], future={"x": AT}).predicted[:, 0]), wanted, atol=1e-8
        )


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ns(x)", "either df or knots"),
        ("ns(x, df=500)", r"df in ns\(x,df=500\) may be at most 99"),
        ("ns(x, knots=[20])", "beyond its bounds"),
        ("ns(x > 1, df=4)", "coincide"),
    ],
)
def test_refusals(term, message):
    with pytest.raises(xh.ModelError, match=message):
        DATA.hhh4.model(term)
