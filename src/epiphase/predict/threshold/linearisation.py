"""The rates at which a little infection changes at a disease-free state, and R0 from those."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from epiphase.base.arrays import Booleans, Floats, Integers, ordered_sum
from epiphase.base.patterns import alike
from epiphase.delay.chains import chain_shapes, linear_chain
from epiphase.delay.kernels import kernel_mass
from epiphase.model.expr.limits import limit, limit_at_zero
from epiphase.model.expr.operators import is_step
from epiphase.model.expr.tree import ZERO, names, walk
from epiphase.model.instances import Instances
from epiphase.model.terms import with_zeros
from epiphase.model.transitions import has_echoes, transmission_model
from epiphase.numerics.matrices import Jacobians
from epiphase.numerics.perron import Pencil
from epiphase.numerics.reach import reached
from epiphase.system.build import systems
from epiphase.system.frozen import Frozen
from epiphase.system.jacobian import dependence
from epiphase.system.states import StateTable
from epiphase.system.system import System, parameters_and_masses

#: An entry of V = F - J below this share of F's is the rounding of two ways to write one term.
_ROUNDING = 1e-14
#: Growth in one mean delay at which rounding and, after extrapolation, bias are both about 1e-10.
_SLOW_GROWTH = 1e-5
#: Infection below any threshold that is meant, as a share of its group.
_TRACE = 1e-100
#: The refinement of the chain from which a kernel's mean is read.
_FINE_REFINEMENT = 4


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Points with constant rates in the long run, and the same pattern of zeros."""

    instances: Instances
    field: Frozen
    #: The terms that grow in proportion to transmission, as a field of their own.
    transmission: Frozen
    #: (state, point): the disease-free state.
    state: Floats

    @property
    def infected(self) -> Booleans:
        return self.field.system.infected

    @cached_property
    def population(self) -> Floats:
        """The largest state, or 1 in a model that lists no uninfected."""
        largest = self.state.max(axis=0)
        return np.where(largest > 0, largest, 1.0)

    @cached_property
    def imports(self) -> Booleans:
        """Whether infection arrives from outside, so that the state is no equilibrium."""
        model = self.instances.model
        if all(
            with_zeros(model.equations[name], model.infected) == ZERO for name in model.infected
        ):
            return np.zeros(self.instances.count, np.bool_)
        return np.asarray((self.field.rates(self.state)[self.infected] > 0).any(axis=0))

    @cached_property
    def jacobian(self) -> Jacobians:
        return derivatives_from_above(self.field.system, self.state, self.field.time)

    @cached_property
    def transmission_jacobian(self) -> Jacobians:
        return derivatives_from_above(self.transmission.system, self.state, self.field.time)

    @cached_property
    def spreading(self) -> Booleans:
        return spreading_states(self.field.system, self.transmission.system)

    @cached_property
    def pencil(self) -> Pencil:
        """F and V, by van den Driessche and Watmough (2002), on the `spreading` states."""
        parts = (self.transmission_jacobian, self.jacobian)
        both = Pencil.of(*(part.restrict(self.spreading) for part in parts))
        V = np.where(np.inf == both.F, 0.0, both.F - both.V)
        V[np.abs(V) <= _ROUNDING * np.abs(both.F)] = 0.0
        return replace(both, V=V)

    @cached_property
    def linear_reproduction(self) -> Floats:
        """The radius of F V^-1; NaN where the linearisation decides nothing."""
        if not self.instances.model.new_infections:
            return np.full(self.instances.count, np.nan)
        if not self.spreading.any():
            return np.zeros(self.instances.count)
        radius = self.pencil.radius()
        singular = np.flatnonzero(np.isinf(radius) & np.isfinite(self.pencil.F).all(axis=0))
        if len(singular):
            # Either infection is never removed, or its removal is of higher order, as in E**2.
            matrices = self.jacobian.restrict(self.spreading).take(singular)
            radius[singular[~(matrices.leading_eigenvalue().real > 0)]] = np.nan
        return radius

    @cached_property
    def written_pencil(self) -> Pencil:
        """The model's `next_generation` as F, with V = 1."""
        instances, model = self.instances, self.instances.model
        assert model.next_generation is not None
        n = len(instances.groups)
        by_compartment = self.field.system.states.unpack(self.state)[:, :, None]
        states = dict(zip(model.compartments, by_compartment, strict=True))
        values = {**parameters_and_masses(instances), **states, "t": self.field.time[None, None]}
        matrix = limit_at_zero(model.next_generation, values, instances.groups, model.infected)
        matrix = np.broadcast_to(matrix, (n, n, instances.count))
        rows, columns = np.nonzero((matrix != 0).any(axis=2) | np.eye(n, dtype=np.bool_))
        F = matrix[rows, columns]
        return Pencil(n, rows, columns, F, (rows == columns)[:, None] * np.ones(F.shape))

    @cached_property
    def matrix_reproduction(self) -> Floats:
        if self.instances.model.next_generation is None:
            return self.linear_reproduction
        return self.written_pencil.radius()

    @cached_property
    def reproduction(self) -> Floats:
        """Where infection ends only by a delay, as in I' = x - delayed(x), F and V are both zero.

        Their ratio is then the limit for infection that grows ever more slowly.
        """
        found, model = self.matrix_reproduction.copy(), self.instances.model
        points = np.flatnonzero(np.isnan(found))
        if len(points) and model.next_generation is None and has_echoes(model):
            slow, faster = (self._while_growing(points, _SLOW_GROWTH * times) for times in (1, 2))
            found[points] = np.where(np.abs(faster - slow) < slow / 100, 2 * slow - faster, np.nan)
        return found

    def _while_growing(self, points: Integers, growth: float) -> Floats:
        """The radius for infection that grows by the share `growth` in the longest mean delay."""
        instances, kernels = self.instances.take(points), {}
        means = {name: _mean_age(instances, name) for name in instances.kernels}
        rate = growth / np.max([mean.max(axis=(0, 1)) for mean in means.values()], axis=0)
        for name, kernel in instances.kernels.items():
            mass = kernel_mass(kernel, instances.groups) * (1 - rate * means[name])
            kernels[name] = replace(kernel, fields={**kernel.fields, "mass": mass})
        found, time, state = np.empty(len(points)), self.field.time[points], self.state[:, points]
        for part, linear in linearised(replace(instances, kernels=kernels), time, state):
            pencil = linear.pencil
            dilution = (pencil.rows == pencil.columns)[:, None] * rate[part]
            found[part] = replace(pencil, V=pencil.V + dilution).radius()
        return found


