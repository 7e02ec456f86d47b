"""Whether a run has come to an equilibrium, and whether that equilibrium would hold it.

Theory plays no part: Newton's method only polishes a state that the run has already reached, and
the Jacobian there only confirms. For each run, `examine` does this:

1. Components that the run shows to be vanishing are held at a tiny size. The other states that
   can be nonzero, accumulators aside, are *free*.
2. Newton's method solves f(x) = 0 in the free states. Steps are measured against each state's
   scale s = |x| + its error floor. The first must be below `NEAR`, and each later one below a
   quarter of the one before, or below 1e-5. In a direction too slow for the method, the state may
   drift by at most 1e-2 in the run's own age.
3. At the result, every free state's inflow and outflow must cancel: |f_i| <= 1e-8 sum_j |J_ij| s_j.
4. With the vanishing states at 1e-40 of the population, J is block triangular to rounding. The
   free block's leading eigenvalue is *tangential*, and the vanishing block's is *transversal*.

`equilibrium_detector` gives a label from these findings.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.patterns import alike
from epiphase.integrate import thresholds
from epiphase.integrate.components import UNSCALED
from epiphase.integrate.runs import Runs
from epiphase.model.signs import may_multiply
from epiphase.numerics.matrices import NEGLIGIBLE_RATE, Jacobians
from epiphase.numerics.newton import Newton, Resolvent
from epiphase.observe.faces import ROUNDING, persisting, reachable
from epiphase.system.frozen import Frozen
from epiphase.system.rewriting.switches import has_layers
from epiphase.system.system import System

#: A run this near a stable equilibrium, in every state, is in its basin unless the parameters are
#: within about the square of this of a bifurcation: beside a fold, two equilibria lie apart by the
#: square root of the distance to it.
NEAR = 1e-3
#: After a Newton step of the first size, the error is rounding. From the third step on, the second
#: is enough, since an ill-conditioned point gets no further.
_CONVERGED, _NOISE = 1e-7, 1e-5
#: Each Newton step must be this share of the one before; at a double root it is a half.
_CONTRACTION, _ITERATIONS = 0.25, 8
#: At an equilibrium, each state's inflow and outflow cancel to this share.
_BALANCE = 1e-8
#: In the layer of a switch J is far greater than the flows, which are therefore measured beside the
#: layer. Rounding the state then moves a rate by up to this share of J s.
_LAYER_ROUNDING = 1e-15
#: Along a direction too slow for Newton's method, a run may have moved this share in all its time.
_DRIFT = 1e-2
#: A state that Newton's method shrinks by this factor is on its way to zero.
_SHRUNK = 1e-3


@dataclass(frozen=True)
class NearbyEquilibrium:
    """What was found for each run. Where `near` is false, the other fields have no meaning."""

    near: Booleans
    #: (state, run), and infinite for an accumulator that goes on counting.
    limit: Floats
    #: (state, run): the run's own state less the equilibrium; and its largest relative entry.
    displacement: Floats
    distance: Floats
    #: (component, run)
    vanishing: Booleans
    #: The leading eigenvalue of the free states, passing over the zeros of conserved totals, and
    #: the growth rate of the vanishing states. Each is exactly 0 if it is within rounding of that,
    #: and minus infinity if there are no such states.
    tangential: NDArray[np.complex128]
    transversal: Floats
    #: (state, run): the infected states that stay positive.
    persists: Booleans


def examine(runs: Runs, ended: Booleans | bool = False) -> NearbyEquilibrium:
    """The equilibrium beside each run. The (component, run) marked `ended` count as vanishing."""
    system, components = runs.system, runs.components
    accumulators = components.accumulators[:, None]
    vanishing = _vanishing(runs) | ended
    low = components.by_state(vanishing, False)
    log_share = np.where(vanishing, thresholds.PROBING_LOG_SHARE, runs.log_share())
    reached = runs.state * runs.factors(log_share)
    unscaled = components.of_state == UNSCALED
    # Infection with a source of its own, such as importation, has no scale factor.
    sourced = unscaled & system.infected
    floor = runs.error_floor(reached)
    if not sourced.any() and _implies_population(runs):
        # What a vanishing infection leaves behind is measured against the population implied.
        left = unscaled[:, None] & low[system.infected].all(axis=0)
        floor = np.where(left, runs.error_floor(runs.peak), floor)
    if sourced.any():
        lost = _is_rounding(runs, reached, sourced)
        floor = np.where(lost, np.maximum(floor, NEAR * runs.population), floor)
    # A scale far above their size forgives what the vanishing states add to the free ones' rates.
    scale = np.where(low, 1e-20 * runs.population, np.abs(reached) + floor)
    alive = reachable(system, reached, runs.t, ~accumulators)

    state, near = reached.copy(), np.zeros(runs.count, np.bool_)
    tangential, transversal = np.full(runs.count, -np.inf + 0j), np.full(runs.count, -np.inf)
    counting = np.zeros_like(state)
    all_free, all_falling = alive & ~low & ~accumulators, alive & low
    for part in alike(np.concatenate([all_free, all_falling])):
        free, falling = all_free[:, part[0]], all_falling[:, part[0]]
        part = _polish(system, state, scale, runs.t, free, part)
        if not part.size:
            continue
        jacobians, imbalance = _balance(system.take(part), state, scale, runs.t, part)
        near[part] = (imbalance[free] == 0).all(axis=0)
        counting[:, part] = imbalance
        if free.any():
            tangential[part] = _leading(jacobians.restrict(free), skip_zeros=True)
        if free.any() and accumulators.any():
            gained = _still_to_count(jacobians, (reached - state)[:, part], free)
            state[:, part] += np.where(accumulators, gained, 0.0)
        if falling.any():
            transversal[part] = _leading(jacobians.restrict(falling), skip_zeros=False).real

    displacement = np.where(accumulators, 0.0, reached - state)
    # A state that Newton's method took to nearly zero is zero, unless something goes on feeding it.
    zeroed = (np.abs(state) < _SHRUNK * np.abs(reached)) | (np.abs(state) < 1e-9 * floor)
    if sourced.any():
        zeroed |= _is_rounding(runs, state, sourced)
    limit = np.where(low | zeroed, 0.0, state)
    persists = persisting(system, np.where(near, limit, 0.0), runs.t)
    if (fed := np.flatnonzero((persists & zeroed)[sourced].any(axis=0))).size:
        # These are far below the errors of the last step. From zero, the next step finds them.
        rows = unscaled & ~components.accumulators
        newton = Newton(Frozen(system.take(fed), runs.t[fed]), limit[:, fed], unknowns=rows)
        own, step = np.ix_(rows, fed), np.abs(newton.correction().step)
        state[own] = limit[own] = np.where(zeroed[own] & np.isfinite(step), step, limit[own])
    limit = np.where(persists & zeroed, np.abs(state), limit)
    limit = np.where(accumulators & (counting != 0), np.copysign(np.inf, counting), limit)
    distance = np.abs(displacement / (scale + 1e-300)).max(axis=0)
    return NearbyEquilibrium(
        near, limit, displacement, distance, vanishing, tangential, transversal, persists
    )


def _vanishing(runs: Runs) -> Booleans:
    """The (component, run) that are tiny and fall at least like a power of t, or are tinier still.

    A size that goes like t^p has the growth rate p / t.
    """
    falls = ~(runs.growth * runs.t >= thresholds.VANISHING_POWER)
    bound = np.where(falls, thresholds.VANISHING_LOG_SHARE, thresholds.VANISHED_LOG_SHARE)
    return runs.log_share() < bound


def _implies_population(runs: Runs) -> bool:
    """Whether infection spreads with no uninfected compartment, as in I' = beta I (1 - I - R)."""
    model, derived = runs.system.source.model, runs.system.layout.derived
    key = ("implies population", runs.components)
    if key not in derived:
        uninfected = set(model.compartments) - set(model.infected)
        spreads = all(may_multiply(model, name, uninfected) for name in model.infected)
        derived[key] = spreads or not runs.has_hosts
    return derived[key]


