"""Assembling a `Design`."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xhhh4.coupling.drivers import Transmission
from xhhh4.coupling.from_weights import build_network
from xhhh4.data.schema import unit_groups
from xhhh4.design.design import Design
from xhhh4.design.frame import read_frame
from xhhh4.design.latents import Written, place_latents
from xhhh4.design.parameters import Block, Parameters
from xhhh4.design.predictor import build_predictor
from xhhh4.design.relearned import same
from xhhh4.errors import ModelError, ModelWarning, listed, warn
from xhhh4.kernels.rates import Basis
from xhhh4.reporting.checks import checked_probability, refusal, refuse_combinations
from xhhh4.spec.formula import Formula
from xhhh4.spec.model import PREDICTORS, Spec
from xhhh4.terms import advice
from xhhh4.terms.base.columns import Flaw, Part
from xhhh4.terms.base.expressions import Evaluator
from xhhh4.terms.base.following import Follower
from xhhh4.terms.base.frame import Frame
from xhhh4.terms.base.lag_sums import Deferred, stored
from xhhh4.terms.base.meaning import Meaning, Piece, Source

Groups = tuple[np.ndarray, list[Meaning]]


def build_design(spec: Spec, ds: xr.Dataset, learned: dict[str, Any] | None = None) -> Design:
    """Knots and levels come from `learned`, or else from all times."""
    if spec.reporting is not None:
        refuse_combinations(spec)
    frame, formulas = read_frame(spec, ds), spec.formulas
    network = None if spec.weights is None else build_network(ds, spec.weights)
    if not isinstance(spec.lags, dict):
        _refuse_long_lag(spec.lags.max_lag, frame)
    transmission = Transmission(frame.counts, "ar" in formulas, network, spec.lags)
    _refuse_long_lag(transmission.max_lag, frame)
    groups = None
    if spec.overdisp_by is not None:
        codes, labels = unit_groups(ds, spec.overdisp_by, "overdisp_by")
        groups = codes, [Meaning("overdisp", unit=label) for label in labels]
    elif spec.family == "negbin":
        groups = np.zeros(len(frame.units), dtype=np.int64), [Meaning("overdisp")]
    whole_times = spec.missing == "time"
    assemble = partial(_assemble, formulas, transmission, groups, whole_times, spec.reporting)
    design = _built(assemble, frame, transmission, None, learned)
    _refuse_long_lag(design.first_time, frame)
    return design


def _refuse_long_lag(lag: int, frame: Frame) -> None:
    if lag >= len(frame.times):
        raise ModelError(f"A lag of {lag:,} leaves nothing of the {len(frame.times)} times.")


def retrain(design: Design, times: np.ndarray) -> Design:
    """The design with knots, levels and centring taken from the times of this mask alone."""
    if not design.learns_from_time:
        return design
    return _rebuilt(design, design.frame, design.transmission, times, {})


def on_counts(design: Design, counts: np.ndarray) -> Design:
    """The design with other counts on (unit, time), and the same knots, levels and centring."""
    frame = design.frame
    frame = replace(frame, counts=counts, variables=frame.variables | {frame.response: counts})
    return _rebuilt(design, frame, design.transmission.on_counts(counts), None, design.learned)


def _rebuilt(
    design: Design,
    frame: Frame,
    transmission: Transmission,
    times: np.ndarray | None,
    learned: dict[str, Any],
) -> Design:
    old = design.parameters
    group = old.overdisp_group
    groups = None if group is None else (group, old.meanings[old.overdisp])
    settings = groups, design.drops_whole_times, design.reporting
    assemble = partial(_assemble, design.formulas, transmission, *settings)
    return _built(assemble, frame, transmission, times, learned)


def _built(
    assemble: Callable[[Evaluator], Design],
    frame: Frame,
    transmission: Transmission,
    times: np.ndarray | None,
    learned: dict[str, Any] | None,
) -> Design:
    """Build it once more if the terms' own gaps and lags change what they learn."""
    is_first = times is None
    times = np.ones(len(frame.times), dtype=bool) if times is None else times
    new_evaluator = partial(Evaluator, frame, times, max(1, transmission.max_lag))
    design = assemble(evaluator := new_evaluator(learned))
    # Only the first build speaks, and not each refit.
    for doubt in evaluator.doubts if is_first else ():
        warn(doubt, ModelWarning)
    corrected = design.learned | evaluator.corrected(design.used_cells)
    return design if same(corrected, design.learned) else assemble(new_evaluator(corrected))


