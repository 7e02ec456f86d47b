"""Step-size control. Each run is in one lane of a vector register, with its own time and step.

This is the elementary controller of Hairer, Norsett and Wanner (1993, II.4), in the maximum norm.
With e the method's estimate of the local error, a step is accepted if

    err = max_i |e_i| / (rtol (|x_i| + floor_i)) <= 1,

and the next is h * 0.85 * err^(-1/5), but between 0.1 h and 8 h. There is no absolute tolerance.
Each floor is a share of a size that the run itself sets, so that no unit matters:

    unscaled state:        floor_i = PEAK_SHARE * (its own peak) + share_i * (largest compartment)
    state of a component:  floor_i = share_i * (the component's largest member)

The peak counts as at most the present largest compartment, and a component's largest member as at
least `FEEDER_SHARE` of what feeds it. A trough is therefore followed to a relative accuracy, as a
peak is; only where the log scale is below -100 does its tolerance widen, up to a hundredfold. The
shares are in `thresholds`.
"""

from __future__ import annotations

from epiphase.integrate import thresholds
from epiphase.integrate.compiled.simd.functions import INFINITY, NAN, log, rough_exp, rough_log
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
from epiphase.integrate.runs import Status
from epiphase.integrate.thresholds import EMPTY, FEEDER_SHARE, PEAK_SHARE, VANISHING_POWER

RUNNING, STIFF, ARRIVED, SPENT, STALLED, STATIONARY, ESCAPED, DIED_OUT, NEGATIVE, PILED_UP = map(
    float, Status
)

#: The next step aims at this share of the longest that would pass, within these factors.
_SAFETY, _SHRINK, _GROW = 0.85, 0.1, 8.0
#: The first step changes no state by more than about this share.
_FIRST_CHANGE = 0.05
#: A run is stiff once this many more steps were above this bound than below. The explicit method
#: is stable up to 3.3, but loses its order, and so its speed, well before.
_STIFF_STEPS, _STIFF_BOUND = 3.0, 2.2
#: In a deep trough only the logarithm of a component's size matters. So its tolerance is
#: multiplied by this share of -log_scale, but by at least 1 and at most the second number.
_SLACK_PER_LOG_SCALE, _MOST_SLACK = 0.01, 100.0
#: A component this far below its feeders is not resolved, and has no growth rate of its own.
_UNRESOLVED = 1e-12
#: A negative value within this many tolerances of zero is as well described by its size.
_ROUNDING = 10.0
_TINY = 1e-300


@compiled
def choose_step(w: Work) -> None:
    """Set the length `h` and the `end` of the next trial.

    It lands exactly on the next stop if that is within 5%, and otherwise leaves at least half of
    the way there, so that no tiny step remains.
    """
    if any_lane(w.step == 0.0):
        w.step = where(w.step == 0.0, _first_step(w), w.step)
    h = minimum(minimum(w.step, w.longest_step), w.reach)
    remaining = w.stop - w.t
    lands = remaining <= 1.05 * h
    w.h = where(lands, remaining, minimum(h, 0.5 * remaining))
    w.end = where(lands, w.stop, w.t + w.h)


@inlined
def _first_step(w: Work) -> Lanes:
    """A step in which, at the present rates, no state changes by more than `_FIRST_CHANGE`."""
    speed = spread(0.0)
    for c in range(w.components + 1):
        first, last = w.member_starts[c], w.member_starts[c + 1]
        size = w.population * (0.0 if c < w.components else 1.0)
        for m in range(first, last):
            size = maximum(abs(w.state[w.members[m]]), size)
        size = where(size > 0.0, size, INFINITY)
        for m in range(first, last):
            speed = maximum(abs(w.stages[w.members[m]]) / size, speed)
    return where((speed > 0.0) & (speed < INFINITY), _FIRST_CHANGE / speed, 1.0)


@compiled
def error_norm(w: Work) -> None:
    """Set `error_norm` to err, and `change` to the step's largest |x_new - x| / (|x_new| + floor).

    Sizes are those after the step. An implicit step that wrongly damps a growing state to nothing
    would pass beside the size before it. `change` leaves out accumulators, and components that are
    vanishing, since a run can be stationary while those still move.
    """
    measure(w)
    present = maximum(w.present, thresholds.FAINT * w.population)
    error, change, total = spread(0.0), spread(0.0), spread(0.0)
    for m in range(w.member_starts[w.components], w.size):
        i = w.members[m]
        size = abs(w.trial[i])
        floor = PEAK_SHARE * minimum(w.peak[i], present) + w.shares[i] * present
        inverse = w.inverse_scale[i] = 1.0 / (size + floor + _TINY)
        relative = abs(w.error[i]) * inverse
        error, total = maximum(relative, error), total + relative + size
        if not w.is_accumulator[i]:
            change = maximum(abs(w.trial[i] - w.state[i]) * inverse, change)

    population = rough_log(w.population)
    for c in range(w.components):
        largest = maximum(w.largest[c], FEEDER_SHARE * w.feeders[c])
        own_error, own_change = spread(0.0), abs(w.rate[c] * w.h)
        for m in range(w.member_starts[c], w.member_starts[c + 1]):
            i = w.members[m]
            size = abs(w.trial[i])
            inverse = w.inverse_scale[i] = 1.0 / (size + w.shares[i] * largest + _TINY)
            relative = abs(w.error[i]) * inverse
            own_error, total = maximum(relative, own_error), total + relative + size
            own_change = maximum(abs(w.trial[i] - w.state[i]) * inverse, own_change)
        slack = minimum(maximum(-_SLACK_PER_LOG_SCALE * w.log_scale[c], 1.0), _MOST_SLACK)
        error = maximum(own_error / slack, error)
        log_share = w.log_size[c] - population
        falls = ~(w.growth[c] * w.t >= VANISHING_POWER) | (
            log_share < thresholds.VANISHED_LOG_SHARE
        )
        change = where(
            falls & (log_share < thresholds.VANISHING_LOG_SHARE - 1),
            change,
            maximum(own_change, change),
        )
    # The maximum passes over a NaN, and the total does not.
    w.error_norm = where(total < INFINITY, error * (1 / w.rtol), 1e10)
    w.change = change


