"""How far below zero a run has gone, on the scale of each state's own group.

A state's *scale* is the largest value that any compartment of its population has had in its group.
A compartment that exchanges members with no other takes the whole group's. So 25 missing people are
seen in a care home beside a country, and in a village beside its mosquitoes. A state's *deficit* is
how far it is below zero, as a share of that scale.

Without delays, a deficit above `thresholds.NEGATIVE` in size is no error of the solver's. With
delays it may be an error of the chains, so it is only measured here, and `delay_control` judges it.
"""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.integrate.runs import Runs
from epiphase.model.expr.tree import Call, Index, Symbol, children, walk
from epiphase.model.transitions import transitions
from epiphase.system.accumulators import accumulators_of
from epiphase.system.balances import balances
from epiphase.system.jacobian import dependence
from epiphase.system.system import System

#: A scale is at least this share of the whole population, whose rounding errors reach every group.
_LEAST_SCALE = 1e-8
#: With delays, a deficit of this size counts if it is passing, and one of the second if it lasts.
PASSING_DEFICIT, _LASTING_DEFICIT = 1e-3, 1e-4


def deficits(runs: Runs, values: Floats) -> Floats:
    """Each run's largest deficit among these (state, run) values, or 0 if none is negative."""
    system = runs.system
    values = values[: system.compartment_states]
    if not (values < 0).any():
        return np.zeros(runs.count)
    table, model = system.states, system.source.model
    # A count of cases grows for ever, and would raise the scale with it.
    peaks = table.unpack(np.where(runs.components.accumulators[:, None], 0.0, runs.peak))
    scales = np.broadcast_to(peaks.max(axis=0), peaks.shape).copy()
    for population in transitions(model).populations:
        members = np.isin(model.compartments, population)
        if members.sum() > 1:
            scales[members] = peaks[members].max(axis=0)
    scale = np.maximum(table.pack(scales), runs.peak[: len(values)])
    scale = np.maximum(scale, _LEAST_SCALE * runs.population + 1e-300)
    return np.fmax.reduce(-values / scale, axis=0, initial=0.0)


def delay_deficits(runs: Runs, limit: Floats, moving: Booleans) -> Floats:
    """The deficits of finished runs with delays, weighted to be compared with `PASSING_DEFICIT`.

    A state that acts on others counts at its lowest. Any other counts only where the deficit
    lasts: in the (compartment, group, run) `limit`, or on the last stretch of a run that is still
    `moving`. So does a balance such as R' = I - delayed(I, f) that is read only beside others, in
    totals, since a constant history takes that below zero for a while from many a start.
    """
    system = runs.system
    hidden = np.zeros((system.states.compartments - len(limit), *limit.shape[1:]))
    limit = system.states.pack(np.concatenate([limit, hidden]))
    # A count that falls for ever is far below zero already.
    limit = np.where(limit == -np.inf, runs.state[: len(limit)], limit)
    lowest = np.where(
        (bystanders(system) | _only_counted(system))[:, None] & ~moving, 0.0, runs.lowest
    )
    lasting = deficits(runs, limit) * (PASSING_DEFICIT / _LASTING_DEFICIT)
    return np.maximum(deficits(runs, lowest), lasting)


def _only_counted(system: System) -> Booleans:
    """The balances that other equations read only as a term of a sum, as N = S + E + I + R does."""
    model, used = system.source.model, set()
    for name, equation in model.equations.items():
        for node in walk(equation):
            if not (isinstance(node, Index) or (isinstance(node, Call) and node.operation == "+")):
                parts = (part.of if isinstance(part, Index) else part for part in children(node))
                used |= {part.name for part in parts if isinstance(part, Symbol)} - {name}
    return balances(system) & system.states.flag([name not in used for name in model.compartments])


def bystanders(system: System) -> Booleans:
    """The states on which no rate depends, other than their own and those of further bystanders."""
    layout, key = system.layout, ("bystanders", system.source.model.events)
    if key not in layout.derived:
        readers = dependence(layout, np.ones(layout.size, np.bool_)).T.astype(np.float64)
        found, own = accumulators_of(system).copy(), readers.diagonal()
        # Infection that acts only on itself is still what the outcome is about.
        while (more := ~found & ~system.infected & (readers @ ~found == own)).any():
            found |= more
        layout.derived[key] = found
    return layout.derived[key]
