"""R0 under periodic forcing (Bacaer and Guernaoui 2006; Wang and Zhao 2008).

It is the number by which new infections must be divided for a little infection to come back to
its size after one period. The R0 of the averaged rates only serves as a first guess.

The jumps of periodic events are included, as by Yang and Xiao (2010). What a jump does to the
infected counts as a transition, and never as new infection.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers, ordered_sum
from epiphase.delay.refinement import refine_chains
from epiphase.model.expr.tree import T, names
from epiphase.model.instances import Instances, Start
from epiphase.model.transitions import transitions
from epiphase.numerics.lu import with_entries
from epiphase.numerics.matrices import Jacobians
from epiphase.numerics.perron import Pencil
from epiphase.numerics.reach import reached
from epiphase.numerics.scalar_roots import rising_root
from epiphase.predict.equilibria.stability import carrying_states
from epiphase.predict.threshold.background import Background
from epiphase.predict.threshold.events import events_without_infection, stays_quiet
from epiphase.predict.threshold.extra import EXTRA, with_extra_infections
from epiphase.predict.threshold.linearisation import derivatives_from_above, leading_to
from epiphase.predict.threshold.monodromy import exponents, log_radius, with_jumps
from epiphase.predict.threshold.orbit import MOST_DOUBLINGS, Mesh, Orbit, meshes
from epiphase.system.build import systems
from epiphase.system.forcing import Forcing
from epiphase.system.system import System

#: Two meshes agree to this. The finer is then 15 times better, and extrapolation gains more.
_AGREEMENT = 3e-7
#: On the finest mesh, or with the finest chains, a result stands if it is this good.
_ROUGH_AGREEMENT = 1e-3
#: Two refinements of chains agree to this, up to 40 nodes for a fixed delay.
_CHAINS_AGREEMENT, _FINEST_REFINEMENT = 1e-5, 3
#: The secant method stops at this step in log R0, and the next would be below rounding.
_CONVERGED = 1e-9
#: The logarithm of a multiplier of 1 is this near zero after the rounding of a period's steps.
_NO_GROWTH = 1e-11


@dataclass(frozen=True, eq=False)
class _Cycle:
    """F(t) and V(t), each as the (point, exponential, entry) of one period."""

    rows: Integers
    columns: Integers
    F: Floats
    V: Floats
    #: (point, state): whether the state can lead to new infections.
    spreading: Booleans
    #: The group of each entry's row.
    groups: Integers
    period: Floats
    #: Infection may be removed by a delayed term, so that V alone says nothing of its end.
    balanced: bool
    #: Which steps are jumps. For those F is zero, and V is minus the jump's derivative.
    is_jump: Booleans

    def growth(self, scale: Floats, points: Integers) -> Floats:
        steps = scale[:, None, None] * self.F[points] - self.V[points]
        return log_radius(self.rows, self.columns, steps, self.spreading[points], self.is_jump)

    def only(self, group: int) -> _Cycle:
        """The cycle in which only this group's infections count as new."""
        own = self.groups == group
        return replace(self, F=self.F * own, V=self.V - self.F * ~own)

    def threshold(self, guess: Floats) -> Floats:
        found = np.full(len(guess), np.nan)
        first = np.flatnonzero(np.isnan(guess))
        if len(first):
            guess = guess.copy()
            guess[first] = self._first_guess(first)
        trivial = (guess == 0) | (guess == np.inf)
        found[trivial] = guess[trivial]
        points = np.flatnonzero(~trivial & ~np.isnan(guess))
        if len(points):
            root = rising_root(
                lambda u, at: self.growth(np.exp(u), points[at]), -np.log(guess[points]), _CONVERGED
            )
            found[points] = np.exp(-root)
        return found

    def _first_guess(self, points: Integers) -> Floats:
        """That of the averaged rates, which is also zero exactly when the periodic one is."""
        spreading = self.spreading[points].T
        F, V = (ordered_sum(part[points], axis=1).T for part in (self.F, self.V))
        new = Jacobians(len(spreading), self.rows, self.columns, F, self.period[points])
        # States that do not spread have no entries, and are given a removal.
        index = np.arange(len(spreading))
        # A jump by the matrix G counts as the rate G - 1.
        own = np.where(spreading, float(self.is_jump.sum()), 1.0)
        removal = with_entries(replace(new, values=V), index, index, own)
        averaged = Pencil.of(new, removal).radius()
        if self.is_jump.any():
            # No infection, however fast it spreads, outlasts a jump that leaves none.
            averaged[self.growth(np.ones(len(points)), points) == -np.inf] = 0.0
        undamped = self.growth(np.zeros(len(points)), points) >= -_NO_GROWTH
        infinite = np.isinf(averaged) & np.isinf(F).any(axis=0)
        guess = np.where(undamped | infinite, np.inf, np.where(np.isinf(averaged), 1.0, averaged))
        singular = np.flatnonzero(undamped & ~infinite)
        if len(singular):
            # Either infection is never removed, or its removal is of higher order, as in E**2.
            grows = self.growth(np.ones(len(singular)), points[singular]) > _NO_GROWTH
            guess[singular[~grows | self.balanced]] = np.nan
        return guess


