"""The values of a study whose model has index sets, laid out over the groups that the sets make."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.base.errors import InputError, Place
from epiphase.files.document import Document
from epiphase.model.expr.resolve import Scope
from epiphase.model.expr.tree import Expression, Letter
from epiphase.model.fields import plain_number
from epiphase.model.indices.flatten import flattened_value
from epiphase.model.indices.letters import check_letters, free_letters
from epiphase.model.indices.sets import Grouping, Sets
from epiphase.model.timing.series import Series
from epiphase.study.quantities import Listed, Value
from epiphase.study.series.reading import series_of
from epiphase.study.settings import SeriesSettings, TableSettings
from epiphase.study.values import ValueReader, Written, entry_text


@dataclass(frozen=True, kw_only=True)
class IndexedReader(ValueReader):
    """Reads a value with certain subscripts, which `over_letters` chooses."""

    grouping: Grouping
    #: The sets of each quantity read so far.
    over: Mapping[str, Sets]
    letters: tuple[Letter, ...] = ()

    def over_letters(self, letters: Sequence[Letter]) -> IndexedReader:
        return replace(self, letters=tuple(letters))

    def letters_used(self, written: Written, scope: Scope) -> tuple[Letter, ...]:
        """The subscripts of a helper whose key has none: those of its expressions."""
        found: set[Letter] = set()
        for part in written.walk():
            if isinstance(part.settings, str):
                found |= free_letters(scope.resolve(part.settings, part.document.place()))
        return self.grouping.indices.in_order(found)

    def read(self, subject: str, written: Written, scope: Scope) -> Value:
        if isinstance(written.settings, TableSettings):
            return Listed(self._spread(self.tables[id(written.settings)]))
        return super().read(subject, written, scope)

    def resolve(self, text: str, scope: Scope, place: Place | None) -> Expression:
        node = scope.resolve(text, place)
        check_letters("this value", node, self.letters, place)
        try:
            return flattened_value(node, self.letters, self.grouping, self.over)
        except InputError as error:
            raise error.at(place) from None

    @property
    def _sets(self) -> Sets:
        return tuple(letter.set for letter in self.letters)

    def _spread(self, array: Floats) -> Floats:
        return array.ravel()[self.grouping.entries(self._sets)][..., None]

    def _series(self, settings: SeriesSettings, table: Floats | None, document: Document) -> Series:
        """Its columns are the members of the value's first set."""
        first = self._sets[:1]
        series = series_of(settings, table, math.prod(self.grouping.shape(first)), document)
        if series.values.shape[1] == 1:
            return series
        return replace(series, values=series.values[:, self.grouping.positions[first[0]]])

    def _list(self, subject: str, written: Written, scope: Scope) -> Listed:
        if not self.letters:
            raise InputError(
                f"{subject} is over no index set, but is given a list",
                written.document.place(),
                "A helper names its sets by their letters, as in `share[a]: [...]`; the model "
                "declares those of its parameters. Values to try in turn belong under `sweep`.",
            )
        cells = list(self._cells(subject, written, written.settings, ()))
        numbers = [plain_number(entry) for _, entry in cells]
        formulas: dict[str, list[int]] = {}
        for number, (position, entry) in enumerate(cells):
            if numbers[number] is None:
                text = entry_text(entry, written.document.place(*position))
                formulas.setdefault(text, []).append(number)
        entries, filled = self.grouping.entries(self._sets), []
        for text, own in formulas.items():
            node = self.resolve(text, scope, written.document.place(*cells[own[0]][0]))
            rows, columns = np.nonzero(np.isin(entries, own))
            filled.append((node, rows, columns))
        return Listed(self._spread(np.array([x or 0.0 for x in numbers])), tuple(filled))

    def _cells(
        self, subject: str, written: Written, items: Any, position: tuple[int, ...]
    ) -> Iterator[tuple[tuple[int, ...], Any]]:
        """The entries of nested lists in C order, each with its position."""
        sets, depth = self._sets, len(position)
        if depth == len(sets) and not isinstance(items, list):
            yield position, items
            return
        shape = self.grouping.shape(sets)
        if depth == len(sets) or not isinstance(items, list) or len(items) != shape[depth]:
            wanted = " of ".join(
                f"{size} (one for each {name})" for name, size in zip(sets, shape, strict=True)
            )
            found = f"a list of {len(items)}" if isinstance(items, list) else "one value"
            raise InputError(
                f"{subject} is over {' x '.join(sets)}, but has {found} here",
                written.document.place(*position),
                f"Give a list of {wanted}, or one number without [ ] for all.",
            )
        for number, item in enumerate(items):
            yield from self._cells(subject, written, item, (*position, number))
