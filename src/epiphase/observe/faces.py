"""Which states can ever leave zero. The others lie on an invariant face, and are left there."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.integrate.components import UNSCALED, components_of
from epiphase.numerics.reach import reached
from epiphase.system.balances import infected_balances
from epiphase.system.build import systems
from epiphase.system.system import System

#: A rate below this share of its terms may be their rounding, as is 1 - S / N where S is N.
ROUNDING = 1e-11
#: A source lasts if it keeps this share of its strength at one of these multiples of the time,
#: which fall at many phases of any forcing.
_LASTING, _MUCH_LATER = 0.1, 1e6 * np.sqrt(np.arange(2, 18))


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
    unscaled = system.infected & (components_of(system).of_state == UNSCALED)
    idle = infected_balances(system) & unscaled
    if idle.any():
        limit = np.where(idle[:, None], 0.0, limit)
    imported = np.zeros(limit.shape, np.bool_)
    if (unscaled & ~idle).any() and (clear := np.flatnonzero(~asked.any(axis=0))).size:
        own = limit[: system.compartment_states, clear]
        imported[: len(own), clear] = _has_source(system.take(clear), own, t[clear])
        imported &= (unscaled & ~idle)[:, None]
        asked = asked | (infected & imported.any(axis=0))
    return (reachable(system, limit, t, asked) & asked) | imported


def _has_source(system: System, state: Floats, t: Floats) -> Booleans:
    """The (state of a compartment, run) whose rate is positive for good, beyond its rounding.

    Importation is such a source, however weak. One that fades with time is not.
    """
    found = np.zeros(state.shape, np.bool_)
    for part, plain in systems(system.instances):
        here = state[:, part]
        later = np.fmax.reduce([plain.rates(here, t[part] * factor) for factor in _MUCH_LATER])
        terms = plain.jacobian(here, t[part]).absolute().times(np.abs(here))
        least = np.fmax(ROUNDING * terms, _LASTING * plain.rates(here, t[part]))
        found[:, part] = later > np.fmax(least, 0.0)
    return found