def _is_rounding(runs: Runs, state: Floats, sourced: Booleans) -> Booleans:
    """The tiny (state, run), in runs where a `sourced` state is lost in the rounding of its rate.

    With the incidence beta S (1 - S / N), infection stops falling at 1e-16 of N.
    """
    jacobians, sizes = runs.system.jacobian(state, runs.t), np.abs(state)
    terms = ROUNDING * jacobians.absolute().times(sizes)
    lost = (jacobians.norm * sizes < terms) & (np.abs(runs.system.rates(state, runs.t)) < terms)
    tiny = sizes < np.exp(thresholds.VANISHING_LOG_SHARE) * runs.population
    return tiny & (lost & tiny)[sourced].any(axis=0)


def _polish(
    system: System, state: Floats, scale: Floats, t: Floats, free: Booleans, runs: Integers
) -> Integers:
    """The `runs` for which Newton's method contracts to an equilibrium, which replaces `state`."""
    if not free.any():
        return runs
    newton = Newton(Frozen(system.take(runs), t[runs]), state[:, runs], unknowns=free)
    polished, bound = [], np.full(len(runs), NEAR)
    for iteration in range(_ITERATIONS):
        correction, going = newton.correction(), runs[newton.points]
        sizes = scale[free][:, going]
        size = np.abs(correction.step / sizes).max(axis=0)
        # The drift is the motion in the time 1 / shift, and is scaled here to the run's own age.
        drift = np.abs(correction.drift / sizes).max(axis=0) * (
            correction.resolvent.shift * t[going]
        )
        good = (size <= np.maximum(bound[newton.points], _NOISE)) & (drift <= _DRIFT)
        newton.state[free] += np.where(good, correction.step, 0.0)
        state[:, going], bound[newton.points] = newton.state, _CONTRACTION * size
        done = good & (size <= (_NOISE if iteration > 1 else _CONVERGED))
        polished.append(going[done])
        if not newton.go_on(newton.state, good & ~done):
            break
    return np.concatenate(polished)


