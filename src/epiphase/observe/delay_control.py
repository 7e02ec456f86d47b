"""Accept an outcome of a delay model only if it does not depend on the discretisation."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.outcomes import Outcome, Reason
from epiphase.base.solver_settings import SolverSettings
from epiphase.delay.chains import has_exact_chains
from epiphase.integrate.delay_control import (
    FINEST_REFINEMENT,
    ROUGH_AGREEMENT,
    agreement,
    refined,
    relative_difference,
)
from epiphase.model.instances import Instances
from epiphase.observe.negative_states import PASSING_DEFICIT
from epiphase.observe.results import Observation
from epiphase.system.delay_bandwidth import hides_no_oscillation

#: A cycle costs thousands of steps a refinement, and its period and mean are promised only to 1e-3.
_CYCLE_SLACK = 10.0
#: Causes that a finer chain would not remove.
_LASTING = (Reason.NO_START, Reason.FORCING_NEVER_SETTLES, Reason.BUDGET_SPENT, Reason.ERROR)
#: A chain's ripples change with its refinement, and a true deficit by less than this share.
_SAME_DEFICIT = 0.03


def controlled_observation(
    run: Callable[[Integers, int], Observation], instances: Instances, settings: SolverSettings
) -> Observation:
    """Outcomes that do not depend on the resolution; any other is undecided.

    A run that goes below zero is refined until it no longer does. It has failed once three
    refinements in a row agree on its deficit, or the last two do, or at once if chains are exact.
    """
    if not instances.kernels:
        return run(np.arange(instances.count), 0)
    exact = has_exact_chains(instances)
    deficit, agreements = np.zeros(instances.count), np.zeros(instances.count, np.int64)
    negative = np.zeros(instances.count, np.bool_)

    def judged(points: Integers, refinement: int) -> Observation:
        seen = run(points, refinement)
        is_deep = seen.deficit > PASSING_DEFICIT
        same = is_deep & (np.abs(seen.deficit - deficit[points]) <= _SAME_DEFICIT * seen.deficit)
        deficit[points], agreements[points] = seen.deficit, same * (agreements[points] + 1)
        needed = np.where(exact[points], 0, 1 if refinement == FINEST_REFINEMENT else 2)
        negative[points] = is_deep & (agreements[points] >= needed)
        failed = np.flatnonzero(negative[points])
        _withdraw(seen, failed, Outcome.FAILED, Reason.NEGATIVE_STATE)
        # This tells `_difference` that no finer chain is needed.
        seen.deficit[failed] = np.inf
        return seen

    def is_fine_enough(seen: Observation, points: Integers, refinement: int) -> Booleans:
        enough = ~np.isin(seen.outcome, (Outcome.DISEASE_FREE, Outcome.ENDEMIC))
        settled = np.flatnonzero(~enough)
        if settled.size:
            own, limits = instances.take(points[settled]), seen.limit[settled]
            enough[settled] = hides_no_oscillation(own, limits, refinement, agreement(settings))
        return negative[points] | (enough & (seen.deficit <= PASSING_DEFICIT))

    seen, differences = refined(judged, instances, settings, _difference, is_fine_enough)
    unresolved = np.flatnonzero((differences > ROUGH_AGREEMENT) & _is_decided(seen))
    _withdraw(seen, unresolved, Outcome.UNDECIDED, Reason.DELAY_UNRESOLVED)
    _withdraw(seen, _negative_infection(seen, instances), Outcome.FAILED, Reason.NEGATIVE_STATE)
    return seen


def _withdraw(seen: Observation, points: Integers, outcome: Outcome, reason: Reason) -> None:
    unknown = Observation.pending(len(points), *seen.limit.shape[1:])
    unknown.outcome[:], unknown.reason[:] = outcome, reason
    seen.put(points, unknown)


def _negative_infection(seen: Observation, instances: Instances) -> Integers:
    """A subtracted delayed term can take out more than the start put in."""
    infected = np.isin(instances.model.compartments, instances.model.infected)
    limits = seen.limit[:, infected]
    negative = (limits < 0).any(axis=1) & (limits <= 0).all(axis=1)
    return np.flatnonzero((negative & seen.persists).any(axis=1))


def _is_decided(seen: Observation) -> Booleans:
    return ~np.isin(seen.outcome, (Outcome.UNDECIDED, Outcome.FAILED))


def _difference(coarse: Observation, fine: Observation) -> Floats:
    numbers = np.maximum(
        relative_difference(coarse.limit, fine.limit, axis=(1, 2)),
        relative_difference(coarse.period, fine.period),
    )
    # The mean over irregular motion is a sample, and unbounded growth has no limit.
    numbers[np.isin(fine.outcome, (Outcome.IRREGULAR, Outcome.HETEROCLINIC, Outcome.UNBOUNDED))] = (
        0.0
    )
    peaks = relative_difference(coarse.prevalence_max, fine.prevalence_max)
    cycles = np.isin(fine.outcome, (Outcome.PERIODIC, Outcome.QUASI_PERIODIC))
    numbers[cycles] = np.maximum(numbers, peaks)[cycles] / _CYCLE_SLACK
    alike = (coarse.outcome == fine.outcome) & (coarse.persists == fine.persists).all(axis=1)
    lasting = (coarse.reason == fine.reason) & np.isin(fine.reason, _LASTING)
    lasting |= np.isinf(fine.deficit)
    return np.where(lasting, 0.0, np.where(alike & _is_decided(fine), numbers, np.inf))
