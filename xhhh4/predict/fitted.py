"""What predictions take from an estimate. It holds nothing of the size of the data."""

from dataclasses import dataclass

import numpy as np

from xhhh4.design.parameters import Parameters
from xhhh4.estimate.draws.pool import Pool, pool_of
from xhhh4.estimate.estimate import Estimate
from xhhh4.tasks.identity import Shipped
from xhhh4.terms.base.expressions import touched


@dataclass(frozen=True, eq=False)
class Fitted(Shipped):
    parameters: Parameters
    theta: np.ndarray
    variances: np.ndarray
    #: On (filtered series, deviation or rho).
    laws: np.ndarray
    #: A mask of the effects that act on some fitted cell.
    seen: np.ndarray
    #: The position after the last fitted cell's time.
    stop: int
    at_boundary: bool
    #: Random parameters, if they are wanted.
    pool: Pool | None

    @classmethod
    def of(cls, estimate: Estimate, is_uncertain: bool = False) -> "Fitted":
        return cls(
            estimate.design.parameters,
            estimate.theta,
            estimate.variances,
            estimate.transitions,
            _seen(estimate),
            int(np.flatnonzero(estimate.used.any(0))[-1]) + 1,
            bool(estimate.problems),
            pool_of(estimate) if is_uncertain else None,
        )


def _seen(estimate: Estimate) -> np.ndarray:
    parameters, seen = estimate.design.parameters, np.zeros(estimate.theta.size, dtype=bool)
    if not parameters.has_effects:
        return seen
    for latent in parameters.latents:
        if latent.effects.prior.is_filtered:
            continue
        index = latent.loads[0].index_at(slice(None))
        acts = estimate.design.carried_by(latent.loads[0], slice(None)) != 0
        seen[index[touched(index, estimate.used if acts.all() else estimate.used & acts)]] = True
        latent.layers(seen)[1:] = latent.layers(seen)[0]
    # `Unseen` drops a constraint that covers a seen effect, and relies on that effect to pin down
    # the direction which the prior leaves free. If there are more such directions than seen
    # effects, as for a level and a trend with one year seen, the roots count as seen too.
    row, variable, _, roots = parameters.constraints
    anchors = np.bincount(row, seen[variable], roots.size)
    directions = np.bincount(variable, minlength=seen.size)[roots]
    seen[roots[(anchors > 0) & (anchors < directions)]] = True
    return seen
