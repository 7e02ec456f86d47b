"""Write the `Record` of an accepted step from its interpolant, one lane at a time."""

from __future__ import annotations

import math

from epiphase.integrate.compiled import dormand_prince, rodas
from epiphase.integrate.compiled.simd.lanes import Mask, any_lane, compiled, first_lane, with_lane
from epiphase.integrate.compiled.work import Work
from epiphase.integrate.record import NODES
from epiphase.integrate.thresholds import EMPTY
from epiphase.system.events.schedule import SAME_TIME


@compiled
def interpolant(w: Work) -> None:
    if w.implicit:
        rodas.interpolant(w)
    else:
        dormand_prince.interpolant(w)


@compiled
def record(w: Work, accepted: Mask) -> None:
    # A time that falls on an event shows the state before it, whichever way either was rounded.
    slack = 1 + SAME_TIME if w.clocks else 1.0
    wanted = accepted & (w.due <= w.end * slack)
    # Where there are conditions, the search for their changes has already made the interpolant.
    if not w.triggers and any_lane(wanted & (w.due < w.end)):
        interpolant(w)
    lanes = any_lane(wanted)
    while lanes:
        lane = first_lane(lanes)
        lanes &= lanes - 1
        t, h, end, row = w.t[lane], w.h[lane], w.end[lane], int(w.filled[lane])
        first_row = int(w.run[lane]) * w.record_rows
        if w.time_count:
            while row < w.time_count and w.times[row] <= end * slack:
                share = min((w.times[row] - t) / h, 1.0) if w.times[row] < end else 1.0
                _write_states(w, lane, share, (first_row + row) * w.record_columns)
                row += 1
            w.due = with_lane(w.due, lane, w.times[row] if row < w.time_count else math.inf)
        else:
            for node in range(len(NODES)):
                at = (first_row + row) * w.record_columns
                _write_states(w, lane, NODES[node], at)
                w.record[at + w.compartment_states] = t + NODES[node] * h
                row += 1
        w.filled = with_lane(w.filled, lane, row)


@compiled
def _write_states(w: Work, lane: int, s: float, at: int) -> None:
    for c in range(w.components + 1):
        log_scale = (
            w.log_scale[c, lane] + w.rate[c, lane] * s * w.h[lane] if c < w.components else 0.0
        )
        factor = math.exp(log_scale) if log_scale else 1.0
        total = 0.0
        for m in range(w.member_starts[c], w.member_starts[c + 1]):
            i = w.members[m]
            if i >= w.compartment_states:
                break
            before, value = w.state[i, lane], w.trial[i, lane]
            if s < 1.0:
                k1, k2, k3 = (
                    w.dense[3 * i, lane],
                    w.dense[3 * i + 1, lane],
                    w.dense[3 * i + 2, lane],
                )
                value = before + s * (value - before + (1 - s) * (k1 + s * (k2 + s * k3)))
            if value < 0 and not w.signed and _is_rounding(w, lane, i):
                value = -value
            w.record[at + i] = value * factor
            total += abs(value)
        if c < w.components and not w.time_count:
            log_size = math.log(total) + log_scale if total else EMPTY
            w.record[at + w.compartment_states + 1 + c] = log_size


@compiled
def _is_rounding(w: Work, lane: int, i: int) -> bool:
    """Whether neither end of the step is negative beyond the tolerance."""
    return w.state[i, lane] >= 0 and w.trial[i, lane] * w.inverse_scale[i, lane] > -w.rtol