class _Layout:
    """Collects rows, slots, blocks and names, channel by channel."""

    def __init__(self, frame: Frame) -> None:
        self.rows = [np.ones((1, len(frame.times)))]
        self.slots: list[tuple[int, int]] = []
        self.keys: list[tuple[Piece, ...]] = []
        self.bounds: list[int] = []
        self.blocks: list[Block] = []
        self.meanings: list[Meaning] = []
        self.deferred: dict[int, Deferred] = {}
        self._row_count = 1
        self._placed: dict[tuple[Piece, ...], tuple[int, int]] = {}
        self._slot_of: dict[tuple[Piece, ...], int] = {}

    def place(self, series: np.ndarray | None, key: tuple[Piece, ...]) -> tuple[int, int]:
        """The first row and the stride of a series."""
        if series is None:
            return 0, 0
        if key not in self._placed:
            self._placed[key] = (self._row_count, int(len(series) > 1))
            self.rows.append(series)
            self._row_count += len(series)
        return self._placed[key]

    def open_channel(self) -> int:
        self.bounds.append(len(self.slots))
        self._slot_of = {}
        return self.slot(None, ())

    def slot(self, series: np.ndarray | Deferred | None, key: tuple[Piece, ...]) -> int:
        if key not in self._slot_of:
            self._slot_of[key] = len(self.slots)
            if isinstance(series, Deferred):
                self.deferred[len(self.slots)] = series
                # Whatever reads the stored rows in its place gets NaN, and no wrong number.
                self.slots.append(self.place(self.rows[0] * np.nan, ()))
            else:
                self.slots.append(self.place(series, key))
            self.keys.append(key)
        return self._slot_of[key]

    def add(
        self, slot: int, meanings: list[Meaning], codes: np.ndarray, weight: np.ndarray
    ) -> None:
        if codes.size > 1:
            if codes.any():
                weight = weight * (codes >= 0)
            else:
                codes = codes[:1]
        self.blocks.append(Block(slot, len(self.meanings) + np.maximum(codes, 0), weight))
        self.meanings += meanings


