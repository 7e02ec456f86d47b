"""Find the sets of states that fall and rise together.

While infection is rare its equations are linear, so a strongly connected set of them, a *component*,
has one growth rate and can carry one scale factor. That factor takes it through troughs of any
log_share. Components that feed one another form a *family*. Uninfected states that breed only from
themselves, as prey and predators do, form components too. Every other state is *plain*.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.model.expr.differentiate import STEPS
from epiphase.model.expr.tree import Call, names, walk
from epiphase.model.signs import may_multiply
from epiphase.system.balances import infected_balances
from epiphase.system.jacobian import dependence, may_change
from epiphase.system.layout import SystemLayout
from epiphase.system.system import System

UNSCALED = -1


@dataclass(frozen=True, eq=False)
class Components:
    #: Each state's component, or `UNSCALED`.
    of_state: Integers
    family: Integers
    #: (link, 2): a component and one that it feeds. A component is fed before it feeds.
    links: Integers
    #: States that only accumulator, as deaths or cumulative cases do: no other state depends on them.
    accumulators: Booleans
    #: States that belong to a component of infection.
    of_infection: Booleans
    #: Uninfected states that can rise with no infection, and so may come back from a trough.
    self_reproducing: Booleans
    #: A species whose infected breed too, and those infected.
    vertical_stock: Booleans

    @property
    def count(self) -> int:
        return len(self.family)

    @cached_property
    def members(self) -> list[Integers]:
        return [np.flatnonzero(self.of_state == component) for component in range(self.count)]

    def largest(self, state: Floats) -> Floats:
        """(component, run): the size of each component's largest member."""
        sizes = [np.abs(state[members]).max(axis=0) for members in self.members]
        return np.array(sizes).reshape(self.count, *state.shape[1:])

    def by_state(self, values: np.ndarray, plain: float) -> np.ndarray:
        """Each state's entry of a (component, run) array, and `plain` for the plain states."""
        return np.concatenate([values, np.full((1, *values.shape[1:]), plain)])[self.of_state]


def components_of(system: System) -> Components:
    model = system.source.model
    key = ("components", model.infected, *model.equations.items())
    if key not in system.layout.derived:
        system.layout.derived[key] = _find(system)
    return system.layout.derived[key]


def reached(graph: sparse.csr_array, sources: Booleans) -> Booleans:
    """The sources, and all states that they lead to, where entry (i, j) leads from j to i."""
    size = len(sources)
    edges, first = graph.tocoo(), np.flatnonzero(sources)
    ends = (np.append(edges.col, np.full(len(first), size)), np.append(edges.row, first))
    rooted = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(size + 1, size + 1))
    found = np.zeros(size + 1, np.bool_)
    found[breadth_first_order(rooted, size, return_predecessors=False)] = True
    return found[:size]


def _find(system: System) -> Components:
    layout, infected = system.layout, system.infected
    is_node = np.arange(layout.size) >= system.compartment_states
    plain = _with_all_it_creates(layout, ~infected & ~is_node)
    # A chain that only remembers infection, as of an immune period, stays full during a trough.
    infectious = reached(_among(dependence(layout, plain), ~plain).T, infected)
    plain = _with_all_it_creates(layout, plain | ~infectious)
    plain = _with_all_it_creates(layout, plain | _idle_balances(system, plain, is_node))

    graph = _among(dependence(layout, plain), ~plain)
    graph = graph + _among(_nonlinear_feeds(system, graph, plain), ~plain)
    graph = graph + (sparse.diags_array(is_node * 1.0) @ graph).T
    accumulators = _accumulators(system)
    hosts = plain & ~infected & ~is_node & ~accumulators
    at_all, alone = (hosts & _multiplying(system, x) for x in ((), system.source.model.infected))
    breeders, breeding = _breeders(layout, at_all, np.zeros(layout.size, np.bool_))
    # A species whose infected breed too, as a vector's do. The whole population needs no component,
    # since all errors are relative to its present size.
    species, births = _breeders(layout, alone & ~breeders, ~plain)
    vertical_stock = species | (births.T @ species != 0)
    if ((hosts | infected) & ~vertical_stock).any():
        breeders, breeding = breeders | species, breeding + births
    else:
        vertical_stock[:] = False
    graph = graph + breeding
    inside = np.flatnonzero(~plain | breeders)
    graph = sparse.csr_array(graph[inside][:, inside])
    graph.eliminate_zeros()
    component = connected_components(graph, connection="strong")[1].astype(np.int64)
    of_state = np.full(layout.size, UNSCALED)
    of_state[inside] = component
    family = np.zeros(component.max(initial=-1) + 1, np.int64)
    family[component] = connected_components(graph, connection="weak")[1]
    return Components(
        of_state, family, _links(graph, component), accumulators, ~plain, alone, vertical_stock
    )


