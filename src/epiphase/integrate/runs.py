"""Runs in progress: all that an engine needs to take them further, as one array."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.integrate import thresholds
from epiphase.integrate.components import UNSCALED, Components, components_of
from epiphase.integrate.thresholds import EMPTY
from epiphase.system.events.jumps import triggers
from epiphase.system.events.schedule import Schedule
from epiphase.system.forcing import Forcing
from epiphase.system.system import System


class Status(IntEnum):
    """Why an engine stopped."""

    RUNNING = 0
    #: Running, and for the implicit method.
    STIFF = 1
    #: It has reached the time `until`, used up its `step_limit`, or needs a vanishing step.
    ARRIVED = 2
    SPENT = 3
    STALLED = 4
    #: These four stop a run only if the engine was asked to `detect_events`.
    STATIONARY = 5
    ESCAPED = 6
    DIED_OUT = 7
    NEGATIVE = 8
    #: Its events come ever faster, and time would never pass the moment at which they gather.
    PILED_UP = 9


_TINY = 1e-300
#: Infected vectors can be far fewer than infected hosts, and yet mother the next season's vectors.
_STOCK_SHARE = 1e-100
PER_STATE = ("state", "peak", "lowest")
PER_COMPONENT = ("log_scale", "log_size", "growth", "highest_log_size")
PER_CLOCK = ("next_strike", "first_strike", "interval", "strikes")
PER_TRIGGER = ("holds",)
#: Only a model with conditions has these rows.
PER_WATCH = ("last_firing", "last_gap", "streak", "horizon", "firings")
#: The values of `holds`. A condition that has `RISEN` is true, and its event has yet to fire.
FALSE, TRUE, RISEN = 0.0, 1.0, 2.0
PER_RUN = (
    *("t", "step", "steps", "stiffness", "population", "status", "filled"),
    *("until", "step_limit", "longest_step"),
    *("stationary_after", "growth_bound", "extinction_bound"),
)


class _Rows:
    """An attribute that is a view of some rows of `data`, and is assigned in place."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, runs: Runs, owner: type) -> Floats:
        return runs.data[runs.rows[self.name]]

    def __set__(self, runs: Runs, value: Any) -> None:
        runs.data[runs.rows[self.name]] = value


