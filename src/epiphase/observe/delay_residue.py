"""Tell the residue that is left in an infectious balance from infection that persists.

In I' = x - delayed(x, f), I less the integral of x over the infectious period is conserved. When
the epidemic is over, I therefore stops falling at the size of the solver's errors.
"""

from __future__ import annotations

from dataclasses import fields

import numpy as np

from epiphase.integrate.components import UNSCALED
from epiphase.integrate.runs import Runs
from epiphase.integrate.thresholds import VANISHING_POWER
from epiphase.observe.equilibrium import NearbyEquilibrium, examine
from epiphase.system.balances import infected_balances

#: A hundred times the error of a step at the loosest tolerance, beside the component's peak.
_RESIDUE = np.log(1e-4)


def examine_without_residue(runs: Runs) -> NearbyEquilibrium:
    """As `examine`, but a component that has stalled on a conserved residue has vanished."""
    nearby, components = examine(runs), runs.components
    balances = components.of_state[
        infected_balances(runs.system) & (components.of_state != UNSCALED)
    ]
    if not balances.size:
        return nearby
    low = np.isin(components.family, components.family[balances])[:, None]
    low = low & (runs.log_size < runs.highest_log_size + _RESIDUE)
    stalled = low & (runs.growth * runs.t >= VANISHING_POWER)
    chosen = np.flatnonzero((stalled | (low & nearby.vanishing)).any(axis=0))
    if chosen.size:
        without = examine(runs.take(chosen), stalled[:, chosen])
        # The conserved residue is the zero eigenvalue, and since that one leads, nothing grows.
        ended = without.near & (without.transversal == 0)
        without.transversal[:] = -np.inf
        for part in fields(NearbyEquilibrium):
            getattr(nearby, part.name)[..., chosen[ended]] = getattr(without, part.name)[..., ended]
    return nearby
