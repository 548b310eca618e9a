"""The terms of formulas, one to a file. A new term is listed here, and nowhere else."""

import ast
from functools import lru_cache

from xhhh4.terms.base.syntax import called
from xhhh4.terms.base.term import Term
from xhhh4.terms.by_unit import ByUnit
from xhhh4.terms.categories import Categories
from xhhh4.terms.covariate import Covariate
from xhhh4.terms.crossbasis import CrossBasis
from xhhh4.terms.exposure import Exposure
from xhhh4.terms.holiday import Holiday
from xhhh4.terms.ns import NaturalSpline
from xhhh4.terms.ri import RandomIntercept
from xhhh4.terms.season import Season
from xhhh4.terms.shocks import Shocks
from xhhh4.terms.slope import Slope
from xhhh4.terms.smooth import Smooth
from xhhh4.terms.splines import Spline
from xhhh4.terms.walk import Walk

_KINDS: tuple[type[Term], ...] = (
    Categories,
    Spline,
    NaturalSpline,
    CrossBasis,
    Season,
    Holiday,
    ByUnit,
    RandomIntercept,
    Slope,
    Walk,
    Smooth,
    Shocks,
    Exposure,
)
#: By the function that formulas call.
TERMS = {function: kind for kind in _KINDS for function in kind.functions}


@lru_cache(maxsize=1024)
def term_of(tree: ast.expr, name: str) -> Term:
    """The term that a factor of a formula stands for."""
    return TERMS.get(called(tree) or "", Covariate)(tree, name)