@dataclass(eq=False)
class Runs:
    """The run is the last axis of everything."""

    system: System
    forcing: Forcing
    components: Components
    data: Floats
    rows: dict[str, int | slice]

    #: A component's true values are the stored ones times exp(log_scale).
    state = _Rows()
    log_scale = _Rows()
    #: Each unscaled state's greatest size so far, and the greatest of any compartment.
    peak = _Rows()
    population = _Rows()
    #: Each state's most negative value so far, or 0.
    lowest = _Rows()
    #: The logarithm of a component's largest true value; the rate at which that changed in the last
    #: step, or NaN if it is unknown; and its highest value so far.
    log_size = _Rows()
    growth = _Rows()
    highest_log_size = _Rows()

    t = _Rows()
    #: The next step to try, or 0 to have one chosen.
    step = _Rows()
    steps = _Rows()
    #: Evidence of stiffness; infinite once the run has gone over to the implicit method.
    stiffness = _Rows()
    status = _Rows()
    #: How many rows of its record the run has written.
    filled = _Rows()

    #: A run stops at the time `until`, or when `steps` reaches `step_limit`.
    until = _Rows()
    step_limit = _Rows()
    longest_step = _Rows()
    #: A run is not called stationary before the time `stationary_after`. It has escaped once its
    #: population is above `growth_bound`. It has died out once its largest compartment is below
    #: the share `extinction_bound` of that population, which is a maximum over the past.
    stationary_after = _Rows()
    growth_bound = _Rows()
    extinction_bound = _Rows()

    #: For each clock of the `Schedule`: when it strikes next, and how often it has so far.
    next_strike = _Rows()
    first_strike = _Rows()
    interval = _Rows()
    strikes = _Rows()
    #: Each trigger's truth when it was last looked at.
    holds = _Rows()
    #: When a condition last fired, how long after the firing before, and how many such gaps in a
    #: row have shrunk. `horizon` is the furthest end of a step that a condition cut short.
    last_firing = _Rows()
    last_gap = _Rows()
    streak = _Rows()
    horizon = _Rows()
    #: How often any trigger has fired.
    firings = _Rows()

    @classmethod
    def starting(cls, system: System, forcing: Forcing, state: Floats) -> Runs:
        components = components_of(system)
        rows: dict[str, int | slice] = {}
        used = 0
        clocks = sum(len(event.times) for event in system.source.model.events)
        for group, length in (
            (PER_STATE, system.size),
            (PER_COMPONENT, components.count),
            (PER_CLOCK, clocks),
            (PER_TRIGGER, len(triggers(system)[0])),
            (PER_WATCH, int(bool(system.margins))),
        ):
            for name in group:
                rows[name], used = slice(used, used + length), used + length
        rows |= {name: used + i for i, name in enumerate(PER_RUN)}
        runs = cls(system, forcing, components, np.zeros((used + len(PER_RUN), system.count)), rows)
        runs.peak = np.abs(state)
        runs.population = runs.peak[runs.living].max(axis=0)
        runs.growth = np.nan
        runs.highest_log_size = EMPTY
        runs.until = runs.stationary_after = runs.growth_bound = np.inf
        runs.longest_step = forcing.longest_step
        runs.move_to(state)
        if clocks:
            schedule = Schedule.of(system.instances)
            runs.next_strike = runs.first_strike = schedule.first
            runs.interval = schedule.interval
        # So a condition that is true at the start has not become so, and does not fire.
        runs.holds = TRUE
        return runs

    @property
    def count(self) -> int:
        return self.data.shape[1]

    @property
    def living(self) -> Integers:
        """The compartments' states, accumulators aside."""
        return np.flatnonzero(~self.components.accumulators[: self.system.compartment_states])

    @property
    def has_hosts(self) -> bool:
        """Whether the population is written out, and not implied as in I' = beta I (1 - I)."""
        return bool((~self.components.of_infection[self.living]).any())

    def never_infected(self) -> Booleans:
        return self.peak[self.system.infected].max(axis=0) == 0

    def error_shares(self) -> Floats:
        """Each state's share of its component or of the population, in the scale of its errors."""
        is_node = self.system.states.is_node
        return np.where(
            self.components.of_state == UNSCALED,
            np.where(is_node, thresholds.NODE_SHARE_OF_POPULATION, thresholds.POPULATION_SHARE),
            np.where(is_node, thresholds.NODE_SHARE_OF_COMPONENT, thresholds.COMPONENT_SHARE),
        )

    def step_shares(self) -> Floats:
        """The same for the error of a step, which in the `vertical_stock` is purely relative."""
        return np.where(self.components.vertical_stock, _STOCK_SHARE, self.error_shares())

    def error_floor(self, state: Floats) -> Floats:
        """What is added to the size of each of these values to give the scale of its errors."""
        shares = self.error_shares()[:, None]
        present = np.maximum(
            np.abs(state[self.living]).max(axis=0), thresholds.FAINT * self.population
        )
        unscaled = thresholds.PEAK_SHARE * np.minimum(self.peak, present) + shares * present
        own = shares * self.components.by_state(self.components.largest(state), 0.0)
        return np.where(self.components.of_state[:, None] == UNSCALED, unscaled, own) + _TINY

    def take(self, chosen: Integers) -> Runs:
        return replace(
            self,
            system=self.system.take(chosen),
            forcing=self.forcing.take(chosen),
            data=self.data.take(chosen, axis=1),
        )

    def put(self, chosen: Integers, other: Runs) -> None:
        self.data[:, chosen] = other.data

    def move_to(self, state: Floats) -> None:
        """Replace the stored state, which keeps its scale factors."""
        self.state = state
        largest = self.components.largest(state)
        with np.errstate(all="ignore"):
            self.log_size = np.where(largest > 0, np.log(largest) + self.log_scale, EMPTY)
        self.highest_log_size = np.maximum(self.highest_log_size, self.log_size)

    def log_share(self) -> Floats:
        """The logarithm of each component's size as a share of the population."""
        return self.log_size - np.log(self.population + _TINY)

    def factors(self, log_share: Floats) -> Floats:
        """What each stored value must be multiplied by to give the components this `log_share`."""
        shift = np.where(
            self.log_size > EMPTY, self.log_scale + (log_share - self.log_share()), 0.0
        )
        return self.components.by_state(np.exp(shift), 1.0)

    def true_state(self) -> Floats:
        return self.state * self.factors(self.log_share())
