"""The sizes of the populations that can be infected."""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Floats, ordered_sum
from epiphase.model.description import Model
from epiphase.model.transitions import host_populations


def population_totals(model: Model, state: Floats) -> Floats:
    """(population x group, point), from a (compartment, group, point) state."""
    totals = [
        ordered_sum(state[[name in hosts.members for name in model.compartments]])
        for hosts in host_populations(model)
    ]
    return np.concatenate([np.empty((0, state.shape[2])), *totals])
