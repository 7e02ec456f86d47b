"""What the events of a `System` read, write and do, in terms of its rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.numerics.matrices import Jacobians, adding_matrix
from epiphase.system.jacobian import dependence, may_change
from epiphase.system.system import System


def rows_set(system: System, event: int) -> Integers:
    """The rows that an event gives new values."""
    model = system.source.model
    own = dict(model.events[event].action)
    return np.flatnonzero(system.states.flag([name in own for name in model.compartments]))


def conditional_events(system: System) -> list[int]:
    """The numbers of the events that have a condition, in the order of `system.margins`."""
    return [i for i, event in enumerate(system.source.model.events) if event.condition is not None]


def triggers(system: System) -> tuple[Integers, Integers]:
    """The event and the row of each *trigger*: a row that is set when a condition comes true.

    The rows of one group have the same margin, and so fire together.
    """
    pairs = [
        (event, row) for event in conditional_events(system) for row in rows_set(system, event)
    ]
    events, rows = np.array(pairs, np.int64).reshape(-1, 2).T
    return events, rows


def margins(system: System, state: Floats, t: float | Floats) -> Floats:
    """(trigger, column): positive where the condition holds in a (row, column) state."""
    own = state[: system.compartment_states]
    found = [
        margin.rates(own, t)[rows_set(system, event)]
        for event, margin in zip(conditional_events(system), system.margins, strict=True)
    ]
    return np.concatenate([np.zeros((0, state.shape[1])), *found])


def jumped(system: System, event: int, state: Floats, t: float | Floats) -> Floats:
    """The state after an event. The past, which the nodes of chains hold, is left as it is."""
    size = system.compartment_states
    return np.concatenate([system.actions[event].rates(state[:size], t), state[size:]])


def after_events(system: System, fires: Booleans, state: Floats, t: Floats) -> Floats:
    """The state after the (event, column) that fire, one after another."""
    for event in np.flatnonzero(fires.any(axis=1)).tolist():
        state = np.where(fires[event], jumped(system, event, state, t), state)
    return state


def jump_jacobian(system: System, fires: Booleans, state: Floats, t: Floats) -> Jacobians:
    """The derivative of `after_events`. Its pattern does not depend on which events fire."""
    diagonal, count = np.arange(system.size), state.shape[1]
    total = Jacobians(
        system.size, diagonal, diagonal, np.ones((system.size, count)), np.ones(count)
    )
    for number, event in enumerate(system.source.model.events):
        if event.every is None:
            continue
        own = system.actions[number].jacobian(state[: system.compartment_states], t)
        untouched = system.states.is_node[:, None] | ~fires[number]
        factor = replace(
            total,
            rows=np.concatenate([own.rows, diagonal]),
            columns=np.concatenate([own.columns, diagonal]),
            values=np.concatenate([np.where(fires[number], own.values, 0.0), untouched]),
        )
        total = _product(factor, total)
        state = np.where(fires[number], jumped(system, number, state, t), state)
    return total


def _product(left: Jacobians, right: Jacobians) -> Jacobians:
    """The entries of `right` must be in the order of their rows, as those of the result are."""
    first = np.searchsorted(right.rows, left.columns)
    counts = np.searchsorted(right.rows, left.columns, side="right") - first
    a = np.repeat(np.arange(len(counts)), counts)
    b = first[a] + np.arange(len(a)) - (np.cumsum(counts) - counts)[a]
    keys, entry = np.unique(left.rows[a] * left.size + right.columns[b], return_inverse=True)
    rows, columns = np.divmod(keys, left.size)
    values = adding_matrix(entry, len(keys)) @ (left.values[a] * right.values[b])
    return replace(left, rows=rows, columns=columns, values=values)


def _actions(system: System, recurring: bool) -> list[System]:
    pairs = zip(system.source.model.events, system.actions, strict=True)
    return [action for event, action in pairs if event.recurs or not recurring]


def links_by_events(system: System, present: Booleans, recurring: bool) -> sparse.csr_array:
    """Whether an event can make state `i` depend on state `j`, as `dependence` says of rates."""
    size = system.compartment_states
    links = sparse.csr_array((size, size), dtype=np.bool_)
    for action in _actions(system, recurring):
        links = links + dependence(action.layout, present[:size])
    links.resize((system.size, system.size))
    return links


def made_by_events(system: System, present: Booleans) -> Booleans:
    """The states that recurring events can make nonzero while those not `present` are zero."""
    made, size = np.zeros(system.size, np.bool_), system.compartment_states
    for action in _actions(system, recurring=True):
        made[:size] |= may_change(action.layout, present[:size])
    return made
