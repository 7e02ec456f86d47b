"""Runs in progress: all that an engine needs to take them further, as one array."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.integrate import thresholds
from epiphase.integrate.components import PLAIN, Strands, strands_of
from epiphase.integrate.thresholds import EMPTY
from epiphase.system.forcing import Forcing
from epiphase.system.system import System


class Status(IntEnum):
    """Why an engine stopped."""

    RUNNING = 0
    #: Running, and for the implicit method.
    STIFF = 1
    ARRIVED = 2
    SPENT = 3
    STALLED = 4
    #: These four stop only a run that is being watched.
    RESTING = 5
    ESCAPED = 6
    DIED_OUT = 7
    NEGATIVE = 8


_TINY = 1e-300
#: Infected vectors can be far fewer than infected hosts, and yet mother the next season's vectors.
_STOCK_SHARE = 1e-100
PER_STATE = ("state", "peak")
PER_STRAND = ("offset", "level", "growth", "top")
PER_RUN = (
    *("t", "step", "steps", "stiffness", "population", "status", "filled"),
    *("until", "allowance", "longest", "quiet", "ceiling", "bottom"),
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
    strands: Strands
    data: Floats
    rows: dict[str, int | slice]

    #: A strand's true values are the stored ones times exp(offset).
    state = _Rows()
    offset = _Rows()
    #: Each plain state's greatest size so far, and the greatest of any compartment.
    peak = _Rows()
    population = _Rows()
    #: A strand's true level, its rate of change (NaN if unknown), and its highest so far.
    level = _Rows()
    growth = _Rows()
    top = _Rows()

    t = _Rows()
    #: The next step to try, or 0 to have one chosen.
    step = _Rows()
    steps = _Rows()
    #: Evidence of stiffness; infinite once the run has gone over to the implicit method.
    stiffness = _Rows()
    status = _Rows()
    #: How many rows of its record the run has written.
    filled = _Rows()

    #: A run stops at the time `until`, or when `steps` reaches `allowance`.
    until = _Rows()
    allowance = _Rows()
    longest = _Rows()
    #: A watched run is not called resting before the time `quiet`. It escapes above `ceiling`,
    #: and dies out below the share `bottom` of its population.
    quiet = _Rows()
    ceiling = _Rows()
    bottom = _Rows()

    @classmethod
    def starting(cls, system: System, forcing: Forcing, state: Floats) -> Runs:
        strands = strands_of(system)
        rows: dict[str, int | slice] = {}
        used = 0
        for group, length in ((PER_STATE, system.size), (PER_STRAND, strands.count)):
            for name in group:
                rows[name], used = slice(used, used + length), used + length
        rows |= {name: used + i for i, name in enumerate(PER_RUN)}
        runs = cls(system, forcing, strands, np.zeros((used + len(PER_RUN), system.count)), rows)
        runs.peak = np.abs(state)
        runs.population = runs.peak[runs.living].max(axis=0)
        runs.growth = np.nan
        runs.top = EMPTY
        runs.until = runs.quiet = runs.ceiling = np.inf
        runs.longest = forcing.longest_step
        runs.move_to(state)
        return runs

    @property
    def count(self) -> int:
        return self.data.shape[1]

    @property
    def living(self) -> Integers:
        """The compartments' states, tallies aside."""
        return np.flatnonzero(~self.strands.tallies[: self.system.compartment_states])

    @property
    def has_hosts(self) -> bool:
        """Whether the population is written out, and not implied as in I' = beta I (1 - I)."""
        return bool((~self.strands.of_infection[self.living]).any())

    def never_infected(self) -> Booleans:
        return self.peak[self.system.infected].max(axis=0) == 0

    def error_shares(self) -> Floats:
        """Each state's share of its strand or of the population, in the scale of its errors."""
        is_node = np.arange(self.system.size) >= self.system.compartment_states
        return np.where(
            self.strands.of_state == PLAIN,
            np.where(is_node, thresholds.NODE_SHARE_OF_POPULATION, thresholds.POPULATION_SHARE),
            np.where(is_node, thresholds.NODE_SHARE_OF_STRAND, thresholds.STRAND_SHARE),
        )

    def step_shares(self) -> Floats:
        """The same for the error of a step."""
        return np.where(self.strands.breeding_stock, _STOCK_SHARE, self.error_shares())

    def error_floor(self, state: Floats) -> Floats:
        """What is added to the size of each of these values to give the scale of its errors."""
        shares = self.error_shares()[:, None]
        present = np.maximum(
            np.abs(state[self.living]).max(axis=0), thresholds.FAINT * self.population
        )
        plain = thresholds.PEAK_SHARE * np.minimum(self.peak, present) + shares * present
        own = shares * self.strands.by_state(self.strands.largest(state), 0.0)
        return np.where(self.strands.of_state[:, None] == PLAIN, plain, own) + _TINY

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
        """Replace the stored state, which keeps its offsets."""
        self.state = state
        largest = self.strands.largest(state)
        with np.errstate(all="ignore"):
            self.level = np.where(largest > 0, np.log(largest) + self.offset, EMPTY)
        self.top = np.maximum(self.top, self.level)

    def depth(self) -> Floats:
        """Each strand's level beside the population's."""
        return self.level - np.log(self.population + _TINY)

    def factors(self, depth: Floats) -> Floats:
        """What each stored value must be multiplied by to put the strands at this depth."""
        shift = np.where(self.level > EMPTY, self.offset + (depth - self.depth()), 0.0)
        return self.strands.by_state(np.exp(shift), 1.0)

    def true_state(self) -> Floats:
        return self.state * self.factors(self.depth())
