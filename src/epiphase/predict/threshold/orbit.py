"""The cycle that periodic forcing gives the uninfected compartments.

A whole period is one system of equations, by the discontinuous Galerkin method in time (Lesaint
and Raviart 1974). With three Gauss nodes in a step it has order 5, damps what it cannot resolve,
and never evaluates a rate on a switch. Its roots are found like any other equilibria.

A step takes from the one before only the value at its end. Where events fire between the two, it
takes that value after their jumps, so pulses cost the method none of its order.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers, ordered_sum
from epiphase.base.patterns import alike
from epiphase.numerics.homotopy import fixed_point_homotopy
from epiphase.numerics.lu import with_entries
from epiphase.numerics.matrices import Jacobians
from epiphase.numerics.roots import Root, root_near
from epiphase.system.accumulators import accumulators_of
from epiphase.system.events.jumps import after_events, jump_jacobian
from epiphase.system.events.schedule import Schedule
from epiphase.system.forcing import Forcing
from epiphase.system.system import System

#: Steps in a period on the first mesh, and how often they may be doubled.
FEWEST_STEPS, MOST_DOUBLINGS = 32, 8
#: Points are taken so many values at a time, to bound memory on the finest mesh.
_MOST_VALUES = 20_000


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def _ends(count: int) -> tuple[Floats, Floats]:
    """The weights that give the values at a step's beginning and end from those at its nodes."""
    coefficients = np.linalg.inv(np.vander(gauss(count)[0], increasing=True))
    return coefficients[0], coefficients.sum(axis=0)


@cache
def _differences(count: int) -> Floats:
    """The derivatives at a unit step's nodes, from the values in the last step and this one."""
    nodes, weights = gauss(count)
    coefficients = np.linalg.inv(np.vander(nodes, increasing=True))
    powers = np.arange(count)
    derivatives = (powers * nodes[:, None] ** (powers - 1)) @ coefficients
    first, last = _ends(count)
    return np.hstack(
        [-np.outer(first / weights, last), derivatives + np.outer(first / weights, first)]
    )


@dataclass(frozen=True)
class Mesh:
    """One late period in steps that end on every switch."""

    #: (step + 1, point)
    edges: Floats
    nodes_per_step: int = 3
    #: (event, step): whether the event fires at the step's end.
    fires: Booleans = field(default_factory=lambda: np.zeros((0, 0), np.bool_))

    @property
    def jumps(self) -> Integers:
        """The steps that end in a jump."""
        return np.flatnonzero(self.fires.any(axis=0))

    @property
    def lengths(self) -> Floats:
        return np.diff(self.edges, axis=0)

    @property
    def period(self) -> Floats:
        return self.edges[-1] - self.edges[0]

    @property
    def nodes(self) -> int:
        return (len(self.edges) - 1) * self.nodes_per_step

    @property
    def times(self) -> Floats:
        """(node, point)"""
        within = gauss(self.nodes_per_step)[0][:, None] * self.lengths[:, None]
        return (self.edges[:-1, None] + within).reshape(self.nodes, -1)

    def take(self, points: Integers) -> Mesh:
        return replace(self, edges=self.edges[:, points])

    def divided(self, parts: int) -> Mesh:
        within = np.arange(parts)[:, None] / parts * self.lengths[:, None]
        edges = (self.edges[:-1, None] + within).reshape(-1, self.edges.shape[1])
        fires = np.kron(self.fires, np.arange(parts) == parts - 1).astype(np.bool_)
        return replace(self, edges=np.concatenate([edges, self.edges[-1:]]), fires=fires)

    def mean(self, values: Floats) -> Floats:
        """Of (anything, node, point) values."""
        weights = gauss(self.nodes_per_step)[1][:, None] * self.lengths[:, None] / self.period
        return ordered_sum(values * weights.reshape(self.nodes, -1), axis=1)


