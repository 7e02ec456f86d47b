"""A model file whose keys and names have been checked, but not yet its expressions."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epiphase.base.errors import InputError, Place, suggest
from epiphase.files.document import Document
from epiphase.files.settings import validate
from epiphase.model.expr.resolve import Formula, check_name
from epiphase.model.expr.tree import Per
from epiphase.model.indices.declared import declared_sets, split_heading
from epiphase.model.indices.sets import IndexSets, Sets
from epiphase.model.settings import ModelSettings


@dataclass(frozen=True)
class ModelFile:
    name: str
    settings: ModelSettings
    document: Document
    path: Path | None
    indices: IndexSets | None
    #: The index sets of each compartment and parameter that has them; see `Model.over`.
    over: Mapping[str, Sets]

    @property
    def kernels(self) -> tuple[str, ...]:
        return tuple(name for name, p in self.settings.parameters.items() if p.per == "kernel")

    @property
    def shapes(self) -> dict[str, Per]:
        """The parameters that are numbers."""
        declared = {
            name: p.per for name, p in self.settings.parameters.items() if p.per != "kernel"
        }
        if self.indices is not None:
            return {name: self.indices.per(self.over.get(name, ())) for name in declared}
        return {name: Per[str(per or "scalar").upper()] for name, per in declared.items()}

    @property
    def definitions(self) -> dict[str, str]:
        """The key under which each definition is written."""
        return {split_heading(key)[0]: key for key in self.settings.definitions}

    def compartment_of(self, key: str) -> str:
        """The compartment that a key such as S, S[a], S' or dS/dt names, or else the key itself."""
        if key in self.settings.compartments:
            return key
        name = split_heading(without_derivative(key))[0]
        return name if name in self.settings.compartments else key


def without_derivative(key: str) -> str:
    """S[a] from dS[a]/dt, S[a]' or S'[a]."""
    written = re.fullmatch(r"d\s*(.+?)\s*(?:/\s*dt|_dt)", key)
    return written[1] if written else re.sub(r"['′’](?=\s*(\[|$))", "", key, count=1)


def read_model(document: Document, name: str, path: Path | None = None) -> ModelFile:
    settings = validate(ModelSettings, document)
    _check_names(settings, document)
    _check_among(
        settings.shared, list(settings.compartments), "a compartment", document.part("shared")
    )
    file = ModelFile(
        settings.name or name, settings, document, path, *declared_sets(settings, document)
    )
    _check_compartments(file)
    _check_analyses(file)
    return file


def read_functions(texts: Mapping[str, Any], document: Document) -> dict[str, Formula]:
    """Functions by name, from keys such as `f(S, I)`."""
    functions = {}
    for heading, text in texts.items():
        place = document.place(heading)
        name, arguments = _signature(heading, place)
        if name in functions:
            raise InputError(f"the function '{name}' is given twice", place, "Keep one of them.")
        functions[name] = Formula(str(text), place, arguments)
    return functions


def _signature(heading: str, place: Place) -> tuple[str, tuple[str, ...]]:
    name, bracket, rest = (part.strip() for part in heading.partition("("))
    if not bracket or not rest.endswith(")"):
        fix = "Write its arguments too, as in `f(S, I): S * I`."
        raise InputError(f"'{heading}' is not the heading of a function", place, fix)
    arguments = tuple(part.strip() for part in rest[:-1].split(",")) if rest[:-1].strip() else ()
    for word in (name, *(argument for argument in arguments if argument not in ("t", "n"))):
        check_name(word, place)
    if len(set(arguments)) < len(arguments):
        raise InputError(f"two arguments of '{name}' have the same name", place)
    return name, arguments


