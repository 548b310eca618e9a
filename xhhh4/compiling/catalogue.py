"""Every kernel, with the types of the arguments that it is called with."""

from typing import Any, NamedTuple

from numba import types

from xhhh4.families import cells, inflated, mixed, negbin
from xhhh4.kernels import cells as texts
from xhhh4.kernels import (
    cholesky,
    determinant,
    likelihood,
    linear,
    products,
    rates,
    sampling,
    simulation,
    small_steps,
    supernodes,
    tallies,
    transmission,
)
from xhhh4.reporting import draws, local_sums, sweeps


class Job(NamedTuple):
    kernel: Any
    signature: tuple[Any, ...]


def _job(kernel: Any, *signature: Any) -> Job:
    return Job(kernel, signature)


def _named(kind: Any, *members: Any) -> Any:
    return types.BaseTuple.from_types(members, kind)


# Contiguous arrays by their type and dims, and scalars.
_F1, _F2, _F3, _F4, _I1, _I2, _I3 = (
    types.Array(dtype, dims, "C")
    for dtype, most in ((types.float64, 4), (types.int64, 3))
    for dims in range(1, most + 1)
)
_B1, _B2, _STREAMS = types.boolean[::1], types.boolean[:, ::1], types.uint64[::1]
_INT, _REAL, _FLAG = types.int64, types.float64, types.boolean

_PLAIN, _INFLATED = (
    _named(negbin.NegativeBinomialFamily, _F1),
    _named(inflated.ZeroInflatedFamily, _F1),
)
_BASIS = _named(rates.Basis, _F2, _I1, _I1, _I1, _I1, _I2, _F2)
_DRIVERS = types.UniTuple(_F2, 2), types.UniTuple(_F3, 2)
_CELLS = _named(likelihood.Cells, _F2, _B2, _I1, _I1, *_DRIVERS, _INT, _FLAG)
_SCRATCH = _named(likelihood.Scratch, _INT, *[_F1] * 3, *[_F2] * 5, _F3)
_PRODUCTS = _named(products.Products, _I2, _F2, _I3, _I2, _I2, _F2, _F1)
_FLOWS = _named(simulation.Flows, _I1, _I1, _F2, _FLAG, _FLAG)
_CHAIN = _named(sweeps.Chain, _F3, _F2, _FLOWS, _F1, *[_F2] * 4)
_STATES = _named(sweeps.States, _F3, _F3, _F2, _F2)
_FACTOR = _I1, _I1, _F1, _F1, _REAL, _FLAG, _F1


def _pass(family: Any, by_period: Any) -> Job:
    sums = _named(likelihood.Sums, _F1, _F3, _F2, _F3, _F2)
    inputs = family, _BASIS, _CELLS, _F2, _FLAG, _INT, _INT, _INT
    return _job(likelihood.likelihood_pass, *inputs, _SCRATCH, sums, by_period)


def _determinant(family: Any, by_period: Any) -> Job:
    inputs = family, _BASIS, _CELLS, _F2, _named(determinant.Spread, _I1, _F3), _INT, _INT, _INT
    forms = _named(determinant.Forms, _F1, _F2, _F2, _F2)
    return _job(determinant.determinant_pass, *inputs, _SCRATCH, forms, _F2, by_period)


def _paths(family: Any) -> Job:
    model = _named(simulation.Dynamics, _F3, _F2, _FLOWS, family)
    return _job(
        simulation.simulate_paths, model, _STREAMS, _INT, _INT, _F4, _F2, _F3, _F2, _F3, _F4
    )


