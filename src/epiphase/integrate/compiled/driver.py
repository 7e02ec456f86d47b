"""The main loop: step all lanes together, and give a lane the next run as soon as it is free."""

from __future__ import annotations

import math

from epiphase.integrate.compiled import dormand_prince, rodas
from epiphase.integrate.compiled.control import (
    ARRIVED,
    RUNNING,
    STIFF,
    accept_step,
    choose_step,
    error_norm,
)
from epiphase.integrate.compiled.recording import record
from epiphase.integrate.compiled.scaling import first_rates, rescale
from epiphase.integrate.compiled.simd.lanes import (
    Numbers,
    any_lane,
    compiled,
    first_lane,
    spread,
    with_lane,
)
from epiphase.integrate.compiled.simd.struct import hand_over
from epiphase.integrate.compiled.work import Work
from epiphase.integrate.runs import PER_RUN

#: Where the status is, counted back from the end of a run's rows.
_STATUS = len(PER_RUN) - PER_RUN.index("status")


@compiled
def integrate(w: Work) -> None:
    """Take each run that is waiting for this method as far as it is to go."""
    w.run, w.status = spread(-1.0), spread(ARRIVED)
    waiting = 0
    while True:
        free = w.status != RUNNING
        lanes = any_lane(free if waiting < w.count else free & (w.run >= 0.0))
        while lanes:
            waiting = _exchange(w, first_lane(lanes), waiting)
            lanes &= lanes - 1
        running = w.status == RUNNING
        if not any_lane(running):
            return
        if w.events:
            hand_over(w.fire, w)
            running = w.status == RUNNING
        lanes = any_lane(running & (w.t >= w.stop))
        while lanes:
            w.stop = with_lane(w.stop, first_lane(lanes), _next_stop(w, first_lane(lanes)))
            lanes &= lanes - 1

        scaled = rescale(w)
        first_rates(w, scaled)
        choose_step(w)
        if w.implicit:
            rodas.attempt(w, scaled)
        else:
            dormand_prince.attempt(w, scaled)
        error_norm(w)
        accepted = running & (w.error_norm <= 1.0)
        stiffness = spread(0.0) if w.implicit else dormand_prince.stiffness(w)
        if w.triggers and any_lane(accepted):
            hand_over(w.end_at_crossing, w)
        if w.record_rows:
            record(w, accepted)
        accept_step(w, accepted, stiffness)


@compiled
def _exchange(w: Work, lane: int, waiting: int) -> int:
    """Put the lane's run back, and load the first from `waiting` on. Returns the one after."""
    run = int(w.run[lane])
    if run >= 0:
        for row in range(w.data_rows):
            w.data[row * w.count + run] = w.state[row, lane]
    wanted, statuses = STIFF if w.implicit else RUNNING, (w.data_rows - _STATUS) * w.count
    while waiting < w.count and w.data[statuses + waiting] != wanted:
        waiting += 1
    if waiting == w.count:
        w.run = with_lane(w.run, lane, -1.0)
        return waiting

    for row in range(w.data_rows):
        w.state[row, lane] = w.data[row * w.count + waiting]
    for row in range(w.constant_rows):
        w.slots[w.constant_slots[row], lane] = w.constants[row * w.count + waiting]
    w.run = with_lane(w.run, lane, waiting)
    w.status = with_lane(w.status, lane, RUNNING)
    w.stop = with_lane(w.stop, lane, -math.inf)
    filled = int(w.filled[lane])
    due = w.times[filled] if filled < w.time_count else math.inf if w.time_count else -math.inf
    w.due = with_lane(w.due, lane, due)
    return waiting + 1


@compiled
def _next_stop(w: Work, lane: int) -> float:
    """The next time that no step may cross: a switch, an event, a phase of forcing, or the end."""
    run, stop = int(w.run[lane]), w.until[lane]
    after = w.t[lane] * (1 + 1e-13)
    stop = min(stop, _first_after(w.switches, w.switch_rows, w.switch_columns, run, 0.0, after))
    for clock in range(w.clocks):
        stop = min(stop, w.next_strike[clock, lane])
    period = w.periods[run]
    if period > 0 and w.phase_rows:
        began = after - after % period
        phase = _first_after(w.phases, w.phase_rows, w.phase_columns, run, began, after)
        stop = min(stop, phase, began + w.phases[min(run, w.phase_columns - 1)] + period)
    return stop


@compiled
def _first_after(
    times: Numbers, rows: int, columns: int, run: int, origin: float, after: float
) -> float:
    """The least origin + time beyond `after`, by bisection among a run's ordered times."""
    column, low, high = min(run, columns - 1), 0, rows
    while low < high:
        middle = (low + high) // 2
        if origin + times[middle * columns + column] > after:
            high = middle
        else:
            low = middle + 1
    return origin + times[low * columns + column] if low < rows else math.inf
