"""Find the starts that hide an attractor because they lie in an unstable invariant set.

A start is *degenerate* if it lies

- on an invariant face: an infected or self-reproducing state is zero and cannot leave zero, or a
  share is exactly 1 and cannot leave 1; or
- on a symmetry: distinct states have equal values, rates and second derivatives, as those of equal
  strains or equal groups do.

Where the evidence for a run's outcome does not cover the directions that lead out of that set, the
run is observed again from a disturbed start. The start *misleads* if that run ends elsewhere.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers, PerPoint
from epiphase.base.outcomes import MOVING, OPEN, Outcome, Reason
from epiphase.base.patterns import alike
from epiphase.base.solver_settings import SolverSettings
from epiphase.model.description import Model
from epiphase.model.instances import Instances, Start
from epiphase.model.signs import may_multiply
from epiphase.numerics.matrices import NEGLIGIBLE_RATE
from epiphase.observe.batches import observe
from epiphase.observe.results import Observation
from epiphase.system.accumulators import accumulators_of
from epiphase.system.balances import infected_balances
from epiphase.system.build import systems
from epiphase.system.forcing import forcing
from epiphase.system.jacobian import may_change
from epiphase.system.states import StateTable
from epiphase.system.system import System

#: An absent state gets this share of its group's largest state, or of 1 if that is less, since a
#: share may stand beside counts of people. It is too little to matter to any conserved total.
_SEED = 1e-8
#: A share of 1 is lowered by this much, which the solver's tolerance still resolves.
_BELOW_ONE = 1e-5
#: Equal states are spread over this share of their value, and over so many multiples of it. The
#: basins of several attractors can meet at an unstable symmetry, and one try would find only one.
_SPREAD, _DISTURBANCES = 1e-4, 6
#: A run has left the set if its limit lies this many times as far from it as the disturbed start.
_GROWN = 30.0
#: Numbers within this share of each other are equal but for the order of their sums.
_ROUNDING = 1e-11
#: A limit is an equilibrium if each state's flows cancel to this share.
_BALANCE = 1e-6
#: Estimates of one attractor's Lyapunov exponent lie within this factor of each other.
_SAME_EXPONENT = 2.0
#: Causes of an open outcome that another start would not remove.
_LASTING = (Reason.NO_START, Reason.FORCING_NEVER_SETTLES, Reason.DELAY_UNRESOLVED, Reason.ERROR)


@dataclass(frozen=True)
class _Degeneracy(PerPoint):
    """Each array has the axes (point, state)."""

    #: The states that a face holds at 0 or at 1, and those of them that are disturbed.
    held: Booleans
    freed: Booleans
    #: A number that the states related by a symmetry share, and -1 for the others.
    orbit: Integers
    #: The start, the same off its faces, and the least move that breaks its symmetries.
    state: Floats
    off_face: Floats
    spread: Floats

    @classmethod
    def of(cls, system: System, start: Start) -> _Degeneracy:
        state = system.states.pack(start.state)
        with np.errstate(all="ignore"):
            absent, full = _absent(system, state, start), _full(system, state)
            orbit, place = _orbits(system, state, ~absent & ~full)
        seeded = absent & _may_invade(system, ~absent)
        largest = system.states.largest_in_group(np.abs(state))
        # Seeds differ, so that equal strains do not go from a face to a symmetry.
        seeds = _SEED * np.linspace(1, 2, len(state))[:, None]
        seeds = seeds * np.where(largest > 0, np.minimum(largest, 1.0), 1.0)
        off_face = np.select([seeded, full], [seeds, 1 - _BELOW_ONE], state)
        spread = _SPREAD * place * state
        return cls((absent | full).T, (seeded | full).T, orbit.T, state.T, off_face.T, spread.T)

    def moved(self, disturbance: Integers) -> Floats:
        """Return the start after each point's disturbance, which is numbered from 1."""
        return self.off_face + disturbance[:, None] * self.spread


