"""Follow runs until each has shown what it does in the long term.

Runs go in rounds. An engine stops a run when it seems to rest or when its steps have doubled; it
is then tested for rest, and if it keeps moving, for a cycle and at last for chaos. Every decision
about a run uses that run alone. docs/method.md gives the evidence for each outcome.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from epiphase.arrays import Booleans, Floats, Integers, ordered_sum
from epiphase.outcomes import Outcome, Reason
from epiphase.solve import thresholds
from epiphase.solve.advance import advance
from epiphase.solve.cycles import Motion, Subject, motion_of
from epiphase.solve.delay_residue import examine_without_residue
from epiphase.solve.divergence import lyapunov_exponent
from epiphase.solve.faces import persisting
from epiphase.solve.nudge import nudge
from epiphase.solve.rest import Rest
from epiphase.solve.results import Observation
from epiphase.solve.runs import Runs, Status
from epiphase.solve.settings import SolverSettings
from epiphase.solve.steps import Steps, recorded_steps

#: Evidence needs at least this accuracy, however rough the stored trajectories may be.
_LOOSEST_RTOL = 1e-6
#: Steps in the first round, before an unforced run is searched for a cycle, and before chaos is
#: considered, since chaotic transients are common and long.
_FIRST_ROUND, _BEFORE_CYCLES, _BEFORE_CHAOS = 400, 1600, 100_000
#: A search records a quarter as many steps as came before it, within these bounds on steps and
#: on numbers.
_RECORDED_STEPS, _RECORDED_NUMBERS = (400, 2000, 32_000), 4_000_000
#: Two states of a cycle are the same within this many tolerances: a period's errors add up.
_SAME = 100.0
#: A cycle must come back from a nudge this many times that.
_CYCLE_NUDGE = 100.0
#: A run that sits on an unstable rest point is nudged by this share, this many times at most.
_REST_NUDGE, _MOST_NUDGES = 1e-4, 4
#: After a false alarm, a run must last this many times as long before it may rest again.
_PATIENCE = 10.0
#: Below this share of the floor of its errors, whether a state falls is lost in them.
_RESOLVED = 1e-4
#: A run is looked at each time that its population has grown by this factor. It is unbounded past
#: this many times its start (or one individual), or if it grows still after this many of its
#: fastest time scales, beyond which a steady inflow would be lost in the rounding of other flows.
_GROWTH, _UNBOUNDED, _AGES = 10.0, 1e18, 1e11
#: A run is blowing up if it stalls after growing this many times, or grows this much faster than
#: in proportion to time.
_BLOW_UP = 1e4
_END_OF_TIME = 1e100


@dataclass
class _Trail:
    """The last search of a run that keeps moving."""

    motion: Motion
    nudged: bool = False


def classify(runs: Runs, settings: SolverSettings) -> Observation:
    return _Classifier(runs, replace(settings, rtol=min(settings.rtol, _LOOSEST_RTOL))).run()


class _Classifier:
    def __init__(self, runs: Runs, settings: SolverSettings) -> None:
        self.runs, self.settings, layout = runs, settings, runs.system.layout
        self.seen = Observation.pending(runs.count, layout.program.compartments, layout.groups)
        self.tolerance = _SAME * max(settings.rtol, SolverSettings.rtol)
        #: The number that each remaining run had at first, by which the rest of this is kept.
        self.numbers = np.arange(runs.count)
        self.first_population = runs.population.copy()
        self.nudges = np.zeros(runs.count, np.int64)
        self.decays: dict[int, tuple[float, Floats]] = {}
        self.trails: dict[int, _Trail] = {}

    def run(self) -> Observation:
        runs = self.runs
        runs.until = _END_OF_TIME
        runs.quiet = np.where(runs.forcing.period > 0, np.inf, 2 * runs.forcing.settled)
        runs.ceiling = _GROWTH**2 * runs.population
        self._label(np.isinf(runs.forcing.settled), Outcome.UNDECIDED, Reason.FORCING_NEVER_SETTLES)
        self._label(~np.isfinite(runs.state).all(axis=0), Outcome.FAILED, Reason.NO_START)
        while self._drop_decided():
            self._round()
        return self.seen

    def _drop_decided(self) -> bool:
        remaining = np.flatnonzero(self._pending())
        if len(remaining) < self.runs.count:
            self.runs, self.numbers = self.runs.take(remaining), self.numbers[remaining]
        return bool(remaining.size)

    def _pending(self) -> Booleans:
        return self.seen.outcome[self.numbers] == Outcome.PENDING

    def _label(self, chosen: ArrayLike, outcome: ArrayLike, reason: ArrayLike) -> None:
        numbers = self.numbers[np.asarray(chosen)]
        self.seen.outcome[numbers], self.seen.reason[numbers] = outcome, reason

    def _round(self) -> None:
        runs = self.runs
        doubled = np.clip(2 * runs.steps, _FIRST_ROUND, None)
        allowance = np.where(runs.steps >= runs.allowance, doubled, runs.allowance)
        runs.allowance = np.minimum(allowance, self.settings.max_steps)
        advance(runs, self.settings, watched=True)
        self._label_endings()

        settled = self._pending() & (runs.t > runs.forcing.settled)
        forced = runs.forcing.period > 0
        if (chosen := np.flatnonzero(settled & ~forced)).size:
            self._test_for_rest(chosen)
        moving = (runs.status == Status.SPENT) & (forced | (runs.steps >= _BEFORE_CYCLES))
        if (chosen := np.flatnonzero(settled & moving & self._pending())).size:
            self._test_for_cycles(chosen)
        spent = (runs.steps >= self.settings.max_steps) | (runs.t >= _END_OF_TIME)
        self._label(spent & self._pending(), Outcome.UNDECIDED, Reason.BUDGET_SPENT)

    def _label_endings(self) -> None:
        """Runs that cannot go on."""
        runs, status = self.runs, self.runs.status
        self._label(status == Status.NEGATIVE, Outcome.FAILED, Reason.NEGATIVE_STATE)
        if (chosen := np.flatnonzero(status == Status.STALLED)).size:
            part = runs.take(chosen)
            finite = np.isfinite(part.system.rates(part.true_state(), part.t)).all(axis=0)
            self._label(
                chosen, Outcome.FAILED, np.where(finite, Reason.STEP_TOO_SMALL, Reason.NOT_FINITE)
            )
            grown = part.population > _BLOW_UP * self.first_population[self.numbers[chosen]]
            self._label_unbounded(chosen[grown & (part.t > 0)], Reason.BLOW_UP)
        if (chosen := np.flatnonzero(status == Status.ESCAPED)).size:
            part = runs.take(chosen)
            aged = part.t * part.system.jacobian(part.true_state(), part.t).norm > _AGES
            first = np.maximum(self.first_population[self.numbers[chosen]], 1.0)
            endless = (aged & (part.t > part.forcing.settled)) | (
                part.population > _UNBOUNDED * first
            )
            speed = np.abs(part.system.rates(part.true_state(), part.t)).max(axis=0)
            sudden = speed * part.t > _BLOW_UP * part.population
            self._label_unbounded(chosen[endless & ~sudden], Reason.SUSTAINED_GROWTH)
            self._label_unbounded(chosen[endless & sudden], Reason.BLOW_UP)
            runs.ceiling[chosen] = _GROWTH * part.population
        if (chosen := np.flatnonzero(status == Status.DIED_OUT)).size:
            nothing = np.zeros((runs.system.size, len(chosen)))
            self._label(chosen, Outcome.DISEASE_FREE, Reason.EXPONENTIAL_DECAY)
            self._describe(chosen, nothing, nothing != 0)

    def _label_unbounded(self, chosen: Integers, reason: Reason) -> None:
        if chosen.size:
            runs = self.runs.take(chosen)
            falling = runs.growth * runs.t < thresholds.VANISHING_POWER
            stays = runs.system.infected[:, None] & (runs.state > 0)
            self._label(chosen, Outcome.UNBOUNDED, reason)
            self._put_persists(chosen, stays & ~runs.strands.by_state(falling, False))
            # Only a subtracted delayed term lets an epidemic of negative size grow.
            lowest = runs.true_state()[runs.system.infected].min(axis=0, initial=0.0)
            negative = chosen[lowest < thresholds.NEGATIVE * runs.population]
            self._label(negative, Outcome.FAILED, Reason.NEGATIVE_STATE)

    def _put_persists(self, chosen: Integers, persists: Booleans) -> None:
        by_compartment = persists[: self.runs.system.compartment_states]
        by_group = by_compartment.reshape(*self.seen.limit.shape[1:], -1).any(axis=0)
        self.seen.persists[self.numbers[chosen]] = by_group.T

    def _describe(self, chosen: Integers, limit: Floats, persists: Booleans) -> None:
        seen, numbers, system = self.seen, self.numbers[chosen], self.runs.system
        seen.limit[numbers] = limit[: system.compartment_states].T.reshape(
            -1, *seen.limit.shape[1:]
        )
        prevalence = ordered_sum(limit[system.infected])
        seen.prevalence_min[numbers] = seen.prevalence_max[numbers] = prevalence
        self._put_persists(chosen, persists)

    def _test_for_rest(self, chosen: Integers) -> None:
        runs = self.runs if len(chosen) == self.runs.count else self.runs.take(chosen)
        with np.errstate(all="ignore"):
            rest = examine_without_residue(runs)
        holds = rest.near & ((rest.staying.real < 0) | (rest.staying == 0))
        algebraic = self._decays_algebraically(chosen, runs, rest, holds & (rest.leaving == 0))
        accepted = np.flatnonzero((holds & (rest.leaving < 0)) | algebraic)
        endemic = rest.persists.any(axis=0)
        reason = np.select(
            [endemic, _never_infected(runs), algebraic],
            [Reason.STABLE_EQUILIBRIUM, Reason.NEVER_INFECTED, Reason.ALGEBRAIC_DECAY],
            Reason.EXPONENTIAL_DECAY,
        )
        outcome = np.where(endemic, Outcome.ENDEMIC, Outcome.DISEASE_FREE)
        self._label(chosen[accepted], outcome[accepted], reason[accepted])
        self._describe(chosen[accepted], rest.limit[:, accepted], rest.persists[:, accepted])

        runs.quiet = np.where(runs.status == Status.RESTING, _PATIENCE * runs.t, runs.quiet)
        # Long implicit steps damp an unstable mode, so they are kept short until the run has left.
        unstable = rest.near & (rest.staying.real > 0)
        with np.errstate(divide="ignore"):
            runs.longest = np.where(unstable, 0.5 / np.abs(rest.staying), runs.forcing.longest_step)
        stuck = np.flatnonzero(unstable & (rest.distance < 0.1 * _REST_NUDGE))
        if stuck.size:
            part = runs.take(stuck)
            nudge(part, 2 * np.abs(rest.staying[stuck]), _REST_NUDGE, rest.displacement[:, stuck])
            runs.put(stuck, part)
            self.nudges[self.numbers[chosen[stuck]]] += 1
            hopeless = self.nudges[self.numbers] > _MOST_NUDGES
            self._label(hopeless, Outcome.UNDECIDED, Reason.UNSTABLE_REST)
        if runs is not self.runs:
            self.runs.put(chosen, runs)

    def _decays_algebraically(
        self, chosen: Integers, runs: Runs, rest: Rest, neutral: Booleans
    ) -> Booleans:
        """With no rate to confirm it, every vanishing state must be lower still, much later.

        The largest alone is no evidence: it can fall for ages while a small one slowly takes over.
        """
        decays = np.zeros(runs.count, np.bool_)
        for run in np.flatnonzero(neutral).tolist():
            one, number = runs.take(np.array([run])), int(self.numbers[chosen[run]])
            strands, t = one.strands, one.t[0]
            watched = rest.vanishing[:, [run]] & (one.depth() > thresholds.VANISHED_LEVEL)
            sizes = np.abs(one.state) + _RESOLVED * one.error_floor(one.state)
            levels = np.log(sizes) + strands.by_state(one.offset, 0.0)
            then, before = self.decays.setdefault(number, (t, levels))
            if t >= _PATIENCE * then:
                falls = levels - before <= thresholds.VANISHING_POWER * np.log(t / then)
                decays[run] = falls[strands.by_state(watched, False)].all()
                self.decays[number] = (t, levels)
        return decays

    def _test_for_cycles(self, chosen: Integers) -> None:
        runs = self.runs.take(chosen)
        fewest, for_large, most = _RECORDED_STEPS
        most = min(most, max(for_large, _RECORDED_NUMBERS // (5 * runs.system.compartment_states)))
        lengths = np.clip(runs.steps // 4, fewest, most)
        nudged, unexplained = [], []
        for part, taken, steps in recorded_steps(runs, lengths, self.settings, watched=True):
            for column, run in enumerate(part.tolist()):
                if runs.status[run] != Status.SPENT or taken[column] < 2:
                    continue
                own = Steps(*(x[:, : taken[column], column] for x in vars(steps).values()))
                trail = self._follow(int(chosen[run]), own, _subject(runs, run))
                if trail is not None and trail.nudged:
                    nudged.append(run)
                elif trail is not None and not trail.motion.closes and trail.motion.pace > 0:
                    unexplained += [run] * int(runs.steps[run] >= _BEFORE_CHAOS)
        if nudged:
            disturbed = runs.take(np.array(nudged))
            rate = 2 * np.pi / np.array([motion.pace for motion in self._motions(chosen[nudged])])
            nudge(disturbed, rate, _CYCLE_NUDGE * self.tolerance)
            runs.put(np.array(nudged), disturbed)
        self.runs.put(chosen, runs)
        if unexplained:
            self._test_for_chaos(chosen[unexplained])

    def _motions(self, chosen: Integers) -> list[Motion]:
        return [self.trails[number].motion for number in self.numbers[chosen].tolist()]

    def _follow(self, run: int, steps: Steps, subject: Subject) -> _Trail | None:
        """A cycle counts once it is seen twice, and then again after a nudge."""
        number = int(self.numbers[run])
        earlier = self.trails.pop(number, None)
        motion = motion_of(steps, subject, earlier.motion if earlier else None, self.tolerance)
        repeats = earlier is not None and motion.repeats(earlier.motion, self.tolerance)
        if repeats and earlier and (earlier.nudged or not motion.mean[subject.infected].any()):
            if motion.is_steady:
                self._label_motion(run, motion, Outcome.ENDEMIC, Reason.STABLE_EQUILIBRIUM)
            elif self._label_motion(run, motion, Outcome.PERIODIC, Reason.STABLE_CYCLE):
                self.seen.period[number] = motion.duration
            return None
        self.trails[number] = _Trail(motion, nudged=repeats)
        return self.trails[number]

    def _test_for_chaos(self, chosen: Integers) -> None:
        motions = self._motions(chosen)
        pace = np.array([motion.pace for motion in motions])
        dying = ~np.isnan([motion.decay for motion in motions]).T
        exponents = lyapunov_exponent(self.runs.take(chosen), pace, dying, self.settings)
        for run, motion, exponent in zip(chosen.tolist(), motions, exponents, strict=True):
            reason = Reason.POSITIVE_LYAPUNOV_EXPONENT
            if exponent > 0 and self._label_motion(run, motion, Outcome.IRREGULAR, reason):
                self.seen.lyapunov_exponent[self.numbers[run]] = exponent

    def _label_motion(self, run: int, motion: Motion, outcome: Outcome, reason: Reason) -> bool:
        """The label, if infection takes part in the motion; if not, it is disease-free."""
        chosen = np.array([run])
        runs = self.runs.take(chosen)
        limit = runs.true_state()
        limit[: len(motion.mean), 0] = motion.mean
        limit[len(motion.mean) :] *= np.isnan(np.append(motion.decay, np.nan))[
            runs.strands.of_state[len(motion.mean) :], None
        ]
        persists = persisting(runs.system, np.nan_to_num(limit, posinf=0.0, neginf=0.0), runs.t)
        self._describe(chosen, limit, persists)
        if not persists.any():
            reason = Reason.NEVER_INFECTED if _never_infected(runs)[0] else Reason.EXPONENTIAL_DECAY
            self._label(chosen, Outcome.DISEASE_FREE, reason)
            return False
        self._label(chosen, outcome, reason)
        number = self.numbers[run]
        self.seen.prevalence_min[number], self.seen.prevalence_max[number] = motion.prevalence
        return True


def _never_infected(runs: Runs) -> Booleans:
    return runs.peak[runs.system.infected].max(axis=0) == 0


def _subject(runs: Runs, run: int) -> Subject:
    states = runs.system.compartment_states
    return Subject(
        period=runs.forcing.period[run],
        population=runs.population[run],
        peak=runs.peak[:states, run],
        strand=runs.strands.of_state[:states],
        tallies=runs.strands.tallies[:states],
        infected=runs.system.infected[:states],
    )