def meshes(timing: Forcing, system: System) -> Iterator[tuple[Integers, Mesh]]:
    """The first mesh of periodic points, for each few whose switches and events are alike."""
    period, size = timing.period, system.size
    origin = np.ceil(4 * timing.settled / period) * period
    inside = timing.phases < period * (1 - 1e-9)
    fires = _firings(timing, system, inside)
    for part in alike(np.vstack([inside.sum(axis=0), fires.reshape(-1, len(period))])):
        pieces = int(inside[:, part[0]].sum()) + 1
        length = max(1, _MOST_VALUES // (size * max(pieces, FEWEST_STEPS)))
        for points in np.split(part, range(length, len(part), length)):
            phases = [np.zeros((1, len(points))), timing.phases[: pieces - 1, points]]
            edges = origin[points] + np.concatenate([*phases, period[None, points]])
            mesh = Mesh(edges, fires=fires[:, :pieces, part[0]])
            yield points, mesh.divided(-(-FEWEST_STEPS // pieces))


def _firings(timing: Forcing, system: System, inside: Booleans) -> Booleans:
    """(event, piece, point): whether it fires at the end of that piece between two phases."""
    fires = np.zeros((len(system.actions), len(inside) + 1, system.count), np.bool_)
    if system.actions:
        schedule = Schedule.of(system.instances)
        for event, phases in zip(schedule.event, schedule.phases(timing.period), strict=True):
            for point, own in enumerate(phases.T):
                ends = timing.phases[inside[:, point], point]
                fires[event, np.searchsorted(ends, own[own < np.inf] * (1 - 1e-10)), point] = True
    return fires


@dataclass(frozen=True)
class Orbit:
    """Rates less derivatives at each node, for the `kept` states; the others are held at zero.

    Its states have the axes (kept state x node, point).
    """

    system: System
    kept: Booleans
    mesh: Mesh

    @property
    def accumulators(self) -> Booleans:
        return np.repeat(accumulators_of(self.system)[self.kept], self.mesh.nodes)

    @property
    def signed(self) -> Booleans:
        """Only the implicit Euler method keeps states positive."""
        of_chains = self.system.states.is_node
        return np.repeat(of_chains[self.kept] | (self.mesh.nodes_per_step > 1), self.mesh.nodes)

    def largest_over_groups(self, sizes: Floats) -> Floats:
        """The largest over the whole period too."""
        nodes, whole = self.mesh.nodes, np.zeros((self.system.size, sizes.shape[1]))
        whole[self.kept] = sizes.reshape(-1, nodes, sizes.shape[1]).max(axis=1)
        return self.constant(self.system.states.largest_over_groups(whole))

    def take(self, points: Integers) -> Orbit:
        return Orbit(self.system.take(points), self.kept, self.mesh.take(points))

    def rates(self, state: Floats) -> Floats:
        system, whole, times = self.at_nodes(self.system, state)
        rates = system.rates(whole, times)[self.kept].reshape(state.shape)
        _, columns, weights = self._derivatives()
        terms = (weights * state[columns]).reshape(len(state), -1, state.shape[1])
        rates = rates - ordered_sum(terms, axis=1)
        if len(self.mesh.jumps):
            before, after = self.around_jumps(state)
            nodes, weights = self._after_jumps()
            by_node = rates.reshape(-1, self.mesh.nodes, state.shape[1])
            by_node[:, nodes] += (after - before)[self.kept][:, :, None] * weights
            rates = by_node.reshape(state.shape)
        return rates

    def jacobian(self, state: Floats) -> Jacobians:
        system, whole, times = self.at_nodes(self.system, state)
        local, nodes = system.jacobian(whole, times).restrict(self.kept), self.mesh.nodes
        rows, columns = (
            (index[:, None] * nodes + np.arange(nodes)).ravel()
            for index in (local.rows, local.columns)
        )
        values = local.values.reshape(-1, state.shape[1])
        rows_of_derivatives, columns_of_derivatives, weights = self._derivatives()
        fastest = np.maximum(local.norm.reshape(nodes, -1).max(axis=0), np.abs(weights).max(axis=0))
        matrices = Jacobians(len(state), rows, columns, values, fastest)
        matrices = with_entries(matrices, rows_of_derivatives, columns_of_derivatives, -weights)
        return with_entries(matrices, *self._of_jumps(state)) if len(self.mesh.jumps) else matrices

    def around_jumps(self, state: Floats) -> tuple[Floats, Floats]:
        """(row, jump, point): the whole state just before each jump, and just after it."""
        system, fires, before, times = self._at_jumps(state)
        shape = (self.system.size, -1, self.system.count)
        return before.reshape(shape), after_events(system, fires, before, times).reshape(shape)

    def jump_jacobians(self, state: Floats) -> Jacobians:
        """The derivatives of the jumps in the whole state, with a column for each (jump, point)."""
        return jump_jacobian(*self._at_jumps(state))

    def _at_jumps(self, state: Floats) -> tuple[System, Booleans, Floats, Floats]:
        mesh, count, jumps = self.mesh, self.system.count, self.mesh.jumps
        by_step = state.reshape(-1, len(mesh.lengths), mesh.nodes_per_step, count)[:, jumps]
        ends = ordered_sum(by_step * _ends(mesh.nodes_per_step)[1][:, None], axis=2)
        whole = np.zeros((self.system.size, len(jumps) * count))
        whole[self.kept] = ends.reshape(-1, len(jumps) * count)
        system = self.system.take(np.tile(np.arange(count), len(jumps)))
        fires = np.repeat(mesh.fires[:, jumps], count, axis=1)
        return system, fires, whole, mesh.edges[jumps + 1].ravel()

    def _after_jumps(self) -> tuple[Integers, Floats]:
        """(jump, node): the next step's nodes, and by point too, the jump's weight in each rate."""
        per_step, following = (
            self.mesh.nodes_per_step,
            (self.mesh.jumps + 1) % len(self.mesh.lengths),
        )
        weights = (_ends(per_step)[0] / gauss(per_step)[1])[:, None]
        nodes = following[:, None] * per_step + np.arange(per_step)
        return nodes, weights / self.mesh.lengths[following][:, None]

    def _of_jumps(self, state: Floats) -> tuple[Integers, Integers, Floats]:
        """The rows, columns and values that the jumps add to the Jacobian."""
        mesh, count, diagonal = self.mesh, self.system.count, np.arange(self.kept.sum())
        own = self.jump_jacobians(state).restrict(self.kept)
        own = with_entries(own, diagonal, diagonal, np.full((len(diagonal), own.count), -1.0))
        after, weights = self._after_jumps()
        before = mesh.jumps[:, None] * mesh.nodes_per_step + np.arange(mesh.nodes_per_step)
        # The axes are (entry, jump, node after, node before), and then the point.
        rows, columns = np.broadcast_arrays(
            own.rows[:, None, None, None] * mesh.nodes + after[:, :, None],
            own.columns[:, None, None, None] * mesh.nodes + before[:, None],
        )
        values = own.values.reshape(-1, len(before), 1, 1, count) * weights[:, :, None]
        values = values * _ends(mesh.nodes_per_step)[1][:, None]
        return rows.ravel(), columns.ravel(), values.reshape(-1, count)

    def at_nodes(self, system: System, state: Floats) -> tuple[System, Floats, Floats]:
        """A system, its whole state and the time, with one column for each (node, point)."""
        nodes, count = self.mesh.nodes, self.system.count
        whole = np.zeros((system.size, nodes * count))
        whole[self.kept] = state.reshape(-1, nodes * count)
        return system.take(np.tile(np.arange(count), nodes)), whole, self.mesh.times.ravel()

    def constant(self, whole: Floats) -> Floats:
        return np.repeat(whole[self.kept], self.mesh.nodes, axis=0)

    def settle(self, seed: Floats) -> Root:
        """The cycle that is reached from a (state, point) seed."""
        rough = replace(self, mesh=replace(self.mesh.divided(3), nodes_per_step=1))
        return root_near(
            self, fixed_point_homotopy(rough, self.constant(seed)).state, self.constant(seed)
        )

    def refine(self, state: Floats, seed: Floats) -> tuple[Orbit, Root]:
        finer = replace(self, mesh=self.mesh.divided(2))
        return finer, root_near(finer, np.repeat(state, 2, axis=0), finer.constant(seed))

    def _derivatives(self) -> tuple[Integers, Integers, Floats]:
        per_step, nodes = self.mesh.nodes_per_step, self.mesh.nodes
        node = np.arange(nodes)[:, None]
        others = (node - node % per_step + np.arange(-per_step, per_step)) % nodes
        first = np.arange(self.kept.sum())[:, None, None] * nodes
        rows, columns = np.broadcast_arrays(first + node, first + others)
        weights = _differences(per_step)[:, :, None] / self.mesh.lengths[:, None, None]
        weights = np.tile(weights.reshape(-1, self.system.count), (len(first), 1))
        return rows.ravel(), columns.ravel(), weights
