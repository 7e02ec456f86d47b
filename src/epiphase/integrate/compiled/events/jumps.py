"""Fire the events that are due, before a step. `integrate/events.py` states the rules."""

from __future__ import annotations

from math import log as scalar_log

from epiphase.integrate import thresholds
from epiphase.integrate.compiled.control import PILED_UP, RUNNING
from epiphase.integrate.compiled.events.crossings import evaluate, find_margins
from epiphase.integrate.compiled.scaling import rescale
from epiphase.integrate.compiled.simd.functions import INFINITY, NAN, exp, log, rough_log
from epiphase.integrate.compiled.simd.lanes import (
    Lanes,
    Mask,
    any_lane,
    compiled,
    inlined,
    maximum,
    minimum,
    spread,
    where,
)
from epiphase.integrate.compiled.work import Work
from epiphase.integrate.runs import FALSE, RISEN, TRUE
from epiphase.integrate.thresholds import EMPTY, FAMILY_FLOOR, UNDERFLOW
from epiphase.system.events.schedule import SAME_TIME

_LOG_UNDERFLOW = scalar_log(UNDERFLOW)


@compiled
def fire(w: Work) -> None:
    """Afterwards the first of the `margins` are those of the present state."""
    running = w.status == RUNNING
    if w.triggers:
        _look(w, running)
    for clock in range(w.clocks):
        due = running & (w.next_strike[clock] <= w.t * (1 + SAME_TIME))
        if any_lane(due):
            for i in range(w.compartment_states):
                w.chosen[i] = 1.0
            _jump(w, w.clock_events[clock], due)
            w.strikes[clock] = where(due, w.strikes[clock] + 1.0, w.strikes[clock])
            later = w.first_strike[clock] + w.strikes[clock] * w.interval[clock]
            later = where(w.interval[clock] > 0.0, later, INFINITY)
            w.next_strike[clock] = where(due, later, w.next_strike[clock])
            if w.triggers:
                _look(w, due)

    while w.triggers:
        fired = running & ~running
        for condition in range(w.conditions):
            due = _choose(w, condition, running)
            if any_lane(due):
                _jump(w, w.condition_events[condition], due)
                _look(w, due)
                fired |= due
        if not any_lane(fired):
            return
        running = fired & ~_piles_up(w, fired)


@compiled
def _look(w: Work, lanes: Mask) -> None:
    """Bring `holds` up to date. A condition that has risen stays so until its event has fired."""
    rescale(w)
    find_margins(w, spread(0.0), True, w.margins)
    for r in range(w.triggers):
        now = where(w.margins[r] > 0.0, where(w.holds[r] == FALSE, RISEN, TRUE), FALSE)
        w.holds[r] = where(lanes & (w.holds[r] != RISEN), now, w.holds[r])


@inlined
def _choose(w: Work, condition: int, running: Mask) -> Mask:
    """Mark as `chosen` the rows in which this condition has risen; return the lanes with any."""
    due = running & ~running
    for i in range(w.compartment_states):
        w.chosen[i] = 0.0
    for r in range(w.trigger_starts[condition], w.trigger_starts[condition + 1]):
        risen = running & (w.holds[r] == RISEN)
        w.chosen[w.trigger_rows[r]] = where(risen, 1.0, 0.0)
        w.holds[r] = where(risen, TRUE, w.holds[r])
        w.firings = where(risen, w.firings + 1.0, w.firings)
        due |= risen
    return due


@inlined
def _piles_up(w: Work, fired: Mask) -> Mask:
    """Note a firing, and stop the runs in which firings gather at one moment."""
    gap, scale = w.t - w.last_firing, maximum(w.horizon, w.t)
    shrunk = (gap <= thresholds.SHRUNK_GAP * w.last_gap) | (gap <= thresholds.NO_GAP * scale)
    w.streak = where(fired, where(shrunk, w.streak + 1.0, 0.0), w.streak)
    w.last_firing, w.last_gap = where(fired, w.t, w.last_firing), where(fired, gap, w.last_gap)
    # Events are coming faster, and a long step could hide the next.
    short = maximum(0.5 * gap, thresholds.NO_GAP * scale)
    w.step = where(fired & (w.streak > 1.0), short, w.step)
    long_enough = w.streak >= thresholds.PILED_STREAK + 2 * w.triggers
    piled = fired & long_enough & (gap <= thresholds.PILED_GAP * scale)
    w.status = where(piled, PILED_UP, w.status)
    return piled


