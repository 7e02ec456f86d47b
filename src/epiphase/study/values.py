"""From the values written in a study to the graph of its quantities."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from pydantic_core import PydanticCustomError

from epiphase.base.arrays import Floats
from epiphase.base.errors import InputError, Place
from epiphase.delay.kernels import FIELDS
from epiphase.files.document import Document
from epiphase.model.expr import syntax, tree
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.resolve import Scope, circular, per_of
from epiphase.model.expr.tree import Expression, Per, Symbol
from epiphase.model.fields import as_text, plain_number
from epiphase.model.timing.series import Series
from epiphase.study.quantities import (
    Alternatives,
    Computed,
    KernelValue,
    Listed,
    SeriesValue,
    Swept,
    Value,
    expressions,
)
from epiphase.study.series.reading import series_of
from epiphase.study.settings import Cases, KernelSettings, SeriesSettings, TableSettings

_KERNEL_NUMBERS = ("mass", "mean", "shape", "sigma", "from", "to")


@dataclass(frozen=True)
class Written:
    """A value's checked settings (or `Swept`), and the part of the file that holds them."""

    settings: Any
    document: Document
    #: Its key, which may have subscripts.
    key: str = ""

    def parts(self) -> dict[str, Written]:
        """The values inside this one: an axis' cases, a kernel's numbers or a series' scale."""
        settings, document = self.settings, self.document
        if isinstance(settings, Cases):
            cases = settings.cases.items()
            return {label: Written(case, document.part("cases", label)) for label, case in cases}
        if isinstance(settings, KernelSettings):
            given = {
                key: getattr(settings, key.replace("from", "from_")) for key in _KERNEL_NUMBERS
            }
            return {k: Written(v, document.part(k)) for k, v in given.items() if v is not None}
        if isinstance(settings, SeriesSettings) and settings.scale is not None:
            return {"scale": Written(settings.scale, document.part("scale"))}
        return {}

    def walk(self) -> Iterator[Written]:
        yield self
        for part in self.parts().values():
            yield from part.walk()

    def mentioned(self) -> list[str]:
        """The names that the value uses."""
        names: list[str] = []
        for part in self.walk():
            settings, place = part.settings, part.document.place()
            if isinstance(settings, KernelSettings) and isinstance(settings.density, str):
                names += [name for name in mentioned(settings.density, place) if name != "r"]
            elif isinstance(settings, str):
                names += mentioned(settings, place)
            elif isinstance(settings, list):
                for text, where in _formulas(part).items():
                    names += mentioned(text, part.document.place(*where[0]))
        return list(dict.fromkeys(names))


def mentioned(text: str, place: Place | None) -> list[str]:
    try:
        return syntax.mentioned(syntax.parse(text))
    except InputError as error:
        raise error.at(place) from None


def in_order(uses: Mapping[str, list[str]], places: Mapping[str, Place | None]) -> list[str]:
    """The names, each after those that it uses."""
    graph = {name: [used for used in names if used in uses] for name, names in uses.items()}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        chain = error.args[1][::-1]
        raise circular(chain, places[chain[0]]) from None


def entry_text(entry: Any, place: Place) -> str:
    try:
        return as_text(entry)
    except PydanticCustomError as error:
        raise InputError(f"in a list: {(error.context or {})['cause']}", place) from None


def _cells(rows: list[Any]) -> Iterator[tuple[tuple[int, ...], Any]]:
    for k, row in enumerate(rows):
        if isinstance(row, list):
            yield from (((k, j), entry) for j, entry in enumerate(row))
        else:
            yield (k,), row


def _formulas(written: Written) -> dict[str, list[tuple[int, ...]]]:
    """The entries of a list that are not plain numbers, with the positions of each."""
    found: dict[str, list[tuple[int, ...]]] = {}
    for position, entry in _cells(written.settings):
        if plain_number(entry) is None:
            text = (
                entry
                if isinstance(entry, str)
                else entry_text(entry, written.document.place(*position))
            )
            found.setdefault(text, []).append(position)
    return found


def per_of_value(value: Value) -> Per:
    match value:
        case Computed(expression):
            return per_of(expression)
        case Listed(numbers):
            return Per.PAIR if numbers.shape[1] > 1 else Per.GROUP
        case SeriesValue(scale, series):
            return max(per_of_value(scale), Per(series.values.shape[1] > 1))
        case Alternatives(options):
            return max(map(per_of_value, options))
    return Per.SCALAR


