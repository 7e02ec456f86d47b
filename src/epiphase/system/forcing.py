"""How a model depends on time: its period, its switches, and when it stops changing."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiphase.base.arrays import Booleans
from epiphase.model.instances import Instances
from epiphase.model.timing.cycles import greatest
from epiphase.model.timing.jumps import in_order
from epiphase.system.events.schedule import Schedule
from epiphase.system.timing.analysis import Analysis
from epiphase.system.timing.rates import timed_parts
from epiphase.system.timing.record import Forcing

__all__ = ["Forcing", "breaks_period", "forcing"]


def forcing(instances: Instances, end: float = 0.0) -> Forcing:
    """Where jumps go on for ever and never repeat, those up to `end` are listed."""
    timing = _of_rates(instances, end)
    if not any(event.times for event in instances.model.events):
        return timing
    with np.errstate(all="ignore"):
        return _with_clocks(timing, Schedule.of(instances))


def breaks_period(instances: Instances) -> Booleans:
    """Return, for each point, whether the model declares a `period` that its rates do not keep.

    Either they never come to repeat with it, or a switch that happens only once lies strictly
    within the first period and makes that differ from the late ones. The second is the mark of
    seasons that were written with t in place of mod(t, period).
    """
    parts = timed_parts(instances.model)
    if instances.model.period is None or not parts:
        return np.zeros(instances.count, np.bool_)
    with np.errstate(all="ignore"):
        return Analysis(instances, parts).breaks_period()


def _with_clocks(timing: Forcing, schedule: Schedule) -> Forcing:
    """The period becomes the one that the timed events share. Without any, nothing settles."""
    period = schedule.common_period(timing.period)
    settled = np.where(np.isinf(period), np.inf, np.maximum(timing.settled, schedule.settled))
    common = np.where(np.isfinite(settled), period, np.nan)
    # Even with no common period, a run must step on the phases of the seasons.
    seasons = np.where(common > 0, np.round(common / timing.period), 1.0)
    numbers = np.arange(np.nanmax(seasons, initial=1))[:, None, None]
    repeated = np.where(numbers < seasons, timing.phases + numbers * timing.period, np.inf)
    of_rates = timing.established
    recurrent = np.where(np.isinf(settled), np.maximum(of_rates, schedule.settled), np.inf)
    own_cycle = np.where(np.isinf(timing.settled), timing.longest_cycle, timing.period)
    longest = greatest(np.vstack([own_cycle, schedule.interval]))
    return replace(
        timing,
        period=np.where(common > 0, common, timing.period),
        settled=settled,
        phases=in_order(repeated.reshape(-1, len(period)), *schedule.phases(common), common[None]),
        recurrent=recurrent,
        longest_cycle=np.where(np.isfinite(recurrent), longest, np.nan),
    )


def _of_rates(instances: Instances, end: float) -> Forcing:
    count, parts = instances.count, timed_parts(instances.model)
    none, never = np.zeros((0, count)), np.full(count, np.inf)
    if not parts:
        no_period = np.full(count, np.nan)
        return Forcing(no_period, np.zeros(count), none, none, never, never, no_period)
    with np.errstate(all="ignore"):
        return Analysis(instances, parts).forcing(end)
