"""What runs do within a given window of time: their trajectories, and their outbreak."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from epiphase.base.arrays import Floats, PerPoint, ordered_sum
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.advance import advance
from epiphase.integrate.record import Record
from epiphase.integrate.runs import Runs, Status
from epiphase.integrate.steps import highest, recorded_steps
from epiphase.model.expr.tree import ZERO, Expression, Number, Vector, call
from epiphase.model.instances import Instances, Start

#: Steps recorded at a time; most outbreaks take fewer.
_STEPS_AT_ONCE = 128
#: With its space, no model can have a compartment of this name.
_ACCUMULATOR = "all infections"


@dataclass(frozen=True)
class Outbreak(PerPoint):
    """The epidemic within a window of time, found between the solver's steps."""

    #: The greatest prevalence, and when it is reached.
    peak: Floats
    peak_time: Floats
    #: (point, group): the integral of the model's new infections.
    cumulative: Floats


def sample(runs: Runs, times: Floats, settings: SolverSettings, until: Floats) -> Floats:
    """(run, time, state of a compartment); NaN after `until`, or where a run went no further."""
    states = runs.system.compartment_states
    values = np.empty((runs.count, len(times), states))
    at_start = int(np.count_nonzero(times <= 0))
    first = runs.state[:states].T.copy()
    runs.until = until
    runs.step_limit = np.where(np.isfinite(runs.state).all(axis=0), settings.max_steps, 0)
    advance(runs, settings, record=Record(values, times))
    if (runs.filled < len(times)).any():
        values[np.arange(len(times)) >= runs.filled[:, None]] = np.nan
    values[:, :at_start] = first[:, None]
    return values


def with_accumulator(instances: Instances, start: Start) -> tuple[Instances, Start]:
    """The same runs, with a last compartment that counts the model's new infections, if any."""
    model = instances.model
    terms = [_where_present(instances, name) for name in model.new_infections] or [Number(0.0)]
    counting = replace(
        model,
        compartments=(*model.compartments, _ACCUMULATOR),
        equations={**model.equations, _ACCUMULATOR: reduce(partial(call, "+"), terms)},
    )
    state = np.concatenate([start.state, np.zeros_like(start.state[:1])])
    return replace(instances, model=counting), replace(start, state=state)


def _where_present(instances: Instances, name: str) -> Expression:
    """The new infections of a compartment, in the groups to which they can be credited."""
    model = instances.model
    if name not in model.infected_by_group:
        return ZERO
    if name not in model.over:
        return model.new_infections[name]
    present = model.presence(len(instances.groups))[model.compartments.index(name)]
    return call("where", Vector(tuple(present.tolist())), model.new_infections[name], ZERO)


def measure_outbreak(runs: Runs, end: float, settings: SolverSettings) -> Outbreak:
    """The runs must be `with_accumulator`. Those that do not reach `end` give NaN."""
    system = runs.system
    infected = system.infected[: system.compartment_states]
    peak, peak_time = ordered_sum(runs.state[system.infected]), np.zeros(runs.count)
    runs.until = end
    going = np.flatnonzero(np.isfinite(runs.state).all(axis=0))
    while going.size:
        part = runs.take(going)
        lengths = np.full(part.count, _STEPS_AT_ONCE)
        for chosen, _, steps in recorded_steps(part, lengths, settings, detect_events=False):
            heights, shares = highest(ordered_sum(steps.states[..., infected], axis=3))
            best = (heights.argmax(axis=0), np.arange(len(chosen)))
            began, ended = steps.times[0][best], steps.times[-1][best]
            higher = heights[best] > peak[going[chosen]]
            peak[going[chosen][higher]] = heights[best][higher]
            peak_time[going[chosen][higher]] = (began + shares[best] * (ended - began))[higher]
        runs.put(going, part)
        going = going[(part.status == Status.SPENT) & (part.steps < settings.max_steps)]
    number = system.source.model.compartments.index(_ACCUMULATOR)
    accumulator = system.states.unpack(runs.state)[number]
    known = np.where(runs.status == Status.ARRIVED, 1.0, np.nan)
    counted = known if system.source.model.new_infections else np.nan
    return Outbreak(peak * known, peak_time * known, (accumulator * counted).T)
