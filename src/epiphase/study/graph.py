"""Gather a study's named values, check their names, and put them in the order of evaluation."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from epiphase.base.errors import InputError, Place, suggest
from epiphase.files.document import Document
from epiphase.model.expr import tree
from epiphase.model.expr.resolve import Scope, check_name
from epiphase.model.expr.tree import Expression, Per, Symbol
from epiphase.model.file import ModelFile
from epiphase.model.indices.declared import heading_letters, split_heading
from epiphase.model.indices.resolve import Subscripts
from epiphase.model.load import meaning_of
from epiphase.study.description import DISEASE_FREE, start_key
from epiphase.study.indexed import IndexedReader
from epiphase.study.quantities import (
    Alternatives,
    Computed,
    KernelValue,
    Quantities,
    Quantity,
    Swept,
    Value,
    expressions,
)
from epiphase.study.settings import Cases, StudySettings
from epiphase.study.values import ValueReader, Written, in_order, per_of_value


def given_values(settings: StudySettings, document: Document) -> dict[str, Written]:
    """What is written under `parameters`."""
    values = settings.parameters.items()
    return {
        split_heading(key)[0]: Written(value, document.part("parameters", key), key)
        for key, value in values
    }


def swept_values(settings: StudySettings, document: Document) -> dict[str, Written]:
    if settings.sample:
        ranges = document.part("sample", "ranges")
        return {name: Written(Swept(), ranges.part(name)) for name in settings.sample.ranges}
    return {
        name: Written(axis if isinstance(axis, Cases) else Swept(), document.part("sweep", name))
        for name, axis in settings.sweep.items()
    }


def start_values(
    settings: StudySettings, document: Document, model: ModelFile
) -> dict[str, dict[str, Written]]:
    """The values of each start, and of `disease_free` if the study or the model gives it."""
    starts = {
        label: {
            name: Written(value, document.part("starts", label, name))
            for name, value in (start.model_extra or {}).items()
        }
        for label, start in settings.starts.items()
    }
    given, source = settings.disease_free, document
    if not given:
        given, source = dict(model.settings.disease_free), model.document
    for name, value in given.items():
        part = source.part("disease_free", name)
        if name in model.settings.infected:
            cause = f"'{name}' is infected, so it is 0 in the disease-free state"
            raise InputError(cause, part.place(), "Give only the uninfected compartments.")
        starts.setdefault(DISEASE_FREE, {})[name] = Written(value, part)
    return starts


class Graph:
    """Builds the quantities. `scope` gives every parameter and helper its meaning."""

    def __init__(self, model: ModelFile, reader: ValueReader) -> None:
        self.model = model
        self.reader = reader
        self.named: dict[str, Quantity] = {}
        #: Every name that any expression uses, to find the helpers that none does.
        self.used: set[str] = set()
        self.shapes: dict[str, Per] = dict(model.shapes)
        self._names = {name: meaning_of(model, name, per) for name, per in self.shapes.items()}
        #: The index sets of each quantity that has some.
        self.over = {name: sets for name, sets in model.over.items() if name in self.shapes}
        if isinstance(reader, IndexedReader):
            self.reader = replace(reader, over=self.over)
        own = "A study's values cannot use the model's compartments or definitions."
        advice = dict.fromkeys([*model.settings.compartments, *model.definitions], own)
        advice["t"] = "Only a model's equations and functions, and a start's history, can use time."
        self.scope = Scope(
            self._names,
            kernels=model.kernels,
            advice=advice,
            fixed_indices=False,
            dialect=Subscripts(model.indices) if model.indices else None,
        )

    @property
    def quantities(self) -> Quantities:
        return Quantities(self.named, self.reader.groups)

    def add_parameters(self, written: Mapping[str, Written]) -> None:
        for name, value in written.items():
            self._check_name(name, value.document.place())
        every = dict(written)
        for name, declared in self.model.settings.parameters.items():
            if name not in written and declared.default is not None:
                every[name] = Written(
                    declared.default, self.model.document.part("parameters", name)
                )
        uses = {name: value.mentioned() for name, value in every.items()}
        # Unknown names are looked for among all helpers, and not only those resolved so far.
        self._names.update({name: Symbol(name) for name in every if name not in self._names})
        for name in self.model.kernels:
            self._names.pop(name, None)
        for name in in_order(uses, {name: value.document.place() for name, value in every.items()}):
            self._add_parameter(name, every[name])

    def _check_name(self, name: str, place: Place) -> None:
        if self.model.indices and (heading := split_heading(name))[1]:
            fix = f"Give `{name}` under `parameters`, and sweep `{heading[0]}`."
            raise InputError("the name of an axis has no subscripts", place, fix)
        check_name(name, place)
        indices = self.model.indices
        if indices and name in (*indices.names, *indices.every_letter):
            raise InputError(
                f"'{name}' is an index set or its letter", place, "Choose another name."
            )
        if name in self.model.settings.compartments:
            fix = "Starting values belong under `starts`; to vary one, sweep a helper that it uses."
            raise InputError(f"'{name}' is a compartment, not a parameter", place, fix)

    def _add_parameter(self, name: str, written: Written) -> None:
        place = written.document.place()
        value = self._reader_of_parameter(name, written).read(f"'{name}'", written, self.scope)
        first = value.options[0] if isinstance(value, Alternatives) else value
        if name in self.model.kernels and not isinstance(first, KernelValue):
            fix = "Write {kernel: exponential, mean: 3}, and sweep a helper that it uses, or cases."
            raise InputError(f"'{name}' must be a kernel", place, fix)
        if isinstance(first, KernelValue) and name not in self.model.kernels:
            listing = f"Its kernels are: {', '.join(self.model.kernels) or 'none'}."
            raise InputError(f"the model has no kernel '{name}'", place, listing)
        if name not in self.model.settings.parameters:
            self.shapes[name] = per_of_value(value)
            self._names[name] = Symbol(name, self.shapes[name])
            if indices := self.model.indices:
                self.shapes[name] = indices.per(self.over.get(name, ()))
                self._names[name] = indices.element(name, self.over.get(name, ()))
        self.add(name, value, place)

    def _reader_of_parameter(self, name: str, written: Written) -> ValueReader:
        """A helper is over the sets of the letters in its key, or else in its expressions."""
        place = written.document.place()
        letters = heading_letters(written.key, self.model.indices, place)
        if not isinstance(self.reader, IndexedReader):
            return self.reader
        indices = self.reader.grouping.indices
        if name in self.model.settings.parameters:
            own = indices.own_letters(self.over.get(name, ()))
            if letters is not None and [x.set for x in letters] != [x.set for x in own]:
                cause = (
                    f"the model declares '{name}' over {' x '.join(x.set for x in own) or 'no set'}"
                )
                raise InputError(cause, place, f"Write just `{name}:`.")
            return self.reader.over_letters(letters or own)
        letters = letters or self.reader.letters_used(written, self.scope)
        if letters:
            self.over[name] = tuple(letter.set for letter in letters)
        try:
            indices.split(self.over.get(name, ()))
        except InputError as error:
            raise error.at(place) from None
        return self.reader.over_letters(letters)

    def reader_of(self, compartment: str) -> ValueReader:
        """For a compartment's start or history."""
        if not isinstance(self.reader, IndexedReader):
            return self.reader
        return self.reader.over_letters(
            self.reader.grouping.indices.own_letters(self.model.over[compartment])
        )

    def add(self, name: str, value: Value, place: Place | None) -> None:
        uses = frozenset(_names_in(value) - {"k", "j", "n"})
        self.used |= uses
        axes = {name} if isinstance(value, Swept | Alternatives) else set()
        axes.update(*(self.named[used].axes for used in uses if used in self.named))
        self.named[name] = Quantity(value, uses, frozenset(axes), place)

    def add_start(self, label: str, written: Mapping[str, Written], place: Place) -> Scope:
        """Add a start's values, which may use each other. Returns the scope of its history."""
        compartments = self.model.settings.compartments
        for name, value in written.items():
            self.check_compartment(name, value.document.place())
        keys = {name: start_key(label, name) for name in compartments}
        self.over |= {keys[name]: sets for name, sets in self.model.over.items() if name in keys}
        file = replace(self.model, over=self.over)
        own = {name: meaning_of(file, key, Per.GROUP) for name, key in keys.items()}
        scope = replace(self.scope, names={**self._names, **own})
        uses = {name: written[name].mentioned() if name in written else [] for name in compartments}
        places = {n: written[n].document.place() if n in written else place for n in compartments}
        for name in in_order(uses, places):
            key = start_key(label, name)
            given = (
                self.reader_of(name).read(key, written[name], scope) if name in written else None
            )
            self.add(key, given or Computed(tree.ZERO), places[name])
        return scope.extended(names={"t": tree.T})

    def check_compartment(self, name: str, place: Place) -> None:
        known = self.model.settings.compartments
        if name not in known:
            fix = suggest(name, known) or f"The compartments are: {', '.join(known)}."
            fix = "Put a space after the colon." if ":" in name else fix
            if (bare := split_heading(name)[0]) in known:
                fix = f"Write just `{bare}:`. Its value may use its own subscripts."
            raise InputError(f"the model has no compartment '{name}'", place, fix)

    def resolve(
        self, text: str, place: Place, scope: Scope | None = None, compartment: str | None = None
    ) -> Expression:
        reader = self.reader_of(compartment) if compartment else self.reader
        expression = reader.resolve(text, scope or self.scope, place)
        self.used |= tree.names(expression)
        return expression

    def check_complete(self, also_used: Iterable[str], place: Place) -> None:
        """Refuse a helper that nothing uses, which is most often a misspelling, or a gap."""
        declared = self.model.settings.parameters
        used = {*self.used, *also_used, *declared}
        missing = [name for name in declared if name not in self.named]
        for name in self.shapes:
            if name not in used:
                listing = f"Remove it. The model's parameters are: {', '.join(declared)}."
                if name == "R0":
                    listing = "To set R0, add `calibrate: {parameter: NAME}`, which scales NAME."
                raise InputError(
                    f"'{name}' is not a parameter of the model, and nothing uses it",
                    self.named[name].place,
                    suggest(name, missing) or suggest(name, sorted(used)) or listing,
                )
        if missing:
            raise InputError(
                f"the model needs a value for {', '.join(map(repr, missing))}",
                place,
                f"Add `{missing[0]}: ...` under `parameters` or `sweep`.",
            )


def _names_in(value: Value) -> set[str]:
    if isinstance(value, Alternatives):
        return set().union(*map(_names_in, value.options))
    if isinstance(value, KernelValue):
        inside = set() if value.density is None else tree.names(value.density) - {"r"}
        return inside.union(*map(_names_in, value.fields.values()))
    return set().union(*map(tree.names, expressions(value)))
