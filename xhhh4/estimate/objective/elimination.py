"""The sparse pattern of a design's system, and the order in which its variables are eliminated."""

import numpy as np

from xhhh4.design.parameters import Parameters
from xhhh4.estimate.objective.products import Jobs
from xhhh4.linear.bordered import BorderedPattern
from xhhh4.linear.entries import Entries
from xhhh4.linear.ordering import minimum_degree, ordered
from xhhh4.linear.sparse import Pattern
from xhhh4.terms import advice

# More periods than this, if all units share them, are quicker as a dense border.
_FEW_PERIODS = 24
# A variable with more neighbours than this many roots of all variables goes last, unranked.
_DENSE = 10
# Multiplications in one factorisation, of which a fit takes a hundred or more.
_MOST_WORK = 2e10


def pattern_of(parameters: Parameters, entries: Entries, jobs: Jobs | None) -> Pattern:
    """`entries` are all but those of the `jobs`."""
    loads, remedy = parameters.indexed_loads, _remedy(parameters)
    shared = all(len(load.index) == 1 for load in loads)
    is_bordered = shared and any(load.index.size > _FEW_PERIODS for load in loads)
    if jobs is not None:
        entries = Entries.joined([entries, *jobs.entries(only_by_period=is_bordered)])
    key = _key(parameters, entries, by_degree=bool(loads) and not is_bordered)
    constraints, first = parameters.constraints, parameters.multipliers.start
    if not is_bordered:
        most = np.inf if parameters.is_classical else _MOST_WORK
        return Pattern(ordered(key, constraints, first), entries.a, entries.b, remedy, most)
    by_period = parameters.by_period
    if by_period.sum() > (~by_period).sum():
        key[by_period] = _in_time_order(parameters)[by_period]
        in_border = ~by_period
    else:
        key[by_period], in_border = 0, by_period
    order = ordered(key, constraints, first)
    inner, border = order[~in_border[order]], order[in_border[order]]
    return BorderedPattern(inner, border, entries.a, entries.b, remedy)


def _remedy(parameters: Parameters) -> str:
    if parameters.is_classical:
        return advice.SIMPLER_MATRIX
    largest = sorted(parameters.latents, key=lambda latent: -latent.effects.size)[:3]
    sizes = ", ".join(f"{x.name} has {x.effects.levels.size:,} levels" for x in largest)
    return f"{sizes}. Use fewer levels or times, or leave out a term."


def _key(parameters: Parameters, entries: Entries, by_degree: bool) -> np.ndarray:
    """A unit's own variables first, then linked ones, then what more and more units share.

    Linked are the effects that their prior ties together or, with `by_degree`, all but the few
    that meet very many others.
    """
    # The key begins as the number of units that a variable reaches, so 1 for a unit's own.
    key = np.zeros(parameters.size)
    for block in parameters.blocks:
        if block.index.size == 1:
            key[block.index[0]] = parameters.units
        else:
            key += np.bincount(
                block.index, np.broadcast_to(block.weight != 0, block.index.shape), key.size
            )
    linked = np.zeros(key.size, dtype=bool)
    if by_degree:
        pairs = np.unique(
            np.maximum(entries.a, entries.b) * key.size + np.minimum(entries.a, entries.b)
        )
        degree = np.bincount(np.concatenate(np.divmod(pairs, key.size)), minlength=key.size)
        linked = (key < parameters.units) & (degree < _DENSE * np.sqrt(key.size))
        linked[parameters.multipliers] = False
        # What is not linked follows: by degree, and last what all units share.
        key = np.where(key < parameters.units, 2 + degree / key.size, key + 3)
    else:
        for group in parameters.groups:
            linked[group.index] = group.constraints.roots.size and not group.latents[0].is_indexed
    if linked.any():
        # Between a unit's own variables and what two units share.
        key[linked] = 1.1 + 0.5 * minimum_degree(linked, entries.a, entries.b)
    return key


def _in_time_order(parameters: Parameters) -> np.ndarray:
    """Short periods first, and those time by time, so that several series still make a band."""
    key = np.zeros(parameters.size)
    for load in parameters.indexed_loads:
        assert load.periods is not None
        _, firsts, lengths = np.unique(load.periods, return_index=True, return_counts=True)
        key[load.index[0]] = lengths.max() + firsts / load.periods.size
    return key