#: (cycle, the (quantity, point) results on a coarser one, or NaN) -> results
_Measure = Callable[[_Cycle, Floats], Floats]


def periodic_threshold(background: Background) -> tuple[Floats, Floats]:
    """R0, and the mean rate at which a little infection grows, at the periodic points."""

    def measure(cycle: _Cycle, earlier: Floats) -> Floats:
        everywhere = np.arange(len(cycle.period))
        growth = cycle.growth(np.ones(len(everywhere)), everywhere) / cycle.period
        return np.stack([cycle.threshold(earlier[0]), growth])

    r0, growth = _measured(background, measure, 2, judged=1)
    return r0, growth


def periodic_type_numbers(background: Background) -> Floats:
    """(point, group)"""
    n = len(background.instances.groups)

    def measure(cycle: _Cycle, earlier: Floats) -> Floats:
        return np.stack([cycle.only(group).threshold(earlier[group]) for group in range(n)])

    return _measured(background, measure, n, judged=n).T


def _measured(background: Background, measure: _Measure, quantities: int, judged: int) -> Floats:
    """Refined until the first `judged` quantities agree, in time and then in any chains."""
    chosen = background.periodic
    instances, timing = background.instances.take(chosen), background.timing.take(chosen)
    means = background.disease_free.state[..., chosen]
    found = np.full((quantities, len(chosen)), np.nan)
    change = np.zeros(len(chosen))

    def improve(points: Integers, refinement: int) -> Booleans:
        coarser, own = found[:, points], instances.take(points)
        for part, forced in _Forced.all_of(
            own, timing.take(points), means[..., points], refinement
        ):
            found[:, points[part]] = forced.refined(measure, coarser[:, part], judged)
        change[points] = _change(found[:judged, points], coarser[:judged])
        return change[points] <= _CHAINS_AGREEMENT

    every = np.arange(len(chosen) if instances.model.new_infections else 0)
    rough = refine_chains(instances, every, improve, _FINEST_REFINEMENT)
    found[:, rough[change[rough] > _ROUGH_AGREEMENT]] = np.nan
    return found


def _change(finer: Floats, coarser: Floats) -> Floats:
    """Zero where there is no result to improve."""
    change = np.where((finer == coarser) | np.isnan(finer), 0.0, np.abs(coarser / finer - 1))
    return np.where(np.isnan(change), np.inf, change).max(axis=0)


@dataclass(frozen=True)
class _Forced:
    """Points with one layout and one number of steps, on their disease-free cycle."""

    #: Its system has no new infections; `doubled` has them twice.
    orbit: Orbit
    doubled: System
    seed: Floats

    @classmethod
    def all_of(
        cls, instances: Instances, timing: Forcing, means: Floats, refinement: int
    ) -> list[tuple[Integers, _Forced]]:
        model, found = with_extra_infections(instances.model), []
        values = ({**instances.values, EXTRA.name: np.full((1, 1, 1), x)} for x in (-1.0, 1.0))
        without, doubled = (
            systems(replace(instances, model=model, values=own), refinement) for own in values
        )
        for (outer, system), (_, twice) in zip(without, doubled, strict=True):
            kept = ~carrying_states(system)
            for inner, mesh in meshes(timing.take(outer), system):
                own, points = system.take(inner), outer[inner]
                seed = own.initial(Start(means[..., points]))
                found.append((points, cls(Orbit(own, kept, mesh), twice.take(inner), seed)))
        return found

    def refined(self, measure: _Measure, guesses: Floats, judged: int) -> Floats:
        orbit, doubled, seed = self.orbit, self.doubled, self.seed
        model = doubled.source.model
        moves = any(T.name in names(node) for node in transitions(model).without_infection.values())
        moves |= any(event.recurs for event in events_without_infection(doubled.source))
        state = orbit.settle(seed).state if moves else orbit.constant(seed)
        found, points = np.full(guesses.shape, np.nan), np.arange(doubled.count)
        coarser = found.copy()
        for doubling in range(MOST_DOUBLINGS):
            finer = measure(_cycle(orbit, doubled, state), guesses)
            if model.events:
                finer[:, ~_has_threshold(orbit, state)] = np.nan
            change = _change(finer[:judged], coarser[:judged])
            correction = np.nan_to_num((finer - coarser) / 15, posinf=0.0, neginf=0.0)
            found[:, points] = np.where(change <= _ROUGH_AGREEMENT, finer + correction, np.nan)
            going = np.flatnonzero(change > _AGREEMENT)
            if not len(going) or doubling == MOST_DOUBLINGS - 1:
                break
            points, seed, doubled = points[going], seed[:, going], doubled.take(going)
            coarser = guesses = finer[:, going]
            if moves:
                orbit, root = orbit.take(going).refine(state[:, going], seed)
                state = root.state
            else:
                orbit = replace(orbit.take(going), mesh=orbit.mesh.take(going).divided(2))
                state = orbit.constant(seed)
        return found


