"""End an accepted step where the truth of a condition first changes, on the step's interpolant.

The margins are looked at after each quarter of the step, and at the vertex of any parabola through
three of those values that comes near zero, which catches a peak that only just reaches a threshold.
The change is then bracketed by the Illinois method (Dowell and Jarratt 1971), with bisection as a
safeguard. Changes in either direction end a step, so that none can hide behind another.
"""

from __future__ import annotations

from epiphase.integrate.compiled.control import RUNNING, measure
from epiphase.integrate.compiled.recording import interpolant
from epiphase.integrate.compiled.simd.functions import INFINITY, exp
from epiphase.integrate.compiled.simd.lanes import (
    Lanes,
    Mask,
    Rows,
    any_lane,
    compiled,
    inlined,
    maximum,
    minimum,
    spread,
    where,
)
from epiphase.integrate.compiled.simd.struct import call, indices_at
from epiphase.integrate.compiled.work import Work
from epiphase.integrate.runs import FALSE, RISEN, TRUE
from epiphase.integrate.thresholds import CONDITION_PARTS, EMPTY, FAINTEST_LOG_SIZE, LOCATED

#: After this many iterations every other one is a bisection, so the second number is enough.
_ILLINOIS_STEPS, _MOST_STEPS = 8, 80
#: Beyond the end of any step.
_NONE = 2.0


@compiled
def evaluate(w: Work, routine: int, t: Lanes) -> None:
    """Put in `returned` what one of the events' routines gives for the state in `shown`."""
    at = 4 * routine
    slots = w.slots + int(w.routines[at + 2])
    for i in range(w.compartment_states):
        slots[i] = w.shown[i]
    slots[int(w.routines[at + 3])] = t
    call(int(w.routines[at]), slots, indices_at(int(w.routines[at + 1])), w.returned)


@compiled
def find_margins(w: Work, s: Lanes, at_start: bool, margins: Rows) -> None:
    """The triggers' margins at the share `s` of the step, or `at_start`, before there is a step."""
    elapsed = spread(0.0) if at_start else s * w.h
    for c in range(w.components + 1):
        factor = spread(1.0)
        if c < w.components:
            grown = w.rate[c] * elapsed
            lift = maximum(FAINTEST_LOG_SIZE - w.log_size[c] - grown, 0.0)
            log_scale = w.log_scale[c] + grown + where(w.log_size[c] > EMPTY, lift, 0.0)
            if any_lane(log_scale != 0.0):
                factor = exp(log_scale)
        for m in range(w.member_starts[c], w.member_starts[c + 1]):
            i = w.members[m]
            if i >= w.compartment_states:
                break
            w.shown[i] = (w.state[i] if at_start else _value(w, i, s)) * factor
    for condition in range(w.conditions):
        evaluate(w, w.events + condition, w.t + elapsed)
        for r in range(w.trigger_starts[condition], w.trigger_starts[condition + 1]):
            margins[r] = w.returned[w.trigger_rows[r]]


@inlined
def _value(w: Work, i: int, s: Lanes) -> Lanes:
    before, k1, k2, k3 = w.state[i], w.dense[3 * i], w.dense[3 * i + 1], w.dense[3 * i + 2]
    return before + s * (w.trial[i] - before + (1.0 - s) * (k1 + s * (k2 + s * k3)))


@compiled
def _progress(w: Work, margins: Rows) -> Lanes:
    """The greatest margin towards a change. It is positive exactly if some truth has changed."""
    greatest = spread(-INFINITY)
    for r in range(w.triggers):
        fallen = where(margins[r] > 0.0, -margins[r], maximum(-margins[r], 1e-305))
        greatest = maximum(where(w.holds[r] == FALSE, margins[r], fallen), greatest)
    return greatest


