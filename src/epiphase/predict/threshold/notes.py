"""What limits the meaning of R0 at a point, and why a model with events may have none."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Floats
from epiphase.base.outcomes import R0Note
from epiphase.model.expr.tree import ZERO
from epiphase.model.instances import Instances, Start
from epiphase.model.terms import with_zeros
from epiphase.model.transitions import transitions
from epiphase.predict.threshold.background import needs_disease_free
from epiphase.predict.threshold.cure import cured
from epiphase.predict.threshold.events import with_events
from epiphase.predict.threshold.linearisation import frozen_reproduction
from epiphase.predict.threshold.reproduction import reproduction_number
from epiphase.system.forcing import breaks_period, forcing

#: The susceptible are lost below this share of their start.
_LOST = 1e-9


def r0_notes(
    instances: Instances, start: Start | None, r0: Floats, disease_free: Floats
) -> tuple[NDArray[np.int8], Floats]:
    """Each point's `R0Note`; and where that is `NO_SUSCEPTIBLES`, R at the start.

    `disease_free` has the axes (compartment, group, point). R at the start is the radius of F V^-1
    at time 0, with the start's infected counted as susceptible. It is given where it exceeds 1
    although R0 does not, as when vaccination would in the end reach all of a closed population.
    """
    model, at_start = instances.model, np.full(instances.count, np.nan)
    if start is not None and (points := np.flatnonzero(r0 <= 1)).size:
        homes = np.isin(model.compartments, list(transitions(model).homes.values()))
        first = cured(instances.take(points), start.state[..., points])
        lost = (disease_free[homes][..., points] < _LOST * first[homes]).any(axis=(0, 1))
        if (points := points[lost]).size:
            time = np.zeros(len(points))
            at_start[points] = frozen_reproduction(instances.take(points), time, first[..., lost])
    at_start = np.where(at_start > 1, at_start, np.nan)
    notes = np.select(
        [needs_disease_free(instances, start), breaks_period(instances), at_start > 1],
        [R0Note.NEEDS_DISEASE_FREE, R0Note.PERIOD_NOT_KEPT, R0Note.NO_SUSCEPTIBLES],
    )
    return notes.astype(np.int8), np.where(notes == R0Note.NO_SUSCEPTIBLES, at_start, np.nan)


def notes_on_events(instances: Instances, start: Start | None, r0: Floats) -> Iterator[str]:
    """Which results have no meaning, and why R0 is NaN at those of the points where it is."""
    model = instances.model
    pulses = [event for event in model.events if event.every is not None]
    if pulses:
        yield (
            "with pulses R0 is the threshold over a whole period, and there is no equilibrium: "
            "the endemic state, the saddle and the direction of the bifurcation are left empty"
        )
    missing = np.flatnonzero(np.isnan(r0))
    if not (len(missing) and model.events):
        return
    instances, start = instances.take(missing), start and start.take(missing)
    timed = with_events(instances, (event for event in model.events if event.condition is None))
    by_condition = ~np.isnan(reproduction_number(timed, start))
    if by_condition.any():
        yield (
            "no R0 where a `when` event may fire without infection, or at the least trace of it: "
            "the disease-free state of the equations is then not the one that runs meet"
        )
    endless = np.isinf(forcing(instances).settled) & ~by_condition
    if endless.any():
        yield (
            "no R0 was found where the events and the rates never come to share a period; "
            "make each interval a simple fraction or multiple of the others"
        )
    if (by_condition | endless).all():
        return
    values = (value for event in pulses for name, value in event.action if name in model.infected)
    if any(with_zeros(value, model.infected) != ZERO for value in values):
        yield "no R0 where pulses bring infection from outside, since no state is then disease-free"
    elif pulses and not model.new_infections:
        yield "no R0 from `next_generation` under pulses: give `new_infections`"
    else:
        yield "no R0 where no stable disease-free state or next-generation matrix was found"
