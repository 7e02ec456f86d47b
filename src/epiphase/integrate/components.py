"""Find the sets of states that fall and rise together, so that each can carry one scale factor.

While infection is rare, its equations are linear: x' = A x. Take the graph in which state j leads
to state i if A[i, j] can differ from zero. A *component* is a strongly connected component of that
graph. Its states come to share one growth rate, so they are stored as x = exp(log_scale) y, and y
stays within the range of floats in a trough of any depth. A *family* is a weakly connected set of
components: those that feed one another.

Uninfected species that are born only of themselves, as prey and predators are, have troughs too,
and form components in the same way. Every other state is *unscaled*. All of this is read from the
form of the equations and the pattern of zero parameters, and never from a trajectory.

An event that moves infection from one component to another joins their families. It does not join
the components, which may drift far apart between its firings. Nor does seeding unscale them, since
a trough may follow: the engines give a seeded component a new scale factor instead.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.model.signs import may_multiply
from epiphase.numerics.reach import reached
from epiphase.system.accumulators import accumulators_of
from epiphase.system.balances import infected_balances
from epiphase.system.events.jumps import links_by_events, made_by_events
from epiphase.system.jacobian import dependence, may_change
from epiphase.system.layout import SystemLayout
from epiphase.system.system import System

UNSCALED = -1


@dataclass(frozen=True, eq=False)
class Components:
    #: Each state's component, or `UNSCALED`.
    of_state: Integers
    #: Each component's family.
    family: Integers
    #: (link, 2): a component and one that it feeds. A component is fed before it feeds.
    links: Integers
    #: Uninfected states that only count something; see `accumulators_of`.
    accumulators: Booleans
    #: States that belong to a component of infection.
    of_infection: Booleans
    #: Uninfected states that can rise with no infection, and so may come back from a trough.
    self_reproducing: Booleans
    #: The whole stock, uninfected and infected, of a species whose infected also give birth.
    vertical_stock: Booleans

    @property
    def count(self) -> int:
        return len(self.family)

    @cached_property
    def members(self) -> list[Integers]:
        return [np.flatnonzero(self.of_state == component) for component in range(self.count)]

    @cached_property
    def is_infection(self) -> Booleans:
        """Whether each component is one of infection, and not a species."""
        return np.isin(np.arange(self.count), self.of_state[self.of_infection])

    def largest(self, state: Floats) -> Floats:
        """(component, run): the size of each component's largest member."""
        sizes = [np.abs(state[members]).max(axis=0) for members in self.members]
        return np.array(sizes).reshape(self.count, *state.shape[1:])

    def by_state(self, values: np.ndarray, unscaled: float) -> np.ndarray:
        """Each state's entry of a (component, run) array, and `unscaled` for the other states."""
        return np.concatenate([values, np.full((1, *values.shape[1:]), unscaled)])[self.of_state]


def components_of(system: System) -> Components:
    """The components of a system, which are found once for each layout."""
    model = system.source.model
    events = (model.events, *(action.layout for action in system.actions))
    key = ("components", model.infected, events, *model.equations.items())
    if key not in system.layout.derived:
        system.layout.derived[key] = _find(system)
    return system.layout.derived[key]


def _find(system: System) -> Components:
    infected, is_node = system.infected, system.states.is_node
    of_infection, graph = _infection(system)
    # An infected compartment that grows for ever is an outcome, and not mere counting.
    accumulators = accumulators_of(system) & ~infected
    hosts = ~of_infection & ~infected & ~is_node & ~accumulators
    self_reproducing = hosts & _multiplying(system, absent=system.source.model.infected)
    nobody = np.zeros(system.size, np.bool_)
    species, births = _species(system, hosts & _multiplying(system, absent=()), nobody)
    # A species whose infected breed too, as a vector's do, has troughs as a whole. If it is the
    # only species it is left unscaled, since all errors are relative to its present size anyway.
    mixed, mixed_births = _species(system, self_reproducing & ~species, of_infection)
    vertical_stock = mixed | (mixed_births.T @ mixed != 0)
    if ((hosts | infected) & ~vertical_stock).any():
        species, births = species | mixed, births + mixed_births
    else:
        vertical_stock[:] = False

    inside = np.flatnonzero(of_infection | species)
    graph = sparse.csr_array((graph + births)[inside][:, inside])
    graph.eliminate_zeros()
    component = connected_components(graph, connection="strong")[1].astype(np.int64)
    of_state = np.full(system.size, UNSCALED)
    of_state[inside] = component
    family = np.zeros(component.max(initial=-1) + 1, np.int64)
    moved = _among(links_by_events(system, ~of_infection, recurring=False), of_infection)
    moved = moved + _among(links_by_events(system, ~species, recurring=False), species)
    family[component] = connected_components(graph + moved[inside][:, inside], connection="weak")[1]
    links = _links(graph, component)
    return Components(
        of_state, family, links, accumulators, of_infection, self_reproducing, vertical_stock
    )