def disturbed(instances: Instances, start: Start, disturbance: Integers) -> Start:
    """Return the start, moved off its faces and symmetries at the points with a `disturbance`.

    The move depends on nothing that was observed, so its number is enough to make it again.
    """
    points = np.flatnonzero(disturbance)
    if not points.size:
        return start
    state = start.state.copy()
    for part, system in systems(instances.take(points)):
        own = points[part]
        moved = _Degeneracy.of(system, start.take(own)).moved(disturbance[own])
        state[..., own] = system.states.unpack(moved.T)
    return replace(start, state=state)


def misleading(
    instances: Instances, start: Start, seen: Observation, settings: SolverSettings
) -> tuple[Integers, Observation]:
    """Return each point's disturbance that leads elsewhere, or 0, and what is seen after each.

    `seen` is the observation from the start itself. Only runs in doubt are solved again: once for
    a face, and `_DISTURBANCES` times for a symmetry. If several disturbances lead elsewhere, the
    one with the greatest Lyapunov exponent is returned, as the least predictable case.
    """
    found = np.zeros(instances.count, np.int64)
    unproven = _may_hide_asymmetry(seen)
    points = np.flatnonzero(
        (unproven | _may_be_on_face(instances, start)) & ~np.isin(seen.reason, _LASTING)
    )
    if not points.size:
        return found, seen.take(points)
    others = seen.take(np.arange(instances.count))
    for part, system in systems(instances.take(points)):
        own = points[part]
        if not (unproven[own].any() or _is_any_held(system, start.take(own))):
            continue
        where = _Degeneracy.of(system, start.take(own))
        growth = _growth_off_face(system, where, seen.take(own))
        symmetric = unproven[own] & (where.orbit >= 0).any(axis=1)
        tries = np.where(symmetric, _DISTURBANCES, where.freed.any(axis=1) & ~(growth <= 0))
        rows, number = np.nonzero(np.arange(_DISTURBANCES) < tries[:, None])
        if not rows.size:
            continue
        own, where = own[rows], where.take(rows)
        moved = replace(start.take(own), state=system.states.unpack(where.moved(number + 1).T))
        again = observe(instances.take(own), moved, settings)
        elsewhere, back = _compare(system.states, where, symmetric[rows], seen.take(own), again)
        # If one disturbance died away, the set attracts, and the others only met another basin.
        elsewhere &= ~np.isin(own, own[back])
        # An equilibrium that is known to repel is no answer, even where no other is found.
        elsewhere |= (growth[rows] > 0) & (again.outcome == Outcome.UNDECIDED)
        ranked = np.argsort(-np.nan_to_num(again.lyapunov_exponent), kind="stable")
        ranked = ranked[elsewhere[ranked]]
        best = ranked[np.unique(own[ranked], return_index=True)[1]]
        found[own[best]] = number[best] + 1
        others.put(own[best], again.take(best))
    return found, others.take(np.flatnonzero(found))


def _may_hide_asymmetry(seen: Observation) -> Booleans:
    """Return the runs whose outcome was not shown stable in every direction.

    An equilibrium's eigenvalues and a cycle's return from a random perturbation show that.
    """
    moving = np.isin(seen.outcome, MOVING) & (seen.outcome != Outcome.PERIODIC)
    return moving | (seen.outcome == Outcome.UNDECIDED)


def _invaders(model: Model) -> Booleans:
    """Return the compartments that may grow from a trace of themselves."""
    return np.array(
        [name in model.infected or may_multiply(model, name, ()) for name in model.compartments]
    )


def _may_be_on_face(instances: Instances, start: Start) -> Booleans:
    """Return the points at which an invader is 0 or 1. This costs almost nothing."""
    model = instances.model
    values = start.state[_invaders(model)[:, None] & model.presence(len(instances.groups))]
    return np.asarray(((values == 0) | (values == 1)).any(axis=0))


