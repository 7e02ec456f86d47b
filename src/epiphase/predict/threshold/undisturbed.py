"""Whether events with conditions leave the disease-free state, and so R0, as they are."""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Booleans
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
from epiphase.system.forcing import Forcing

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
    moved = np.zeros(instances.count, np.bool_)
    varies = depends_on_course(instances)
    begun = None if start is None else cured(instances, start.state)
    for points, system in systems(instances):
        state = system.states.pack(rest.state[..., points])
        steady = np.isnan(timing.period[points])
        quiet[points] = stays_quiet(system, state[:, None], time[None, points]) | ~steady
        if begun is not None:
            way = np.abs(system.states.pack(begun[..., points]) - state)[~accumulators_of(system)]
            moved[points] = (way > _SAME * state.max(axis=0)).any(axis=0)

    marked = np.zeros(instances.count, np.bool_)
    for event, own in zip(model.events, varies, strict=True):
        read = names(event.condition) if event.condition else set()
        marked |= own & (moved | (T.name in read))
        # A count that grows for ever will pass any threshold.
        counts = rest.growing[[name in read for name in model.compartments]].any(axis=(0, 1))
        quiet &= ~(own & counts)
    if (doubtful := np.flatnonzero(marked & quiet)).size:
        quiet[doubtful] = ~disease_free_state(instances.take(doubtful), None).ambiguous
    return quiet
