"""The parameters and equilibria at which a theorem is checked, and what follows from them alone."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from epiphase.base.arrays import Floats, Integers
from epiphase.model import theorem
from epiphase.model.expr.tree import (
    ONE,
    Call,
    Delayed,
    Expression,
    Number,
    Symbol,
    T,
    map_children,
    names,
    walk,
)
from epiphase.model.instances import Instances
from epiphase.model.theorem import Claim
from epiphase.numerics.graphs import components, kirchhoff_weights
from epiphase.numerics.perron import left_perron_vector
from epiphase.predict.theorems.differentiate import rate_of_change
from epiphase.predict.theorems.values import Frame, value

#: Points are taken so many at a time that a matrix of them all has about this many entries.
MATRIX_ENTRIES = 2**22

_JUDGED = ("and", "or", "not", "<=", ">=", "==", "!=", "+", "-")


@dataclass(frozen=True)
class TheoremPoints:
    """Points on one side of the threshold.

    States have the axes (compartment, group, point). One that all points share has a single
    point, so that whatever depends only on it and on other shared values is computed once.
    """

    instances: Instances
    claim: Claim
    above: bool
    r0: Floats
    disease_free: Floats
    endemic: Floats
    #: Expressions that use t are sampled from 0 to this time.
    horizon: float
    start: Floats | None = None
    #: The strongly connected components of each matrix that `irreducible` has been asked about.
    graphs: dict[Expression, Integers] = field(default_factory=dict, init=False)
    _constants: dict[str, Floats] = field(default_factory=dict, init=False)
    _symbols: dict[Expression, Symbol] = field(default_factory=dict, init=False)

    @property
    def count(self) -> int:
        return self.instances.count

    @property
    def compartments(self) -> tuple[str, ...]:
        return self.instances.model.compartments

    @property
    def equilibrium(self) -> Floats:
        """The state that the claim says is attracting."""
        return self.endemic if self.above else self.disease_free

    def prepare(self, node: Expression) -> Expression:
        """`node` with each part that does not depend on the current state computed, and named."""
        if isinstance(node, Number | Symbol):
            return node
        if self.varies(node):
            return self._prepare_parts(node)
        if node not in self._symbols:
            constant = self._compute(node)
            self._symbols[node] = symbol = Symbol(f"constant {len(self._symbols)}")
            self._constants[symbol.name] = constant
        return self._symbols[node]

    def prepare_condition(self, node: Expression) -> Expression:
        """As `prepare`, but comparisons and sums stay, for `holds` to allow for their rounding."""
        if isinstance(node, Call) and node.operation in _JUDGED:
            return map_children(node, self.prepare_condition)
        return self.prepare(node)

    def constant(self, node: Expression) -> Floats:
        """The value, with the axes (k, j, point), of a tree that does not depend on the state."""
        prepared = self.prepare(node)
        return value(prepared, self.frame(prepared))

    def frame(self, *prepared: Expression) -> Frame:
        """The constants that prepared trees need."""
        wanted = set().union(*map(names, prepared))
        for tree in prepared:
            wanted |= {part.kernel for part in walk(tree) if isinstance(part, Delayed)}
        return Frame({**self._given, **self._constants}, self.instances.groups).only(wanted)

    def named(self, state: Floats) -> dict[str, Floats]:
        """Each compartment of a state, with the axes (k, 1, column)."""
        return dict(zip(self.compartments, state[:, :, None], strict=True))

    def varies(self, node: Expression) -> bool:
        return theorem.varies(node, self.compartments)

    @cached_property
    def _given(self) -> Mapping[str, Floats]:
        given = {**self.instances.values, theorem.R0.name: self.r0[None, None]}
        for name, kernel in self.instances.kernels.items():
            from epiphase.delay.kernels import kernel_mass

            given[name] = kernel_mass(kernel, self.instances.groups)
        return given

    def _prepare_parts(self, node: Expression) -> Expression:
        match node:
            case Call("derivative", (of, Symbol(name))):
                return rate_of_change(self.prepare(of), {name: ONE})
        return map_children(node, self.prepare)

    def _compute(self, node: Expression) -> Floats:
        match node:
            case Call(operation, (of,)) if operation in theorem.AT_STATE:
                prepared = self.prepare(of)
                state = {**self.named(getattr(self, operation)), T.name: np.zeros((1, 1, 1))}
                return value(prepared, self.frame(prepared).plus(state))
            case Call(operation, matrices) if operation in theorem.OF_MATRICES:
                return self._of_matrices(operation, matrices)
            case Call(operation, (Symbol(name),)) if operation in theorem.OF_KERNELS:
                return self._of_kernel(operation, name)
        prepared = self._prepare_parts(node)
        return value(prepared, self.frame(prepared))

    def _of_matrices(self, operation: str, arguments: tuple[Expression, ...]) -> Floats:
        n = len(self.instances.groups)
        given = [self.constant(argument) for argument in arguments]
        matrices = [np.broadcast_to(matrix, (n, n, matrix.shape[2])) for matrix in given]
        if operation == "kirchhoff":
            return kirchhoff_weights(matrices[0])[:, None]
        if operation == "perron":
            return left_perron_vector(*matrices)[:, None]
        self.graphs[arguments[0]] = labels = components(matrices[0])
        return (labels == 1).all(axis=0)[None, None].astype(float)

    def _of_kernel(self, operation: str, name: str) -> Floats:
        from epiphase.delay.kernels import has_exponential_moment, is_continuous

        test = is_continuous if operation == "continuous" else has_exponential_moment
        return test(self.instances.kernels[name], self.instances.groups)[:, None].astype(float)


def settings(
    instances: Instances, r0: Floats, disease_free: Floats, endemic: Floats, horizon: float
) -> Iterator[tuple[Integers, TheoremPoints]]:
    """The points of which the model's theorem claims something, by side. States are point first."""
    stated = instances.model.theorem
    assert stated is not None
    most = max(1, MATRIX_ENTRIES // len(instances.groups) ** 2)
    for claim, above, chosen in ((stated.below, False, r0 <= 1), (stated.above, True, r0 > 1)):
        if claim is None:
            continue
        side = np.flatnonzero(chosen)
        for first in range(0, len(side), most):
            points = side[first : first + most]
            free, infected = (_point_last(state[points]) for state in (disease_free, endemic))
            part = instances.take(points)
            yield points, TheoremPoints(part, claim, above, r0[points], free, infected, horizon)


def _point_last(states: Floats) -> Floats:
    shared = (states == states[0]).all() or np.isnan(states).all()
    return np.ascontiguousarray(np.moveaxis(states[:1] if shared else states, 0, -1))