@compiled
def _jump(w: Work, event: int, lanes: Mask) -> None:
    """Apply an action to the `chosen` rows, at the first of three scales that loses nothing."""
    rescale(w)
    for c in range(w.components):
        w.new_log_scale[c] = where(lanes, NAN, 0.0)
    for tier in range(3):
        underflows = _show(w, tier)
        evaluate(w, event, w.t)
        for i in range(w.compartment_states):
            w.shown[i] = where(w.chosen[i] != 0.0, w.returned[i], w.shown[i])
        if tier == 0:
            for i in range(w.size):
                w.trial[i] = w.shown[i]
        waiting = lanes & ~lanes
        for c in range(w.components):
            is_open = w.new_log_scale[c] != w.new_log_scale[c]
            total = spread(0.0)
            for m in range(w.member_starts[c], w.member_starts[c + 1]):
                i = w.members[m]
                w.trial[i] = where(is_open, w.shown[i], w.trial[i])
                total += abs(w.shown[i])
            doubtful = is_open & underflows & (total < UNDERFLOW)
            settles = is_open if tier == 2 else is_open & ~doubtful
            w.new_log_scale[c] = where(settles, _log_scale(w, c, tier), w.new_log_scale[c])
            waiting |= doubtful
        if not any_lane(waiting):
            break
    _land(w, lanes)


@inlined
def _log_scale(w: Work, c: int, tier: int) -> Lanes:
    """That of the true values, of a family that is lifted as a whole, or of the stored values."""
    if tier == 0:
        return spread(0.0)
    if tier == 2:
        return w.log_scale[c]
    log_size = w.family_log_size[w.family_of[c]]
    lift = maximum(rough_log(w.population) + FAMILY_FLOOR - log_size, 0.0)
    return 0.0 - where(log_size > EMPTY, lift, 0.0)


@inlined
def _show(w: Work, tier: int) -> Mask:
    """Put the state at this scale in `shown`; return the lanes in which some of it underflows."""
    lowest = spread(0.0)
    for i in range(w.size):
        w.shown[i] = w.state[i]
    for c in range(w.components):
        log_scale = _log_scale(w, c, tier)
        lowest = where(w.log_size[c] > EMPTY, minimum(w.log_size[c] - log_scale, lowest), lowest)
        factor = exp(minimum(w.log_scale[c] - log_scale, 700.0))
        for m in range(w.member_starts[c], w.member_starts[c + 1]):
            w.shown[w.members[m]] *= factor
    return lowest < _LOG_UNDERFLOW


@inlined
def _land(w: Work, lanes: Mask) -> None:
    """Take the `trial` as the state, at the scales `new_log_scale`, and start the steps afresh."""
    for i in range(w.size):
        w.state[i] = where(lanes, w.trial[i], w.state[i])
        size = where(lanes, abs(w.state[i]), 0.0)
        w.peak[i] = maximum(size, w.peak[i])
        if i < w.compartment_states and not w.is_accumulator[i]:
            w.population = maximum(size, w.population)
    for c in range(w.components):
        largest = spread(0.0)
        for m in range(w.member_starts[c], w.member_starts[c + 1]):
            largest = maximum(abs(w.state[w.members[m]]), largest)
        log_size = maximum(log(largest) + w.new_log_scale[c], EMPTY)
        unknown = lanes & ((log_size == EMPTY) | (w.log_size[c] == EMPTY))
        w.growth[c] = where(unknown, NAN, w.growth[c])
        w.log_scale[c] = where(lanes, w.new_log_scale[c], w.log_scale[c])
        w.log_size[c] = where(lanes, log_size, w.log_size[c])
        w.highest_log_size[c] = maximum(w.log_size[c], w.highest_log_size[c])
    w.step = where(lanes, 0.0, w.step)
