"""Whether chains are fine enough to have shown every instability of an equilibrium.

A coarse chain damps what it cannot resolve. Where epidemics recur many times within one delay,
two coarse refinements therefore agree on an equilibrium that the true system leaves.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.base.patterns import alike
from epiphase.delay.chains import chain_shapes, resolved_frequency
from epiphase.delay.kernels import kernel_mass
from epiphase.model.instances import Instances, Kernel, Start
from epiphase.numerics.lu import factorise
from epiphase.numerics.matrices import Jacobians
from epiphase.system.build import systems
from epiphase.system.forcing import forcing

#: A stage this much shorter than the period passes the wave undamped, as a fixed delay does.
_BRIEF = 1e-3


def hides_no_oscillation(
    instances: Instances, limits: Floats, refinement: int, error: float
) -> Booleans:
    """True where no mode can grow at a frequency that this refinement gets wrong by over `error`.

    `limits` has the axes (point, compartment, group).
    """
    frequency = _resolved_frequency(instances, refinement, error)
    safe = np.isinf(frequency)
    doubtful = np.flatnonzero(~safe)
    if not doubtful.size:
        return safe
    worst = _with_brief_kernels(instances.take(doubtful), _BRIEF / frequency[doubtful])
    settled = np.nan_to_num(forcing(worst).settled, posinf=0.0)
    for part, system in systems(worst, delay_refinement=0):
        points = doubtful[part]
        state = system.initial(Start(np.moveaxis(limits[points], 0, -1)))
        safe[points] = _damps_above(system.jacobian(state, settled[part]), frequency[points])
    return safe


def _resolved_frequency(instances: Instances, refinement: int, error: float) -> Floats:
    frequency = np.full(instances.count, np.inf)
    for kernel in instances.kernels.values():
        codes = np.broadcast_to(chain_shapes(kernel, instances.groups, refinement), instances.count)
        for points in alike(codes[None]):
            own = resolved_frequency(kernel.take(points), instances.groups, refinement, error)
            frequency[points] = np.minimum(frequency[points], own)
    return frequency


def _with_brief_kernels(instances: Instances, mean: Floats) -> Instances:
    """No kernel amplifies a growing mode by more than its mass, which a brief one attains."""
    kernels = {
        name: Kernel(
            "exponential", {"mean": mean[None, None], "mass": kernel_mass(kernel, instances.groups)}
        )
        for name, kernel in instances.kernels.items()
    }
    return replace(instances, kernels=kernels)


def _damps_above(jacobians: Jacobians, frequency: Floats) -> Booleans:
    """Whether, whatever the phases of the couplings, no mode this fast or faster can grow.

    A mode x exp(s t) has |s - J[i, i]| |x[i]| <= the sum of |J[i, j]| |x[j]| over the other j. So
    there is none if these inequalities' matrix has a spectral radius below 1, which for a matrix
    M >= 0 is when (I - M) y = 1 has a positive solution.
    """
    own = jacobians.rows == jacobians.columns
    diagonal = np.zeros((jacobians.size, jacobians.count))
    diagonal[jacobians.rows[own]] = jacobians.values[own]
    distance = np.hypot(np.minimum(diagonal, 0), frequency)
    gains = np.where(own[:, None], 0.0, np.abs(jacobians.values) / distance[jacobians.rows])
    ones = np.ones_like(diagonal)
    return factorise(replace(jacobians, values=gains), ones[0])(ones).min(axis=0) > 0
