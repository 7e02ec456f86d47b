"""Which states can ever leave zero. The others lie on an invariant face, and are left there."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from epiphase.base.arrays import Booleans, Floats
from epiphase.base.patterns import alike
from epiphase.integrate.components import UNSCALED, components_of, reached
from epiphase.system.balances import infected_balances
from epiphase.system.system import System


def reachable(system: System, state: Floats, t: Floats, asked: Booleans) -> Booleans:
    """The states that are not zero, and all that they feed; exact for those `asked` about."""
    found = state != 0
    doubtful = np.flatnonzero((asked & ~found).any(axis=0))
    if not doubtful.size:
        return found
    system, state, t = system.take(doubtful), state[:, doubtful], t[doubtful]
    jacobians = system.jacobian(state, t)
    feeds = np.abs(jacobians.values) > 0
    sources = found[:, doubtful] | (np.abs(system.rates(state, t)) > 0)
    for runs in alike(np.concatenate([sources, feeds])):
        used = feeds[:, runs[0]]
        entries = (np.ones(used.sum()), (jacobians.rows[used], jacobians.columns[used]))
        graph = sparse.csr_array(entries, shape=(system.size, system.size))
        found[:, doubtful[runs]] = reached(graph, sources[:, runs[0]])[:, None]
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
