"""The leading eigenvalue of an equilibrium; with delays, that of the delay system."""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.delay.refinement import refine_chains
from epiphase.model.instances import Instances, Start
from epiphase.numerics.matrices import NEGLIGIBLE_RATE, Complexes, Jacobians
from epiphase.numerics.perron import rightmost_eigenvalue
from epiphase.system.build import systems
from epiphase.system.system import System

#: Up to this size, finding all eigenvalues is as quick as iterating for one.
_SMALL = 6
#: A fixed delay then has 160 nodes in each group.
_FINEST_REFINEMENT = 5
#: Two refinements agree to this share of the eigenvalue; the finer is ten or more times better.
_AGREEMENT = 1e-4
#: Eigenvalues below this share of the fastest rate are compared with that share instead.
_SLOW = 1e-9


def disease_free_eigenvalue(matrices: Jacobians, infected: Booleans) -> Complexes:
    """Zeros of the uninfected block are conserved totals; one of the infected block is R0 = 1."""
    block = matrices.restrict(infected)
    leading = np.full(block.count, np.inf, np.complex128)
    finite = ~(block.values == np.inf).any(axis=0)
    cooperative = (block.values[block.rows != block.columns] >= 0).all(axis=0)
    special = finite & cooperative & (block.size > _SMALL)
    if len(points := np.flatnonzero(special)):
        leading[points] = rightmost_eigenvalue(block.take(points))
    if len(points := np.flatnonzero(finite & ~special)):
        leading[points] = block.take(points).leading_eigenvalue(skip_zeros=False)
    points = np.flatnonzero(leading.real < 0)
    if len(points) and not infected.all():
        uninfected = matrices.restrict(~infected).take(points)
        others = uninfected.leading_eigenvalue()
        matters = (others.real > leading[points].real) & (
            abs(others) > NEGLIGIBLE_RATE * uninfected.norm
        )
        leading[points[matters]] = others[matters]
    return leading


def carrying_states(system: System) -> Booleans:
    """The infected compartments, and the nodes of chains that are empty without them."""
    one, table = system.take(np.zeros(1, np.int64)), system.states
    infected = table.unpack(system.infected[:, None])
    generic = np.random.default_rng(0).uniform(0.1, 0.2, infected.shape)
    filled = np.abs(one.initial(Start(generic * ~infected))) > 0
    return ~table.largest_over_groups(filled[:, 0])


def delayed_eigenvalue(
    instances: Instances, state: Floats, time: Floats, disease_free: bool = False
) -> Complexes:
    """The rightmost characteristic root at (compartment, group, point) states, from the chains."""
    from epiphase.system.delay_bandwidth import hides_no_oscillation

    leading = np.full(instances.count, np.nan, np.complex128)

    def improve(points: Integers, refinement: int) -> Booleans:
        agreed = np.zeros(len(points), np.bool_)
        for part, system in systems(instances.take(points), refinement):
            own = points[part]
            matrices = system.jacobian(system.initial(Start(state[..., own])), time[own])
            if disease_free:
                found = disease_free_eigenvalue(matrices, carrying_states(system))
            else:
                found = matrices.leading_eigenvalue()
            size = np.maximum(np.abs(found), _SLOW * matrices.norm)
            agreed[part] = (np.abs(found - leading[own]) <= _AGREEMENT * size) | ~np.isfinite(found)
            # Decay without oscillation is either slow, and then soon accurate, or set by the
            # kernel's far tail, and then different at every refinement.
            agreed[part] |= (found.imag == 0) & (np.maximum(found.real, leading[own].real) < 0)
            leading[own] = found
        # Two coarse chains can agree that a state is stable because both damp a fast oscillation.
        stable = np.flatnonzero(agreed & (leading[points].real < 0))
        if len(stable):
            limits = np.moveaxis(state[..., points[stable]], -1, 0)
            chosen = instances.take(points[stable])
            agreed[stable] = hides_no_oscillation(chosen, limits, refinement, 100 * _AGREEMENT)
        return agreed

    known = np.flatnonzero(np.isfinite(state).all(axis=(0, 1)))
    refine_chains(instances, known, improve, _FINEST_REFINEMENT)
    return leading