@compiled
def end_at_crossing(w: Work) -> None:
    """Cut short the steps in which a truth changes, and note the new truths in `holds`.

    The first of the `margins` must be those at the start of the step, as `fire` leaves them.
    """
    accepted = (w.status == RUNNING) & (w.error_norm <= 1.0)
    interpolant(w)
    latest = w.margins + (CONDITION_PARTS + 1) * w.triggers
    low, at_low = spread(0.0), _progress(w, w.margins)
    high, at_high = spread(_NONE), spread(1.0)
    for part in range(1, CONDITION_PARTS + 1):
        s, margins = spread(part / CONDITION_PARTS), w.margins + part * w.triggers
        find_margins(w, s, False, margins)
        value, is_open = _progress(w, margins), high == _NONE
        changed, same = is_open & (value > 0.0), is_open & ~(value > 0.0)
        high, at_high = where(changed, s, high), where(changed, value, at_high)
        low, at_low = where(same, s, low), where(same, value, at_low)

    s = _nearest_approach(w)
    grazes = accepted & (s < minimum(low, 1.0))
    if any_lane(grazes):
        find_margins(w, where(grazes, s, 0.0), False, latest)
        value = _progress(w, latest)
        changed = grazes & (value > 0.0)
        high, at_high = where(changed, s, high), where(changed, value, at_high)
        low, at_low = where(changed, 0.0, low), where(changed, _progress(w, w.margins), at_low)

    crossed = accepted & (high < _NONE)
    if not any_lane(crossed):
        return
    share = where(crossed, _bracket(w, crossed, low, at_low, high, at_high), 1.0)
    find_margins(w, share, False, latest)
    for r in range(w.triggers):
        risen = where(w.holds[r] == FALSE, RISEN, TRUE)
        w.holds[r] = where(crossed, where(latest[r] > 0.0, risen, FALSE), w.holds[r])
    w.horizon = where(crossed, maximum(w.end, w.horizon), w.horizon)
    _shorten(w, share)


@inlined
def _nearest_approach(w: Work) -> Lanes:
    """The first share of the step at which a margin turns back so near zero that it may pass it."""
    first = spread(_NONE)
    for r in range(w.triggers):
        sign = where(w.holds[r] == FALSE, 1.0, -1.0)
        for part in range(1, CONDITION_PARTS):
            at = part * w.triggers + r
            a, b, c = w.margins[at - w.triggers], w.margins[at], w.margins[at + w.triggers]
            slope, bend = sign * (c - a) * 0.5, sign * (b + b - a - c)
            offset = slope / bend
            reach_back, reach_on = (
                1.0 if part == 1 else 0.6,
                0.6 if part + 1 < CONDITION_PARTS else 1.0,
            )
            within = (offset > -reach_back) & (offset < reach_on)
            near = (bend > 0.0) & within & (sign * b + 0.5 * slope * offset + 0.25 * bend > 0.0)
            first = where(near, minimum((offset + part) / CONDITION_PARTS, first), first)
    return first


@compiled
def _bracket(
    w: Work, crossed: Mask, low: Lanes, at_low: Lanes, high: Lanes, at_high: Lanes
) -> Lanes:
    """A share of the step just after the change, which lies between `low` and `high`."""
    latest, side = w.margins + (CONDITION_PARTS + 1) * w.triggers, spread(0.0)
    for iteration in range(_MOST_STEPS):
        going = crossed & (high - low > LOCATED)
        if not any_lane(going):
            break
        s = low + (high - low) * (at_low / (at_low - at_high))
        if iteration >= _ILLINOIS_STEPS and iteration % 2 == 0:
            s = 0.5 * (low + high)
        s = minimum(maximum(s, low + 0.4 * LOCATED), high - 0.4 * LOCATED)
        find_margins(w, where(going, s, 0.0), False, latest)
        value = _progress(w, latest)
        changed, same = going & (value > 0.0), going & ~(value > 0.0)
        at_low = where(same, value, where(changed & (side > 0.0), 0.5 * at_low, at_low))
        at_high = where(changed, value, where(same & (side < 0.0), 0.5 * at_high, at_high))
        low, high = where(same, s, low), where(changed, s, high)
        side = where(changed, 1.0, -1.0)
    return minimum(high + LOCATED, 1.0)


@inlined
def _shorten(w: Work, share: Lanes) -> None:
    """Make each trial, with its interpolant and its error, that of this share of the step."""
    cut, square = share < 1.0, share * share
    for i in range(w.size):
        k1, k2, k3 = w.dense[3 * i], w.dense[3 * i + 1], w.dense[3 * i + 2]
        w.trial[i] = where(cut, _value(w, i, share), w.trial[i])
        third = square * square * k3
        second = third + square * share * (k2 - k3)
        w.dense[3 * i] = where(cut, second + square * (k1 - k2), k1)
        w.dense[3 * i + 1], w.dense[3 * i + 2] = where(cut, second, k2), where(cut, third, k3)
    measure(w)
    w.error_norm = w.error_norm * square * square * share
    w.h = w.h * share
    w.end = where(cut, minimum(w.t + w.h, w.end), w.end)
    # The controller then knows that the step was short by choice.
    w.stop = where(cut, w.end, w.stop)
