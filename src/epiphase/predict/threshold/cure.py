"""The infected of a state returned to the uninfected, by the weights of `flows/totals.py`."""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Floats, Integers
from epiphase.model.flows.totals import returns
from epiphase.model.instances import Instances
from epiphase.system.system import System


def cured(instances: Instances, state: Floats) -> Floats:
    """A (compartment, group, point) state with the infected moved back among the uninfected."""
    model, state = instances.model, state.copy()
    index = model.compartments.index
    for name, home, weight in returns(model):
        into = model.kept_in(home, state.shape[1])
        np.add.at(state[index(home)], into, weight * state[index(name)])
    state[[index(name) for name in model.infected]] = 0
    return state


def cure(system: System) -> tuple[Integers, Integers, Floats]:
    """The rows, columns and values of the matrix that returns the infected at rate 1."""
    model, table = system.source.model, system.states
    infected = np.flatnonzero(system.infected)
    entries = [(infected, infected, -1.0)]
    for name, home, weight in returns(model):
        own = table.rows(model.compartments.index(name))
        into = table.rows(model.compartments.index(home))[model.kept_in(home, table.groups)]
        entries.append((into[own >= 0], own[own >= 0], weight))
    rows, columns, values = np.concatenate([np.broadcast_arrays(*entry) for entry in entries], 1)
    return rows.astype(np.int64), columns.astype(np.int64), values[:, None]
