"""What `check` says of the theory of a model with events."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.model.expr.tree import ZERO
from epiphase.model.instances import Instances, Start
from epiphase.model.terms import with_zeros
from epiphase.predict.threshold.events import with_events
from epiphase.predict.threshold.reproduction import reproduction_number
from epiphase.system.forcing import forcing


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
            "no R0, and no outcome, where the events and the rates never come to share a period; "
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
