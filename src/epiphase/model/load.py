"""From a model file to a checked `Model`. Built-in models take the same path as a user's."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from epiphase.base.errors import InputError, Place, suggest
from epiphase.files.document import fold, from_python
from epiphase.files.text import locate, readable
from epiphase.files.yaml_reader import read_yaml
from epiphase.model.description import Model, Parameter
from epiphase.model.events.reading import read_events
from epiphase.model.expr import syntax, tree
from epiphase.model.expr.resolve import Formula, Resolver, Scope, per_of
from epiphase.model.expr.tree import ONE, Expression, Index, Per, Symbol
from epiphase.model.file import ModelFile, read_functions, read_model, without_derivative
from epiphase.model.flows.equations import with_flows
from epiphase.model.flows.reading import read_flows
from epiphase.model.indices.declared import heading_letters
from epiphase.model.indices.letters import at_subscripts, check_letters, free_letters, listing
from epiphase.model.indices.resolve import Subscripts
from epiphase.model.indices.sets import Sets
from epiphase.model.theorem_file import read_theorem

BUILTIN_FOLDER = Path(__file__).parent / "builtin"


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
    return read_model(read_yaml(path), readable(path.stem), path)


def build_model(
    file: ModelFile,
    replacements: Mapping[str, Formula],
    helpers: Mapping[str, Per],
    helper_sets: Mapping[str, Sets] | None = None,
) -> Model:
    """Resolve a model's expressions.

    `helpers` are the names of a study that its `replacements` for functions use. They become
    further parameters of the model, without bounds.
    """
    file = replace(file, over={**file.over, **(helper_sets or {})})
    settings, document = file.settings, file.document
    resolver = _scope(file, replacements, helpers).resolver()
    for formula in resolver.scope.functions.values():
        resolver.resolve(formula)  # so that a fault in an unused one is not missed
    for name, key in file.definitions.items():
        formula = resolver.scope.definitions[name]
        node, letters = (
            resolver.resolve(formula),
            heading_letters(key, file.indices, document.place("definitions", key)),
        )
        if letters is not None:
            check_letters(f"'{name}'", node, letters, formula.place)
    equations, new = (
        _per_compartment(file, resolver, key) for key in ("equations", "new_infections")
    )
    next_generation = None
    if settings.next_generation is not None:
        formula = Formula(settings.next_generation, document.place("next_generation"))
        next_generation = resolver.resolve(formula)
    model = Model(
        name=file.name,
        compartments=tuple(settings.compartments),
        infected=tuple(settings.infected),
        parameters=_parameters(file) | {name: Parameter(per) for name, per in helpers.items()},
        equations={},
        besides_flows=(equations, new),
        kernels=file.kernels,
        next_generation=next_generation,
        period=_period(file, resolver),
        about=settings.about,
        reference=settings.reference,
        scope=resolver.scope,
        written={file.compartment_of(key): text for key, text in settings.equations.items()},
        indices=file.indices,
        over=file.over,
    )
    model = with_flows(read_flows(settings.flows, document.part("flows"), model, resolver))
    events = read_events(file, resolver, partial(_of_compartment, file, resolver))
    model = replace(model, shared_kernels=frozenset(resolver.shared_kernels), events=events)
    if settings.theorem is None:
        return model
    theorem = read_theorem(settings.theorem, document.part("theorem"), model, helpers)
    return replace(model, theorem=theorem)


def meaning_of(file: ModelFile, name: str, per: Per) -> Expression:
    """The tree that a bare compartment or parameter stands for."""
    if file.indices is not None:
        return file.indices.element(name, file.over.get(name, ()))
    return Index(Symbol(name, per), (ONE,)) if name in file.over else Symbol(name, per)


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
    headings = {
        name: letters
        for name, key in file.definitions.items()
        if (letters := heading_letters(key, file.indices, document.place("definitions", key)))
    }
    shapes = {**dict.fromkeys(settings.compartments, Per.GROUP), **file.shapes, **helpers}
    return Scope(
        names={"t": tree.T} | {name: meaning_of(file, name, per) for name, per in shapes.items()},
        definitions={
            name: Formula(settings.definitions[key], document.place("definitions", key))
            for name, key in file.definitions.items()
        },
        dialect=Subscripts(file.indices, headings) if file.indices else None,
        functions={**functions, **replacements},
        kernels=file.kernels,
    )


def _per_compartment(file: ModelFile, resolver: Resolver, part: str) -> dict[str, Expression]:
    return {
        file.compartment_of(key): _of_compartment(
            file, resolver, key, text, file.document.place(part, key)
        )
        for key, text in getattr(file.settings, part).items()
    }


def _of_compartment(
    file: ModelFile, resolver: Resolver, key: str, text: str, place: Place
) -> Expression:
    """The tree of an expression that has a value for each of the compartment that `key` names."""
    name = file.compartment_of(key)
    node = resolver.resolve(Formula(text, place))
    subject = f"the expression for '{name}'"
    given = None if key == name else heading_letters(without_derivative(key), file.indices, place)
    if file.indices is not None:
        own = file.indices.own_letters(file.over[name])
        if given is not None and tuple(letter.set for letter in given) != file.over[name]:
            cause = f"'{name}' is over {' x '.join(file.over[name]) or 'no index set'}"
            raise InputError(cause, place, f"Write {name}{f'[{listing(own)}]' * bool(own)}.")
        check_letters(subject, node, given or own, place)
        node = at_subscripts(node, dict(zip(given or own, own, strict=True)))
    elif per_of(node) == Per.PAIR:
        raise InputError(
            f"{subject} depends on the other group j outside any sum",
            place,
            "Add up over j, as in sum(beta[k, j] * I[j]); a bare per-pair name means m[k, j].",
        )
    elif per_of(node) and name in file.over:
        fix = "Add up over the groups, as in sum(alpha[j] * I[j]); its own rates are `scalar`."
        raise InputError(f"'{name}' is shared, but its expression differs by group", place, fix)
    return node


def _period(file: ModelFile, resolver: Resolver) -> Expression | None:
    if file.settings.period is None:
        return None
    place = file.document.place("period")
    period = resolver.resolve(Formula(file.settings.period, place))
    if (
        per_of(period)
        or free_letters(period)
        or tree.names(period) & {"t", *file.settings.compartments}
    ):
        fix = "Use numbers and `scalar` parameters."
        raise InputError("the period must be one number for the whole model", place, fix)
    return period


def _parameters(file: ModelFile) -> dict[str, Parameter]:
    scope = Scope(
        names={name: meaning_of(file, name, per) for name, per in file.shapes.items()},
        dialect=Subscripts(file.indices) if file.indices else None,
        advice=dict.fromkeys(
            ["t", *file.settings.compartments, *file.definitions],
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
