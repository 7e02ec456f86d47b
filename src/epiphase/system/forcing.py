"""How a model depends on time: its period, its switches, and when it stops changing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from epiphase.model.expr.tree import (
    Delayed,
    Expression,
    T,
    children,
    names,
    walk,
)
from epiphase.model.instances import Instances
from epiphase.model.timing.jumps import has_stairs, in_order
from epiphase.system.events.schedule import Schedule
from epiphase.system.timing.record import Forcing
from epiphase.system.timing.smooth import Analysis
from epiphase.system.timing.stairs import StairAnalysis

__all__ = ["Forcing", "forcing"]


def forcing(instances: Instances, end: float = 0.0) -> Forcing:
    """Where jumps go on for ever and never repeat, those up to `end` are listed."""
    timing = _of_rates(instances, end)
    if not any(event.times for event in instances.model.events):
        return timing
    with np.errstate(all="ignore"):
        return _with_clocks(timing, Schedule.of(instances))


def _with_clocks(timing: Forcing, schedule: Schedule) -> Forcing:
    """The period becomes the one that the timed events share. Without any, nothing settles."""
    period = schedule.common_period(timing.period)
    settled = np.where(np.isinf(period), np.inf, np.maximum(timing.settled, schedule.settled))
    common = np.where(np.isfinite(settled), period, np.nan)
    # Even with no common period, a run must step on the phases of the seasons.
    seasons = np.where(common > 0, np.round(common / timing.period), 1.0)
    numbers = np.arange(np.nanmax(seasons, initial=1))[:, None, None]
    repeated = np.where(numbers < seasons, timing.phases + numbers * timing.period, np.inf)
    return replace(
        timing,
        period=np.where(common > 0, common, timing.period),
        settled=settled,
        phases=in_order(repeated.reshape(-1, len(period)), *schedule.phases(common), common[None]),
    )


def _of_rates(instances: Instances, end: float) -> Forcing:
    count = instances.count
    model = instances.model
    parts = list(
        dict.fromkeys(part for node in model.dynamics for part in _timed(node, model.compartments))
    )
    none, never = np.zeros((0, count)), np.full(count, np.inf)
    if not parts:
        no_period = np.full(count, np.nan)
        return Forcing(no_period, np.zeros(count), none, none, never, never, no_period)
    with np.errstate(all="ignore"):
        if any(map(has_stairs, parts)):
            return StairAnalysis(instances, parts, end).forcing()
        return Analysis(instances, parts).forcing()


def _timed(node: Expression, compartments: Sequence[str]) -> Iterator[Expression]:
    """The largest parts of an equation that depend on time but not on the state."""
    used = names(node)
    if T.name not in used:
        return
    if used.isdisjoint(compartments) and not any(isinstance(p, Delayed) for p in walk(node)):
        yield node
        return
    for child in children(node):
        yield from _timed(child, compartments)


def breaks_period(instances: Instances):  # type: ignore
    return np.zeros(instances.count, np.bool_)