def _infection(system: System) -> tuple[Booleans, sparse.csr_array]:
    """The states that vanish with the infection, and the graph of their linearised equations."""
    layout, infected, is_node = system.layout, system.infected, system.states.is_node
    unscaled = _with_all_it_creates(layout, ~infected & ~is_node)
    # A chain that only remembers infection, as of an immune period, stays full during a trough.
    infectious = reached(_among(dependence(layout, unscaled), ~unscaled).T, infected)
    unscaled = _with_all_it_creates(layout, unscaled | ~infectious)
    unscaled = _with_all_it_creates(layout, unscaled | _idle_balances(system, unscaled, is_node))

    graph = _among(dependence(layout, unscaled), ~unscaled)
    graph = graph + _among(_nonlinear_feeds(system, graph, unscaled), ~unscaled)
    # A chain shares the scale of what it delays.
    return ~unscaled, graph + (sparse.diags_array(is_node * 1.0) @ graph).T


def _multiplying(system: System, absent: tuple[str, ...]) -> Booleans:
    """The states whose own presence can make them rise, while the `absent` compartments are 0."""
    model = system.source.model
    return system.states.flag([may_multiply(model, name, absent) for name in model.compartments])


def _species(
    system: System, candidates: Booleans, parents: Booleans
) -> tuple[Booleans, sparse.csr_array]:
    """The `candidates` that are born only of themselves and of `parents`, and the links into them.

    Candidates are struck out while anything else can create them, until none is left to strike.
    """
    layout, compartment = system.layout, system.states.variable
    species = candidates
    while species.any():
        species = species & ~_with_all_it_creates(layout, ~species & ~parents)
        if (stocked := species & made_by_events(system, ~species & ~parents)).any():
            species = species & ~stocked
            continue
        others = ~species & ~parents
        linear = dependence(layout, others) + links_by_events(system, others, recurring=True)
        graph = _among(linear, species)
        part = connected_components(graph, connection="strong")[1]
        edges = graph.tocoo()
        fed = np.isin(part, part[edges.row[part[edges.row] != part[edges.col]]])
        # One that is made by a product of two others has no link in the linearisation, yet is fed.
        for number in np.unique(compartment[species]):
            own = np.isin(part, part[species & (compartment == number)])
            fed |= own & may_change(layout, ~own & ~parents)
        if not fed.any():
            return species, sparse.diags_array(species * 1.0) @ _among(linear, species | parents)
        species = species & ~fed
    return species, sparse.csr_array((layout.size, layout.size), dtype=np.bool_)


def _idle_balances(system: System, unscaled: Booleans, is_node: Booleans) -> Booleans:
    """The balances, as in E' = x - delayed(x, f), that infect nobody.

    Such a state may cross zero, which a component cannot, so it is left unscaled.
    """
    balances = infected_balances(system)
    if not balances.any():
        return balances
    graph = _among(dependence(system.layout, unscaled), ~unscaled)
    return balances & (graph @ is_node > 0) & ~reached(graph.T, is_node & ~unscaled)


def _among(graph: sparse.csr_array, states: Booleans) -> sparse.csr_array:
    """The graph without the links that begin or end outside these states."""
    keep = sparse.diags_array(states * 1.0)
    kept = sparse.csr_array(keep @ graph @ keep)
    kept.eliminate_zeros()
    return kept


def _with_all_it_creates(layout: SystemLayout, present: Booleans) -> Booleans:
    """`present`, and every state that can become nonzero from it.

    Infection with an outside source is among these. It cannot decay to zero, so it needs no
    scaling.
    """
    while (created := may_change(layout, present) & ~present).any():
        present = present | created
    return present


def _nonlinear_feeds(
    system: System, linear: sparse.csr_array, unscaled: Booleans
) -> sparse.csr_array:
    """Links, both ways, between states that no one strain makes and the strains that do.

    The coinfected are such a state. The linearisation has no link into them.
    """
    layout, table = system.layout, system.states
    feeds = sparse.csr_array(linear.shape)
    for number in range(table.compartments):
        compartment = ~unscaled & (table.variable == number)
        others = ~reached(linear.T, compartment)
        made = compartment & may_change(layout, others)
        if made.any():
            rows = sparse.diags_array(made * 1.0) @ dependence(layout, others)
            feeds = feeds + rows + rows.T
    return feeds


def _links(graph: sparse.csr_array, component: Integers) -> Integers:
    """(link, 2): each component and one that it feeds, in topological order."""
    edges = graph.tocoo()
    pairs = np.unique(np.stack([component[edges.col], component[edges.row]], axis=1), axis=0)
    feeders: dict[int, list[int]] = {}
    for source, fed in pairs[pairs[:, 0] != pairs[:, 1]].tolist():
        feeders.setdefault(fed, []).append(source)
    order = TopologicalSorter(feeders).static_order()
    links = [(source, fed) for fed in order for source in feeders.get(fed, ())]
    return np.array(links, np.int64).reshape(-1, 2)