def _balance(
    system: System, state: Floats, scale: Floats, t: Floats, runs: Integers
) -> tuple[Jacobians, Floats]:
    """The Jacobians, and the rates, with 0 for each that is negligible beside the state's flows."""
    here = state[:, runs]
    jacobians, rates = system.jacobian(here, t[runs]), system.rates(here, t[runs])
    flows = jacobians.absolute().times(scale[:, runs])
    if has_layers(system):
        aside = np.random.default_rng(0).uniform(0.1, 1, (len(here), 1)) * scale[:, runs]
        outside = system.jacobian(here + NEAR * aside, t[runs]).absolute().times(scale[:, runs])
        flows = np.fmin(flows, outside + _LAYER_ROUNDING / _BALANCE * flows)
    return jacobians, np.where(np.abs(rates) <= _BALANCE * flows, 0.0, rates)


def _still_to_count(jacobians: Jacobians, displacement: Floats, free: Booleans) -> Floats:
    """What each state gains while a displacement x of the free states dies away.

    Since x' = J x, the integral of x over all later time is -J^-1 x.
    """
    integral = np.zeros_like(displacement)
    integral[free] = Resolvent(jacobians.restrict(free)).step_and_drift(displacement[free])[0]
    return np.nan_to_num(jacobians.times(integral))


def _leading(jacobians: Jacobians, skip_zeros: bool) -> NDArray[np.complex128]:
    """The rightmost eigenvalue, with either part set to 0 if it is within rounding of that."""
    value = jacobians.leading_eigenvalue(skip_zeros)
    noise = NEGLIGIBLE_RATE * jacobians.norm
    real, imaginary = (np.where(np.abs(x) <= noise, 0.0, x) for x in (value.real, value.imag))
    return real + 1j * imaginary
