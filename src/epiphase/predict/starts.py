"""Starts that the user need not write: seedings of the disease-free state, and random ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers, ordered_sum
from epiphase.base.errors import InputError
from epiphase.model.description import Model
from epiphase.model.flows.stages import over_stages, sum_of_stages
from epiphase.model.instances import Instances, Start
from epiphase.model.transitions import host_populations, transitions
from epiphase.predict.threshold.disease_free import disease_free_state
from epiphase.predict.threshold.events import with_events

#: The infected share of each group. `small` stays near the disease-free state unless a backward
#: bifurcation is within about 1e-4 of R0 = 1, and still gives an outbreak early in the window.
SHARES = {"small": 1e-4, "large": 0.5}
#: Random starts span this many powers of ten of the infected share.
_DECADES = 6


def default_starts(
    instances: Instances, strict: bool = True, disease_free: Start | None = None
) -> dict[str, Start]:
    """`small` and `large`. A point without a unique disease-free state is refused.

    Unless `strict`, such a point has NaN for its starts instead, and so fails by itself.
    """
    model = instances.model
    if disease_free is not None:
        return _seedings(model, disease_free.state)
    # A run starts before any single event has left its mark.
    recurring = (event for event in model.events if event.recurs)
    found = disease_free_state(with_events(instances, recurring), None)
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
            f"`seeded: {{{uninfected[0]}: 0.999, {model.infected[0]}: 0.001}}`. "
            "Or give the state under `disease_free`.",
        )
    return _seedings(model, found.state)


def _seedings(model: Model, state: Floats) -> dict[str, Start]:
    return {label: Start(seeded(model, state, share)) for label, share in SHARES.items()}


def seeded(model: Model, state: Floats, share: float) -> Floats:
    """A disease-free state with a share of each population moved to its infected compartments."""
    whole = sum_of_stages(model, state)
    result = whole.copy()
    for population in _populations(model, state.shape[1]):
        healthy, ill = population.uninfected, population.infected
        each = (
            share
            * population.total(whole, healthy)
            / population.total(np.ones((*ill.shape, 1)), ill)
        )
        result = np.where(
            ill[..., None], each, np.where(healthy[..., None], (1 - share) * result, result)
        )
    # A model that leaves the susceptible implicit gives no size; it is taken to be in fractions.
    present = _written(model, model.presence(state.shape[1]))
    infected = _written(model, np.isin(model.compartments, model.infected))
    empty = (result[infected] == 0).all(axis=(0, 1))
    result[infected] += empty * share / infected.sum() * present[infected, :, None]
    return over_stages(model, result)


def random_starts(instances: Instances, first_start: Start, count: int, seed: int) -> list[Start]:
    """Each group's populations in the first start, shared out anew among their compartments.

    Every point gets the same shares. In every other start they are uniform on the simplex; in
    the rest the infected are then thinned by a log-uniform factor, to find small basins too.
    """
    model, n = instances.model, len(instances.groups)
    state, populations = sum_of_stages(model, first_start.state), _populations(model, n)
    infected = _written(model, np.isin(model.compartments, model.infected))
    present = _written(model, model.presence(n))[..., None]
    # Hosts that cannot be shared out keep their numbers, and so the total that they are part of.
    hosts = [name for own in host_populations(model) for name in own.members]
    left_out = _written(model, np.isin(model.compartments, hosts))
    starts = []
    for number in range(count):
        generator = np.random.default_rng([seed, number])
        weights = generator.exponential(size=(*state.shape[:2], 1)) * present
        thinning = 10 ** (-_DECADES * generator.random()) if number % 2 else 1.0
        weights[infected] *= thinning
        # What belongs to no population, such as a pathogen in water, varies about its first value.
        drawn = np.where(left_out[:, None, None], state, state * weights)
        for own in populations:
            members = own.uninfected | own.infected
            shares = weights / own.total(weights, members)
            drawn = np.where(members[..., None], shares * own.total(state, members), drawn)
        if not populations:
            drawn = weights / (ordered_sum(weights) + generator.exponential(size=weights.shape[1:]))
            drawn = drawn * np.maximum(ordered_sum(state), 1.0)
        starts.append(Start(over_stages(model, drawn)))
    return starts


@dataclass(frozen=True)
class _Population:
    """Its (compartment, group), among the compartments of the file."""

    uninfected: Booleans
    infected: Booleans
    #: For each group, the group in which its members are counted when they are susceptible.
    homes: Integers

    def total(self, values: Floats, members: Booleans) -> Floats:
        """(group, point): the sum of these members over all groups with the same home."""
        by_group = ordered_sum(np.where(members[..., None], values, 0.0))
        totals = np.zeros_like(by_group)
        np.add.at(totals, self.homes, by_group)
        return totals[self.homes]


def _populations(model: Model, groups: int) -> list[_Population]:
    """Each population that can be infected.

    A compartment that lacks one of the index sets of the susceptible, as a shared one does, cannot
    be given a share of each of their groups, and is left out.
    """
    found, present = transitions(model), model.presence(groups)
    populations = []
    for home in dict.fromkeys(found.homes.values()):
        members = next(members for members in found.populations if home in members)
        homes = model.kept_in(home, groups)
        fits = np.array([set(homes[own]) == set(homes) for own in present])
        healthy = [name in members and name not in model.infected for name in model.compartments]
        ill = [found.homes.get(name) == home for name in model.compartments]
        if (fits & ill).any():
            masks = (_written(model, present & (fits & own)[:, None]) for own in (healthy, ill))
            populations.append(_Population(next(masks), next(masks), homes))
    return populations


def _written(model: Model, flags: Booleans) -> Booleans:
    """Flags for the compartments of the file, from those for their stages."""
    return sum_of_stages(model, flags.astype(np.float64)) > 0