def _is_any_held(system: System, start: Start) -> bool:
    """Return whether any point lies on a face. Most zeros, as of the exposed, are soon filled."""
    state = system.states.pack(start.state)
    return bool(_absent(system, state, start).any() or _full(system, state).any())


def _absent(system: System, state: Floats, start: Start) -> Booleans:
    """Return the (state, point) that are zero, and that no rate or event can make otherwise."""
    compartments = system.source.model.compartments
    remembered = system.states.flag([name in start.history for name in compartments])
    layouts = [each.layout for each in (system, *system.actions)]
    absent = (state == 0) & ~remembered[:, None]
    for part in alike(absent):
        zero = absent[:, part[0]].copy()
        while (made := zero & np.any([may_change(each, ~zero) for each in layouts], axis=0)).any():
            zero &= ~made
        absent[:, part] = zero[:, None]
    return absent


def _full(system: System, state: Floats) -> Booleans:
    """Return the (state, point) that are 1, and whose rate is 0 there whatever the others are.

    The rates are probed at one arbitrary state and time. A constant is no such state.
    """
    full = (state == 1) & system.states.flag(_invaders(system.source.model).tolist())[:, None]
    if not full.any():
        return full
    shares = np.random.default_rng(0).uniform(0.1, 0.9, (len(state), 1))
    probe, t = shares * np.where(state > 0, state, 1.0), float(shares[0, 0])
    while (moves := full & (system.rates(np.where(full, 1.0, probe), t) != 0)).any():
        full &= ~moves
    return full & (system.rates(probe, t) != 0)


def _may_invade(system: System, present: Booleans) -> Booleans:
    """Return the (state, point) that may be seeded: invaders, in groups that are not empty."""
    model, table = system.source.model, system.states
    invaders = table.flag(_invaders(model).tolist())
    invaders &= ~accumulators_of(system) | system.infected
    # A seed in a delayed balance would stay there for ever, unless it has nowhere else to go.
    if (system.infected & ~(balances := infected_balances(system))).any():
        invaders &= ~balances
    own = [name for name in model.compartments if model.over.get(name) != ()]
    if set(own) <= set(model.infected):
        return np.broadcast_to(invaders[:, None], present.shape)
    inhabited = np.asarray(model.in_each_group(table.unpack(present), own).any(axis=0))
    shared = table.flag([name not in own for name in model.compartments])
    return invaders[:, None] & (inhabited[table.group] | shared[:, None])


def _orbits(system: System, state: Floats, among: Booleans) -> tuple[Integers, Floats]:
    """Return a label that equal states share, or -1, and each one's place among its equals.

    The states are sorted by value, then by rate, then by second derivative, and parted wherever
    neighbours differ. Places run evenly from -1/2 to 1/2, so a spread keeps the equals' total.
    """
    jacobians, rates = system.jacobian(state), system.rates(state)
    flows = jacobians.absolute().times(np.abs(state)) + np.abs(rates)
    features = (
        (state, np.abs(state)),
        (rates, flows),
        (jacobians.times(rates), jacobians.absolute().times(flows)),
    )
    alone = ~among | (state == 0) | (accumulators_of(system) & ~system.infected)[:, None]
    label = np.where(alone, np.arange(1, len(state) + 1)[:, None], 0)
    for values, sizes in features:
        order = np.lexsort((values, label), axis=0)
        old, value, size = (np.take_along_axis(x, order, axis=0) for x in (label, values, sizes))
        apart = np.diff(value, axis=0) > _ROUNDING * np.nan_to_num(size[1:], posinf=0.0)
        parted = np.cumsum(apart | (np.diff(old, axis=0) != 0), axis=0)
        np.put_along_axis(label, order, np.concatenate([0 * old[:1], parted]), axis=0)
    orbit, place = np.full(state.shape, -1), np.zeros(state.shape)
    for part in alike(label):
        own = label[:, part[0]]
        for number in np.flatnonzero(np.bincount(own) > 1):
            equal = np.ix_(np.flatnonzero(own == number), part)
            orbit[equal], place[equal] = number, np.linspace(-0.5, 0.5, len(equal[0]))[:, None]
    return orbit, place


