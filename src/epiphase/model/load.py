"""From a model file to a checked `Model`. Built-in models take the same path as a user's."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from epiphase.base.errors import InputError, Place, suggest
from epiphase.files.document import Document, fold, from_python
from epiphase.files.settings import validate
from epiphase.files.text import locate
from epiphase.files.yaml_reader import read_yaml
from epiphase.model.description import Model, Parameter
from epiphase.model.expr import syntax, tree
from epiphase.model.expr.resolve import Formula, Resolver, Scope, check_name, per_of
from epiphase.model.expr.tree import Expression, Per, Symbol
from epiphase.model.settings import ModelSettings
from epiphase.model.theorem_file import read_theorem

BUILTIN_FOLDER = Path(__file__).parent / "builtin"


@dataclass(frozen=True)
class ModelFile:
    """A model file whose keys have been checked, but not yet its expressions."""

    name: str
    settings: ModelSettings
    document: Document
    path: Path | None = None

    @property
    def kernels(self) -> tuple[str, ...]:
        return tuple(name for name, p in self.settings.parameters.items() if p.per == "kernel")

    @property
    def shapes(self) -> dict[str, Per]:
        """The parameters that are numbers."""
        declared = self.settings.parameters.items()
        return {name: Per[p.per.upper()] for name, p in declared if p.per != "kernel"}


def builtin_names() -> list[str]:
    return sorted(path.stem for path in BUILTIN_FOLDER.glob("*.yaml"))


def load_model(
    source: str | Path | Mapping[str, Any], functions: Mapping[str, str] | None = None
) -> Model:
    """A built-in by name, a model file, or a dict with a model file's keys.

    `functions` replaces the model's own, as in `{"f(S, I)": "S * I**2"}`.
    """
    if isinstance(source, Mapping):
        file = read_model(from_python(source, "model"), "model")
    else:
        file = find_model(str(source), Path())
    replacements = from_python(functions or {}, "functions")
    return build_model(file, read_functions(replacements.data, replacements), {})


def find_model(reference: str, folder: Path) -> ModelFile:
    """The built-in of this name, or else the file at this path from `folder`."""
    builtins = builtin_names()
    if fold(reference) in builtins:
        path = BUILTIN_FOLDER / f"{fold(reference)}.yaml"
        return read_model(read_yaml(path), path.stem)
    path = locate(reference, folder)
    if syntax.NAME.fullmatch(reference) and len(reference) < 100 and not path.is_file():
        listing = f"The built-ins are: {', '.join(builtins)}. A model file's path ends in .yaml."
        # The nearest name may be quite another model, as `sir` is for `seir`.
        fix = f"{suggest(reference, builtins) or ''} {listing}".strip()
        raise InputError(f"there is no built-in model '{reference}'", fix=fix)
    return read_model(read_yaml(path), path.stem, path)


def read_model(document: Document, name: str, path: Path | None = None) -> ModelFile:
    settings = validate(ModelSettings, document)
    file = ModelFile(settings.name or name, settings, document, path)
    _check_names(file)
    _check_compartments(file)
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


def _check_names(file: ModelFile) -> None:
    settings, place = file.settings, file.document.place
    functions = read_functions(settings.functions, file.document.part("functions"))
    declared = [
        *(
            (n, "compartment", place("compartments", i))
            for i, n in enumerate(settings.compartments)
        ),
        *((name, "parameter", place("parameters", name)) for name in settings.parameters),
        *((name, "definition", place("definitions", name)) for name in settings.definitions),
        *((name, "function", function.place) for name, function in functions.items()),
    ]
    kinds: dict[str, str] = {}
    for name, kind, where in declared:
        check_name(name, where)
        if name in kinds:
            raise InputError(f"'{name}' is already a {kinds[name]}", where, "Rename one of them.")
        kinds[name] = kind


def _check_compartments(file: ModelFile) -> None:
    settings, document = file.settings, file.document
    compartments, infected = settings.compartments, settings.infected
    _check_among(infected, compartments, "a compartment", document.part("infected"))
    for key in settings.equations:
        meant = re.fullmatch(r"d(\w+?) ?(?:/ ?dt|_?dt)?|(\w+)['′]", key)
        if key not in compartments and meant and (name := meant[1] or meant[2]) in compartments:
            fix = f"Write `{name}:`, followed by its time derivative."
            raise InputError(f"{key} is not a compartment", document.place("equations", key), fix)
    _check_among(settings.equations, compartments, "a compartment", document.part("equations"))
    for name in settings.new_infections:
        if name in compartments and name not in infected and infected:
            fix = f"Add it to `infected` if it carries infection, or else name {infected[0]}."
            place = document.place("new_infections", name)
            raise InputError(f"'{name}' is not an infected compartment", place, fix)
    _check_among(
        settings.new_infections,
        infected,
        "an infected compartment",
        document.part("new_infections"),
    )
    if not infected or len(set(infected)) < len(infected):
        cause = "`infected` must name at least one compartment, and each only once"
        raise InputError(cause, document.place("infected"))
    for name in compartments:
        if name not in settings.equations:
            fix = f"Add `{name}: ...` under `equations`; write 0 if it never changes."
            raise InputError(f"'{name}' has no equation", document.place("equations"), fix)
    if not settings.new_infections and settings.next_generation is None:
        raise InputError(
            "R0 cannot be found: the model has no `new_infections`",
            document.place("new_infections"),
            f"Add `new_infections:`, and under it `{infected[0]}:` with the term that infects.",
        )


def _check_among(names: Iterable[str], known: list[str], kind: str, document: Document) -> None:
    for name in names:
        if name not in known:
            fix = suggest(name, known) or f"Choose from: {', '.join(known)}."
            raise InputError(f"'{name}' is not {kind}", document.place(name), fix)


def build_model(
    file: ModelFile, replacements: Mapping[str, Formula], helpers: Mapping[str, Per]
) -> Model:
    """Resolve a model's expressions.

    `helpers` are the names of a study that its `replacements` for functions use. They become
    further parameters of the model, without bounds.
    """
    settings, document = file.settings, file.document
    resolver = Resolver(_scope(file, replacements, helpers))
    for formula in (*resolver.scope.functions.values(), *resolver.scope.definitions.values()):
        resolver.resolve(formula)  # so that a fault in an unused one is not missed
    equations = _per_compartment(resolver, settings.equations, document.part("equations"))
    new = _per_compartment(resolver, settings.new_infections, document.part("new_infections"))
    next_generation = None
    if settings.next_generation is not None:
        formula = Formula(settings.next_generation, document.place("next_generation"))
        next_generation = resolver.resolve(formula)
    model = Model(
        name=file.name,
        compartments=tuple(settings.compartments),
        infected=tuple(settings.infected),
        parameters=_parameters(file) | {name: Parameter(per) for name, per in helpers.items()},
        equations={name: equations[name] for name in settings.compartments},
        new_infections=new,
        kernels=file.kernels,
        next_generation=next_generation,
        period=_period(file, resolver),
        about=settings.about,
        reference=settings.reference,
        scope=resolver.scope,
        written={name: settings.equations[name] for name in settings.compartments},
        shared_kernels=frozenset(resolver.shared_kernels),
    )
    if settings.theorem is None:
        return model
    theorem = read_theorem(settings.theorem, document.part("theorem"), model, helpers)
    return replace(model, theorem=theorem)


def _scope(
    file: ModelFile, replacements: Mapping[str, Formula], helpers: Mapping[str, Per]
) -> Scope:
    settings, document = file.settings, file.document
    functions = read_functions(settings.functions, document.part("functions"))
    for name, new in replacements.items():
        if name not in functions:
            listing = f"Its functions are: {', '.join(functions)}." if functions else None
            cause = f"the model has no function '{name}' to replace"
            raise InputError(cause, new.place, suggest(name, functions) or listing)
        if len(new.arguments) != len(functions[name].arguments):
            heading = f"{name}({', '.join(functions[name].arguments)})"
            cause = f"'{name}' has a different number of arguments in the model"
            raise InputError(cause, new.place, f"Write {heading}.")
    shapes = {**dict.fromkeys(settings.compartments, Per.GROUP), **file.shapes, **helpers}
    return Scope(
        names={"t": tree.T} | {name: Symbol(name, per) for name, per in shapes.items()},
        definitions={
            name: Formula(text, document.place("definitions", name))
            for name, text in settings.definitions.items()
        },
        functions={**functions, **replacements},
        kernels=file.kernels,
    )


def _per_compartment(
    resolver: Resolver, texts: Mapping[str, str], document: Document
) -> dict[str, Expression]:
    trees = {}
    for name, text in texts.items():
        trees[name] = resolver.resolve(Formula(text, document.place(name)))
        if per_of(trees[name]) == Per.PAIR:
            raise InputError(
                f"the expression for '{name}' depends on the other group j outside any sum",
                document.place(name),
                "Add up over j, as in sum(beta[k, j] * I[j]); a bare per-pair name means m[k, j].",
            )
    return trees


def _period(file: ModelFile, resolver: Resolver) -> Expression | None:
    if file.settings.period is None:
        return None
    place = file.document.place("period")
    period = resolver.resolve(Formula(file.settings.period, place))
    if per_of(period) or tree.names(period) & {"t", *file.settings.compartments}:
        fix = "Use numbers and `scalar` parameters."
        raise InputError("the period must be one number for the whole model", place, fix)
    return period


def _parameters(file: ModelFile) -> dict[str, Parameter]:
    scope = Scope(
        names={name: Symbol(name, per) for name, per in file.shapes.items()},
        advice=dict.fromkeys(
            ["t", *file.settings.compartments, *file.settings.definitions],
            "A default can use only other parameters.",
        ),
        fixed_indices=False,
    )
    parameters = {}
    for name, declared in file.settings.parameters.items():
        place = file.document.place("parameters", name)
        if declared.per == "kernel":
            if declared.model_fields_set - {"per", "about"}:
                raise InputError(f"the kernel '{name}' takes no default, min or max", place)
            continue
        default = None if declared.default is None else scope.resolve(declared.default, place)
        if default is not None and per_of(default) > file.shapes[name]:
            cause = f"'{name}' is declared `{declared.per}`, but its default varies more than that"
            raise InputError(cause, place)
        if declared.max is not None and declared.max < declared.min:
            fix = "`min` is 0 unless it is given; write `min: -inf` for none."
            raise InputError(f"'{name}' has a max below its min", place, fix)
        low, high = (
            None if b is None or math.isinf(b) else b for b in (declared.min, declared.max)
        )
        parameters[name] = Parameter(file.shapes[name], default, low, high, declared.about)
    return parameters
