"""A study's named values, and their evaluation for a batch of points.

Parameters, helpers, starting values and the target of a calibration form one graph. Every array
has the axes (k, j, point). Its first two lengths never depend on the batch, so that sums round
the same way wherever a point is computed.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epiphase.base.arrays import Floats, Integers
from epiphase.base.errors import InputError, Place
from epiphase.model.expr import tree
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.tree import Expression
from epiphase.model.instances import Kernel
from epiphase.model.timing.series import Series


@dataclass(frozen=True)
class Computed:
    """A number or an expression."""

    expression: Expression


@dataclass(frozen=True)
class Listed:
    """A list or a table: plain `numbers`, and the entries (k, j) that each expression fills."""

    numbers: Floats
    entries: tuple[tuple[Expression, Integers, Integers], ...] = ()


@dataclass(frozen=True)
class KernelValue:
    family: str
    fields: Mapping[str, Value]
    density: Expression | None = None
    ages: Floats | None = None
    densities: Floats | None = None
    place: Place | None = field(default=None, compare=False)


@dataclass(frozen=True)
class SeriesValue:
    """As a quantity it is its `scale`; a batch's model multiplies that by the series."""

    scale: Value
    series: Series


@dataclass(frozen=True)
class Swept:
    """The value of a numeric axis, which each batch supplies."""


@dataclass(frozen=True)
class Alternatives:
    """The values of a `cases` axis; each batch says which one each point takes."""

    options: tuple[Value, ...]
    places: tuple[Place, ...] = field(compare=False)


Value = Computed | Listed | KernelValue | SeriesValue | Swept | Alternatives


@dataclass(frozen=True)
class Quantity:
    value: Value
    #: The names that the value needs, and the axes on which it depends through them.
    uses: frozenset[str] = field(compare=False)
    axes: frozenset[str] = field(compare=False)
    place: Place | None = field(compare=False)


@dataclass(frozen=True)
class Setting:
    """What makes the points of one batch differ. Each array has one entry for each point."""

    numbers: Mapping[str, Floats] = field(default_factory=dict)
    cases: Mapping[str, Integers] = field(default_factory=dict)
    factors: Mapping[str, Floats] = field(default_factory=dict)


def expressions(value: Value) -> list[Expression]:
    """Every tree in a value."""
    match value:
        case Computed(expression):
            return [expression]
        case Listed(_, entries):
            return [expression for expression, _, _ in entries]
        case KernelValue(_, fields, density):
            found = [part for inner in fields.values() for part in expressions(inner)]
            return found if density is None else [*found, density]
        case SeriesValue(scale):
            return expressions(scale)
        case Alternatives(options):
            return [part for option in options for part in expressions(option)]
    return []


def is_series(value: Value) -> bool:
    """Whether a value, or any of its cases, changes with time."""
    options = value.options if isinstance(value, Alternatives) else (value,)
    return any(isinstance(option, SeriesValue) for option in options)


def involves_pairs(value: Value) -> bool:
    """Whether evaluating a value takes arrays over both k and j."""
    if isinstance(value, Alternatives):
        return any(map(involves_pairs, value.options))
    if isinstance(value, SeriesValue):
        return involves_pairs(value.scale)
    if isinstance(value, Listed) and value.numbers.shape[1] > 1:
        return True
    parts = (part for expression in expressions(value) for part in tree.walk(expression))
    return any(isinstance(p, tree.Symbol) and "j" in tree.free_indices(p) for p in parts)


class Quantities:
    """The graph. Values that no axis reaches are computed once in each process."""

    def __init__(self, named: Mapping[str, Quantity], groups: tuple[str, ...]) -> None:
        #: Each comes after those that it uses.
        self.named = named
        self.groups = groups
        self._fixed: dict[str, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Quantities, (self.named, self.groups)

    def needed_for(self, wanted: Iterable[str]) -> list[str]:
        """The wanted names and all that they use, in the order of evaluation."""
        needed = set(wanted)
        for name in reversed(list(self.named)):
            if name in needed:
                needed |= self.named[name].uses
        return [name for name in self.named if name in needed]

    def evaluate(self, wanted: Iterable[str], setting: Setting) -> dict[str, Any]:
        """An array, or a `Kernel`, for each name. A batch holds one case of any kernel."""
        values: dict[str, Any] = {}
        varying = {*setting.numbers, *setting.cases, *setting.factors}
        for name in self.needed_for(wanted):
            if name in varying or not varying.isdisjoint(self.named[name].uses):
                varying.add(name)
                values[name] = self._quantity(name, values, setting)
            else:
                if name not in self._fixed:
                    self._fixed[name] = self._quantity(name, values, setting)
                values[name] = self._fixed[name]
        return values

    def _quantity(self, name: str, values: Mapping[str, Any], setting: Setting) -> Any:
        quantity = self.named[name]
        try:
            if name in setting.numbers:
                result = _along_points(setting.numbers[name])
            elif isinstance(quantity.value, Alternatives):
                result = self._choose(quantity.value, setting.cases[name], values)
            else:
                result = self.value(quantity.value, values)
        except InputError as error:
            raise error.at(quantity.place) from None
        if name not in setting.factors:
            return result
        with np.errstate(all="ignore"):
            return result * _along_points(setting.factors[name])

    def value(self, value: Value, values: Mapping[str, Any]) -> Any:
        match value:
            case Computed(expression):
                return evaluate(expression, values, self.groups)
            case Listed():
                return self._fill(value, values)
            case SeriesValue(scale):
                return self.value(scale, values)
            case KernelValue(family, fields, density, ages, densities, place):
                numbers = {key: self.value(inner, values) for key, inner in fields.items()}
                scope = {} if density is None else scope_of([density], values, but="r")
                return Kernel(family, numbers, density, scope, ages, densities, place)
        raise TypeError(value)

    def _fill(self, listed: Listed, values: Mapping[str, Any]) -> Floats:
        if not listed.entries:
            return listed.numbers
        n, picked = len(self.groups), []
        for expression, rows, columns in listed.entries:
            array = evaluate(expression, values, self.groups)
            picked.append(np.broadcast_to(array, (n, n, array.shape[2]))[rows, columns])
        result = np.repeat(listed.numbers, max(part.shape[1] for part in picked), axis=2)
        for (_, rows, columns), part in zip(listed.entries, picked, strict=True):
            result[rows, columns] = part
        return result

    def _choose(self, cases: Alternatives, chosen: Integers, values: Mapping[str, Any]) -> Any:
        if isinstance(cases.options[0], KernelValue):
            return self.value(cases.options[chosen[0]], values)
        arrays = [self.value(option, values) for option in cases.options]
        shape = np.broadcast_shapes(*(array.shape[:2] for array in arrays))
        first, *others = np.unique(chosen)
        count = len(chosen) if others else arrays[first].shape[2]
        result = np.empty((*shape, count))
        result[...] = arrays[first]
        for case in others:
            np.copyto(result, arrays[case], where=chosen == case)
        return result


def scope_of(trees: Iterable[Expression], values: Mapping[str, Any], but: str) -> dict[str, Floats]:
    """The values that these trees need, other than that of their own variable."""
    names = {name for node in trees for name in tree.names(node)} - {but, "k", "j", "n"}
    return {name: values[name] for name in sorted(names)}


def _along_points(numbers: Floats) -> Floats:
    """A value that every point shares is kept once: with 1,000 groups a matrix takes 8 MB."""
    numbers = np.asarray(numbers, dtype=np.float64).reshape(1, 1, -1)
    return (numbers[..., :1] if (numbers == numbers[..., :1]).all() else numbers).copy()
