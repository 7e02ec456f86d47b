"""Where the uninfected compartments settle while the infected are held at zero."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.model.description import Model
from epiphase.model.expr.differentiate import is_affine
from epiphase.model.instances import Instances, Start
from epiphase.model.transitions import disease_free_model
from epiphase.numerics.homotopy import fixed_point_homotopy
from epiphase.numerics.lu import factorise
from epiphase.numerics.newton import within_face
from epiphase.numerics.roots import Root, root_near
from epiphase.predict.threshold.cure import cured
from epiphase.predict.threshold.events import events_without_infection
from epiphase.system.accumulators import accumulators_of
from epiphase.system.build import systems
from epiphase.system.events.jumps import jumped
from epiphase.system.events.schedule import Schedule
from epiphase.system.forcing import Forcing, forcing
from epiphase.system.frozen import Frozen
from epiphase.system.states import StateTable
from epiphase.system.system import System

#: Without a start, a nonlinear model is tried from these sizes, which bracket any usual unit.
_PROBES = (1.0, 1e-6, 1e12)
#: Roots are good to about 1e-12, and distinct ones differ in their first digits.
_SAME = 1e-6
#: Growth slower than this share of the fastest rate is the rounding of a conserved total.
_GROWTH = 1e-11
#: Tolerance of the integration up to the last switch, well below the accuracy wanted of R0.
_RTOL = 1e-11
#: Nothing happens in a time this short, by which an event at time 0 is over.
_INSTANT = 1e-290


@dataclass(frozen=True)
class DiseaseFree:
    #: (compartment, group, point); all NaN at a point where there is none.
    state: Floats
    #: The entries that only count something, and go on growing.
    growing: Booleans
    #: (point,): there is none because different starts give different ones, and none was given.
    ambiguous: Booleans


def late_time(timing: Forcing) -> Floats:
    """A time at which the rates have their final values or cycle; NaN if there is none."""
    late = np.where(np.isfinite(timing.settled), 4 * timing.settled, np.nan)
    return np.where(np.isnan(timing.period), late, np.ceil(late / timing.period) * timing.period)


def uninfected_part(instances: Instances) -> Instances:
    """The same points of the model of the uninfected, with the infected held at zero."""
    events = events_without_infection(instances)
    return replace(instances, model=replace(disease_free_model(instances.model), events=events))


def disease_free_state(instances: Instances, start: Start | None) -> DiseaseFree:
    """Where the uninfected are forced periodically, this is the mean over their cycle."""
    model, n = instances.model, len(instances.groups)
    shape = (len(model.compartments), n, instances.count)
    found = DiseaseFree(np.zeros(shape), np.zeros(shape, np.bool_), np.zeros(shape[2], np.bool_))
    rows = [i for i, name in enumerate(model.compartments) if name not in model.infected]
    if not rows:
        return found
    reduced = uninfected_part(instances)
    seed = None if start is None else cured(instances, start.state)[rows]
    differs = np.zeros(shape, np.bool_)
    with np.errstate(all="ignore"):
        found.state[rows], found.growing[rows], differs[rows] = _settle_distinct(reduced, seed)
    loose = found.growing | differs
    doubtful = np.flatnonzero(loose.any(axis=(0, 1)))
    for part, system in systems(instances.take(doubtful)) if len(doubtful) else ():
        points, matters = doubtful[part], system.states.unpack(~accumulators_of(system)[:, None])
        found.state[..., points[(loose[..., points] & matters).any(axis=(0, 1))]] = np.nan
        found.ambiguous[points] = (differs[..., points] & matters).any(axis=(0, 1))
    state = np.where(np.isnan(found.state).any(axis=(0, 1)), np.nan, found.state * ~loose)
    return replace(found, state=state)


def _settle_distinct(reduced: Instances, seed: Floats | None) -> tuple[Floats, Booleans, Booleans]:
    """Most sweeps vary transmission, which plays no part here; so equal points are solved once."""
    table = StateTable.of(reduced)
    state = np.empty((table.size, reduced.count))
    growing, differs = np.empty((2, *state.shape), np.bool_)
    timing, schedule = forcing(reduced), Schedule.of(reduced)
    for points, system in systems(reduced):
        seeds = None if seed is None else table.pack(seed).take(points, axis=1)
        features = [
            *(table for part in (system, *system.actions) for table in part.tables),
            schedule.first[:, points],
            schedule.interval[:, points],
            timing.period[None, points],
            *([] if seeds is None else [seeds]),
        ]
        first, which = _distinct(features, len(points))
        if reduced.kernels and np.isfinite(timing.period).any():
            first = which = np.arange(len(points))  # a cycle depends on more than a kernel's mass
        own = timing.take(points[first])
        field = Frozen(system.take(first), late_time(own))
        if seeds is None:
            root, unequal = _settle_from_anywhere(field, own)
            if _may_change_basin(field):
                root = _settle(field, own, _after_switches(field, own, root.state))
        else:
            root = _settle(field, own, _after_switches(field, own, seeds[:, first]))
            unequal = np.zeros(root.state.shape, np.bool_)
        for whole, part in ((state, root.state), (growing, root.growing), (differs, unequal)):
            whole[:, points] = part.take(which, axis=1)
    return table.unpack(state), table.unpack(growing), table.unpack(differs)


def _distinct(features: list[Floats], count: int) -> tuple[Integers, Integers]:
    """One example of each distinct column, and which of them each point is like."""
    bits = [np.ascontiguousarray(part).view(np.int64) for part in features if part.shape[1] > 1]
    varying = [part[(part != part[:, :1]).any(axis=1)] for part in bits]
    if not any(len(part) for part in varying):
        return np.zeros(1, np.int64), np.zeros(count, np.int64)
    columns = np.concatenate(varying)
    order = np.lexsort(columns)
    columns = columns[:, order]
    new = np.concatenate([[True], (columns[:, 1:] != columns[:, :-1]).any(axis=0)])
    which = np.empty(count, np.int64)
    which[order] = np.cumsum(new) - 1
    return order[new], which


def is_linear(model: Model) -> bool:
    return all(is_affine(node, model.compartments) for node in model.dynamics)


def _is_linear(field: Frozen) -> bool:
    return is_linear(field.system.source.model)


def _may_change_basin(field: Frozen) -> bool:
    """Whether a single event may decide where the state ends, as by wiping out a species."""
    return not all(event.recurs for event in field.system.source.model.events) and not _is_linear(
        field
    )


def _settle_from_anywhere(field: Frozen, timing: Forcing) -> tuple[Root, Booleans]:
    """The root, and the states in which it depends on the start."""
    shape = (field.system.size, field.system.count)
    sizes = (1.0, 2.0) if _is_linear(field) else _PROBES
    root, *others = (_settle(field, timing, np.full(shape, size)) for size in sizes)
    differs = np.zeros(shape, np.bool_)
    for other in others:
        size = np.maximum(root.state, other.state)
        differs |= np.abs(other.state - root.state) > _SAME * (size + _SAME * size.max(axis=0))
        missing = np.isnan(root.state)
        root = Root(np.where(missing, other.state, root.state), root.growing | other.growing)
    return root, differs & ~root.growing


def _settle(field: Frozen, timing: Forcing, seed: Floats) -> Root:
    root = Root.missing(seed.shape)
    steady = np.flatnonzero(np.isnan(timing.period) & np.isfinite(field.time))
    if len(steady):
        own, seeds, linear = field.take(steady), seed[:, steady], _is_linear(field)
        found = (
            root_near(own, seeds, seeds)
            if linear
            else fixed_point_homotopy(own, seeds, in_basin=True)
        )
        # A linear field leaves an unstable root unless it began in a face that hides the growth.
        attracts = _attracts(own, seeds if linear else found.state)
        if not linear and not attracts.all():
            # Hosts may cycle round an unstable focus, which then still serves for default starts.
            attracts |= own.jacobian(found.state).leading_eigenvalue().imag > 0
        root.state[:, steady] = np.where(attracts, found.state, np.nan)
        root.growing[:, steady] = found.growing
    cycling = np.flatnonzero(np.isfinite(timing.period) & np.isfinite(field.time))
    if len(cycling):
        from epiphase.predict.threshold.mean_cycle import mean_of_cycle

        found = mean_of_cycle(field.system.take(cycling).instances, seed[:, cycling])
        root.state[:, cycling], root.growing[:, cycling] = found.state, found.growing
    return root


def _attracts(field: Frozen, state: Floats) -> Booleans:
    matrices, free = within_face(field.jacobian(state), state, field.rates(state))
    matrices = replace(matrices, values=np.where(free[matrices.columns], matrices.values, 0.0))
    slowest = _GROWTH * matrices.norm
    # With no negative entry off the diagonal, one positive solution proves stability.
    cooperative = (matrices.values[matrices.rows != matrices.columns] >= 0).all(axis=0)
    attracts = cooperative & (factorise(matrices, slowest)(np.ones(state.shape)) > 0).all(axis=0)
    rest = np.flatnonzero(~attracts)
    if len(rest):
        attracts[rest] = ~(matrices.take(rest).leading_eigenvalue().real > slowest[rest])
    return attracts


def _after_switches(field: Frozen, timing: Forcing, seed: Floats) -> Floats:
    """A campaign in a closed population leaves its mark, so there the early course is solved."""
    changing = np.flatnonzero((timing.settled > 0) & np.isfinite(timing.settled))
    if not len(changing):
        return seed
    _, differs = _settle_from_anywhere(field.take(changing), timing.take(changing))
    seed = seed.copy()
    schedule = Schedule.of(field.system.instances)
    for point in changing[differs.any(axis=0) | _may_change_basin(field)]:
        system, switches = field.system.take(np.array([point])), timing.switches[:, point]
        strikes = schedule.strikes_until(point, timing.settled[point])
        stops = [(time, None) for time in (*switches[np.isfinite(switches)], timing.settled[point])]
        state, start = seed[:, point], 0.0
        for end, event in sorted([*strikes, *stops], key=lambda stop: stop[0]):
            if end > max(start, _INSTANT):
                state, start = _integrate(system, state, start, end), end
            if event is not None:
                state = jumped(system, event, state[:, None], end)[:, 0]
                state = np.where(state < 0, np.nan, state)
        seed[:, point] = state
    return seed


def _integrate(system: System, state: Floats, start: float, end: float) -> Floats:
    from scipy.integrate import solve_ivp

    def rates(t: float, x: Floats) -> Floats:
        between_switches = np.clip(t, start + 1e-13 * end, end - 1e-13 * end)
        return system.rates(x[:, None], between_switches)[:, 0]

    if not np.isfinite(state).all():
        return state
    floor = _RTOL * 1e-3 * (state.max() or 1.0)
    solution = solve_ivp(rates, (start, end), state, "LSODA", rtol=_RTOL, atol=floor)
    return np.maximum(solution.y[:, -1], 0.0) if solution.success else state * np.nan
