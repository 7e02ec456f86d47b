"""The derivatives of R0 by every entry of a model's parameters, kernel masses and start.

With u and v the null vectors of F / R0 - V, the change of R0 is R0^2 u d(F / R0 - V) v / u F v.
One reverse pass differentiates that, and one adjoint solve adds the move of the disease-free
state. Where R0 is not that of F V^-1, central differences are taken entry by entry instead.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers, ordered_sum
from epiphase.model.expr.chain_rule import along
from epiphase.model.expr.gradient import Gradient
from epiphase.model.expr.tree import Per, Symbol
from epiphase.model.flows.totals import returns_at_points
from epiphase.model.instances import Instances, Start
from epiphase.model.transitions import transitions
from epiphase.numerics.newton import Resolvent
from epiphase.predict.threshold.background import Background
from epiphase.predict.threshold.bifurcation import critical_jacobian, null_vectors
from epiphase.predict.threshold.linearisation import Linearisation
from epiphase.predict.threshold.reproduction import moving_threshold, reproduction_number
from epiphase.system.system import parameters_and_masses

#: The relative step of a central difference: truncation is 1e-8, and an error of 1e-10 in a
#: periodic R0 becomes 1e-6.
STEP = 1e-4
#: A written `next_generation` this near to F V^-1 is the same function of the parameters.
_SAME = 1e-9
#: Differences are taken for about this many parameter entries at a time, to bound memory.
_MOST_VALUES = 2_000_000
_START = "the start"


@dataclass(frozen=True)
class Derivatives:
    r0: Floats
    #: (k, j, point), with all the entries that the model declares; for a kernel, by its mass.
    by_value: dict[str, Floats]
    #: (compartment, group, point)
    by_start: Floats


def spread(value: Floats, lengths: tuple[int, ...]) -> Floats:
    """A (k, j, point) value with every entry of the given lengths."""
    return np.broadcast_to(value, (*(*lengths, 1, 1)[:2], value.shape[2]))


def derivatives_of_r0(instances: Instances, start: Start | None) -> Derivatives:
    count, n = instances.count, len(instances.groups)
    found = Derivatives(
        np.full(count, np.nan),
        {name: np.zeros((*v.shape[:2], count)) for name, v in _entries(instances).items()},
        np.zeros((len(instances.model.compartments), n, count)),
    )
    background, exact = Background.of(instances, start), np.zeros(count, np.bool_)
    for points, linear in background.linearisations():
        found.r0[points] = r0 = linear.matrix_reproduction
        exact[points] = np.abs(linear.linear_reproduction - r0) < _SAME * r0
        if exact[points].any():
            exact[points] &= _by_adjoint(linear, found, points)
    points, r0, _ = moving_threshold(background)
    found.r0[points] = r0
    if start is not None:
        # What happened before the rates settled may have shaped the disease-free state.
        exact &= background.timing.settled == 0
    for point in np.flatnonzero(~exact & (found.r0 > 0) & (found.r0 < np.inf)).tolist():
        _by_differences(instances, start, found, point)
    return found


def _entries(instances: Instances) -> dict[str, Floats]:
    n, parameters = len(instances.groups), instances.model.parameters
    return {
        name: spread(value, (n, n)[: parameters[name].per if name in parameters else 1])
        for name, value in parameters_and_masses(instances).items()
    }


def _by_adjoint(linear: Linearisation, found: Derivatives, points: Integers) -> Booleans:
    """Fill in `found` at the `points`, and say where all derivatives are finite."""
    instances, r0, spreading = linear.instances, linear.linear_reproduction, linear.spreading
    model, count, table = instances.model, instances.count, linear.field.system.states

    def named(state: Floats) -> dict[str, Floats]:
        parts = table.unpack(state)[:, :, None]
        return dict(zip(model.compartments, parts, strict=True))

    matrices = critical_jacobian(linear).restrict(spreading)
    right, left = np.zeros((2, *linear.state.shape))
    for vector, matrix in ((right, matrices), (left, matrices.transposed())):
        vector[spreading] = null_vectors(matrix, np.ones((matrices.size, count)), steps=4)[-1]
    left *= r0 * r0 / ordered_sum(left * linear.transmission_jacobian.times(right))

    # With its spaces, no user can have named a direction.
    directions = {name: Symbol(f"change of {name}", Per.GROUP) for name in model.infected}
    values = {**_entries(instances), **named(linear.state), "t": linear.field.time[None, None]}
    values |= {symbol.name: named(right)[name] for name, symbol in directions.items()}
    gradient = Gradient(values, instances.groups, count)
    for name in model.infected:
        gradient.add(along(model.equations[name], directions), named(left)[name])
    for name, new in transitions(model).new_infections.items():
        gradient.add(along(new, directions), named(left)[name] * (1 / r0 - 1))

    uninfected = ~linear.infected & ~linear.field.accumulators
    by_state = table.pack(np.stack([gradient[name][:, 0] for name in model.compartments]))[
        uninfected
    ]
    adjoint, by_start = np.zeros((2, *linear.state.shape))
    if uninfected.any():
        resolvent = Resolvent(linear.jacobian.restrict(uninfected).transposed())
        by_start[uninfected] = resolvent.conserved_part(by_state)
        adjoint[uninfected] = resolvent.step_and_drift(by_state - by_start[uninfected])[0]
    for name, rate in transitions(model).without_infection.items():
        gradient.add(rate, named(adjoint)[name])

    of_start, finite = named(by_start), np.ones(count, np.bool_)
    for name, home, weight in returns_at_points(instances):
        of_start[name] = of_start[name] + weight * of_start[home][model.kept_in(home, table.groups)]
    present = model.presence(table.groups)[..., None]
    found.by_start[..., points] = np.stack(list(of_start.values()))[:, :, 0] * present
    for name, derivatives in found.by_value.items():
        derivatives[..., points] = gradient[name]
        finite &= (np.isfinite(gradient[name]) | (values[name] == 0)).all(axis=(0, 1))
    return finite


def _by_differences(
    instances: Instances, start: Start | None, found: Derivatives, point: int
) -> None:
    one = instances.take(np.array([point]))
    values, targets = _entries(one), dict(found.by_value)
    if start is not None:
        values[_START], targets[_START] = start.state[..., [point]], found.by_start
    entries = [(name, k, j) for name in values for k, j in np.argwhere(values[name][..., 0])]
    length = max(1, _MOST_VALUES // sum(value.size for value in values.values()))
    for derivatives in targets.values():
        derivatives[..., point] = 0.0
    for first in range(0, len(entries), length):
        part = entries[first : first + length]
        changed = {name: np.repeat(value, 2 * len(part), axis=2) for name, value in values.items()}
        for column, (name, k, j) in enumerate(part):
            changed[name][k, j, 2 * column : 2 * column + 2] *= (1 + STEP, 1 - STEP)
        own_start = Start(changed.pop(_START)) if start else None
        r0 = reproduction_number(_with_entries(one, changed, 2 * len(part)), own_start)
        for (name, k, j), above, below in zip(part, r0[::2], r0[1::2], strict=True):
            targets[name][k, j, point] = (above - below) / (2 * STEP * values[name][k, j, 0])


def _with_entries(one: Instances, entries: dict[str, Floats], count: int) -> Instances:
    kernels = {
        name: replace(kernel, fields={**kernel.fields, "mass": entries.pop(name)})
        for name, kernel in one.kernels.items()
    }
    return replace(one, count=count, values=entries, kernels=kernels)