def _check_names(settings: ModelSettings, document: Document) -> None:
    place = document.place
    functions = read_functions(settings.functions, document.part("functions"))
    by_key = isinstance(settings.compartments, dict)
    declared = [
        *(
            (name, "compartment", place("compartments", name if by_key else i))
            for i, name in enumerate(settings.compartments)
        ),
        *((name, "parameter", place("parameters", name)) for name in settings.parameters),
        *(
            (split_heading(key)[0], "definition", place("definitions", key))
            for key in settings.definitions
        ),
        *((name, "function", function.place) for name, function in functions.items()),
        *((name, "set", place("indices", name)) for name in settings.indices),
        *(
            (letter, "subscript", place("indices", name))
            for name, letters in settings.indices.items()
            for letter in letters
        ),
    ]
    kinds: dict[str, str] = {}
    for name, kind, where in declared:
        if kind == "compartment" and "[" in name:
            fix = "Give each compartment its sets: `compartments: {S: [age], W: []}`."
            raise InputError(f"'{name}' cannot be a name", where, fix)
        if kind != "subscript" or name not in ("k", "j"):
            check_name(name, where)
        if name in kinds:
            raise InputError(f"'{name}' is already a {kinds[name]}", where, "Rename one of them.")
        kinds[name] = kind


def _check_compartments(file: ModelFile) -> None:
    settings, document = file.settings, file.document
    compartments, infected = list(settings.compartments), settings.infected
    _check_among(infected, compartments, "a compartment", document.part("infected"))
    if not infected or len(set(infected)) < len(infected):
        cause = "`infected` must name at least one compartment, and each only once"
        raise InputError(cause, document.place("infected"))
    for part in ("equations", "new_infections"):
        seen = set()
        for key in getattr(settings, part):
            name, place = file.compartment_of(key), document.place(part, key)
            if part == "equations":
                meant = re.fullmatch(r"d(\w+?)(?:dt)?", key)
                if name not in compartments and meant and meant[1] in compartments:
                    fix = f"Write `{meant[1]}:` or `d{meant[1]}/dt:`."
                    raise InputError(f"{key} is not a compartment", place, fix)
                _check_among([name], compartments, "a compartment", document.part(part))
            elif name in compartments and name not in infected:
                fix = f"Add it to `infected` if it carries infection, or else name {infected[0]}."
                raise InputError(f"'{name}' is not an infected compartment", place, fix)
            else:
                _check_among([name], infected, "an infected compartment", document.part(part))
            if name in seen:
                raise InputError(f"'{name}' is given twice", place, "Keep one of them.")
            seen.add(name)
    ends = [end for flow in settings.flows for end in (flow.from_, flow.to) if end]
    changing = {
        *map(file.compartment_of, settings.equations),
        *(split_heading(end)[0] for end in ends),
    }
    # A flow with a misspelt end has a better message of its own.
    for name in compartments if changing <= set(compartments) else ():
        if name not in changing:
            fix = f"Add `{name}: ...` under `equations`; write 0 if it never changes."
            key, lacking = ("flows", "flow and no equation") if ends else ("equations", "equation")
            raise InputError(f"'{name}' has no {lacking}", document.place(key), fix)
    marked = any(flow.infection for flow in settings.flows)
    if not settings.new_infections and not marked and settings.next_generation is None:
        fix = f"Add `new_infections:`, and under it `{infected[0]}:` with the term that infects."
        raise InputError(
            "R0 cannot be found: the model has no `new_infections`",
            document.place("flows" if ends else "new_infections"),
            "Add `infection: true` to the flow that infects." if ends else fix,
        )


def _check_analyses(file: ModelFile) -> None:
    """Refuse the keys that are written in k and j, for every compartment in every group."""
    settings, place = file.settings, file.document.place
    if settings.next_generation is not None and file.indices:
        fix = "Remove it: R0 follows from the new infections."
        raise InputError(
            "`next_generation` has no meaning with `indices`", place("next_generation"), fix
        )
    if settings.theorem is not None and (file.over or any(flow.stages for flow in settings.flows)):
        cause = "a `theorem` cannot be checked with index sets, stages or shared compartments"
        raise InputError(cause, place("theorem"), "Remove it; all other analyses remain.")


def _check_among(names: Iterable[str], known: list[str], kind: str, document: Document) -> None:
    for name in names:
        if name not in known:
            fix = suggest(name, known) or f"Choose from: {', '.join(known)}."
            raise InputError(f"'{name}' is not {kind}", document.place(name), fix)