@dataclass(frozen=True)
class ValueReader:
    groups: tuple[str, ...]
    #: What each table holds, by the identity of its settings: a kernel's ages come first.
    tables: Mapping[int, Floats]

    def read(self, subject: str, written: Written, scope: Scope) -> Value:
        """`subject` names the value in messages."""
        settings, place = written.settings, written.document.place()
        if isinstance(settings, Swept):
            return settings
        if isinstance(settings, TableSettings):
            table = self.tables[id(settings)]
            return Listed(table.reshape(len(table), -1, 1))
        if isinstance(settings, KernelSettings):
            return self._kernel(subject, written, scope)
        if isinstance(settings, SeriesSettings):
            read, scale = self.tables.get(id(settings)), written.parts().get("scale")
            return SeriesValue(
                self.read(f"the scale of {subject}", scale, scope) if scale else Computed(tree.ONE),
                self._series(settings, read, written.document),
            )
        if isinstance(settings, Cases):
            return self._cases(subject, written, scope)
        if isinstance(settings, list):
            return self._list(subject, written, scope)
        return Computed(self.resolve(settings, scope, place))

    def resolve(self, text: str, scope: Scope, place: Place | None) -> Expression:
        expression = scope.resolve(text, place)
        check_groups_exist(expression, self.groups, place)
        return expression

    def _series(self, settings: SeriesSettings, table: Floats | None, document: Document) -> Series:
        return series_of(settings, table, len(self.groups), document)

    def _cases(self, subject: str, written: Written, scope: Scope) -> Alternatives:
        cases = written.parts().values()
        options = tuple(self.read(subject, case, scope) for case in cases)
        if len({isinstance(option, KernelValue) for option in options}) != 1:
            cause = "some are kernels and some are not" if options else "there are none"
            raise InputError(f"in the cases of {subject}: {cause}", written.document.place())
        return Alternatives(options, tuple(case.document.place() for case in cases))

    def _list(self, subject: str, written: Written, scope: Scope) -> Listed:
        rows, place = written.settings, written.document.place
        n, nested = len(self.groups), any(isinstance(row, list) for row in rows)
        self._check_length(subject, rows, "rows" if nested else "values", place())
        for k, row in enumerate(rows if nested else ()):
            if not isinstance(row, list):
                cause = f"{subject} mixes numbers and lists"
                raise InputError(cause, place(k), "Write every row in [ ].")
            self._check_length(f"row {k + 1} of {subject}", row, "values", place(k))
        numbers = [plain_number(entry) for _, entry in _cells(rows)]
        array = np.array([0.0 if x is None else x for x in numbers]).reshape(n, -1, 1)
        entries = []
        for text, positions in _formulas(written).items():
            expression = self.resolve(text, scope, place(*positions[0]))
            if not nested and per_of(expression) == Per.PAIR:
                cause = f"an entry of {subject} depends on j, but the list has one for each group"
                raise InputError(cause, place(*positions[0]))
            at = np.array([(*position, 0)[:2] for position in positions])
            entries.append((expression, at[:, 0], at[:, 1]))
        return Listed(array, tuple(entries))

    def _check_length(self, subject: str, items: list[Any], kind: str, place: Place) -> None:
        n = len(self.groups)
        if len(items) != n:
            raise InputError(
                f"{subject} has {len(items)} {kind.removesuffix('s' * (len(items) == 1))}, "
                f"but there {'is 1 group' if n == 1 else f'are {n} groups'}",
                place,
                "Give one for each group, or one number without [ ] for all. "
                "Values to try in turn belong under `sweep`.",
            )

    def _kernel(self, subject: str, written: Written, scope: Scope) -> KernelValue:
        settings, place = written.settings, written.document.place()
        _check_kernel_keys(settings, written.document)
        fields = {
            key: self.read(f"the {key} of {subject}", part, scope)
            for key, part in written.parts().items()
        }
        density = ages = densities = None
        if settings.kernel == "expression":
            density = self.resolve(
                settings.density, scope.extended(names={"r": Symbol("r")}), place
            )
        elif settings.kernel == "table":
            table = self.tables[id(settings)] if settings.file else _written_table(settings, place)
            if table.shape[1] - 1 not in (1, len(self.groups)):
                raise InputError("each age needs one density, or one for each group", place)
            ages, densities = table[:, 0].copy(), table[:, 1:].copy()
        value = KernelValue(settings.kernel, fields, density, ages, densities, place)
        shapes = [*map(per_of, expressions(value)), *map(per_of_value, fields.values())]
        if Per.PAIR in shapes:
            cause = f"the kernel {subject} can differ by group, but not by pair of groups"
            raise InputError(cause, place, "Use k, not j.")
        return value


def _check_kernel_keys(settings: KernelSettings, document: Document) -> None:
    family, given = settings.kernel, [key.rstrip("_") for key in sorted(settings.model_fields_set)]
    needed: tuple[str, ...] = FIELDS[family]
    optional: tuple[str, ...] = ()
    if family == "expression":
        needed, optional = ("density",), ("to",)
    elif family == "table":
        needed, optional = ("file",), ("sheet", "decimal", "encoding")
        if "ages" in given:
            needed, optional = ("ages", "density"), ()
    takes = f"It takes: {', '.join((*needed, *optional, 'mass'))}."
    for key in given:
        if key not in (*needed, *optional, "kernel", "mass"):
            raise InputError(f"the {family} kernel has no '{key}'", document.place(key), takes)
    for key in needed:
        if key not in given:
            raise InputError(f"the {family} kernel needs '{key}'", document.place(), takes)
    if "density" in needed and isinstance(settings.density, list) != (family == "table"):
        kind = "a list" if family == "table" else "an expression in the age r"
        raise InputError(f"the density of this kernel must be {kind}", document.place("density"))


def _written_table(settings: Any, place: Place) -> Floats:
    densities = [row if isinstance(row, list) else [row] for row in settings.density]
    rows = [[age, *row] for age, row in zip(settings.ages, densities, strict=False)]
    numbers = [[plain_number(entry) for entry in row] for row in rows]
    regular = len(settings.ages) == len(densities) and len({len(row) for row in rows}) == 1
    if not regular or any(None in row for row in numbers):
        fix = "For each age give one density, or a list with one for each group."
        raise InputError("`ages` and `density` must be equally long lists of numbers", place, fix)
    return np.array(numbers)


def check_groups_exist(node: Expression, groups: tuple[str, ...], place: Place | None) -> None:
    """Refuse a label, or a group's number written out, that is not among `groups`."""
    for part in tree.walk(node):
        if isinstance(part, tree.Label):
            try:
                evaluate(part, {}, groups)
            except InputError as error:
                raise error.at(place) from None
        for index in part.at if isinstance(part, tree.Index) else ():
            if isinstance(index, tree.Number) and index.value > len(groups):
                cause = f"there is no group number {index.value:g}: the last is {len(groups)}"
                raise InputError(cause, place)
