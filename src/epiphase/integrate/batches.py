"""Solve a batch of instances from one start. A bad point fails alone, and raises nothing."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate import delay_control, delay_onset, window
from epiphase.integrate.runs import Runs
from epiphase.integrate.window import Outbreak
from epiphase.model.instances import Instances, Start
from epiphase.system.build import systems
from epiphase.system.events.models import event_models
from epiphase.system.forcing import forcing
from epiphase.system.program import program_of
from epiphase.system.rewriting.integrable import integrable, integrable_model


def trajectories(
    instances: Instances, start: Start, times: Floats, settings: SolverSettings
) -> Floats:
    """(point, time, compartment, group) at these increasing times; NaN after a run fails."""
    return checked_trajectories(instances, start, times, settings)[0]


def checked_trajectories(
    instances: Instances, start: Start, times: Floats, settings: SolverSettings
) -> tuple[Floats, Booleans]:
    """The same, and the points whose delays could not be resolved to the tolerance."""
    times = np.ascontiguousarray(times, np.float64)

    def run(points: Integers, refinement: int, counts: Integers) -> Floats:
        wanted = times[: counts.max(initial=0)]
        shape = (len(wanted), *start.state.shape[:2])
        values = np.empty((len(points), *shape))
        for part, runs in (
            starting_runs(instances, start, points, refinement, times[-1]) if len(wanted) else ()
        ):
            until = times[counts[part] - 1]
            by_row = delay_onset.sample(runs, start, wanted, settings, until)
            by_compartment = runs.system.states.unpack(np.moveaxis(by_row, 2, 0))
            sampled = np.moveaxis(by_compartment[: len(start.state)], (0, 1), (2, 3))
            if len(part) == len(points):
                return sampled
            values[part] = sampled
        return values

    return delay_control.controlled_trajectories(run, instances, len(times), settings)


def outbreak(instances: Instances, start: Start, end: float, settings: SolverSettings) -> Outbreak:
    """The peak and the cumulative infections from time 0 to `end`."""
    instances, start = window.with_accumulator(instances, start)

    def run(points: Integers, refinement: int) -> Outbreak:
        count = len(points)
        found = Outbreak(np.empty(count), np.empty(count), np.empty((count, len(instances.groups))))
        for part, runs in starting_runs(instances, start, points, refinement, end):
            found.put(part, window.measure_outbreak(runs, end, settings))
        return found

    return delay_control.controlled_outbreak(run, instances, settings)


def prepare(instances: Instances, settings: SolverSettings) -> None:
    """Compile now, so that workers find their kernels in the cache."""
    if settings.engine == "compiled":
        from epiphase.integrate.compiled import engine

        integrated = integrable_model(instances.model)
        engine.integrator()
        engine.model_module(program_of(integrated, chains=True))
        for model in event_models(integrated):
            engine.events_module()
            engine.model_module(program_of(model, chains=False))


def starting_runs(
    instances: Instances, start: Start, points: Integers, refinement: int, end: float = 0.0
) -> Iterator[tuple[Integers, Runs]]:
    """The chosen points, in parts that share a layout. `end` is that of `forcing`.

    The runs are those of the `integrable_model`, which may have further compartments at the end.
    """
    if len(points) < instances.count:
        instances, start = instances.take(points), start.take(points)
    timing = forcing(instances, end)
    instances, start = integrable(instances, start)
    for part, system in systems(instances, refinement):
        yield part, Runs.starting(system, timing.take(part), system.initial(start.take(part)))
