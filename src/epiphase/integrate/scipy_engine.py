"""The slow second opinion: SciPy's LSODA, one run at a time, on the equations as they are written.

It shares no integrator and no lowering with the compiled engine (see `written`), and treats troughs
in another way. Each component is x = exp(s) z, where the further unknown s keeps the length of z
fixed:

    s' = z . g / z . z,    z' = g - s' z,    where g = exp(-s) f(exp(s) z).
"""

from __future__ import annotations

import threading
import warnings

import numpy as np
from scipy.integrate import LSODA

from epiphase.base.arrays import Floats
from epiphase.integrate import events, thresholds
from epiphase.integrate.record import NODES, SPAN_AT_PEAK, SPAN_PER_FALL, Record
from epiphase.integrate.runs import Runs, Status
from epiphase.integrate.thresholds import EMPTY
from epiphase.integrate.written import as_written
from epiphase.system.events.schedule import SAME_TIME
from epiphase.system.rewriting.switches import has_layers

#: LSODA's errors add up faster than the compiled methods', and it refuses less than the second.
_TIGHTER, _TIGHTEST = 0.03, 1e-13
#: After each event it begins again at first order, with errors that all lean one way.
_TIGHTER_WITH_EVENTS = 3e-4
#: The relative step of a central difference, whose error is then near its least; and one that
#: stays within the layer of a switch.
_DIFFERENCE, _DIFFERENCE_IN_LAYER = 1e-5, 1e-10
#: An empty component starts this far below its family, and is normalised once its z is this long.
_EMPTY_BELOW, _FILLED = np.log(1e-6), 1e-8
#: Rates are evaluated this far inside a stretch, relative to the time, for a switch at its ends.
_INSIDE = 1e-12
#: A trial step can put s far too high. Capped at this, the step fails its test and not the run.
_OVERSHOOT = 30.0
#: The first step, in fastest time scales, and the least that a stretch must add to the time.
_FIRST_STEP, _PROGRESS = 1e-3, 1 + 1e-9
#: Older LSODA keeps its state in globals.
_ONE_AT_A_TIME = threading.Lock()


def advance(runs: Runs, rtol: float, detect_events: bool, record: Record | None) -> None:
    rtol = max(rtol * (_TIGHTER_WITH_EVENTS if runs.system.actions else _TIGHTER), _TIGHTEST)
    runs.system = as_written(runs.system)
    for number in np.flatnonzero(runs.status == Status.RUNNING):
        run = runs.take(np.array([number]))
        own = None if record is None else Record(record.values[number], record.times)
        with _ONE_AT_A_TIME, np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a failure is reported as the run's status
            while run.status[0] == Status.RUNNING and events.fire(run):
                _Stretch(run, rtol, detect_events, own).integrate()
        runs.put(np.array([number]), run)


def _next_stop(run: Runs) -> float:
    after, period = run.t[0] * (1 + 1e-13), run.forcing.period[0]
    phases = run.forcing.phases[:, 0] + (after - after % period)
    stops = np.concatenate([run.forcing.switches[:, 0], phases, phases + period])
    return min(run.until[0], *run.next_strike[:, 0], stops[stops > after].min(initial=1e300))