@inlined
def measure(w: Work) -> None:
    """Find the largest compartment, and the largest member and feeder of each component."""
    present = spread(0.0)
    for i in range(w.compartment_states):
        if not w.is_accumulator[i]:
            present = maximum(abs(w.trial[i]), present)
    w.present = present
    for c in range(w.components):
        largest = spread(0.0)
        for m in range(w.member_starts[c], w.member_starts[c + 1]):
            largest = maximum(abs(w.trial[w.members[m]]), largest)
        w.largest[c], w.feeders[c] = largest, spread(0.0)
    for link in range(w.link_count):
        source, fed = w.links[2 * link], w.links[2 * link + 1]
        w.feeders[fed] = maximum(maximum(w.largest[source], w.feeders[source]), w.feeders[fed])


@compiled
def accept_step(w: Work, accepted: Mask, stiffness: Lanes) -> None:
    """Move the accepted lanes to their trial, and set every running lane's next step and status.

    `stiffness` is h times the fastest rate. A run is stationary when `change` * t / h is below
    `STATIONARY_CHANGE`: at its present speed, it would hardly move in as long again as it has run.
    """
    running = w.status == RUNNING
    lowest = _take_state(w, accepted)
    # A step cut short to land somewhere says little about the next one.
    cut_short = (w.stop - w.t <= 2.0 * w.h) & (w.h < w.step)
    _take_log_sizes(w, accepted, cut_short & (w.h < 0.01 * w.step))
    w.t = where(accepted, w.end, w.t)
    w.population = where(accepted, maximum(w.present, w.population), w.population)

    factor = _SAFETY * rough_exp(-0.2 * rough_log(w.error_norm))
    step = w.h * minimum(maximum(factor, _SHRINK), _GROW)
    w.step = where(running, where(cut_short & (factor > 1.0), maximum(step, w.step), step), w.step)
    w.steps = where(running, w.steps + 1.0, w.steps)
    evidence = maximum(w.stiffness + where(stiffness > _STIFF_BOUND, 1.0, -1.0), 0.0)
    w.stiffness = where(accepted, where(evidence < _STIFF_STEPS, evidence, INFINITY), w.stiffness)

    status = spread(RUNNING) if w.implicit else where(w.stiffness == INFINITY, STIFF, RUNNING)
    status = where(w.steps >= w.step_limit, SPENT, status)
    status = where(w.step < thresholds.SHORTEST_STEP * w.t + 1e-280, STALLED, status)
    if w.detect_events:
        slow = w.change * w.t <= thresholds.STATIONARY_CHANGE * w.h
        status = where(accepted & slow & (w.t >= w.stationary_after), STATIONARY, status)
        status = where(accepted & (w.present < w.extinction_bound * w.population), DIED_OUT, status)
        status = where(w.population > w.growth_bound, ESCAPED, status)
        status = where(lowest < thresholds.NEGATIVE * w.population, NEGATIVE, status)
    w.status = where(running, where(w.t >= w.until, ARRIVED, status), w.status)


@inlined
def _take_state(w: Work, accepted: Mask) -> Lanes:
    """Take the trial state, and return the lowest value in it, or 0 if states may be negative."""
    lowest = spread(0.0)
    for i in range(w.size):
        value = w.trial[i]
        if not w.signed:
            # Left negative, a speck of infection could grow into a negative epidemic.
            value = where(value * w.inverse_scale[i] > -_ROUNDING * w.rtol, abs(value), value)
            lowest = minimum(value, lowest)
        value = w.state[i] = where(accepted, value, w.state[i])
        w.peak[i] = maximum(abs(value), w.peak[i])
        w.lowest[i] = minimum(value, w.lowest[i])
    return where(accepted, lowest, 0.0)


@inlined
def _take_log_sizes(w: Work, accepted: Mask, too_brief: Mask) -> None:
    """Add the step's r h to each log scale, and measure the growth rate r of the next step."""
    for c in range(w.components):
        log_scale = w.log_scale[c] + w.rate[c] * w.h
        log_size = maximum(log(w.largest[c]) + log_scale, EMPTY)
        known = (w.log_size[c] > EMPTY) & (w.largest[c] > _UNRESOLVED * w.feeders[c])
        growth = where(too_brief, w.growth[c], (log_size - w.log_size[c]) / w.h)
        w.growth[c] = where(accepted, where(known, growth, NAN), w.growth[c])
        w.log_scale[c] = where(accepted, log_scale, w.log_scale[c])
        w.log_size[c] = where(accepted, log_size, w.log_size[c])
        w.highest_log_size[c] = maximum(w.log_size[c], w.highest_log_size[c])
