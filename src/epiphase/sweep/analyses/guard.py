"""A check of R0 itself, wherever an outcome lies on the other side of the threshold.

Such a point is either a finding, as under a backward bifurcation, or has a wrong R0. They are told
apart by a vanishingly small seed, put among the uninfected of the first start once those have run
for a while. It follows the model's own equations, and owes nothing to `new_infections`, to
`next_generation` or to the disease-free state at which R0 was taken.
"""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.runs import Runs, Status
from epiphase.integrate.thresholds import EMPTY
from epiphase.model.instances import Instances, Start
from epiphase.predict.equilibria.stability import carrying_states
from epiphase.predict.invasion import hosts, seed
from epiphase.predict.threshold.background import drained
from epiphase.predict.threshold.populations import population_totals

_SETTINGS = SolverSettings(rtol=1e-6)
#: The resolution of chains: 40 nodes for a fixed delay.
_DELAY_REFINEMENT = 3
#: Nearer to 1, the errors of these runs could decide the sign.
_NEAR_THRESHOLD = 1e-4
#: The steps that the uninfected take alone, and the most that the seed takes.
_APPROACH, _MOST_STEPS = 4000, 100_000
#: The uninfected stop alone, and then the seed, once the population has changed by these factors.
_GROWN, _OVERGROWN = 1e10, 1e100
#: Beside hosts who are below this share of the population, the stored seed is no longer small.
_OUTNUMBERED = 1e-35
#: A change of the log size is evidence beyond the first number, and final beyond the second.
_CLEAR, _FINAL = 5.0, 2000.0
#: Each span is this many times the one before, and there are at most so many.
_LONGER, _MOST_SPANS = 3.0, 40


def seed_contradicts(instances: Instances, start: Start, r0: Floats) -> Booleans:
    """Whether the seed clearly grows although R0 < 1, or clearly decays although R0 > 1."""
    found = np.zeros(instances.count, np.bool_)
    for points, runs in hosts.host_runs(instances, drained(instances, start), _DELAY_REFINEMENT):
        hosts.leave_equilibrium(runs)
        runs.growth_bound, runs.extinction_bound = _GROWN * runs.population, runs.has_hosts / _GROWN
        present = _totals(runs) > 0
        hosts.go_on(runs, _SETTINGS, _APPROACH)
        # Infection that keeps arriving from outside grows from no seed at all.
        inflow = runs.system.rates(
            runs.true_state() * ~carrying_states(runs.system)[:, None], runs.t
        )
        found[points] = (inflow[runs.system.infected] > 0).any(axis=0) & (r0[points] < 1)
        ready = hosts.is_sound(runs) & (runs.t > runs.forcing.established)
        if (chosen := np.flatnonzero(ready)).size:
            found[points[chosen]] = _goes_against(
                runs.take(chosen), present[:, chosen], np.sign(r0[points[chosen]] - 1)
            )
    return found & (np.abs(r0 - 1) > _NEAR_THRESHOLD)


def _totals(runs: Runs) -> Floats:
    return population_totals(runs.system.source.model, runs.system.states.unpack(runs.true_state()))


def _goes_against(runs: Runs, present: Booleans, expected: Floats) -> Booleans:
    """Whether the seed's log size moved clearly against the expected sign in its last two spans.

    `present` marks the (population, run) that had members at the start.
    """
    found, points = np.zeros(runs.count, np.bool_), np.arange(runs.count)
    rests = runs.status == Status.STATIONARY
    span = np.where(rests, 30 / hosts.fastest_rate(runs), runs.t / 4)
    runs.stationary_after, runs.growth_bound = np.inf, _OVERGROWN * runs.population
    runs.extinction_bound = runs.has_hosts * _OUTNUMBERED
    seed.sow(runs)
    before = np.zeros(runs.count)
    for _ in range(_MOST_SPANS):
        hosts.measure_from_here(runs)
        seed.bury(runs)
        first, runs.until = seed.log_size(runs), runs.t + span
        hosts.go_on(runs, _SETTINGS, _MOST_STEPS - runs.steps)
        change, arrived = (seed.log_size(runs) - first) * expected, runs.status == Status.ARRIVED
        arrived &= ((_totals(runs) > _OUTNUMBERED * runs.population) | ~present[:, points]).all(
            axis=0
        )
        found[points[arrived]] = (np.maximum(change, before) < -_CLEAR)[arrived]
        # Removal at a constant rate ends a seed at once.
        ended = (first > EMPTY) & (seed.log_size(runs) == EMPTY)
        found[points[ended]], arrived = expected[ended] > 0, arrived & ~ended
        ends = (np.minimum(change, before) > _CLEAR) | (np.maximum(change, before) < -_FINAL)
        if not (going := np.flatnonzero(arrived & ~ends)).size:
            break
        points, runs, before = points[going], runs.take(going), change[going]
        span, expected = _LONGER * span[going], expected[going]
    return found
