"""A model together with numbers: what a study hands to the solver and to the theory."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from epiphase.base.arrays import Floats, Integers, take_points
from epiphase.base.errors import Place
from epiphase.model.description import Model
from epiphase.model.expr.tree import Expression


def _take_all(values: Mapping[str, Floats], points: Integers) -> dict[str, Floats]:
    return {name: take_points(value, points) for name, value in values.items()}


@dataclass(frozen=True)
class Kernel:
    """A delay kernel of one family, at every point of a batch.

    `fields` holds the family's numbers as (k, 1, point) arrays, and `mass` only where the study
    gives it. The family `expression` has a `density` in the age `r`, whose other names are in
    `scope`. The family `table` has `ages` and, with the axes (age, k), `densities`.
    """

    family: str
    fields: Mapping[str, Floats]
    density: Expression | None = None
    scope: Mapping[str, Floats] = field(default_factory=dict)
    ages: Floats | None = None
    densities: Floats | None = None
    place: Place | None = None

    def take(self, points: Integers) -> Kernel:
        return replace(
            self, fields=_take_all(self.fields, points), scope=_take_all(self.scope, points)
        )


@dataclass(frozen=True)
class Instances:
    """`count` points of one model. Each of `values` has the axes (k, j, point), or length 1."""

    model: Model
    groups: tuple[str, ...]
    count: int
    values: Mapping[str, Floats]
    kernels: Mapping[str, Kernel] = field(default_factory=dict)

    def take(self, points: Integers) -> Instances:
        """The chosen points, in the order given; a point may be repeated."""
        return replace(
            self,
            count=len(points),
            values=_take_all(self.values, points),
            kernels={name: kernel.take(points) for name, kernel in self.kernels.items()},
        )


@dataclass(frozen=True)
class Start:
    """A starting state with the axes (compartment, group, point), all at full length.

    Before t = 0 a compartment holds its starting value, unless `history` has an expression in
    `t` for it, whose other names are in `scope`.
    """

    state: Floats
    history: Mapping[str, Expression] = field(default_factory=dict)
    scope: Mapping[str, Floats] = field(default_factory=dict)

    def take(self, points: Integers) -> Start:
        return Start(self.state.take(points, axis=-1), self.history, _take_all(self.scope, points))
