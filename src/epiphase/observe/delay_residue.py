"""Tell the residue that is left in an infectious balance from infection that persists.

In I' = x - delayed(x, f), I less the integral of x over the infectious period is conserved. When
the epidemic is over, I therefore stops falling at the size of the solver's errors.
"""

from __future__ import annotations

from dataclasses import fields

import numpy as np

from epiphase.integrate.components import PLAIN
from epiphase.integrate.runs import Runs
from epiphase.integrate.thresholds import VANISHING_POWER
from epiphase.observe.equilibrium import Rest, examine
from epiphase.system.balances import infected_balances

#: A hundred times the error of a step at the loosest tolerance, beside the strand's peak.
_RESIDUE = np.log(1e-4)


def examine_without_residue(runs: Runs) -> Rest:
    """As `examine`, but a strand that has stalled on a conserved residue has vanished."""
    rest, strands = examine(runs), runs.strands
    balances = strands.of_state[infected_balances(runs.system) & (strands.of_state != PLAIN)]
    if not balances.size:
        return rest
    low = np.isin(strands.family, strands.family[balances])[:, None]
    low = low & (runs.level < runs.top + _RESIDUE)
    stalled = low & (runs.growth * runs.t >= VANISHING_POWER)
    chosen = np.flatnonzero((stalled | (low & rest.vanishing)).any(axis=0))
    if chosen.size:
        without = examine(runs.take(chosen), stalled[:, chosen])
        # The conserved residue is the zero eigenvalue, and since that one leads, nothing grows.
        ended = without.near & (without.leaving == 0)
        without.leaving[:] = -np.inf
        for part in fields(Rest):
            getattr(rest, part.name)[..., chosen[ended]] = getattr(without, part.name)[..., ended]
    return rest