def _assemble(
    formulas: dict[str, Formula],
    transmission: Transmission,
    overdisp_groups: Groups | None,
    drops_whole_times: bool,
    reporting: float | str | None,
    evaluator: Evaluator,
) -> Design:
    frame = evaluator.frame
    predictors = {name: build_predictor(name, f, evaluator) for name, f in formulas.items()}
    layout = _Layout(frame)
    exposure = np.empty((len(predictors), len(frame.units)))
    exposure_rows, followers, written = [], [], []
    for c, (component, predictor) in enumerate(predictors.items()):
        layout.open_channel()
        products: dict[int | None, tuple[Part, ...]] = {None: predictor.exposure.parts}
        for column in predictor.columns:
            meanings = [Meaning(component, *label) for label in column.labels]
            slot = layout.slot(column.series, column.key)
            layout.add(slot, meanings, column.codes, column.weight)
            products[slot] = column.parts
        for random in predictor.random:
            slots = [layout.slot(column.series, column.key) for column in random.columns]
            products |= {slot: column.parts for slot, column in zip(slots, random.columns)}
            written.append(Written(random, component, c, slots))
        exposure[c] = predictor.exposure.weight
        exposure_rows.append(
            layout.place(stored(predictor.exposure.series), predictor.exposure.key)
        )
        followers += [
            Follower(c, PREDICTORS.index(component), slot, tuple(map(stored, parts)))
            for slot, parts in products.items()
            if any(isinstance(part, Source) for part in parts)
        ]
    first_extra = len(layout.meanings)
    for name in transmission.start:
        layout.add(layout.open_channel(), [_of_driver(name)], np.zeros(1, np.int64), np.ones(1))
    first_overdisp = len(layout.meanings)
    if overdisp_groups is not None:
        layout.add(layout.open_channel(), overdisp_groups[1], overdisp_groups[0], np.ones(1))
    names = [meaning.name for meaning in layout.meanings]
    if len(set(names)) < len(names):
        twice = [name for name, count in Counter(names).items() if count > 1]
        raise ModelError(f"The model has {listed(twice)} twice. Remove one of the terms.")

    latents, groups, multipliers = place_latents(written, len(names))
    parameters = Parameters(
        names=names,
        meanings=layout.meanings,
        size=max([multipliers.stop, *(latent.place.stop for latent in latents)]),
        units=len(frame.units),
        slots=len(layout.slots),
        fixed_blocks=layout.blocks,
        latents=latents,
        groups=groups,
        transmission=slice(first_extra, first_overdisp),
        overdisp=slice(first_overdisp, len(names)),
        multipliers=multipliers,
        overdisp_group=None if overdisp_groups is None else overdisp_groups[0],
    )
    first, stride = np.array(layout.slots, dtype=np.int64).T.copy()
    differs = stride > 0
    differs[list(layout.deferred)] = True
    differs[[block.slot for block in parameters.blocks if not block.is_common]] = True
    basis = Basis(
        rows=np.ascontiguousarray(np.concatenate(layout.rows)),
        first=first,
        stride=stride,
        bounds=np.array([*layout.bounds, len(layout.slots)], dtype=np.int64),
        own=np.where(differs, np.cumsum(differs) - 1, -1),
        exposure_row=np.array(exposure_rows, dtype=np.int64),
        exposure=exposure,
    )
    design = Design(
        frame=frame,
        formulas=formulas,
        basis=basis,
        deferred=layout.deferred,
        slot_series=layout.keys,
        exposure_pieces={name: p.exposure.labels[0].pieces for name, p in predictors.items()},
        parameters=parameters,
        transmission=transmission,
        flaws={name: predictor.flaws for name, predictor in predictors.items()},
        drops_whole_times=drops_whole_times,
        learned=evaluator.learned,
        learns_from_time=evaluator.learns_from_time,
        variable_lags=evaluator.lags,
        followers=followers,
    )
    return design if reporting is None else _with_reporting(design, reporting)


def _with_reporting(design: Design, reporting: float | str) -> Design:
    """A probability in the Dataset counts as a covariate, which `future` can carry on."""
    for latent in design.parameters.latents:
        # The information about effects is right only where each acts on its own units throughout.
        if latent.is_indexed or any(
            len(load.index) < design.parameters.units for load in latent.loads
        ):
            raise refusal(latent.name, advice.FIXED_IN_PLACE_OF_RANDOM)
    gaps, flaws = np.isnan(checked_probability(design.frame, reporting)), design.flaws
    lags = dict(design.variable_lags)
    if isinstance(reporting, str):
        lags[reporting] = 0, lags.get(reporting, (0, 0))[1]
        gaps = np.broadcast_to(gaps, design.frame.counts.shape)
        flaws = flaws | {"reporting": [Flaw(reporting, gaps, None, False)] * bool(gaps.any())}
    return replace(design, reporting=reporting, flaws=flaws, variable_lags=lags)


def _of_driver(key: str) -> Meaning:
    """A weight or lag parameter, whose key is its owner, its own name, and perhaps a group."""
    owner, own, group = [*key.split(".", 2), ""][:3]
    # A power law's decay is an exponent already.
    return Meaning(owner, (Piece(own, is_power=(owner, own) == ("neweights", "d")),), group)
