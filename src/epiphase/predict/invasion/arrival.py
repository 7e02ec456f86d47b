"""Whether the uninfected do come to the equilibrium or forced cycle that root finding gave."""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.runs import Runs, Status
from epiphase.model.instances import Instances, Start
from epiphase.predict.invasion import hosts

_SETTINGS = SolverSettings(rtol=1e-8)
#: The steps that a run may take, and the resolution of its chains: 40 nodes for a fixed delay.
_MOST_STEPS, _DELAY_REFINEMENT = 50_000, 3
#: A run is at an equilibrium within the first share. A cycle may be one of a family, whose other
#: members have another R0, so it must be met to the second.
_AT_EQUILIBRIUM, _ON_CYCLE = 1e-3, 3e-5
#: A state counts as at least this share of the largest that the run has had.
_FLOOR = 1e-6


def arrives(
    instances: Instances, start: Start, state: Floats, time: Floats, period: Floats
) -> Booleans:
    """Whether the run from `start` reaches the (compartment, group, point) `state`.

    Where the `period` is NaN the run must come to rest there. Elsewhere it must be there at the
    `time` plus whole periods. A run that is infected from outside cannot tell, and passes.
    """
    found = np.zeros(instances.count, np.bool_)
    for points, runs in hosts.host_runs(instances, start, _DELAY_REFINEMENT):
        hosts.leave_equilibrium(runs)
        # Where only infection is forced, the uninfected rest although the rates do not.
        unit = np.where(period[points] > 0, period[points], 1 / hosts.fastest_rate(runs))
        was_near = np.zeros(len(points), np.bool_)
        while len(points):
            steady = hosts.is_steady(runs)
            runs.until = np.where(steady, runs.until, time[points] + unit)
            hosts.go_on(runs, _SETTINGS, _MOST_STEPS - runs.steps)
            tolerance = np.where(period[points] > 0, _ON_CYCLE, _AT_EQUILIBRIUM)
            near = _distance(runs, instances, state[..., points]) <= tolerance
            stays = np.where(steady, runs.status == Status.STATIONARY, was_near)
            found[points] = (near & stays) | ~runs.never_infected()
            going = np.flatnonzero(~found[points] & ~steady & (runs.status == Status.ARRIVED))
            points, runs = points[going], runs.take(going)
            unit, was_near = 4 * unit[going], near[going]
    return found


def _distance(runs: Runs, instances: Instances, state: Floats) -> Floats:
    counting = runs.system.states.unpack(runs.components.accumulators[:, None])[: len(state)]
    gaps = np.abs(hosts.compartments_of(runs, instances) - state)
    floor = _FLOOR * runs.population + 1e-300
    return np.where(counting, 0.0, gaps / (state + floor)).max(axis=(0, 1))
