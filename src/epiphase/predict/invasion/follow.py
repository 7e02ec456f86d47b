"""R0 along whatever the uninfected do: a cycle, a torus, a neutral family, or endless growth.

R0 is the number by which new infections must be divided for a vanishingly small seed neither to
grow nor to decay (Wang and Zhao 2008; Wang and Zhao 2013 for almost periodic rates). At an
equilibrium or on a forced cycle that is the usual R0, which other modules find more quickly.

1. The uninfected are followed from the start, in rounds that double the time.
2. If they come to rest, R0 is that of F V^-1 there. If a population grows or shrinks without end,
   it is the limit of that number along the way, which may be 0 or infinite.
3. Otherwise a seed is sown, and the secant method finds the divisor at which its mean growth rate
   over a span is zero. The span is doubled until two results agree.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.solver_settings import SolverSettings
from epiphase.delay.refinement import refine_chains
from epiphase.integrate.runs import Runs, Status
from epiphase.model.description import Model
from epiphase.model.expr.operators import is_step
from epiphase.model.expr.tree import names, walk
from epiphase.model.instances import Instances, Start
from epiphase.numerics.scalar_roots import rising_root
from epiphase.predict.invasion import hosts, seed
from epiphase.predict.threshold.cure import cured
from epiphase.predict.threshold.extra import EXTRA, with_extra_infections
from epiphase.predict.threshold.linearisation import frozen_reproduction
from epiphase.predict.threshold.populations import population_totals
from epiphase.system.build import systems

_SETTINGS = SolverSettings(rtol=1e-9)
#: The steps in which the uninfected approach their attractor, and the most rounds.
_APPROACH, _MOST_ROUNDS = 16_000, 400
#: Once a population has changed by the first factor, F V^-1 may have reached its limit. At the
#: second, one that has meanwhile changed by the third is on its way to 0 or infinity.
_FAR, _FARTHEST, _ENDLESS = np.log(1e6), np.log(1e30), np.log(1e5)
#: Where all the uninfected are below this share of their start, they are dying out.
_VANISHED = 1e-12
#: The first span is this share of the approach, and is doubled at most so often.
_FIRST_SPAN, _MOST_DOUBLINGS = 1 / 8, 7
#: Two results agree to the first share. On the longest span or with the finest chains, a result
#: stands if it is good to the second.
_AGREEMENT, _ROUGH_AGREEMENT = 3e-7, 1e-3
#: Two refinements of chains agree to this, up to 80 nodes for a fixed delay. Their spans need agree
#: only to a tenth of it.
_CHAINS_AGREEMENT, _FINEST_REFINEMENT = 1e-4, 4
#: The secant method stops at this step in log R0. Its error is then about the square of that.
_LAST_SECANT = 3e-5
#: An extra share of exactly zero would change the pattern of zeros, and so the states' layout.
_NO_EXTRA = 1e-30


@dataclass(frozen=True)
class Followed:
    """The first axis is the point. Each value is NaN where it was not found."""

    r0: Floats
    #: The mean rate at which a little infection grows.
    growth: Floats
    #: (point, compartment, group): the mean of the uninfected, unless they grow or shrink for ever.
    mean: Floats

    @classmethod
    def blank(cls, instances: Instances) -> Followed:
        shape = (instances.count, len(instances.model.compartments), len(instances.groups))
        unknown = np.full(instances.count, np.nan)
        return cls(unknown, unknown.copy(), np.full(shape, np.nan))

    def put(self, points: Integers, other: Followed) -> None:
        self.r0[points], self.growth[points], self.mean[points] = other.r0, other.growth, other.mean


def follow(instances: Instances, start: Start, dies_out: Booleans) -> Followed:
    """R0 on the attractor that the uninfected reach from this start.

    `dies_out` marks the points at which a population is known to shrink for ever. Elsewhere a small
    one may only be in the trough of a cycle.
    """
    found, change = Followed.blank(instances), np.zeros(instances.count)
    # The model with extra infections conserves nothing, so it cannot say where the infected belong.
    start = replace(start, state=cured(instances, start.state))

    def improve(points: Integers, refinement: int) -> Booleans:
        coarser, own = found.r0[points], instances.take(points)
        extra = replace(
            own,
            model=with_extra_infections(own.model),
            values={**own.values, EXTRA.name: np.full((1, 1, 1), _NO_EXTRA)},
        )
        for part, runs in hosts.host_runs(extra, start.take(points), refinement):
            found.put(points[part], _follow(own.take(part), runs, dies_out[points[part]]))
        change[points] = _change(found.r0[points], coarser)
        # The coarsest chains may damp a cycle, and then agree on an equilibrium.
        return (change[points] <= _CHAINS_AGREEMENT) & (refinement > 1)

    rough = refine_chains(instances, np.arange(instances.count), improve, _FINEST_REFINEMENT)
    found.r0[rough[change[rough] > _ROUGH_AGREEMENT]] = np.nan
    return found


def _change(finer: Floats, coarser: Floats) -> Floats:
    same = (finer == coarser) | (np.isnan(finer) & np.isnan(coarser))
    return np.where(same, 0.0, np.nan_to_num(np.abs(coarser / finer - 1), nan=np.inf))


def _follow(instances: Instances, runs: Runs, dies_out: Booleans) -> Followed:
    found = Followed.blank(instances)
    hosts.leave_equilibrium(runs)
    is_far = _approach(instances, runs, dies_out, found)
    moving = np.flatnonzero(
        np.isnan(found.r0) & hosts.is_sound(runs) & (runs.t > runs.forcing.established)
    )
    if moving.size and instances.model.new_infections:
        found.put(moving, _by_seed(instances.take(moving), runs.take(moving)))
    found.mean[is_far] = np.nan
    return found


def _approach(instances: Instances, runs: Runs, dies_out: Booleans, found: Followed) -> Booleans:
    """Advance the runs, and fill in the R0 of those that need no seed (steps 1 and 2).

    Returns the runs in which some population has changed beyond all proportion.
    """
    first = population_totals(instances.model, hosts.compartments_of(runs, instances))
    largest = runs.population.copy()
    earliest, latest, moved = np.full((3, runs.count), np.nan)
    # Uninfected who slide along a switch feel a mixture of its sides, which only the seed sees.
    smooth = not _has_switches(instances.model)
    runs.until, going = 1 / hosts.fastest_rate(runs), np.arange(runs.count)
    for _ in range(_MOST_ROUNDS):
        part = runs.take(going)
        early = part.t < part.forcing.established
        part.steps = np.where(early, 0, part.steps)
        hosts.go_on(part, _SETTINGS, np.where(early, _SETTINGS.max_steps, _APPROACH - part.steps))
        state = hosts.compartments_of(part, instances)
        ratios = np.log(population_totals(instances.model, state) / first[:, going])
        shrinks = dies_out[going] | (state.max(axis=(0, 1)) < _VANISHED * largest[going])
        ratios = np.where(shrinks, np.abs(ratios), ratios)
        moved[going] = np.where(first[:, going] > 0, ratios, 0.0).max(axis=0, initial=0)
        is_far, sound = moved[going] > _FAR, hosts.is_sound(part)
        rests = (part.status == Status.STATIONARY) & ~is_far
        if (looked := np.flatnonzero(sound & ((rests & smooth) | (is_far & ~early)))).size:
            points = going[looked]
            time = np.where(hosts.is_steady(part), part.t, part.forcing.established)[looked]
            r0 = frozen_reproduction(instances.take(points), time, state[..., looked])
            earliest[points] = np.where(np.isnan(earliest[points]), r0, earliest[points])
            settles = (r0 > 0) & (np.abs(r0 / latest[points] - 1) <= 0.01 * _AGREEMENT)
            trend = np.where(moved[points] > _FARTHEST, np.log(r0 / earliest[points]), 0.0)
            found.r0[points] = np.select(
                [
                    rests[looked] | (settles & hosts.is_steady(part)[looked]),
                    np.abs(trend) > _ENDLESS,
                ],
                [r0, np.where(trend > 0, np.inf, 0.0)],
                np.nan,
            )
            found.mean[points], latest[points] = np.moveaxis(state[..., looked], -1, 0), r0
        hosts.measure_from_here(part)
        part.until = np.where(part.status == Status.STATIONARY, part.until, 2 * part.t)
        part.stationary_after = np.where(is_far, np.inf, part.stationary_after)
        runs.put(going, part)
        spent = (part.status == Status.SPENT) | (moved[going] > _FARTHEST)
        going = going[sound & ~spent & ~rests & np.isnan(found.r0[going])]
        if not going.size:
            break
    return moved > _FAR


def _has_switches(model: Model) -> bool:
    """Whether the rates of the infected jump with the state of the uninfected."""
    uninfected = set(model.compartments) - set(model.infected)
    parts = (part for name in model.infected for part in walk(model.equations[name]))
    return any(is_step(part) and names(part) & uninfected for part in parts)


def _by_seed(instances: Instances, runs: Runs) -> Followed:
    """Step 3. Each span begins where the one before ended."""
    found, points = Followed.blank(instances), np.arange(runs.count)
    span, change = _FIRST_SPAN * (runs.t - runs.forcing.established), np.full(runs.count, np.inf)
    r0 = np.full(runs.count, np.nan)
    agreement = _CHAINS_AGREEMENT / 10 if instances.kernels else _AGREEMENT
    seed.sow(runs)
    for doubling in range(_MOST_DOUBLINGS):
        steps = 4 * _APPROACH * 2**doubling

        growth = partial(_growth, runs, span, steps)
        guess = np.nan_to_num(-np.log(r0), nan=0.0, posinf=39.0, neginf=-39.0)
        earlier, r0 = r0, np.exp(-rising_root(growth, guess, _LAST_SECANT))
        found.growth[points], mean = seed.mean_growth(runs, span, _SETTINGS, steps)
        mean = runs.system.states.unpack(mean)[: len(instances.model.compartments)]
        found.mean[points] = np.moveaxis(mean, -1, 0)
        before, change = change, _change(r0, earlier)
        # A slow drift of the uninfected changes R0 by more in each longer span.
        stands = (change <= agreement) | ((change <= _ROUGH_AGREEMENT) & (change < 1.5 * before))
        # A population that outgrows the floats ends the run, and leaves the result before.
        found.r0[points] = np.where(np.isnan(r0), found.r0[points], np.where(stands, r0, np.nan))
        going = np.flatnonzero((change > agreement) & ~np.isnan(r0))
        if not going.size:
            break
        points, runs, span = points[going], runs.take(going), 2 * span[going]
        r0, change = r0[going], change[going]
        hosts.measure_from_here(runs)
    return found


def _growth(runs: Runs, span: Floats, steps: int, log_factor: Floats, at: Integers) -> Floats:
    return seed.mean_growth(_with_factor(runs.take(at), log_factor), span[at], _SETTINGS, steps)[0]


def _with_factor(runs: Runs, log_factor: Floats) -> Runs:
    """The runs with their new infections multiplied by exp(log_factor)."""
    instances, extra = runs.system.instances, np.expm1(log_factor)
    values = {**instances.values, EXTRA.name: np.where(extra == 0, _NO_EXTRA, extra)[None, None]}
    ((_, system),) = systems(replace(instances, values=values), runs.system.delay_refinement)
    return replace(runs, system=system)
