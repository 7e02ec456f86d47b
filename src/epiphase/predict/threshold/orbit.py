"""The cycle that periodic forcing gives the uninfected compartments.

A whole period is one system of equations, by the discontinuous Galerkin method in time (Lesaint
and Raviart 1974). With three Gauss nodes in a step it has order 5, damps what it cannot resolve,
and never evaluates a rate on a switch. Its roots are found like any other equilibria.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers, ordered_sum
from epiphase.base.patterns import alike
from epiphase.model.instances import Instances, Start
from epiphase.numerics.homotopy import fixed_point_homotopy
from epiphase.numerics.lu import with_entries
from epiphase.numerics.matrices import Jacobians
from epiphase.numerics.roots import Root, root_near
from epiphase.system.accumulators import accumulators_of
from epiphase.system.build import systems
from epiphase.system.forcing import Forcing, forcing
from epiphase.system.system import System

#: Steps in a period on the first mesh, and how often they may be doubled.
FEWEST_STEPS, MOST_DOUBLINGS = 32, 8
#: Two meshes agree to this; the finer is then some thirty times better.
_AGREEMENT = 1e-8
#: The resolution of chains in the mean of a cycle: 20 nodes for a fixed delay.
_DELAY_REFINEMENT = 2
#: Points are taken so many values at a time, to bound memory on the finest mesh.
_MOST_VALUES = 20_000


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def _differences(count: int) -> Floats:
    """The derivatives at a unit step's nodes, from the values in the last step and this one."""
    nodes, weights = gauss(count)
    coefficients = np.linalg.inv(np.vander(nodes, increasing=True))
    powers = np.arange(count)
    derivatives = (powers * nodes[:, None] ** (powers - 1)) @ coefficients
    first, last = coefficients[0], coefficients.sum(axis=0)
    return np.hstack(
        [-np.outer(first / weights, last), derivatives + np.outer(first / weights, first)]
    )


@dataclass(frozen=True)
class Mesh:
    """One late period in steps that end on every switch."""

    #: (step + 1, point)
    edges: Floats
    nodes_per_step: int = 3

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
        return replace(self, edges=np.concatenate([edges, self.edges[-1:]]))

    def mean(self, values: Floats) -> Floats:
        """Of (anything, node, point) values."""
        weights = gauss(self.nodes_per_step)[1][:, None] * self.lengths[:, None] / self.period
        return ordered_sum(values * weights.reshape(self.nodes, -1), axis=1)


def meshes(timing: Forcing, size: int) -> Iterator[tuple[Integers, Mesh]]:
    """The first mesh of periodic points, for each few that have equally many switches."""
    period = timing.period
    origin = np.ceil(4 * timing.settled / period) * period
    inside = timing.phases < period * (1 - 1e-9)
    for part in alike(inside.sum(axis=0)[None]):
        pieces = int(inside[:, part[0]].sum()) + 1
        length = max(1, _MOST_VALUES // (size * max(pieces, FEWEST_STEPS)))
        for points in np.split(part, range(length, len(part), length)):
            phases = [np.zeros((1, len(points))), timing.phases[: pieces - 1, points]]
            edges = origin[points] + np.concatenate([*phases, period[None, points]])
            yield points, Mesh(edges).divided(-(-FEWEST_STEPS // pieces))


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
        return rates - ordered_sum(terms, axis=1)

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
        return with_entries(matrices, rows_of_derivatives, columns_of_derivatives, -weights)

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


def mean_of_cycle(instances: Instances, seed: Floats) -> Root:
    """For a model without infection, from (compartment x group, point) seeds."""
    found = Root.missing(seed.shape)
    timing, size = forcing(instances), len(seed)
    for outer, system in systems(instances, _DELAY_REFINEMENT):
        for inner, mesh in meshes(timing.take(outer), system.size):
            points, own = outer[inner], system.take(inner)
            start = own.initial(Start(own.states.unpack(seed[:, points])))
            orbit = Orbit(own, np.ones(own.size, np.bool_), mesh)
            root = orbit.settle(start)
            for _ in range(MOST_DOUBLINGS):
                shape = (own.size, orbit.mesh.nodes, len(points))
                mean = np.maximum(orbit.mesh.mean(root.state.reshape(shape))[:size], 0.0)
                growing = root.growing.reshape(shape)[:size].any(axis=1)
                mean[growing] = 0.0
                change = np.abs(mean - found.state[:, points])
                done = (change <= _AGREEMENT * (mean + 1e-6 * mean.max(axis=0))).all(axis=0)
                found.state[:, points], found.growing[:, points] = mean, growing
                going = np.flatnonzero(~done & np.isfinite(mean).all(axis=0))
                if not len(going):
                    break
                points, start = points[going], start[:, going]
                orbit, root = orbit.take(going).refine(root.state[:, going], start)
    return found
