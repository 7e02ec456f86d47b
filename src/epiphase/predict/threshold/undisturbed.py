"""Whether events with conditions leave the disease-free state, and so R0, as they are."""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.model.expr.tree import T, names
from epiphase.model.instances import Instances, Start
from epiphase.predict.threshold.cure import cured
from epiphase.predict.threshold.disease_free import (
    DiseaseFree,
    disease_free_state,
    late_time,
)
from epiphase.predict.threshold.events import depends_on_course, stays_quiet
from epiphase.system.accumulators import accumulators_of
from epiphase.system.build import systems
from epiphase.system.events.jumps import jumped, margins, triggers
from epiphase.system.forcing import Forcing
from epiphase.system.system import System

#: A start this near to the disease-free state, beside its largest entry, is at it.
_SAME = 1e-9


def undisturbed(
    instances: Instances, start: Start | None, rest: DiseaseFree, timing: Forcing
) -> Booleans:
    """Whether no condition fires near `rest`, and none can have left a mark on the way there.

    A closed population would keep such a mark. So a condition that can change without infection is
    accepted in one only if the start is already at rest. Cycles are tested in `floquet`.
    """
    model, time = instances.model, late_time(timing)
    quiet = np.ones(instances.count, np.bool_)
    moved, reset = np.zeros((2, instances.count), np.bool_)
    varies = depends_on_course(instances)
    begun = None if start is None else cured(instances, start.state)
    for points, system in systems(instances):
        state = system.states.pack(rest.state[..., points])
        steady = np.isnan(timing.period[points])
        quiet[points] = stays_quiet(system, state[:, None], time[None, points]) | ~steady
        if system.margins:
            reset[points] = _would_reset(system, state, time[points])
        if begun is not None:
            way = np.abs(system.states.pack(begun[..., points]) - state)[~accumulators_of(system)]
            moved[points] = (way > _SAME * state.max(axis=0)).any(axis=0)

    marked = reset
    for event, own in zip(model.events, varies, strict=True):
        read = names(event.condition) if event.condition else set()
        marked |= own & (moved | (T.name in read))
        # A count that grows for ever will pass any threshold.
        counts = rest.growing[[name in read for name in model.compartments]].any(axis=(0, 1))
        quiet &= ~(own & counts)
    if (doubtful := np.flatnonzero(marked & quiet)).size:
        quiet[doubtful] = ~disease_free_state(instances.take(doubtful), None).ambiguous
    return quiet


def _would_reset(system: System, state: Floats, time: Floats) -> Booleans:
    """Whether an event whose condition is true at the (row, point) `state` would change it.

    One such as `I < limit` fires as infection dies out, and may end a lockdown that the start had.
    """
    true, of_triggers = margins(system, state, time) > 0, triggers(system)[0]
    found = np.zeros(system.count, np.bool_)
    for event in np.unique(of_triggers).tolist():
        change = np.abs(jumped(system, event, state, time) - state)[~accumulators_of(system)]
        found |= true[of_triggers == event].any(axis=0) & (change > _SAME * state.max(axis=0)).any(
            axis=0
        )
    return found
