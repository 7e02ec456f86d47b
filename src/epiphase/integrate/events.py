"""The rules of events, in NumPy for the SciPy engine. `compiled/events/` follows the same.

**Order.** Events fire between steps. At one moment the timed ones come first, in the model's order,
and then those whose conditions have become true, until none is left. Each sees the state that the
one before it left.

**Troughs.** A jump may seed, scale or empty a component that is far below the smallest float. So it
is worked out on the true values first, which is exact unless some of them underflow. A component
that is then left with next to nothing takes its result from a second try, with each family lifted
as a whole; and failing that from a third, with each component lifted by itself. The jump is linear
in a lifted component, as the rates are, so its result has the same scale factor.

**Piling up.** Firings whose gaps keep shrinking, down to a tiny share of the time, would never let
the time pass their limit (Zeno behaviour). The run is stopped.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.integrate import thresholds
from epiphase.integrate.components import UNSCALED, Components
from epiphase.integrate.runs import FALSE, RISEN, TRUE, Runs, Status
from epiphase.integrate.thresholds import EMPTY, LOCATED, UNDERFLOW
from epiphase.system.events.jumps import conditional_events, jumped, margins, triggers
from epiphase.system.events.schedule import SAME_TIME

#: A step is searched in this many parts at once, and then the first part with a change likewise.
_PARTS = 32


class Crossing(NamedTuple):
    #: The share of the step just after a truth changed, and the run's `holds` there.
    share: float
    holds: Floats


def seen_state(components: Components, state: Floats, log_scale: Floats) -> Floats:
    """The true values of a stored state as conditions see them, with nothing lost to underflow."""
    with np.errstate(all="ignore"):
        largest = components.largest(state)
        least = np.where(largest > 0, thresholds.FAINTEST_LOG_SIZE - np.log(largest), -np.inf)
        return state * components.by_state(np.exp(np.maximum(log_scale, least)), 1.0)


def fire(run: Runs) -> bool:
    """Fire the events that are due in one run, and say whether it can go on."""
    system = run.system
    if not system.actions:
        return True
    _look(run)
    clocks = [
        number for number, event in enumerate(system.source.model.events) for _ in event.times
    ]
    for clock in np.flatnonzero(run.next_strike <= run.t * (1 + SAME_TIME)).tolist():
        _jump(run, clocks[clock], np.ones(system.size, np.bool_))
        run.strikes[clock] += 1
        later = run.first_strike[clock] + run.strikes[clock] * run.interval[clock]
        run.next_strike[clock] = later if run.interval[clock, 0] > 0 else np.inf
        _look(run)

    events, rows = triggers(system)
    while (run.holds == RISEN).any():
        for event in conditional_events(system):
            if (risen := (events == event) & (run.holds[:, 0] == RISEN)).any():
                run.holds[risen] = TRUE
                run.firings += risen.sum()
                _jump(run, event, np.isin(np.arange(system.size), rows[risen]))
                _look(run)
        if _piles_up(run):
            run.status = Status.PILED_UP
            return False
    return True


def first_crossing(
    run: Runs, at: Callable[[Floats], tuple[Floats, Floats, Floats]]
) -> Crossing | None:
    """Where a truth first changes in one run's step, if any does.

    `at(shares)` gives the stored states, the log scales and the times at those shares of the step.
    """

    def truths(shares: Floats) -> Booleans:
        state, log_scale, t = at(shares)
        return margins(run.system, seen_state(run.components, state, log_scale), t) > 0

    low, high = 0.0, 1.0
    while high - low > LOCATED:
        shares = np.linspace(low, high, _PARTS + 1)
        changed = (truths(shares[1:]) != (run.holds != FALSE)).any(axis=0)
        if not changed.any() and high - low == 1:
            return None
        first = int(changed.argmax()) if changed.any() else _PARTS - 1
        low, high = shares[first], shares[first + 1]
    share = min(high + LOCATED, 1.0)
    return Crossing(share, _updated(run.holds, truths(np.array([share]))))


def _updated(holds: Floats, truths: Booleans) -> Floats:
    """A condition that has risen stays so until its event has fired."""
    now = np.where(truths, np.where(holds == FALSE, RISEN, TRUE), FALSE)
    return np.where(holds == RISEN, RISEN, now)


def _look(run: Runs) -> None:
    seen = seen_state(run.components, run.state, run.log_scale)
    run.holds = _updated(run.holds, margins(run.system, seen, run.t) > 0)


def _piles_up(run: Runs) -> bool:
    t = run.t[0]
    gap, scale = t - run.last_firing[0, 0], max(run.horizon[0, 0], t)
    shrunk = gap <= max(thresholds.SHRUNK_GAP * run.last_gap[0, 0], thresholds.NO_GAP * scale)
    run.streak, run.last_firing, run.last_gap = (run.streak + 1) * shrunk, t, gap
    if run.streak[0, 0] > 1:
        run.step = max(gap / 2, thresholds.NO_GAP * scale)
    long_enough = run.streak[0, 0] >= thresholds.PILED_STREAK + 2 * len(run.holds)
    return bool(long_enough and gap <= thresholds.PILED_GAP * scale)


def _jump(run: Runs, event: int, chosen: Booleans) -> None:
    components, filled = run.components, run.log_size > EMPTY
    state, log_scale = run.state.copy(), np.zeros(run.log_scale.shape)
    is_open, rows = np.ones(filled.shape, np.bool_), components.of_state[:, None] == UNSCALED
    for scale in _log_scales(run):
        shown = run.state * components.by_state(
            np.exp(np.where(filled, run.log_scale - scale, 0.0)), 1.0
        )
        after = np.where(chosen[:, None], jumped(run.system, event, shown, run.t), shown)
        state = np.where(rows | components.by_state(is_open, False), after, state)
        log_scale, rows = np.where(is_open, scale, log_scale), np.zeros_like(rows)
        underflows = (filled & (run.log_size - scale < np.log(UNDERFLOW))).any()
        is_open &= underflows & (components.largest(after) < UNDERFLOW)
        if not is_open.any():
            break
    run.log_scale, run.step = log_scale, 0.0
    run.move_to(state)
    run.growth = np.where(filled & (run.log_size > EMPTY), run.growth, np.nan)
    true = np.abs(run.true_state())
    run.peak = np.fmax(run.peak, true)
    run.population = np.fmax(run.population, true[run.living].max())


def _log_scales(run: Runs) -> list[Floats]:
    """Those of the true values; with the families lifted; and with each component lifted too."""
    family, population = run.components.family, np.log(run.population + 1e-300)
    highest = np.full(run.log_size.shape, EMPTY)
    np.maximum.at(highest, family, run.log_size)
    lift = np.maximum(population + thresholds.FAMILY_FLOOR - highest[family], 0.0)
    lift = np.where(highest[family] > EMPTY, lift, 0.0)
    own = np.maximum(population + thresholds.COMPONENT_FLOOR - run.log_size, lift)
    return [np.zeros(lift.shape), -lift, -np.where(run.log_size > EMPTY, own, lift)]