def _growth_off_face(system: System, where: _Degeneracy, seen: Observation) -> Floats:
    """Return the transversal eigenvalue of each run that ended at an equilibrium on its face.

    The Jacobian is block triangular there, and this is the leading eigenvalue of the held states'
    block. It is NaN for any other run, and with forcing, delays or events, where it proves nothing.
    """
    growth = np.full(system.count, np.nan)
    model = system.source.model
    points = np.flatnonzero(
        where.freed.any(axis=1) & np.isin(seen.outcome, (Outcome.DISEASE_FREE, Outcome.ENDEMIC))
    )
    if system.source.kernels or model.events or not points.size:
        return growth
    system, held = system.take(points), where.held[points].T
    timing, counts = forcing(system.instances), accumulators_of(system) & ~system.infected
    limit = np.where(counts[:, None], 0.0, _limits(system.states, seen)[points].T)
    with np.errstate(all="ignore"):
        late = 2 * timing.settled + 1
        jacobians = system.jacobian(limit, late)
        flows = jacobians.absolute().times(np.abs(limit))
        balanced = (np.abs(system.rates(limit, late)) <= _BALANCE * flows) | counts[:, None]
    on_face = ~held | (limit == where.state[points].T)
    at_rest = (balanced & on_face).all(axis=0) & np.isfinite(late) & ~(timing.period > 0)
    resting = np.flatnonzero(at_rest)
    for part in alike(held[:, resting]):
        block = jacobians.take(resting[part]).restrict(held[:, resting[part[0]]])
        leading = block.leading_eigenvalue().real
        growth[points[resting[part]]] = leading - NEGLIGIBLE_RATE * block.norm
    return growth


def _limits(table: StateTable, seen: Observation) -> Floats:
    """Return the limits with the axes (point, state)."""
    return table.pack(np.moveaxis(seen.limit, 0, -1)).T


def _compare(
    table: StateTable,
    where: _Degeneracy,
    symmetric: Booleans,
    first: Observation,
    again: Observation,
) -> tuple[Booleans, Booleans]:
    """Return whether the disturbed run has another attractor, and whether it surely has the same.

    It has another if it left the invariant set while the first run stayed, or has another outcome,
    or a far greater Lyapunov exponent. Only the last counts where rounding had already broken the
    first run's symmetry. A run that came back to its face has no other attractor. One with
    symmetric means may yet have left the symmetry, since equal strains can take turns.
    """
    before, after = (_distance(where, symmetric, _limits(table, seen)) for seen in (first, again))
    differs = ((before <= 1) & (after > _GROWN)) | (first.outcome != again.outcome)
    differs &= ~(symmetric & (before > 1))
    differs |= again.lyapunov_exponent > _SAME_EXPONENT * np.nan_to_num(first.lyapunov_exponent)
    elsewhere = differs & ~np.isin(again.outcome, OPEN) & (symmetric | ~(after <= _GROWN))
    return elsewhere, ~differs & (before <= 1) & (after <= 1)


def _distance(where: _Degeneracy, symmetric: Booleans, limit: Floats) -> Floats:
    """Return how far each limit is from the invariant set, in disturbances; NaN with no limit."""
    with np.errstate(all="ignore"):
        off_face = np.abs(limit - where.state) / np.abs(where.off_face - where.state)
    distance = np.where(where.freed, off_face, 0.0).max(axis=1)
    for point in np.flatnonzero(symmetric):
        orbit = where.orbit[point]
        for number in np.unique(orbit[orbit >= 0]):
            equals = limit[point, orbit == number]
            spread = np.ptp(equals) / (np.abs(equals).max() + np.finfo(float).tiny)
            distance[point] = np.maximum(distance[point], spread / _SPREAD)
    return distance