class _Stretch:
    """One call of LSODA, to the next switch or event. Its unknowns are the states, then each s."""

    def __init__(self, run: Runs, rtol: float, detect_events: bool, record: Record | None) -> None:
        self.run, self.rtol, self.detect_events, self.record = run, rtol, detect_events, record
        self.components, self.size = run.components, run.system.size
        self.began, self.stop = run.t[0], _next_stop(run)
        self.longest_step = run.longest_step[0]
        if run.step[0] > 0:
            # Events are coming faster, and a long step could hide the next.
            self.stop = min(self.stop, self.began + 2 * run.step[0])
            self.longest_step, run.step = min(self.longest_step, run.step[0] / 4), 0.0
        self.membership = (
            self.components.of_state == np.arange(self.components.count)[:, None]
        ) * 1.0
        self.filled = run.log_size > EMPTY
        family = self._family_log_sizes(run.log_size)
        run.state *= run.factors(run.log_share() - run.log_size)
        run.log_scale = np.where(
            self.filled, run.log_size, np.where(family > EMPTY, family + _EMPTY_BELOW, 0)
        )

    def integrate(self) -> None:
        run = self.run
        floor = run.error_floor(self._true(np.concatenate([run.state, run.log_scale])))
        floor = np.where(self.components.of_state < 0, floor[:, 0], run.step_shares())
        self.floor = np.concatenate([floor, np.ones(self.components.count)])[:, None]
        unknowns = np.concatenate([run.state, run.log_scale])[:, 0]
        rates = self._rates(0.0, unknowns[:, None])
        if not np.isfinite(rates).all():
            run.status = Status.STALLED
            return
        # Near an equilibrium, LSODA's own first step is far too long for its first method.
        fastest = np.abs(
            np.append(self._jacobian(0.0, unknowns).diagonal(), rates[self.size :])
        ).max()
        solver = LSODA(
            lambda t, u: self._rates(t, u[:, None])[:, 0],
            0.0,
            unknowns,
            self.stop - self.began,
            first_step=min(_FIRST_STEP / fastest, self.stop - self.began, self.longest_step, 1e10),
            max_step=self.longest_step,
            rtol=self.rtol,
            atol=self.rtol * self.floor[:, 0],
            jac=self._jacobian,
        )
        while solver.status == "running" and run.status[0] == Status.RUNNING:
            solver.step()
            stuck = solver.status == "failed" or self._time(solver) == run.t[0]
            if stuck or not np.isfinite(solver.y).all():
                # A fresh start often gets further, if this one got anywhere.
                run.status = Status.RUNNING if run.t[0] > self.began * _PROGRESS else Status.STALLED
                return
            crossed = self._take_step(solver)
            if crossed or (self.components.largest(run.state)[~self.filled] > _FILLED).any():
                return

    def _time(self, solver: LSODA) -> float:
        """LSODA counts from the start of the stretch, or its first short steps would be lost."""
        return self.stop if solver.status == "finished" else self.began + solver.t

    def _family_log_sizes(self, log_sizes: Floats) -> Floats:
        highest = np.full(log_sizes.shape, EMPTY)
        np.maximum.at(highest, self.components.family, log_sizes)
        return highest[self.components.family]

    def _true(self, unknowns: Floats) -> Floats:
        return unknowns[: self.size] * self.components.by_state(np.exp(unknowns[self.size :]), 1.0)

    def _rates(self, elapsed: float, unknowns: Floats) -> Floats:
        """For any number of columns of unknowns."""
        z, s = unknowns[: self.size], unknowns[self.size :]
        population = np.log(self.run.population[0] + 1e-300)
        lift = np.maximum(population + thresholds.FAMILY_FLOOR - self._family_log_sizes(s), 0.0)
        shown = np.clip(s + lift, population + thresholds.COMPONENT_FLOOR, population + _OVERSHOOT)
        factors = self.components.by_state(np.exp(shown), 1.0)
        t = max(
            min(self.began + elapsed, self.stop * (1 - _INSIDE)),
            self.began * (1 + _INSIDE) + 1e-300,
        )
        rates = self.run.system.rates(z * factors, t) / factors
        growth = np.where(
            self.filled, self.membership @ (z * rates) / (self.membership @ z**2), 0.0
        )
        return np.concatenate([rates - self.membership.T @ growth * z, growth])

    def _jacobian(self, t: float, unknowns: Floats) -> Floats:
        sizes = np.abs(unknowns) + self.floor[:, 0]
        sizes[self.size :] = 1.0
        sizes *= _DIFFERENCE_IN_LAYER if has_layers(self.run.system) else _DIFFERENCE
        moves = np.diag(sizes)
        above, below = (self._rates(t, unknowns[:, None] + sign * moves) for sign in (1, -1))
        return np.nan_to_num((above - below) / (2 * sizes), posinf=0.0, neginf=0.0)

    def _take_step(self, solver: LSODA) -> bool:
        """Whether the step was cut short, where a condition changes."""
        run, unknowns, end = self.run, solver.y[:, None], self._time(solver)
        crossing = None
        if run.system.margins:
            dense, begun, length = solver.dense_output(), solver.t_old, solver.t - solver.t_old

            def at(shares: Floats) -> tuple[Floats, Floats, Floats]:
                values = dense(begun + shares * length)
                return values[: self.size], values[self.size :], run.t[0] + shares * length

            if crossing := events.first_crossing(run, at):
                run.horizon = np.maximum(run.horizon, end)
                unknowns = dense(begun + crossing.share * length)[:, None]
                end = min(max(run.t[0] + crossing.share * length, np.nextafter(run.t[0], end)), end)
        self._go_to(solver, unknowns, end)
        if crossing and run.t[0] == end:
            run.holds = crossing.holds
        return crossing is not None

    def _go_to(self, solver: LSODA, unknowns: Floats, end: float) -> None:
        run = self.run
        if self.record is not None and self.record.times is None:
            # A long step is recorded in pieces, each of which counts as a step.
            spans = np.maximum(SPAN_PER_FALL * (run.highest_log_size - run.log_size), SPAN_AT_PEAK)
            pieces = np.abs((unknowns[self.size :] - run.log_scale) / spans).max(initial=1.0)
            for t in np.linspace(run.t[0], end, int(min(np.ceil(pieces), 1000)) + 1)[1:]:
                if run.status[0] == Status.RUNNING:
                    self._write(solver, run.t[0] + NODES * (t - run.t[0]))
                    self._move(solver.dense_output()(t - self.began)[:, None], t)
            return
        if self.record is not None and self.record.times is not None:
            due = self.record.times[int(run.filled[0]) :]
            # A time that falls on an event shows the state before it, however either was rounded.
            self._write(solver, due[due <= end * (1 + SAME_TIME * bool(len(run.strikes)))])
        self._move(unknowns, end)

    def _write(self, solver: LSODA, times: Floats) -> None:
        assert self.record is not None
        if not len(times):
            return
        run, states = self.run, self.run.system.compartment_states
        unknowns = solver.dense_output()(times - self.began)
        columns = [self._true(unknowns)[:states]]
        if self.record.times is None:
            totals = self.membership[:, :states] @ np.abs(unknowns[:states])
            columns += [times[None], np.maximum(np.log(totals) + unknowns[self.size :], EMPTY)]
        self.record.values[int(run.filled[0]) :][: len(times)] = np.concatenate(columns).T
        run.filled += len(times)

    def _move(self, unknowns: Floats, t: float) -> None:
        run, h = self.run, t - self.run.t[0]
        before, log_size = np.concatenate([run.state, run.log_scale]), run.log_size.copy()
        run.t, run.log_scale = t, unknowns[self.size :]
        run.move_to(unknowns[: self.size])
        run.growth = np.where(self.filled, (run.log_size - log_size) / h, np.nan)
        run.steps += 1
        true = self._true(unknowns)
        run.peak, run.lowest = np.maximum(run.peak, np.abs(true)), np.minimum(run.lowest, true)
        run.population = max(run.population[0], np.abs(true[run.living]).max())

        scale = np.abs(unknowns) + self.floor
        scale[self.size :] = 1.0
        log_share, falls = run.log_share(), ~(run.growth * t >= thresholds.VANISHING_POWER)
        gone = (falls | (log_share < thresholds.VANISHED_LOG_SHARE)) & (
            log_share < thresholds.VANISHING_LOG_SHARE
        )
        ignored = np.concatenate(
            [self.components.by_state(gone, False) | self.components.accumulators[:, None], gone]
        )
        change = np.where(ignored, 0.0, np.abs(unknowns - before) / scale).max()
        self._set_status(true[: run.system.compartment_states], change * t / h)

    def _set_status(self, compartments: Floats, relative_change: float) -> None:
        """`relative_change` is how far the run would move, at its present speed, in its age."""
        run, population = self.run, self.run.population[0]
        may_be_negative = bool(run.system.layout.program.delays)
        reasons = [(Status.ARRIVED, run.t[0] >= run.until[0])]
        if self.detect_events:
            reasons += [
                (
                    Status.NEGATIVE,
                    compartments.min() < thresholds.NEGATIVE * population and not may_be_negative,
                ),
                (Status.ESCAPED, population > run.growth_bound[0]),
                (
                    Status.DIED_OUT,
                    np.abs(compartments[run.living]).max() < run.extinction_bound[0] * population,
                ),
                (
                    Status.STATIONARY,
                    relative_change <= thresholds.STATIONARY_CHANGE
                    and run.t[0] >= run.stationary_after[0],
                ),
            ]
        reasons += [(Status.SPENT, run.steps[0] >= run.step_limit[0])]
        run.status = next((status for status, holds in reasons if holds), Status.RUNNING)
