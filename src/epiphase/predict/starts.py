"""Starts that the user need not write: seedings of the disease-free state, and random ones."""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Floats, ordered_sum
from epiphase.base.errors import InputError
from epiphase.model.description import Model
from epiphase.model.instances import Instances, Start
from epiphase.model.transitions import transitions
from epiphase.predict.threshold.disease_free import disease_free_state

#: The infected share of each group. `small` stays near the disease-free state unless a backward
#: bifurcation is within about 1e-4 of R0 = 1, and still gives an outbreak early in the window.
SHARES = {"small": 1e-4, "large": 0.5}
#: Random starts span this many powers of ten of the infected share.
_DECADES = 6


def default_starts(instances: Instances, strict: bool = True) -> dict[str, Start]:
    """`small` and `large`. A point without a unique disease-free state is refused.

    Unless `strict`, such a point has NaN for its starts instead, and so fails by itself.
    """
    model, found = instances.model, disease_free_state(instances, None)
    if strict and np.isnan(found.state).any():
        uninfected = [name for name in model.compartments if name not in model.infected]
        cause = (
            "the disease-free state depends on the start, as when the population is constant"
            if found.ambiguous.any()
            else "without infection the population does not settle to any state"
        )
        raise InputError(
            f"there are no default starts: {cause}",
            fix="Add `starts:`, and under it a line such as "
            f"`seeded: {{{uninfected[0]}: 0.999, {model.infected[0]}: 0.001}}`.",
        )
    return {label: Start(seeded(model, found.state, share)) for label, share in SHARES.items()}


def seeded(model: Model, state: Floats, share: float) -> Floats:
    """A disease-free state with a share of each population moved to its infected compartments."""
    result = state.copy()
    for uninfected, infected in _populations(model):
        result[infected] = share * ordered_sum(state[uninfected]) / len(infected)
        result[uninfected] *= 1 - share
    # A model that leaves the susceptible implicit gives no size; it is taken to be in fractions.
    infected = [model.compartments.index(name) for name in model.infected]
    empty = (result[infected] == 0).all(axis=(0, 1))
    result[infected] += empty * share / len(infected)
    return result


def random_starts(instances: Instances, first_start: Start, count: int, seed: int) -> list[Start]:
    """Each group's populations in the first start, shared out anew among their compartments.

    Every point gets the same shares. In every other start they are uniform on the simplex; in
    the rest the infected are then thinned by a log-uniform factor, to find small basins too.
    """
    model, state = instances.model, first_start.state
    infected = np.isin(model.compartments, model.infected)
    populations = [[*healthy, *ill] for healthy, ill in _populations(model)]
    starts = []
    for number in range(count):
        generator = np.random.default_rng([seed, number])
        weights = generator.exponential(size=(*state.shape[:2], 1))
        thinning = 10 ** (-_DECADES * generator.random()) if number % 2 else 1.0
        weights[infected] *= thinning
        # What belongs to no population, such as a pathogen in water, varies about its first value.
        drawn = state * weights
        for members in populations:
            shares = weights[members] / ordered_sum(weights[members])
            drawn[members] = shares * ordered_sum(state[members])
        if not populations:
            drawn = weights / (ordered_sum(weights) + generator.exponential(size=weights.shape[1:]))
            drawn = drawn * np.maximum(ordered_sum(state), 1.0)
        starts.append(Start(drawn))
    return starts


def _populations(model: Model) -> list[tuple[list[int], list[int]]]:
    """The uninfected and the infected compartments of each population that can be infected."""
    found, index = transitions(model), model.compartments.index
    populations = []
    for home in dict.fromkeys(found.homes.values()):
        members = next(members for members in found.populations if home in members)
        uninfected = [index(name) for name in members if name not in model.infected]
        populations.append(
            (uninfected, [index(n) for n, own in found.homes.items() if own == home])
        )
    return populations
