"""Which states can ever leave zero. The others lie on an invariant face, and are left there."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.integrate.components import UNSCALED, components_of
from epiphase.numerics.reach import reached
from epiphase.system.balances import infected_balances
from epiphase.system.system import System


def reachable(system: System, state: Floats, t: Floats, asked: Booleans) -> Booleans:
    """The (state, run) that are not zero, or that the flow will move away from zero.

    Those are the states with a rate other than zero, and all that they lead to in the graph of the
    Jacobian. The search is made only in runs where a state that is `asked` about is zero.
    """
    found = state != 0
    doubtful = np.flatnonzero((asked & ~found).any(axis=0))
    if not doubtful.size:
        return found
    system, state, t = system.take(doubtful), state[:, doubtful], t[doubtful]
    jacobians = system.jacobian(state, t)
    sources = found[:, doubtful] | (np.abs(system.rates(state, t)) > 0)
    found[:, doubtful] = reached(
        replace(jacobians, values=np.nan_to_num(jacobians.values)), sources
    )
    return found


def persisting(system: System, limit: Floats, t: Floats) -> Booleans:
    """The infected states that stay positive at this limit, however small they are there."""
    infected = system.infected[:, None]
    asked = infected & ((limit != 0) & infected).any(axis=0)
    # What is left in a balance that infects nobody persists only while something feeds it.
    idle = infected_balances(system) & (components_of(system).of_state == UNSCALED)
    if idle.any():
        limit = np.where(idle[:, None], 0.0, limit)
    return reachable(system, limit, t, asked) & asked
