"""Decide whether runs have come to rest, and whether the rest point would hold them.

Newton's method only polishes a state that the run has already reached, and the Jacobian there
only confirms. Components that were seen to be falling away are put at zero first.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.patterns import alike
from epiphase.integrate import thresholds
from epiphase.integrate.runs import Runs
from epiphase.numerics.matrices import CONSERVED_RATE, NEGLIGIBLE_RATE, Jacobians
from epiphase.observe.faces import persisting, reachable
from epiphase.system.system import System

#: A run this near a stable rest point, in every state, is in its basin unless the parameters are
#: within about the square of this of a bifurcation.
NEAR = 1e-3
#: After a Newton step this small, the error is rounding. Ill-conditioned points end at the second.
_CONVERGED, _NOISE = 1e-7, 1e-5
#: Each Newton step must be this share of the one before; at a double root it is a half.
_CONTRACTION, _ITERATIONS = 0.25, 8
#: At rest, each state's inflow and outflow cancel to this share.
_BALANCE = 1e-8
#: Along a direction too slow for Newton's method, a run may have moved this share in all its time.
_DRIFT = 1e-2
#: A state that Newton's method shrinks by this factor is on its way to zero.
_SHRUNK = 1e-3


@dataclass(frozen=True)
class NearbyEquilibrium:
    """For each run. Only `near` has a meaning where it is false."""

    near: Booleans
    #: (state, run), and infinite for an accumulator that goes on counting.
    limit: Floats
    #: (state, run): the run's own state less the rest point, and that as a share at its largest.
    displacement: Floats
    distance: Floats
    #: (component, run)
    vanishing: Booleans
    #: The leading eigenvalue of the states that stay, and the growth rate of those that vanish.
    #: Each is exactly 0 if it is within rounding of that, and minus infinity for no states.
    tangential: NDArray[np.complex128]
    transversal: Floats
    #: (state, run)
    persists: Booleans


def examine(runs: Runs, ended: Booleans | bool = False) -> NearbyEquilibrium:
    """`ended` marks components (component, run) to count as vanishing whatever their log_size."""
    system, components, log_share = runs.system, runs.components, runs.log_share()
    falls = ~(runs.growth * runs.t >= thresholds.VANISHING_POWER)
    vanishing = (falls & (log_share < thresholds.VANISHING_LOG_SHARE)) | (
        log_share < thresholds.VANISHED_LOG_SHARE
    )
    vanishing |= ended
    low = components.by_state(vanishing, False)
    reached = runs.state * runs.factors(
        np.where(vanishing, thresholds.PROBING_LOG_SHARE, log_share)
    )
    floor = runs.error_floor(reached)
    # Vanishing states get a scale far above their size, so that their flows count as balanced.
    scale = np.where(low, 1e-20 * runs.population, np.abs(reached) + floor)
    alive = reachable(system, reached, runs.t, ~components.accumulators[:, None])

    state, near = reached.copy(), np.zeros(runs.count, np.bool_)
    tangential, transversal = np.full(runs.count, -np.inf + 0j), np.full(runs.count, -np.inf)
    counting = np.zeros_like(state)
    free, fading = alive & ~low & ~components.accumulators[:, None], alive & low
    for part in alike(np.concatenate([free, fading])):
        kept, lost = free[:, part[0]], fading[:, part[0]]
        part = _polish(system, state, scale, runs.t, kept, part)
        if not part.size:
            continue
        jacobians, imbalance = _balance(system.take(part), state, scale, runs.t, part)
        near[part] = (imbalance[kept] == 0).all(axis=0)
        counting[:, part] = imbalance
        if kept.any():
            tangential[part] = _leading(jacobians.restrict(kept), skip_zeros=True)
        if kept.any() and components.accumulators.any():
            state[:, part] += _still_to_count(
                jacobians, (reached - state)[:, part], kept, components.accumulators
            )
        if lost.any():
            transversal[part] = _leading(jacobians.restrict(lost), skip_zeros=False).real

    displacement = np.where(components.accumulators[:, None], 0.0, reached - state)
    faded = (np.abs(state) < _SHRUNK * np.abs(reached)) | (np.abs(state) < 1e-9 * floor)
    limit = np.where(low | faded, 0.0, state)
    persists = persisting(system, np.where(near, limit, 0.0), runs.t)
    limit = np.where(persists & faded, np.abs(state), limit)
    limit = np.where(
        components.accumulators[:, None] & (counting != 0), np.copysign(np.inf, counting), limit
    )
    distance = np.abs(displacement / (scale + 1e-300)).max(axis=0)
    return NearbyEquilibrium(
        near, limit, displacement, distance, vanishing, tangential, transversal, persists
    )


def _polish(
    system: System, state: Floats, scale: Floats, t: Floats, free: Booleans, runs: Integers
) -> Integers:
    """Apply Newton's method in place to the free states. Returns the runs for which it worked."""
    if not free.any():
        return runs
    polished, bound = [], np.full(len(runs), NEAR)
    rows = np.flatnonzero(free)
    for iteration in range(_ITERATIONS):
        part, here, sizes = system.take(runs), state[:, runs], scale[:, runs][rows]
        jacobians = part.jacobian(here, t[runs]).restrict(free)
        step, drift = jacobians.newton_step_and_drift(part.rates(here, t[runs])[rows])
        size = np.abs(step / sizes).max(axis=0)
        moved = np.abs(drift / sizes).max(axis=0) * (CONSERVED_RATE * jacobians.norm * t[runs])
        good = (size <= np.maximum(bound, _NOISE)) & (moved <= _DRIFT)
        here[rows] += np.where(good, step, 0.0)
        state[:, runs] = here
        done = good & (size <= (_NOISE if iteration > 1 else _CONVERGED))
        polished.append(runs[done])
        runs, bound = runs[good & ~done], _CONTRACTION * size[good & ~done]
        if not runs.size:
            break
    return np.concatenate(polished)


def _balance(
    system: System, state: Floats, scale: Floats, t: Floats, runs: Integers
) -> tuple[Jacobians, Floats]:
    """The Jacobians, and the rates, with 0 for each that is negligible beside the state's flows."""
    here = state[:, runs]
    jacobians, rates = system.jacobian(here, t[runs]), system.rates(here, t[runs])
    flows = jacobians.absolute().times(scale[:, runs])
    return jacobians, np.where(np.abs(rates) <= _BALANCE * flows, 0.0, rates)


def _still_to_count(
    jacobians: Jacobians, displacement: Floats, free: Booleans, accumulators: Booleans
) -> Floats:
    """What the accumulators gain while the displacement x dies away, whose integral is -J^-1 x."""
    integral = np.zeros_like(displacement)
    integral[free] = jacobians.restrict(free).newton_step(displacement[free])
    return np.where(accumulators[:, None], np.nan_to_num(jacobians.times(integral)), 0.0)


def _leading(jacobians: Jacobians, skip_zeros: bool) -> NDArray[np.complex128]:
    value = jacobians.leading_eigenvalue(skip_zeros)
    noise = NEGLIGIBLE_RATE * jacobians.norm
    real, imaginary = (np.where(np.abs(x) <= noise, 0.0, x) for x in (value.real, value.imag))
    return real + 1j * imaginary