def _mean_age(instances: Instances, name: str) -> Floats:
    """Of a kernel, with the axes (k, 1, point)."""
    kernel, groups = instances.kernels[name], instances.groups
    moment = np.zeros((len(groups), 1, instances.count))
    codes = np.broadcast_to(chain_shapes(kernel, groups, _FINE_REFINEMENT), instances.count)
    for points in alike(codes[None]):
        chain = linear_chain(kernel.take(points), groups, _FINE_REFINEMENT)
        moment[:, 0, points] = ordered_sum(chain.weights * chain.ages)
    return moment / kernel_mass(kernel, groups)


def derivatives_from_above(system: System, state: Floats, time: Floats) -> Jacobians:
    """The Jacobian without infection. A derivative such as that of sqrt(I) is taken as a limit.

    A switch such as `where(I > 0, ...)` is on the side that a trace of infection is on.
    """
    model = system.source.model
    parts = (part for node in model.equations.values() for part in walk(node))
    if any(is_step(part) and not names(part).isdisjoint(model.infected) for part in parts):
        occupied = system.states.largest_in_group(state)
        state = state + _TRACE * occupied * system.infected[:, None]
    matrices = system.jacobian(state, time)
    singular = ~np.isfinite(matrices.values).all(axis=0) & np.isfinite(state).all(axis=0)
    if singular.any():
        own, infected = system.take(np.flatnonzero(singular)), system.infected[:, None]
        state, time, values = state[:, singular], time[singular], matrices.values[:, singular]
        limits = limit(lambda amount: own.jacobian(state + amount * infected, time).values)
        matrices.values[:, singular] = np.where(np.isfinite(values), values, limits)
    return matrices


def spreading_states(system: System, transmission: System) -> Booleans:
    """The infected states that can lead to new infections; the others cannot change R0."""
    infected = system.infected
    key = ("spreading", infected.tobytes(), transmission.layout)
    if key not in system.layout.derived:
        infectious = (infected @ _acts_alone(transmission, infected))[infected, None]
        spreading = infected.copy()
        spreading[infected] = leading_to(system, infected, infectious)[:, 0]
        system.layout.derived[key] = spreading
    return system.layout.derived[key]


def leading_to(system: System, among: Booleans, targets: Booleans) -> Booleans:
    """Of the states `among`, the (state, point) that act on the `targets`, at any order."""
    return reached(_acts_alone(system, among)[among][:, among].T, targets)


def _acts_alone(system: System, infected: Booleans) -> sparse.csr_array:
    """Whether rate i varies with the infected state j when no other kind of infection is present.

    So E**2 acts, while a compartment that only adds to N in S I / N does not.
    """
    key, kind = ("acts alone", infected.tobytes()), system.states.variable
    if key not in system.layout.derived:
        # The nodes of chains are many, and enter linearly, so they are taken together.
        kind = np.minimum(kind, system.layout.program.compartments)
        parts = (
            dependence(system.layout, ~infected | (kind == one)).multiply(kind == one)
            for one in np.unique(kind[infected])
        )
        system.layout.derived[key] = sparse.csr_array(sum(parts)) != 0
    return system.layout.derived[key]


def linearised(
    instances: Instances, time: Floats, states: Floats
) -> Iterator[tuple[Integers, Linearisation]]:
    """At (row, point) states without infection, for each few points with one pattern of zeros."""
    model = transmission_model(instances.model)
    for outer, system in systems(instances):
        similar = subset(instances, outer)
        for inner, transmission in systems(replace(similar, model=model)):
            points = outer[inner]
            own = system if len(inner) == len(outer) else system.take(inner)
            fields = Frozen(own, time[points]), Frozen(transmission, time[points])
            yield points, Linearisation(subset(similar, inner), *fields, states.take(points, 1))


def frozen_reproduction(instances: Instances, time: Floats, state: Floats) -> Floats:
    """The R0 that each point would have if this time and (compartment, group, point) state held."""
    found = np.empty(instances.count)
    for points, linear in linearised(instances, time, StateTable.of(instances).pack(state)):
        found[points] = linear.reproduction
    return found


def subset(instances: Instances, points: Integers) -> Instances:
    """The instances at some rising `points`, without a copy when those are all."""
    return instances if len(points) == instances.count else instances.take(points)
