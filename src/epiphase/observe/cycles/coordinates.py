"""The coordinates in which two moments of a run are compared.

They are the compartments' states, followed by the logarithm of each component's total, here called
its log size. The log sizes tell apart two troughs that are both zero to the eye. The distance
between two moments is

    d(x, y) = max_i weight_i |x_i - y_i|.

A state's weight is 1 / (its largest size in the record + a floor). That of a log size is 1 / (its
range), or 1 if the range is smaller, since the depth of a trough is known only to a relative error.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.integrate import thresholds
from epiphase.integrate.components import UNSCALED
from epiphase.integrate.runs import Runs
from epiphase.integrate.steps import Steps
from epiphase.observe.infected_share import Hosts

#: The floor of a component's member is this share of the component's largest total.
MEMBER_SHARE = 1e-6


@dataclass(frozen=True)
class RunFacts:
    """What is known of a run besides its steps. Arrays are over the compartments' states."""

    #: The period of the forcing, or NaN.
    period: float
    #: The longest cycle of forcing that has no common period, or NaN.
    longest_cycle: float
    population: float
    peak: Floats
    component: Integers
    accumulators: Booleans
    infected: Booleans
    hosts: Hosts
    has_delays: bool
    has_events: bool

    @classmethod
    def of(cls, runs: Runs, run: int) -> RunFacts:
        states = runs.system.compartment_states
        is_recurrent = runs.forcing.recurrent[run] < np.inf
        return cls(
            period=runs.forcing.period[run],
            longest_cycle=runs.forcing.longest_cycle[run] if is_recurrent else np.nan,
            population=runs.population[run],
            peak=runs.peak[:states, run],
            component=runs.components.of_state[:states],
            accumulators=runs.components.accumulators[:states],
            infected=runs.system.infected[:states],
            hosts=next(Hosts.of(runs.system, np.array([run])))[1],
            has_delays=bool(runs.system.layout.program.delays),
            has_events=bool(runs.system.actions),
        )

    @property
    def is_forced(self) -> bool:
        return self.period > 0 and not self.is_recurrent

    @property
    def is_recurrent(self) -> bool:
        return self.longest_cycle > 0

    def members(self, components: Booleans) -> Booleans:
        """The states that belong to these components."""
        return np.append(components, False)[self.component]


@dataclass(frozen=True)
class Coordinates:
    #: (node, step, coordinate), where the nodes of a step are its five Lobatto points.
    values: Floats
    weights: Floats
    #: The coordinates that hold states, and those that hold log sizes.
    states: slice
    log_sizes: slice
    #: The components that stay below `VANISHING_LOG_SHARE` throughout, and `VANISHED_LOG_SHARE`.
    vanishing: Booleans
    vanished: Booleans
    #: The weights in the search for a cycle: 0 for accumulators and for vanishing components.
    search_weights: Floats
    #: Each state's range, times its weight in the search.
    widths: Floats

    @classmethod
    def of(cls, steps: Steps, run: RunFacts) -> Coordinates:
        states, log_sizes = slice(len(run.peak)), slice(len(run.peak), None)
        highest = steps.log_sizes.max(axis=(0, 1))
        finite = np.where(highest == thresholds.EMPTY, 0.0, np.maximum(steps.log_sizes, -1e100))
        values = np.concatenate([steps.states, finite], axis=2)
        ranges = np.ptp(values, axis=(0, 1))

        floor = np.where(
            run.component == UNSCALED,
            thresholds.PEAK_SHARE * run.peak + thresholds.POPULATION_SHARE * run.population,
            MEMBER_SHARE * np.append(np.exp(highest), 0.0)[run.component],
        )
        sizes = np.abs(steps.states).max(axis=(0, 1)) + floor
        weights = 1 / np.concatenate([sizes + 1e-300, np.maximum(ranges[log_sizes], 1.0)])

        log_share = highest - np.log(run.population + 1e-300)
        vanishing = log_share < thresholds.VANISHING_LOG_SHARE
        vanished = log_share < thresholds.VANISHED_LOG_SHARE
        search = weights * ~np.concatenate([run.members(vanishing) | run.accumulators, vanishing])
        widths = (ranges * search)[states]
        return cls(values, weights, states, log_sizes, vanishing, vanished, search, widths)
