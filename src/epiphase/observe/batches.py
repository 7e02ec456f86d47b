"""The long-run outcome of a batch of instances from one start. A bad point fails alone."""

from __future__ import annotations

from epiphase.base.arrays import Integers
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.batches import starting_runs
from epiphase.model.instances import Instances, Start
from epiphase.observe.classify import classify
from epiphase.observe.delay_control import controlled_observation
from epiphase.observe.results import Observation


def observe(instances: Instances, start: Start, settings: SolverSettings) -> Observation:
    """The long-run state of each point, which does not depend on any stored window."""

    def run(points: Integers, refinement: int) -> Observation:
        seen = Observation.pending(len(points), *start.state.shape[:2])
        for part, runs in starting_runs(instances, start, points, refinement):
            seen.put(part, classify(runs, settings))
        return seen

    return controlled_observation(run, instances, settings)