def _has_threshold(orbit: Orbit, state: Floats) -> Booleans:
    """Whether no pulse brings infection from outside, and no condition fires on the cycle."""
    system, mesh = orbit.system, orbit.mesh
    whole = orbit.at_nodes(system, state)[1].reshape(system.size, mesh.nodes, -1)
    if not len(mesh.jumps):
        return stays_quiet(system, whole, mesh.times)
    before, after = orbit.around_jumps(state)
    times = np.concatenate([mesh.times, *[mesh.edges[mesh.jumps + 1]] * 2])
    quiet = stays_quiet(system, np.concatenate([whole, before, after], axis=1), times)
    return quiet & ~after[system.infected].any(axis=(0, 1))


def _cycle(orbit: Orbit, doubled: System, state: Floats) -> _Cycle:
    carrying, mesh = ~orbit.kept, orbit.mesh
    without, twice = (
        derivatives_from_above(*orbit.at_nodes(system, state)).restrict(carrying)
        for system in (orbit.system, doubled)
    )
    shape = (len(without.rows), mesh.nodes, doubled.count)
    F = ((twice.values - without.values) / 2).reshape(shape)
    V = -np.where(np.isinf(twice.values), 0.0, without.values).reshape(shape)
    F[np.isinf(twice.values).reshape(shape)] = np.inf
    rows, columns = without.rows, without.columns
    infectious = np.zeros((without.size, doubled.count), np.bool_)
    np.logical_or.at(infectious, columns, (F != 0).any(axis=1))
    spreading = leading_to(doubled, carrying, infectious)
    jumps = _jumps_of_infection(orbit, state)
    if jumps is not None:
        spreading = _spreading_by_jumps(doubled, carrying, spreading, jumps)
    inside = (spreading[rows] & spreading[columns])[:, None]
    F, V = (_in_steps(part, inside, mesh) for part in (F, V))
    is_jump = np.zeros(F.shape[1], np.bool_)
    if jumps is not None:
        inside = np.tile(spreading[jumps.rows] & spreading[jumps.columns], len(mesh.jumps))
        none, own = np.zeros(inside.shape), np.where(inside, -jumps.values, 0.0)
        F = with_jumps(rows, columns, F, replace(jumps, values=none), mesh)[2]
        rows, columns, V, is_jump = with_jumps(rows, columns, V, replace(jumps, values=own), mesh)
    groups, balanced = doubled.group_infected[carrying][rows], bool(doubled.source.kernels)
    return _Cycle(rows, columns, F, V, spreading.T, groups, mesh.period, balanced, is_jump)


def _jumps_of_infection(orbit: Orbit, state: Floats) -> Jacobians | None:
    """The jumps' derivatives among the carrying states, unless no pulse sets an infected one."""
    model = orbit.system.source.model
    pulsed = (name for event in model.events if event.every for name, _ in event.action)
    if set(model.infected).isdisjoint(pulsed):
        return None
    return orbit.jump_jacobians(state).restrict(~orbit.kept)


def _spreading_by_jumps(
    system: System, carrying: Booleans, spreading: Booleans, jumps: Jacobians
) -> Booleans:
    """`spreading`, and the states that lead to those by any mixture of rates and jumps."""
    used = np.abs(jumps.values).reshape(len(jumps.rows), -1, system.count).max(axis=1)
    backwards = replace(jumps, values=used, norm=np.ones(system.count)).transposed()
    while (more := reached(backwards, spreading) & ~spreading).any():
        spreading = leading_to(system, carrying, spreading | more)
    return spreading


def _in_steps(values: Floats, inside: Booleans, mesh: Mesh) -> Floats:
    steps = exponents(np.where(inside, values, 0.0), mesh)
    return np.where((inside & np.isposinf(values)).any(axis=1, keepdims=True).T, np.inf, steps)
