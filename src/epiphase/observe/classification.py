"""The runs that are still undecided, and what has been found of the others."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from epiphase.base.arrays import Booleans, Floats, Integers, ordered_sum
from epiphase.base.outcomes import Outcome
from epiphase.integrate.runs import Runs
from epiphase.observe.negative_states import delay_deficits
from epiphase.observe.results import Observation
from epiphase.system.rewriting.complements import written_compartments


class Classification:
    """Runs are `chosen` by their place in `runs`; `numbers` has each one's place in `seen`."""

    def __init__(self, runs: Runs) -> None:
        self.runs = runs
        self.numbers = np.arange(runs.count)
        #: The complements, which come after this many compartments, are not reported.
        self.compartments = written_compartments(runs.system.source.model)
        self.seen = Observation.pending(runs.count, self.compartments, runs.system.states.groups)

    def pending(self) -> Booleans:
        return self.seen.outcome[self.numbers] == Outcome.PENDING

    def drop_decided(self) -> bool:
        """Whether any run is left."""
        remaining = np.flatnonzero(self.pending())
        if len(remaining) < self.runs.count:
            if self.runs.system.layout.program.delays:
                self._measure_deficits(np.flatnonzero(~self.pending()))
            self.runs, self.numbers = self.runs.take(remaining), self.numbers[remaining]
        return bool(remaining.size)

    def _measure_deficits(self, chosen: Integers) -> None:
        seen, numbers = self.seen, self.numbers[chosen]
        moving = seen.prevalence_max[numbers] > seen.prevalence_min[numbers]
        limit = np.moveaxis(seen.limit[numbers], 0, -1)
        seen.deficit[numbers] = delay_deficits(self.runs.take(chosen), limit, moving)

    def label(self, chosen: ArrayLike, outcome: ArrayLike, reason: ArrayLike) -> None:
        numbers = self.numbers[np.asarray(chosen)]
        self.seen.outcome[numbers], self.seen.reason[numbers] = outcome, reason

    def describe(self, chosen: Integers, limit: Floats, persists: Booleans) -> None:
        """Both arrays have the axes (state, chosen run)."""
        seen, numbers, system = self.seen, self.numbers[chosen], self.runs.system
        seen.limit[numbers] = np.moveaxis(system.states.unpack(limit)[: self.compartments], -1, 0)
        prevalence = ordered_sum(limit[system.infected])
        seen.prevalence_min[numbers] = seen.prevalence_max[numbers] = prevalence
        self.set_persists(chosen, persists)

    def set_persists(self, chosen: Integers, persists: Booleans) -> None:
        system = self.runs.system
        model, by_compartment = system.source.model, system.states.unpack(persists)
        if model.over:
            by_compartment = model.in_each_group(by_compartment, model.infected_by_group)
        by_group = by_compartment.any(axis=0)
        self.seen.persists[self.numbers[chosen]] = by_group.T