def _multiplying(system: System, absent: tuple[str, ...]) -> Booleans:
    model, found = system.source.model, np.zeros(system.size, np.bool_)
    by_compartment = [may_multiply(model, name, absent) for name in model.compartments]
    found[: system.compartment_states] = np.repeat(by_compartment, system.layout.groups)
    return found


def _breeders(
    layout: SystemLayout, candidates: Booleans, parents: Booleans
) -> tuple[Booleans, sparse.csr_array]:
    """The strongly connected sets that only they and `parents` create, and the links into them."""
    compartment = np.arange(layout.size) // layout.groups
    breeders = candidates
    while breeders.any():
        breeders = breeders & ~_with_all_it_creates(layout, ~breeders & ~parents)
        linear = dependence(layout, ~breeders & ~parents)
        graph = _among(linear, breeders)
        part = connected_components(graph, connection="strong")[1]
        edges = graph.tocoo()
        fed = np.isin(part, part[edges.row[part[edges.row] != part[edges.col]]])
        # What two other breeders make between them has no link while both are zero.
        for number in np.unique(compartment[breeders]):
            own = np.isin(part, part[breeders & (compartment == number)])
            fed |= own & may_change(layout, ~own & ~parents)
        if not fed.any():
            return breeders, sparse.diags_array(breeders * 1.0) @ _among(linear, breeders | parents)
        breeders = breeders & ~fed
    return breeders, sparse.csr_array((layout.size, layout.size), dtype=np.bool_)


def _idle_balances(system: System, plain: Booleans, is_node: Booleans) -> Booleans:
    """A balance that infects nobody, as of the latent, may cross zero, which no component can."""
    balances = infected_balances(system)
    if not balances.any():
        return balances
    graph = _among(dependence(system.layout, plain), ~plain)
    return balances & (graph @ is_node > 0) & ~reached(graph.T, is_node & ~plain)


def _among(graph: sparse.csr_array, states: Booleans) -> sparse.csr_array:
    keep = sparse.diags_array(states * 1.0)
    kept = sparse.csr_array(keep @ graph @ keep)
    kept.eliminate_zeros()
    return kept


def _with_all_it_creates(layout: SystemLayout, present: Booleans) -> Booleans:
    """Imported infection is among these: it has no troughs."""
    while (created := may_change(layout, present) & ~present).any():
        present = present | created
    return present


def _nonlinear_feeds(system: System, linear: sparse.csr_array, plain: Booleans) -> sparse.csr_array:
    """Links both ways to the makers of states such as the coinfected, which no one strain makes."""
    layout, n = system.layout, system.layout.groups
    feeds = sparse.csr_array(linear.shape)
    for first in range(0, system.compartment_states, n):
        compartment = ~plain & (np.arange(layout.size) // n == first // n)
        others = ~reached(linear.T, compartment)
        made = compartment & may_change(layout, others)
        if made.any():
            rows = sparse.diags_array(made * 1.0) @ dependence(layout, others)
            feeds = feeds + rows + rows.T
    return feeds


def _links(graph: sparse.csr_array, component: Integers) -> Integers:
    edges = graph.tocoo()
    pairs = np.unique(np.stack([component[edges.col], component[edges.row]], axis=1), axis=0)
    feeders: dict[int, list[int]] = {}
    for source, fed in pairs[pairs[:, 0] != pairs[:, 1]].tolist():
        feeders.setdefault(fed, []).append(source)
    order = TopologicalSorter(feeders).static_order()
    links = [(source, fed) for fed in order for source in feeders.get(fed, ())]
    return np.array(links, np.int64).reshape(-1, 2)


def _accumulators(system: System) -> Booleans:
    model, layout = system.source.model, system.layout
    # A switch has no slope, so the graph below misses what it reads.
    switching = {
        name
        for equation in model.equations.values()
        for node in walk(equation)
        if isinstance(node, Call) and node.operation in STEPS
        for name in names(node)
    }
    eligible = np.zeros(layout.size, np.bool_)
    idle = [name not in switching and name not in model.infected for name in model.compartments]
    eligible[: system.compartment_states] = np.repeat(idle, layout.groups)
    readers = dependence(layout, np.ones(layout.size, np.bool_)).T.astype(np.float64)
    accumulators = np.zeros(layout.size, np.bool_)
    while (more := eligible & ~accumulators & (readers @ ~accumulators == 0)).any():
        accumulators |= more
    return accumulators
