"""The infected of a state returned to the uninfected, by the weights of `flows/totals.py`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiphase.base.arrays import Floats, Integers
from epiphase.model.flows.totals import returns, returns_at_points
from epiphase.model.instances import Instances, Start
from epiphase.numerics.lu import factorise
from epiphase.predict.equilibria.stability import carrying_states
from epiphase.system.build import systems
from epiphase.system.system import System

#: The resolution of chains, and a share of the population that is within their error.
_DELAY_REFINEMENT, _ROUNDING = 2, 1e-6


def cured(instances: Instances, state: Floats) -> Floats:
    """A (compartment, group, point) state with the infected moved back among the uninfected."""
    model, state = instances.model, state.copy()
    index = model.compartments.index
    for name, home, weight in returns_at_points(instances):
        into = model.kept_in(home, state.shape[1])
        np.add.at(state[index(home)], into, weight * state[index(name)])
    state[[index(name) for name in model.infected]] = 0
    return state


def without_past_infection(instances: Instances, start: Start) -> Start:
    """The start with its infected cured, and with those who are within a delay let out of it.

    Those who were infected before time 0 are still to return, as from an immune period. The nodes
    z that hold them obey z' = A z, so the compartments are yet to gain -B A^-1 z, where A and B are
    blocks of the Jacobian. A delay is passed over if it drains an infected compartment, whose
    members are counted already. A start that would become negative is only cured.
    """
    model, state = instances.model, start.state.copy()
    for points, system in systems(instances, _DELAY_REFINEMENT):
        nodes, size = carrying_states(system) & system.states.is_node, system.compartment_states
        if not nodes.any():
            continue
        first = system.initial(start.take(points))
        jacobians = system.jacobian(first, 0.0)
        for chain in range(len(system.states.chains)):
            own = np.zeros(first.shape)
            own[system.states.chain_rows(chain)] = 1.0
            drains = (jacobians.times(own)[system.infected] < 0).any(axis=0)
            first = np.where((own > 0) & drains, 0.0, first)
        integral = np.zeros(first.shape)
        integral[nodes] = factorise(jacobians.restrict(nodes), np.zeros(len(points)))(first[nodes])
        state[..., points] += system.states.unpack(jacobians.times(integral)[:size])
    fits = (state >= -_ROUNDING * start.state.max(axis=(0, 1))).all(axis=(0, 1))
    state = cured(instances, np.where(fits, np.maximum(state, 0.0), start.state))
    history = {name: past for name, past in start.history.items() if name not in model.infected}
    return replace(start, state=state, history=history)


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
