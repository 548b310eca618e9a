"""The gradient of log|F + P|, where F is the information about the random effects.

With V the inverse of F + P held fixed, it is the gradient of the sum over the cells of
q = sum of V[c, d] W[c, d], where W is a cell's weight for the predictors c and d. In the parts p of
the mean, and with z for the odds of an extra zero,

    q = curvature_mm p'Vp - slope_m diag(V)'p + 2 curvature_zm V[z]'p + curvature_zz V[z, z]

So it takes one pass, however many parameters there are. F is the observed or the expected
information.
"""

from typing import NamedTuple

import numpy as np

from xhhh4.kernels import family as rows
from xhhh4.kernels.elementary import add_scaled, dot, dot3, fill
from xhhh4.kernels.family import MEAN, SIZE, Family
from xhhh4.kernels.jit import inlined, kernel
from xhhh4.kernels.likelihood import Cells, Scratch, first_driver_channel, load_unit
from xhhh4.kernels.products import Products, add_sums, add_values
from xhhh4.kernels.rates import END, ZI, Basis


class Spread(NamedTuple):
    """V, the covariance of the random parts of the predictors given the data."""

    #: The predictors that have a random part, ascending.
    predictors: np.ndarray
    #: (unit, random predictor, random predictor): the part that is constant in time. The jobs of
    #: `Products` add the rest, which effects by period and on covariates cause.
    by_unit: np.ndarray


class Forms(NamedTuple):
    """Scratch series of the unit in hand."""

    #: One entry of V.
    entry: np.ndarray
    #: What multiplies each of the four terms of q.
    loads: np.ndarray
    #: Per predictor, the derivative of q in its part, with the family's terms held.
    direct: np.ndarray
    #: Per argument of the family, the derivative of q through those terms.
    through: np.ndarray

    @classmethod
    def empty(cls, predictors: int, times: int) -> "Forms":
        return cls(np.empty(times), *(np.zeros((n, times)) for n in (4, predictors, 3)))


_MM, _DIAGONAL, _ZM, _ZZ = range(4)


@kernel
def determinant_pass(
    family: Family,
    basis: Basis,
    cells: Cells,
    coefficients: np.ndarray,
    spread: Spread,
    start: int,
    first_unit: int,
    last_unit: int,
    scratch: Scratch,
    forms: Forms,
    out: np.ndarray,
    products: Products | None,
) -> None:
    """Add the gradient in the local coefficients to out[unit, slot], and to the score's jobs."""
    stop, predictors = start + scratch.times, cells.kinds.size
    for unit in range(first_unit, last_unit):
        load_unit(basis, cells, coefficients, unit, start, unit == first_unit, scratch, products)
        if cells.in_expectation:
            family.fill_expected(unit, scratch.mean, scratch.rates[-1], scratch.terms)
        else:
            family.fill_skews(unit, scratch.counts, scratch.mean, scratch.rates[-1], scratch.terms)
        _load_forms(basis, cells, spread, unit, start, scratch, forms, products)
        _through_terms(cells.kinds[-1] == ZI, cells.in_expectation, scratch.terms, forms)
        for c in range(basis.bounds.size - 1):
            argument, kind = cells.arguments[c], cells.kinds[min(c, predictors - 1)]
            if argument == MEAN and c >= predictors:
                continue  # a weight or lag parameter, reached below from the drivers
            change, part = forms.through[argument], scratch.parts[c]
            if argument == MEAN:
                change = forms.direct[c]
                add_scaled(change, 1.0, forms.through[MEAN])
                for x in range(cells.slopes[kind].shape[0] if kind < END else 0):
                    slot = basis.bounds[first_driver_channel(cells, kind) + x]
                    slope = cells.slopes[kind][x, unit, start:stop]
                    out[unit, slot] += dot3(change, scratch.rates[c], slope)
            weight = scratch.weight[: scratch.times]
            for t in range(weight.size):
                weight[t] = change[t] * part[t]
            if products is not None:
                for j in range(products.ranges[c, -1, 0], products.ranges[c, -1, 1]):
                    add_sums(basis, products, j, unit, start, weight)
            for k in range(basis.bounds[c], basis.bounds[c + 1]):
                row = basis.rows[basis.first[k] + basis.stride[k] * unit, start:stop]
                out[unit, k] += dot(weight, row)


@inlined
def _load_forms(
    basis: Basis,
    cells: Cells,
    spread: Spread,
    unit: int,
    start: int,
    scratch: Scratch,
    forms: Forms,
    products: Products | None,
) -> None:
    terms, entry, count = scratch.terms, forms.entry, spread.predictors.size
    for row in range(4):
        fill(forms.loads[row], 0.0)
    for c in range(cells.kinds.size):
        fill(forms.direct[c], 0.0)
    for a in range(count):
        c = spread.predictors[a]
        own, direct = scratch.parts[c], forms.direct[c]
        for b in range(count):
            d = spread.predictors[b]
            fill(entry, spread.by_unit[unit, a, b])
            if products is not None:
                high, low = (c, d) if c > d else (d, c)
                for j in range(products.ranges[high, low, 0], products.ranges[high, low, 1]):
                    add_values(basis, products, j, unit, start, scratch.weight, entry)
            if cells.kinds[c] == ZI:
                add_scaled(forms.loads[_ZZ], 1.0 if c == d else 0.0, entry)
                continue
            # The part of zi is 1, so one loop serves both kinds of partner.
            with_odds, other = cells.kinds[d] == ZI, scratch.parts[d]
            load = forms.loads[_ZM if with_odds else _MM]
            curvature = terms[rows.CURVATURE_ZM if with_odds else rows.CURVATURE_MM]
            for t in range(entry.size):
                load[t] += entry[t] * other[t] * own[t]
                direct[t] += 2 * curvature[t] * entry[t] * other[t]
            if c == d:
                diagonal, slope = forms.loads[_DIAGONAL], terms[rows.SLOPE_M]
                for t in range(entry.size):
                    diagonal[t] += entry[t] * own[t]
                    direct[t] -= slope[t] * entry[t]


@inlined
def _through_terms(has_odds: bool, in_expectation: bool, terms: np.ndarray, forms: Forms) -> None:
    for argument in range(3 if has_odds else 2):
        # Each row is the derivative in this argument of what a load multiplies.
        if argument == MEAN:
            mm, m, zm, zz = rows.SKEW_MMM, rows.CURVATURE_MM, rows.SKEW_MMZ, rows.SKEW_ZZM
        elif argument == SIZE:
            mm, m, zm, zz = rows.SKEW_MMS, rows.CURVATURE_SM, rows.SKEW_ZMS, rows.SKEW_ZZS
        else:
            mm, m, zm, zz = rows.SKEW_MMZ, rows.CURVATURE_ZM, rows.SKEW_ZZM, rows.SKEW_ZZZ
        if in_expectation:
            # The expected slope is 0 whatever the arguments.
            m = rows.SLOPE_M
            zm = rows.SKEW_ZM_M if argument == MEAN else zm if argument == SIZE else rows.SKEW_ZM_Z
        out = forms.through[argument]
        fill(out, 0.0)
        for load in range(4 if has_odds else 2):
            row = terms[
                mm if load == _MM else m if load == _DIAGONAL else zm if load == _ZM else zz
            ]
            values, factor = forms.loads[load], 2.0 if load == _ZM else 1.0
            for t in range(out.size):
                out[t] += factor * row[t] * values[t]
