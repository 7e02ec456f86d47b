"""The mean of the uninfected compartments over their forced cycle, and that cycle's stability."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.model.instances import Instances, Start
from epiphase.numerics.roots import Root
from epiphase.predict.threshold.monodromy import exponents, log_radius, with_jumps
from epiphase.predict.threshold.orbit import MOST_DOUBLINGS, Orbit, meshes
from epiphase.system.accumulators import accumulators_of
from epiphase.system.build import systems
from epiphase.system.forcing import forcing

#: Two meshes agree to this; the finer is then some thirty times better.
_AGREEMENT = 1e-8
#: The resolution of chains in the mean of a cycle: 20 nodes for a fixed delay.
_DELAY_REFINEMENT = 2


def mean_of_cycle(instances: Instances, seed: Floats) -> Root:
    """For a model without infection, from (compartment x group, point) seeds."""
    found = Root.missing(seed.shape)
    timing, size = forcing(instances), len(seed)
    for outer, system in systems(instances, _DELAY_REFINEMENT):
        for inner, mesh in meshes(timing.take(outer), system):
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


@dataclass(frozen=True)
class ForcedCycle:
    """The cycle of a model without infection. The point is the last axis."""

    #: The logarithm of the greatest Floquet multiplier, which is 0 if a total is conserved.
    log_multiplier: Floats
    #: A time in a late period, and the (compartment, group, point) state then.
    time: Floats
    state: Floats


def forced_cycle(instances: Instances, mean: Floats) -> ForcedCycle:
    """The cycle that Floquet's method finds from these (compartment, group, point) means."""
    unknown = np.full(instances.count, np.nan)
    found = ForcedCycle(unknown, unknown.copy(), np.full(mean.shape, np.nan))
    timing = forcing(instances)
    for outer, system in systems(instances, _DELAY_REFINEMENT):
        for inner, mesh in meshes(timing.take(outer), system):
            points, own = outer[inner], system.take(inner)
            start = own.initial(Start(mean[..., points]))
            orbit = Orbit(own, np.ones(own.size, np.bool_), mesh)
            orbit, root = orbit.refine(orbit.settle(start).state, start)
            found.log_multiplier[points] = _log_multiplier(orbit, root.state)
            found.time[points] = orbit.mesh.times[1]
            by_node = root.state.reshape(own.size, orbit.mesh.nodes, -1)
            found.state[..., points] = own.states.unpack(by_node[:, 1])
    return found


def _log_multiplier(orbit: Orbit, state: Floats) -> Floats:
    """States that are zero count too, since the uninfected may grow away from an empty cycle."""
    system, mesh = orbit.system, orbit.mesh
    local = system.take(np.tile(np.arange(system.count), mesh.nodes))
    matrices = local.jacobian(*orbit.at_nodes(system, state)[1:])
    steps = exponents(matrices.values.reshape(len(matrices.rows), mesh.nodes, system.count), mesh)
    rows, columns, is_jump = matrices.rows, matrices.columns, np.zeros(steps.shape[1], np.bool_)
    if len(mesh.jumps):
        jumps = orbit.jump_jacobians(state)
        rows, columns, steps, is_jump = with_jumps(rows, columns, steps, jumps, mesh)
    living = ~accumulators_of(system)
    steps = np.where(living[rows] & living[columns], steps, 0.0)
    return log_radius(rows, columns, steps, np.tile(living, (system.count, 1)), is_jump)
