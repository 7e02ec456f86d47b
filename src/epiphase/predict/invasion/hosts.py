"""Runs of a model while nobody is infected."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.advance import advance
from epiphase.integrate.batches import starting_runs
from epiphase.integrate.perturb import perturb
from epiphase.integrate.runs import Runs, Status
from epiphase.integrate.thresholds import VANISHING_POWER
from epiphase.model.instances import Instances, Start
from epiphase.predict.threshold.cure import cured
from epiphase.predict.threshold.events import events_without_infection, with_events

#: A start is at an equilibrium if its rates are below this share of their terms. It is then
#: perturbed by the second share, which an unstable mode amplifies before long steps can damp it.
_AT_REST, _PERTURBATION = 1e-5, 0.03
_END_OF_TIME = 1e100


def host_runs(
    instances: Instances, start: Start, refinement: int
) -> Iterator[tuple[Integers, Runs]]:
    """Runs from the `start` with its infected cured, in parts that share a layout.

    Those whom a single event infects are cured too, and events with conditions are left out.
    """
    model = instances.model
    events = (
        own
        for event in model.events
        if event.condition is None
        for own in (
            [event]
            if event.recurs
            else events_without_infection(with_events(instances, iter([event])))
        )
    )
    history = {name: past for name, past in start.history.items() if name not in model.infected}
    start = replace(start, state=cured(instances, start.state), history=history)
    every = np.arange(instances.count)
    for points, runs in starting_runs(with_events(instances, events), start, every, refinement):
        runs.until = _END_OF_TIME
        runs.stationary_after = np.where(is_steady(runs), 2 * runs.forcing.settled, np.inf)
        yield points, runs


def is_steady(runs: Runs) -> Booleans:
    """Whether the rates end up constant."""
    return np.isnan(runs.forcing.period) & np.isfinite(runs.forcing.settled)


def fastest_rate(runs: Runs) -> Floats:
    """The reciprocal of the shortest time scale, or 1 where the model has none."""
    norm = runs.system.jacobian(runs.true_state(), runs.t).norm
    return np.where((norm > 1e-200) & (norm < np.inf), norm, 1.0)


def leave_equilibrium(runs: Runs) -> None:
    """Perturb the runs that start at an equilibrium, so that only a stable one holds them."""
    state, living = runs.true_state(), runs.living
    jacobians = runs.system.jacobian(state, runs.t)
    terms = replace(jacobians, values=np.nan_to_num(np.abs(jacobians.values))).times(np.abs(state))
    still = np.abs(runs.system.rates(state, runs.t)) <= _AT_REST * terms
    if (chosen := np.flatnonzero(still[living].all(axis=0))).size:
        part = runs.take(chosen)
        perturb(part, 1e-3 * fastest_rate(part), _PERTURBATION)
        runs.put(chosen, part)


def go_on(runs: Runs, settings: SolverSettings, steps: float | Floats) -> None:
    """Take each run to its `until`, or until it is stationary or has taken so many more steps.

    A run only looks stationary while some species is rising from a deep trough, and goes on.
    """
    runs.step_limit, going = runs.steps + steps, np.arange(runs.count)
    species = ~runs.components.is_infection
    while going.size:
        part = runs.take(going)
        advance(part, settings, detect_events=True)
        rises = (part.growth * part.t > -VANISHING_POWER)[species].any(axis=0)
        waits = (part.status == Status.STATIONARY) & rises
        part.stationary_after = np.where(waits, 1.5 * part.t, part.stationary_after)
        runs.put(going, part)
        going = going[waits]


def measure_from_here(runs: Runs) -> None:
    """Errors are relative to sizes that a run has had, which a shrinking one has left behind."""
    state = np.abs(runs.true_state())
    runs.peak = np.where(runs.system.infected[:, None], runs.peak, state)
    runs.population = np.maximum(state[runs.living].max(axis=0), 1e-100 * runs.population)


def is_sound(runs: Runs) -> Booleans:
    """Whether a run has neither failed nor been infected from outside."""
    failed = np.isin(runs.status, (Status.STALLED, Status.NEGATIVE, Status.PILED_UP))
    return ~failed & runs.never_infected() & np.isfinite(runs.state).all(axis=0)


def compartments_of(runs: Runs, instances: Instances) -> Floats:
    """The true state, with the axes (compartment of these `instances`, group, run)."""
    return runs.system.states.unpack(runs.true_state())[: len(instances.model.compartments)]
