"""Label the runs that an engine stopped because they failed, grew, or lost all their hosts."""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Floats, Integers
from epiphase.base.outcomes import Outcome, Reason
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate import thresholds
from epiphase.integrate.advance import advance
from epiphase.integrate.runs import Runs, Status
from epiphase.observe.classification import Classification
from epiphase.observe.negative_states import bystanders, deficits
from epiphase.observe.pending_events import fires_on_the_way

#: A run is looked at each time that its population has grown by this factor. It is unbounded past
#: this many times its start (or one individual), or if it grows still after this many of its
#: fastest time scales, beyond which a steady inflow would be lost in the rounding of other flows.
_GROWTH, _UNBOUNDED, _AGES = 10.0, 1e18, 1e11
#: A run of that age may only be having a late outbreak. So it must grow by this factor more, and
#: take its time again.
_FURTHER = 2.0
#: Whether infection persists in a forced run that grows is read over this share of its age more.
_FURTHER_AGE = 0.5
#: A run is blowing up if it stalls after growing this many times, or grows this much faster than
#: in proportion to time.
_BLOW_UP = 1e4
#: After a very long wait, an outbreak's steps are lost in the rounding of the time. Where the rates
#: no longer depend on it, the clock is put back, this many times at most.
_MOST_RESTARTS = 3


class StopHandler:
    def __init__(self, classification: Classification, settings: SolverSettings) -> None:
        self.classification, self.settings, runs = classification, settings, classification.runs
        self.first_population = runs.population.copy()
        #: When each run was last looked at, and whether it was then aged and growing slowly.
        self.looked, self.was_creeping = np.zeros(runs.count), np.zeros(runs.count, np.bool_)
        self.restarts = np.zeros(runs.count, np.int64)
        runs.growth_bound = _GROWTH**2 * runs.population
        runs.extinction_bound = thresholds.DIED_OUT * runs.has_hosts

    def examine(self) -> None:
        status = self.classification.runs.status
        self.classification.label(status == Status.PILED_UP, Outcome.FAILED, Reason.EVENTS_PILE_UP)
        for ending, test in (
            (Status.STALLED, self._stalled),
            (Status.ESCAPED, self._escaped),
            (Status.DIED_OUT, self._died_out),
        ):
            if (chosen := np.flatnonzero(status == ending)).size:
                test(chosen)
        self._negative()

    def _negative(self) -> None:
        """A run without delays has failed if it has been below zero on its group's own scale."""
        runs = self.classification.runs
        if runs.system.layout.program.delays:
            # So the lowest value of a bystander is that of the search for a cycle that follows.
            runs.lowest[bystanders(runs.system)] = 0.0
            return
        negative = runs.status == Status.NEGATIVE
        negative |= deficits(runs, runs.lowest) > -thresholds.NEGATIVE
        self.classification.label(negative, Outcome.FAILED, Reason.NEGATIVE_STATE)

    def _stalled(self, chosen: Integers) -> None:
        """A run whose step vanished has failed, or blown up if it has also grown greatly."""
        classification, runs = self.classification, self.classification.runs.take(chosen)
        finite = np.isfinite(runs.system.rates(runs.true_state(), runs.t)).all(axis=0)
        numbers, origin = classification.numbers[chosen], 2 * runs.forcing.settled
        again = finite & (self.restarts[numbers] < _MOST_RESTARTS) & (runs.t > 2 * origin)
        again &= ~(runs.forcing.period > 0)
        classification.runs.t[chosen[again]] = classification.runs.stationary_after[
            chosen[again]
        ] = origin[again]
        self.looked[numbers[again]] = origin[again]
        self.restarts[numbers[again]] += 1

        cause = np.where(finite, Reason.STEP_TOO_SMALL, Reason.NOT_FINITE)
        classification.label(chosen[~again], Outcome.FAILED, cause[~again])
        grown = runs.population > _BLOW_UP * self.first_population[numbers]
        self._unbounded(chosen[grown & ~again], Reason.BLOW_UP)

    def _escaped(self, chosen: Integers) -> None:
        """A run that keeps growing is unbounded; any other gets a higher `growth_bound`."""
        classification, runs = self.classification, self.classification.runs.take(chosen)
        numbers = classification.numbers[chosen]
        aged = runs.t * runs.system.jacobian(runs.true_state(), runs.t).norm > _AGES
        sudden = runs.t > _BLOW_UP * (runs.t - self.looked[numbers])
        creeping = aged & ~sudden & (runs.t > runs.forcing.settled)
        vast = runs.population > _UNBOUNDED * np.maximum(self.first_population[numbers], 1.0)
        endless = vast | (creeping & self.was_creeping[numbers])
        sudden |= vast & (self.restarts[numbers] > 0)
        self._unbounded(chosen[endless & ~sudden], Reason.SUSTAINED_GROWTH)
        self._unbounded(chosen[endless & sudden], Reason.BLOW_UP)
        self.looked[numbers], self.was_creeping[numbers] = runs.t, creeping
        classification.runs.growth_bound[chosen] = (
            np.where(creeping, _FURTHER, _GROWTH) * runs.population
        )

    def _unbounded(self, chosen: Integers, reason: Reason) -> None:
        if chosen.size:
            runs = self.classification.runs.take(chosen)
            growth = self._mean_growth(runs) if reason == Reason.SUSTAINED_GROWTH else runs.growth
            falling = growth * runs.t < thresholds.VANISHING_POWER
            stays = runs.system.infected[:, None] & (runs.state > 0)
            self.classification.label(chosen, Outcome.UNBOUNDED, reason)
            self.classification.set_persists(
                chosen, stays & ~runs.components.by_state(falling, False)
            )
            # Only a subtracted delayed term lets an epidemic of negative size grow.
            lowest = runs.true_state()[runs.system.infected].min(axis=0, initial=0.0)
            negative = chosen[lowest < thresholds.NEGATIVE * runs.population]
            self.classification.label(negative, Outcome.FAILED, Reason.NEGATIVE_STATE)

    def _mean_growth(self, runs: Runs) -> Floats:
        """Each component's growth rate; under forcing, its mean over some further whole cycles."""
        growth, cycle = runs.growth.copy(), np.fmax(runs.forcing.period, runs.forcing.longest_cycle)
        if (forced := np.flatnonzero(cycle > 0)).size:
            later, cycle = runs.take(forced), cycle[forced]
            span = np.ceil(_FURTHER_AGE * later.t / cycle) * cycle
            later.until, later.step_limit = later.t + span, later.steps + self.settings.max_steps
            advance(later, self.settings)
            mean = (later.log_size - runs.log_size[:, forced]) / span
            growth[:, forced] = np.where(later.status == Status.ARRIVED, mean, growth[:, forced])
        return growth

    def _died_out(self, chosen: Integers) -> None:
        """Hosts that could grow again are only in a trough, and their run goes on."""
        classification, runs = self.classification, self.classification.runs.take(chosen)
        state, accumulators = runs.true_state(), runs.components.accumulators
        growth = (
            runs.system.jacobian(state, runs.t).restrict(~accumulators).leading_eigenvalue().real
        )
        gone = (growth < 0) & (runs.t > runs.forcing.settled) & ~(runs.forcing.period > 0)
        limit = np.where(accumulators[:, None], state, 0.0)
        gone &= ~fires_on_the_way(runs, limit)
        limit = limit[:, gone]
        classification.label(chosen[gone], Outcome.DISEASE_FREE, Reason.EXPONENTIAL_DECAY)
        classification.describe(chosen[gone], limit, np.zeros(limit.shape, np.bool_))
        classification.runs.extinction_bound[chosen] = 0.0
