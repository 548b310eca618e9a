"""What kernels ask of a family, and the rows in which it answers.

A cell's log-probability has up to three arguments: the mean, the log of the size (one over the
overdispersion) and the log odds of an extra zero. "Curvature" is minus a second derivative, and
"skew" is the derivative of a curvature.
"""

from typing import Any, Protocol

import numpy as np

from xhhh4.kernels.jit import compiled_method, inlined

#: The arguments.
MEAN, SIZE, ODDS = range(3)

#: The rows of `terms`. M, S and Z stand for the three arguments.
VALUE, SLOPE_M, SLOPE_S, SLOPE_Z = range(4)
CURVATURE_MM, CURVATURE_SM, CURVATURE_SS, CURVATURE_ZM, CURVATURE_ZS, CURVATURE_ZZ = range(4, 10)
SKEW_MMM, SKEW_MMS, SKEW_MMZ, SKEW_ZMS, SKEW_ZZM, SKEW_ZZS, SKEW_ZZZ = range(10, 17)
#: An expected curvature is no second derivative, so its skews are not symmetric. These two are
#: those of ZM; MMZ is then that of MM alone, and ZZM that of ZZ.
SKEW_ZM_M, SKEW_ZM_Z = 17, 18
TERM_ROWS = 19


@inlined
def curvature_row(a: int, b: int) -> int:
    """The rows hold the lower triangle of the arguments, line by line."""
    high, low = (a, b) if a > b else (b, a)
    return CURVATURE_MM + high * (high + 1) // 2 + low


class Family(Protocol):
    """A NamedTuple whose first four methods are compiled into the kernels that call them.

    For the terms, `y`, `mean` and `odds` are series of one unit, with 0 in an unused cell.
    """

    @property
    def overdisp(self) -> np.ndarray:
        """Per unit; 0 is Poisson."""

    def fill_terms(
        self, unit: int, y: np.ndarray, mean: np.ndarray, odds: np.ndarray, terms: np.ndarray
    ) -> None:
        """The value (less its saturated part), slopes and curvatures in the family's arguments."""

    def fill_skews(
        self, unit: int, y: np.ndarray, mean: np.ndarray, odds: np.ndarray, terms: np.ndarray
    ) -> None:
        """The skews, and the slope and the curvatures that involve the mean."""

    def fill_expected(
        self, unit: int, mean: np.ndarray, odds: np.ndarray, terms: np.ndarray
    ) -> None:
        """The expectations of the slopes and curvatures, and the skews of those.

        The size's has no closed form. It is given as 1, and as 0 with the other arguments.
        """

    def draw(
        self,
        stream: np.ndarray,
        mean: np.ndarray,
        odds: np.ndarray,
        work: np.ndarray,
        out: np.ndarray,
    ) -> None:
        """A random count for each unit, infinite where the mean has exploded."""

    def mean_derivatives(
        self, y: np.ndarray, mean: np.ndarray, odds: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The slope and the curvature in the mean, of cells on (..., unit); 0 where y is NaN."""

    @property
    def distribution(self) -> Any:
        """The class of its forecasts."""

    def forecast(self, rates: np.ndarray, mean: np.ndarray) -> Any:
        """The distribution of cells on (..., unit), given the layers of `Design.rates` there."""


for _name in ("fill_terms", "fill_skews", "fill_expected", "draw"):
    compiled_method(_name)
