"""Everything that theory says of a batch of points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.outcomes import Bifurcation, Outcome
from epiphase.model.instances import Instances, Start
from epiphase.numerics.matrices import Complexes
from epiphase.numerics.roots import Root
from epiphase.predict.equilibria.endemic import Search
from epiphase.predict.equilibria.stability import delayed_eigenvalue, disease_free_eigenvalue
from epiphase.predict.threshold.background import Background
from epiphase.predict.threshold.bifurcation import direction
from epiphase.predict.threshold.disease_free import disease_free_state, late_time
from epiphase.predict.threshold.linearisation import subset
from epiphase.predict.threshold.reproduction import moving_threshold
from epiphase.system.build import systems
from epiphase.system.frozen import Frozen
from epiphase.system.states import StateTable

#: An R0 that is 1 on paper comes out within this of it, and then predicts as 1 does.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Equilibrium:
    #: (point, compartment, group); NaN where there is none, and in a growing accumulator.
    state: Floats
    #: (point,): the eigenvalue with the greatest real part, apart from those of conserved totals.
    eigenvalue: Complexes


@dataclass(frozen=True)
class Prediction:
    """The first axis of every array is the point."""

    r0: Floats
    bifurcation: NDArray[np.int8]
    disease_free: Equilibrium
    endemic: Equilibrium
    saddle: Equilibrium

    @property
    def predicted(self) -> NDArray[np.int8]:
        """The outcome by R0 alone."""
        outcome = np.where(self.r0 > 1 + _ROUNDING, Outcome.ENDEMIC, Outcome.DISEASE_FREE)
        return np.where(np.isnan(self.r0), Outcome.UNDECIDED, outcome).astype(np.int8)


def predict(
    instances: Instances,
    first_start: Start | None = None,
    limits: Sequence[Floats] = (),
    disease_free: Start | None = None,
) -> Prediction:
    """`first_start` fixes any conserved totals; without infection `disease_free` does, if given.

    `limits` are (point, compartment, group) states that runs approached. They serve as first
    guesses for the endemic equilibrium, which is searched for without them too.
    """
    count = instances.count
    shape = (count, len(instances.model.compartments), len(instances.groups))
    blanks = [
        Equilibrium(np.full(shape, np.nan), np.full(count, complex(np.nan, np.nan)))
        for _ in range(3)
    ]
    found = Prediction(np.full(count, np.nan), np.zeros(count, np.int8), *blanks)
    with np.errstate(all="ignore"):
        background = Background.of(instances, disease_free or first_start)
        fields = _threshold(background, found)
        guesses = [StateTable.of(instances).pack(np.moveaxis(limit, 0, -1)) for limit in limits]
        totals = _after_events(instances, first_start or disease_free, limits)
        for points, search in _searches(background, totals, fields):
            _equilibria(search, [guess.take(points, axis=1) for guess in guesses], found, points)
    return found


def _after_events(
    instances: Instances, start: Start | None, limits: Sequence[Floats]
) -> Start | None:
    """A state with the conserved totals that the first run has in the end.

    An event may add or remove individuals, and how many can depend on the whole epidemic. So in a
    model with events the totals are those of the run's limit, where it has one.
    """
    if start is None or not instances.model.events:
        return start
    state = disease_free_state(instances, start).state
    for limit in limits[:1]:
        reached = np.moveaxis(limit, 0, -1)
        state = np.where(np.isnan(reached).any(axis=(0, 1)), state, reached)
    return Start(np.where(np.isfinite(state), state, start.state))


def _threshold(background: Background, found: Prediction) -> list[tuple[Integers, Frozen]]:
    """Fill in what follows from the disease-free state. Returns the fields that were built."""
    rest, fields = background.disease_free, []
    state = np.where(rest.growing, np.nan, rest.state)
    found.disease_free.state[:] = np.where(
        background.holds[:, None, None], np.moveaxis(state, -1, 0), background.followed.mean
    )
    for points, linear in background.linearisations():
        found.r0[points] = linear.reproduction
        found.bifurcation[points] = direction(linear)
        if linear.instances.kernels:
            state, time = rest.state[..., points], linear.field.time
            leading = delayed_eigenvalue(linear.instances, state, time, disease_free=True)
        else:
            leading = disease_free_eigenvalue(linear.jacobian, linear.infected)
            fields.append((points, linear.field))
        found.disease_free.eigenvalue[points] = leading
    points, r0, growth = moving_threshold(background)
    found.r0[points], found.disease_free.eigenvalue[points] = r0, growth
    return fields


def _searches(
    background: Background, start: Start | None, fields: list[tuple[Integers, Frozen]]
) -> Iterator[tuple[Integers, Search]]:
    """Delay chains are included because what is under way in them counts towards a total."""
    instances, missing = background.instances, background.autonomous
    for points, _ in fields:
        missing[points] = False
    rest, time = np.flatnonzero(missing), late_time(background.timing)
    if len(rest):
        built = systems(subset(instances, rest), 0 if instances.kernels else None)
        fields = fields + [(rest[part], Frozen(system, time[rest[part]])) for part, system in built]
    for points, field in fields:
        disease_free = field.system.initial(Start(background.disease_free.state.take(points, -1)))
        totals = None if start is None else field.system.initial(start.take(points))
        yield points, Search(field, disease_free, totals)


def _equilibria(search: Search, guesses: list[Floats], found: Prediction, points: Integers) -> None:
    r0, growth = found.r0[points], found.disease_free.eigenvalue[points].real
    invades = np.where(np.abs(growth) > 0, growth > 0, r0 > 1)
    endemic = search.near(guesses)
    leading = _eigenvalue(search, endemic, np.isfinite(endemic.state[0]))
    expected = invades | (found.bifurcation[points] != Bifurcation.FORWARD)
    # A run that began in a face, or a cycle's mean, may have led to a saddle.
    again = (expected & np.isnan(endemic.state[0])) | ((leading.real > 0) & (leading.imag == 0))
    if again.any():
        search.from_afar(endemic, np.flatnonzero(again))
        leading = np.where(again, _eigenvalue(search, endemic, again), leading)
    _store(found.endemic, search, points, endemic, leading)
    both = np.flatnonzero(~invades & np.isfinite(endemic.state[0] + search.disease_free[0]))
    if len(both):
        own = search.take(both)
        saddle = own.saddle(endemic.state[:, both])
        leading = _eigenvalue(own, saddle, np.ones(len(both), np.bool_))
        _store(found.saddle, own, points[both], saddle, leading)


def _eigenvalue(search: Search, root: Root, wanted: Booleans) -> Complexes:
    leading = np.full(len(wanted), complex(np.nan, np.nan))
    points = np.flatnonzero(wanted & np.isfinite(root.state[0]))
    if len(points):
        field, state = search.field.take(points), root.state.take(points, axis=1)
        system = field.system
        if system.source.kernels:
            state = system.states.unpack(state)
            leading[points] = delayed_eigenvalue(system.instances, state, field.time)
        else:
            leading[points] = field.jacobian(state).leading_eigenvalue()
    return leading


def _store(
    target: Equilibrium, search: Search, points: Integers, root: Root, leading: Complexes
) -> None:
    state = search.field.system.states.unpack(np.where(root.growing, np.nan, root.state))
    target.state[points], target.eigenvalue[points] = np.moveaxis(state, -1, 0), leading
