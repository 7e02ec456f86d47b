"""States that only count something, as deaths or cumulative cases do."""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Booleans
from epiphase.model.expr.operators import is_step
from epiphase.model.expr.tree import names, walk
from epiphase.system.jacobian import dependence
from epiphase.system.system import System


def accumulators_of(system: System) -> Booleans:
    """The states on which no rate depends, other than the rates of further accumulators.

    Such a state may grow for ever while the rest of the system is at an equilibrium or on a cycle.
    """
    layout, events = system.layout, system.source.model.events
    key = ("accumulators", events)
    if key not in layout.derived:
        readers = dependence(layout, np.ones(layout.size, np.bool_)).T.astype(np.float64)
        eligible = ~_read_by_switches(system) & ~_read_by_actions(system)
        found = np.zeros(layout.size, np.bool_)
        while (more := eligible & ~found & (readers @ ~found == 0)).any():
            found |= more
        layout.derived[key] = found
    return layout.derived[key]


def _read_by_actions(system: System) -> Booleans:
    """What the size of a recurring jump depends on. A count that is reset is among these.

    A count that only a condition reads stays an accumulator, and the classifier asks whether it
    will yet set off the event.
    """
    model = system.source.model
    read = {name for _, added in model.recurring_increments() for name in names(added)}
    return system.states.flag([name in read for name in model.compartments])


def _read_by_switches(system: System) -> Booleans:
    """A switch has the derivative zero, so the Jacobian's pattern misses what it reads."""
    model = system.source.model
    read = {
        name
        for equation in model.equations.values()
        for node in walk(equation)
        if is_step(node)
        for name in names(node)
    }
    return system.states.flag([name in read for name in model.compartments])