#: What nearly every fit needs. The longest job comes first.
FOR_FITS = [
    _pass(_PLAIN, types.none),
    _job(linear.scatter, _I1, _I1, _F1, _F1, _F1),
    _job(cholesky.trace_fill, *[_I1] * 6),
    _job(cholesky.factorise, *_FACTOR),
    _job(cholesky.substitute, _I1, _I1, _F1, _FLAG, _F1),
    _job(cholesky.selected_inverse, _I1, _I1, _F1, _F1),
    _job(linear.largest_form, _F2, _F2),
    _job(cells.add_saturated, _F1, _F1, _I1, _INT, _F1, _I1, _F1, _F1),
    _job(transmission.spread, _I1, _I1, _F2, _F2, _INT, _INT, _F3),
    _job(transmission.normalise, _I1, _F3, _F3),
    _job(transmission.edge_products, _I1, _I1, _F2, _F2, _INT, _INT, _F1),
    _job(transmission.normalise_adjoint, _I1, _F3, _F3, _F2, _F3, _F2),
]
#: With what usually follows a fit: predictions and their scores.
USUAL = [
    *FOR_FITS,
    _job(rates.component_rate, _BASIS, _F2, _INT, _INT, _INT, _INT, _F1, _F2),
    _paths(_PLAIN),
    _job(negbin.half_mean_difference, _F1, _F1, _F2, _F1),
    _job(negbin.log_probability, _F1, _F1, _F1, _FLAG, _F1),
    _job(simulation.open_streams, types.uint64, _INT, _STREAMS),
]
_TALLY = types.Tuple([_I1, _F1, types.int32[::1]])
_BYTES = [types.Array(types.uint8, 1, "C", readonly=flag) for flag in (False, True)]
_CODES = types.int32[:, ::1]
ALL = [
    *USUAL,
    *(
        _pass(*each)
        for each in ((_PLAIN, _PRODUCTS), (_INFLATED, types.none), (_INFLATED, _PRODUCTS))
    ),
    *(_determinant(a, b) for a in (_PLAIN, _INFLATED) for b in (types.none, _PRODUCTS)),
    _job(
        local_sums.local_sums,
        *(_BASIS, _CHAIN, _STATES, _named(local_sums.Derivatives, _F3, _F3, _F2, _I1, _B1, _F4)),
        *(_INT, _INT, _named(local_sums.Work, _F3, _F2, _F3, _F3, _F2)),
    ),
    _job(sweeps.sweep_backwards, _CHAIN, _STATES, _F2, _F2, _F3, _F3),
    _job(sweeps.sweep_forwards, _CHAIN, _STATES),
    _paths(_INFLATED),
    _job(draws.draw_rows, _STREAMS, _F2, _F2, _F2, _F2),
    _job(draws.thin, _STREAMS, _F3, _F2, _INT, _F3),
    _job(sampling.fill_normal, _STREAMS, _F2),
    _job(cells.saturated_by_group, _F1, _F1, _I1, _F1, _F2),
    _job(small_steps.damped_steps, _F3, _F2, _F3, _F3, _F1, _F1, _REAL, _F2, _F2, _F2),
    _job(negbin.score_moments, _F1, _F1, _FLAG, _F2),
    _job(mixed.tabulate, *[_F2] * 4),
    _job(mixed.count_up, _F2, _F2, _F2, _F1, _REAL, _F2),
    _job(tallies.merge_tallies, *[_TALLY] * 3),
    _job(cholesky.multiply_symmetric, _I1, _I1, _F1, _F1, _F1),
    _job(cholesky.substitute_rows, _I1, _I1, _F1, _F2),
    _job(cholesky.add_row_products, _I1, _I1, _F2, _F2, _F1),
    _job(supernodes.factorise, *_FACTOR, _I1, _F1),
    _job(supernodes.selected_inverse, _I1, _I1, _F1, _F1, _I1, _F1),
    _job(transmission.spread_timed, _I1, _I1, _F3, _F2, _INT, _INT, _F3),
    _job(transmission.mix_lags, _F3, _I1, _F2, _INT, _INT, _F3),
    _job(transmission.lag_products, _F3, _I1, _F2, _F1),
    _job(linear.scatter, _I1, _I1, _F1, types.float64[:], _F1),
    _job(linear.invert_root, _F1, _F3),
    *(_job(texts.count_rows, data) for data in _BYTES),
    *(_job(texts.code_cells, data, _INT, types.int32[::1], _I2, _CODES, _INT) for data in _BYTES),
    _job(texts.recode, _CODES, _INT, _INT, types.int32[::1]),
]
