"""Trough scaling: an integrating-factor method (Lawson 1967) for the components that are rare.

A component is stored as y, and its true value is x = exp(log_scale) y. The log scale is 0 until
the component falls to a floor, far below the population. From there on y stays at the floor and
the log scale falls instead. The equations are linear in the component at that size, so y obeys
the model's own equations y' = f(y), and no trough can underflow.

Let r be the component's growth rate over the last step, and s the time since this step began.
While the component is rare, write x = exp(log_scale + r s) z and integrate

    z' = exp(-c s) f(exp(c s) z) - r z,    z(0) = y.

Since z is nearly constant, one step can span many factors of e. After it, y = z(h) and r h is
added to the log scale. Above the floors, `rescale` moves it back into y before the next step.

With c = r this is an exact change of variables. At a floor, c (`carry`) is r less the growth of
whatever is held there, which keeps the argument of f at the floor and, by linearity, changes
nothing else. A component that is not rare has r = c = 0.

There are two floors. A family is lifted as a whole to `FAMILY_FLOOR`, which keeps the ratios of
its components, and so the terms by which one feeds another. A component that is still below
`COMPONENT_FLOOR` is then lifted by itself: it feeds the others nothing that a float could hold.
"""

from __future__ import annotations

from math import log

from epiphase.base.arrays import Floats
from epiphase.integrate.compiled.simd.functions import INFINITY, exp, rough_log
from epiphase.integrate.compiled.simd.lanes import (
    Lanes,
    Rows,
    any_lane,
    compiled,
    inlined,
    maximum,
    minimum,
    spread,
    where,
)
from epiphase.integrate.compiled.simd.struct import call
from epiphase.integrate.compiled.work import Work
from epiphase.integrate.record import SPAN_AT_PEAK, SPAN_PER_FALL
from epiphase.integrate.thresholds import COMPONENT_FLOOR, EMPTY, FAMILY_FLOOR

#: Above this share of the population a component is left as it is, which conserves totals exactly.
_RARE = log(1e-3)
#: The most that stored values may change in a step, as a logarithm, without underflow.
_LONGEST_CARRY = 150.0
#: Stages are evaluated this far inside the step, relative to the time, so that a switch at
#: either end is seen from the right side whatever the rounding of its time.
_INSIDE = 1e-12
MOST_STAGES = 8


@compiled
def rescale(w: Work) -> bool:
    """Set each component's log scale, r and c for the next step; return false if all r and c are 0.

    `reach` becomes the longest step over which these choices hold.
    """
    population = rough_log(w.population)
    for f in range(w.families):
        w.family_log_size[f] = EMPTY
        w.family_rate[f] = 0.0
    for c in range(w.components):
        f = w.family_of[c]
        is_scaled = (w.log_size[c] < population + _RARE) & (w.growth[c] == w.growth[c])
        w.rate[c] = where(is_scaled, w.growth[c], 0.0)
        w.family_rate[f] = where(w.log_size[c] > w.family_log_size[f], w.rate[c], w.family_rate[f])
        w.family_log_size[f] = maximum(w.log_size[c], w.family_log_size[f])

    scaled = False
    reach = spread(INFINITY)
    for c in range(w.components):
        f, log_size = w.family_of[c], w.log_size[c]
        lift = maximum(population + FAMILY_FLOOR - w.family_log_size[f], 0.0)
        lift = where(w.family_log_size[f] > EMPTY, lift, 0.0)
        own_lift = where(
            log_size > EMPTY, maximum(population + COMPONENT_FLOOR - log_size - lift, 0.0), 0.0
        )
        _set_log_scale(w, c, 0.0 - (lift + own_lift))

        rate = where(w.growth[c] == w.growth[c], w.rate[c], w.family_rate[f])
        carry = where(own_lift > 0.0, 0.0, rate - where(lift > 0.0, w.family_rate[f], 0.0))
        w.rate[c], w.carry[c] = rate, carry
        if any_lane((rate != 0.0) | (carry != 0.0)):
            scaled = True
            # A step may take a component half of the way to where it is no longer rare.
            room = where(rate > 0.0, maximum(0.5 * (population + _RARE - log_size), 1.0), INFINITY)
            if w.record_rows > 0 and w.time_count == 0:
                room = minimum(
                    room, maximum(SPAN_PER_FALL * (w.highest_log_size[c] - log_size), SPAN_AT_PEAK)
                )
            speed = maximum(abs(rate) / room, abs(carry) * (1 / _LONGEST_CARRY))
            reach = minimum(1.0 / speed, reach)
    w.reach = reach
    return scaled


@inlined
def _set_log_scale(w: Work, c: int, log_scale: Lanes) -> None:
    """Change the log scale, and the stored values with it, so that the true values stay."""
    if any_lane(w.log_scale[c] != log_scale):
        # The bound matters only for a component that is zero, and keeps it so.
        factor = exp(minimum(w.log_scale[c] - log_scale, 700.0))
        for m in range(w.member_starts[c], w.member_starts[c + 1]):
            w.state[w.members[m]] *= factor
        w.log_scale[c] = log_scale


@compiled
def first_rates(w: Work, scaled: bool) -> None:
    """Put z' at s = 0, which is f(y) - r y, in the first stage."""
    for i in range(w.size):
        w.slots[i] = w.state[i]
    w.slots[w.unknowns + 1] = w.t * (1 + _INSIDE) + 1e-300
    call(w.rates, w.slots, w.rates_plan, w.stages)
    if scaled:
        for c in range(w.components):
            for m in range(w.member_starts[c], w.member_starts[c + 1]):
                i = w.members[m]
                w.stages[i] -= w.rate[c] * w.state[i]


@inlined
def prepare_factors(w: Work, nodes: Floats) -> None:
    """Compute exp(c s) at the `nodes` of the method, for each component."""
    for c in range(w.components):
        exponent = w.carry[c] * w.h
        for stage in range(1, len(nodes)):
            at = c * MOST_STAGES + stage
            repeats = nodes[stage] == nodes[stage - 1]
            w.factors[at] = w.factors[at - 1] if repeats else exp(nodes[stage] * exponent)


@inlined
def stage_rates(w: Work, stage: int, node: float, scaled: bool, rates: Rows) -> None:
    """Put z' in `rates`, for the z in `w.slots` and s = `node` * h."""
    if w.timed:
        inside = minimum(w.t + node * w.h, w.end * (1 - _INSIDE))
        w.slots[w.unknowns + 1] = maximum(inside, w.t * (1 + _INSIDE))
    if scaled:
        for c in range(w.components):
            factor = w.factors[c * MOST_STAGES + stage]
            for m in range(w.member_starts[c], w.member_starts[c + 1]):
                w.slots[w.members[m]] *= factor
    call(w.rates, w.slots, w.rates_plan, rates)
    if scaled:
        for c in range(w.components):
            rate, inverse = w.rate[c], 1.0 / w.factors[c * MOST_STAGES + stage]
            for m in range(w.member_starts[c], w.member_starts[c + 1]):
                i = w.members[m]
                rates[i] = (rates[i] - rate * w.slots[i]) * inverse


@inlined
def combination(w: Work, weights: Floats, row: int, count: int, i: int) -> Lanes:
    """State `i` of the first `count` stages, weighted by a row of a method's table."""
    total = weights[row, 0] * w.stages[i]
    for j in range(1, count):
        total += weights[row, j] * w.stages[j * w.size + i]
    return total
