"""The mean of the uninfected compartments over their cycle."""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Booleans, Floats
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
#: The logarithm of a conserved total's multiplier is well within this of zero.
_NO_GROWTH = 1e-6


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
            if orbit.mesh.fires.any():
                root.state[:, _repels(orbit, root.state, start)] = np.nan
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


def _repels(orbit: Orbit, state: Floats, seed: Floats) -> Booleans:
    """Whether a pulsed cycle is unstable, as with births in pulses that overshoot (Tang and Chen
    2002). Runs then follow some other cycle, and this one says nothing of invasion.
    """
    system, mesh = orbit.system, orbit.mesh
    local = system.take(np.tile(np.arange(system.count), mesh.nodes))
    matrices = local.jacobian(*orbit.at_nodes(system, state)[1:])
    steps = exponents(matrices.values.reshape(len(matrices.rows), mesh.nodes, system.count), mesh)
    largest = np.abs(state).reshape(system.size, mesh.nodes, -1).max(axis=1)
    present = ((largest > 0) | (seed > 0)) & ~accumulators_of(system)[:, None]
    rows, columns, steps, is_jump = with_jumps(
        matrices.rows, matrices.columns, steps, orbit.jump_jacobians(state), mesh
    )
    steps = np.where((present[rows] & present[columns]).T[:, None], steps, 0.0)
    return log_radius(rows, columns, steps, present.T, is_jump) > _NO_GROWTH
