"""From a study file, or a dict with its keys, to a `Study`."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from epiphase.base.arrays import Floats
from epiphase.base.errors import InputError, suggest
from epiphase.base.solver_settings import SolverSettings
from epiphase.files.document import Document, find_key, from_python
from epiphase.files.settings import describe, validate
from epiphase.files.text import readable
from epiphase.files.yaml_reader import read_yaml
from epiphase.model.description import Model
from epiphase.model.expr import tree
from epiphase.model.expr.resolve import Formula
from epiphase.model.expr.tree import Expression
from epiphase.model.file import ModelFile, read_functions, read_model
from epiphase.model.flows.stages import stage_counts
from epiphase.model.indices.flatten import flattened
from epiphase.model.load import build_model, find_model
from epiphase.model.transitions import host_populations
from epiphase.model.warnings import model_warnings
from epiphase.study import grid
from epiphase.study.check import check_shapes
from epiphase.study.description import DISEASE_FREE, TARGET, Axis, Study
from epiphase.study.graph import Graph, given_values, start_values, swept_values
from epiphase.study.indexed import IndexedReader
from epiphase.study.one_point import narrowed
from epiphase.study.quantities import Computed
from epiphase.study.series.varying import model_with_series
from epiphase.study.settings import (
    KernelSettings,
    Refine,
    SeriesSettings,
    StudySettings,
    TableSettings,
)
from epiphase.study.tables import notes
from epiphase.study.tables.sources import Sources, read_sources
from epiphase.study.values import Written, mentioned


def load_study(
    source: str | os.PathLike[str] | Mapping[str, Any],
    name: str = "",
    values: Mapping[str, Any] | None = None,
) -> Study:
    """Read a study, and check its keys, names and shapes; `check_study` checks its numbers.

    Paths are relative to the study's file, or for a dict to the working directory.
    With `values`, the study is narrowed to the one point that has them.
    """
    if not isinstance(source, Mapping | str | os.PathLike):
        raise InputError(f"a study is a file's path or a dict, not a {type(source).__name__}")
    path = None if isinstance(source, Mapping) else Path(source).expanduser()
    name = readable(name or (path.stem if path else "study"))
    document = read_yaml(path) if path else from_python(source, name)
    if values is not None:
        document = narrowed(document, _read_settings(document), values)
    return _build(document, name, path)


def _build(document: Document, name: str, path: Path | None) -> Study:
    settings = _read_settings(document)
    folder = path.parent if path else Path()
    model_file = _model_file(settings.model, document, folder)
    given, swept = given_values(settings, document), swept_values(settings, document)
    # An axis takes its subscripts from the value that it overrides.
    swept |= {
        name: replace(swept[name], key=given[name].key) for name in swept.keys() & given.keys()
    }
    starts = start_values(settings, document, model_file)
    sources = read_sources(model_file, given | swept, starts, settings.groups, document, folder)
    graph = Graph(model_file, sources.reader)
    graph.add_parameters(given | swept)
    histories = _add_starts(graph, settings, starts, document)
    if settings.calibrate:
        place = document.place("calibrate", "R0")
        graph.add(TARGET, Computed(graph.resolve(settings.calibrate.R0, place)), place)
    model = _model(graph, read_functions(settings.functions, document.part("functions")))
    model, theorem_lost = model_with_series(model, graph.named, histories)
    if isinstance(sources.reader, IndexedReader):
        model = _flattened(model, sources.reader, document)
    if len(sources.reader.groups) > 1:
        model = replace(model, hosts=host_populations(model))
    overridden = [used for key in swept if key in given for used in given[key].mentioned()]
    graph.check_complete(
        [*model.parameters, *overridden, *grid.names_used(settings, document)],
        document.place("parameters"),
    )
    numbers = grid.Grid(graph, document)
    axes = numbers.axes(settings)
    times, end = numbers.times(settings.time)
    _check_options(settings, graph, document)
    whole = _whole_numbers(model, graph)
    _check_whole_numbers(settings, whole, document)
    study = Study(
        name=name,
        about=settings.about,
        model=model,
        groups=sources.reader.groups,
        over=graph.over,
        axes=axes,
        sample=settings.sample,
        quantities=graph.quantities,
        histories=histories,
        has_disease_free=DISEASE_FREE in starts,
        times=times,
        time_end=end,
        time_unit=settings.time.unit,
        solver=SolverSettings(**settings.solver.model_dump()),
        refine=settings.refine and _refine(settings.refine, settings, axes, whole, document),
        random_starts=settings.random_starts,
        calibrate=settings.calibrate,
        analyses=settings.analyses,
        figures=settings.figures,
        notes=tuple(
            text for own in sources.tables for text in notes.notes(own, graph.quantities, model)
        ),
        warnings=(
            *model_warnings(model, model_file.document),
            *(text for own in sources.tables for text in notes.warnings(own, graph.quantities)),
            *_warnings(settings),
            *theorem_lost,
        ),
        input_files={
            readable(str(f)): _sha256(f) for f in (path, model_file.path, *sources.files) if f
        },
        place=document.place("starts"),
        inlined=_inline(settings, sources.reader.tables) | _inline_context(model_file, sources),
    )
    _check_figures(study, document.part("figures"))
    check_shapes(study, document.place("groups"))
    return study


def _read_settings(document: Document) -> StudySettings:
    if any(find_key(document.data, key) for key in ("equations", "flows")) and not find_key(
        document.data, "model"
    ):
        fix = "Write a study file whose `model:` is this file's path."
        raise InputError("this is a model file, not a study", document.place(), fix)
    settings = validate(StudySettings, document)
    grid.check_size(settings, document)
    return settings


def _model_file(reference: Any, document: Document, folder: Path) -> ModelFile:
    if isinstance(reference, dict):
        return read_model(document.part("model"), "model")
    try:
        if not isinstance(reference, str):
            raise InputError(f"`model` is a built-in's name or a path, not {describe(reference)}")
        return find_model(reference, folder)
    except InputError as error:
        raise error.at(document.place("model")) from None


def _add_starts(
    graph: Graph,
    settings: StudySettings,
    starts: Mapping[str, Mapping[str, Written]],
    document: Document,
) -> dict[str, dict[str, Expression]]:
    histories: dict[str, dict[str, Expression]] = {}
    for label, written in starts.items():
        scope = graph.add_start(label, written, document.place("starts", label))
        if label == DISEASE_FREE:
            continue
        histories[label] = {}
        for compartment, text in settings.starts[label].history.items():
            place = document.place("starts", label, "history", compartment)
            graph.check_compartment(compartment, place)
            if not graph.model.kernels:
                raise InputError("the model has no delay, so it has no use for a history", place)
            past = histories[label][compartment] = graph.resolve(text, place, scope, compartment)
            if "j" in tree.free_indices(past):
                raise InputError("a history can differ by group, but not by pair of groups", place)
    return histories


def _model(graph: Graph, functions: Mapping[str, Formula]) -> Model:
    """The model, with the helpers that the study's functions use as further parameters."""
    file, helpers = graph.model, {}
    for function in functions.values():
        for name in mentioned(function.text, function.place):
            if name in graph.shapes and name not in (*function.arguments, *file.shapes):
                if name in file.definitions:
                    cause = f"'{name}' is both a helper of the study and a definition of the model"
                    raise InputError(cause, function.place, "Rename the helper.")
                helpers[name] = graph.shapes[name]
    return build_model(
        file, functions, helpers, {n: graph.over[n] for n in helpers if n in graph.over}
    )


def _flattened(model: Model, reader: IndexedReader, document: Document) -> Model:
    try:
        return flattened(model, reader.grouping)
    except InputError as error:
        cause = f"in the model's equations, {error.cause}"
        raise InputError(cause, document.place("groups"), error.fix) from None


def _whole_numbers(model: Model, graph: Graph) -> list[str]:
    """The quantities on which a number of stages depends."""
    counts = stage_counts(model).values()
    return graph.quantities.needed_for(name for node in counts for name in tree.names(node))


def _check_whole_numbers(settings: StudySettings, whole: list[str], document: Document) -> None:
    continuous = {
        ("analyses", "critical"): settings.analyses.critical,
        ("calibrate", "parameter"): [settings.calibrate.parameter] if settings.calibrate else [],
        ("refine", "along"): settings.refine.along if settings.refine else [],
    }
    for keys, names in continuous.items():
        for name in filter(whole.__contains__, names):
            cause = f"'{name}' sets a number of stages, so it cannot vary continuously"
            raise InputError(cause, document.place(*keys), "Sweep it over whole numbers instead.")


def _check_options(settings: StudySettings, graph: Graph, document: Document) -> None:
    named = [(name, ("analyses", "critical")) for name in settings.analyses.critical]
    if settings.calibrate:
        named.append((settings.calibrate.parameter, ("calibrate", "parameter")))
    for name, keys in named:
        if name not in graph.shapes:
            fix = suggest(name, graph.shapes) or f"Choose from: {', '.join(graph.shapes)}."
            raise InputError(f"'{name}' is not a numeric parameter", document.place(*keys), fix)
    if len(set(settings.analyses.critical)) < len(settings.analyses.critical):
        raise InputError("`critical` names a parameter twice", document.place("analyses"))
    if settings.calibrate and settings.calibrate.parameter in graph.quantities.needed_for([TARGET]):
        cause = f"the target R0 depends on '{settings.calibrate.parameter}', which is to be scaled"
        raise InputError(cause, document.place("calibrate"))
    if settings.analyses.sobol and not (settings.sample and settings.sample.method == "sobol"):
        raise InputError(
            "Sobol indices need a Sobol sample",
            document.place("analyses", "sobol"),
            "Instead of `sweep`, write `sample: {method: sobol, points: 1024, ranges: {...}}`.",
        )


def _refine(
    refine: Refine,
    settings: StudySettings,
    axes: tuple[Axis, ...],
    whole: list[str],
    document: Document,
) -> Refine:
    """The setting with its axes named, in the order of the sweep."""
    numeric = [a.name for a in axes if not settings.sample and not a.is_cases and len(a.values) > 1]
    numeric = [name for name in numeric if name not in whole]
    if not numeric:
        cause = "`refine` needs a `sweep` with a numeric axis of at least two values"
        raise InputError(cause, document.place("refine"))
    for name in refine.along:
        if name not in numeric:
            fix = suggest(name, numeric) or f"Choose from: {', '.join(numeric)}."
            cause = f"'{name}' is not a numeric axis with at least two values"
            raise InputError(cause, document.place("refine", "along"), fix)
    along = [name for name in numeric if name in refine.along or not refine.along]
    return refine.model_copy(update={"along": along})


def _check_figures(study: Study, document: Document) -> None:
    axes = {axis.name: list(axis.values) if axis.is_cases else None for axis in study.axes}
    for keys, error in study.figures.problems(axes, study.start_labels, study.model.compartments):
        raise error.at(document.place(*keys))


def _warnings(settings: StudySettings) -> Iterator[str]:
    sample = settings.sample
    if sample and sample.method == "sobol" and sample.points.bit_count() > 1:
        yield (
            f"A Sobol sample is most even with a power of 2 points, such as "
            f"{2 ** sample.points.bit_length()}; this one has {sample.points}."
        )


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _inline_context(model: ModelFile, sources: Sources) -> dict[str, Any]:
    def as_written(labels: tuple[str, ...]) -> Any:
        counted = labels == tuple(str(number + 1) for number in range(len(labels)))
        return len(labels) if counted else labels

    reader = sources.reader
    groups = as_written(reader.groups)
    if isinstance(reader, IndexedReader):
        groups = {name: as_written(labels) for name, labels in reader.grouping.members.items()}
    written = {key: part for key, part in model.document.data.items() if key.casefold() != "name"}
    return {"model": {"name": model.name, **written}, "groups": groups}


def _inline(value: Any, tables: Mapping[int, Floats]) -> Any:
    """The settings that were given, with arrays in the place of tables."""
    if isinstance(value, TableSettings):
        return tables.get(id(value))
    if isinstance(value, dict):
        parts = {key: _inline(part, tables) for key, part in value.items()}
        return {key: part for key, part in parts.items() if part is not None}
    if not isinstance(value, BaseModel):
        return value
    fields = type(value).model_fields
    given = {
        (fields[key].alias or key) if key in fields else key: part
        for key, part in value
        if key in value.model_fields_set
    }
    if isinstance(value, KernelSettings) and id(value) in tables:
        table = tables[id(value)]
        given |= dict.fromkeys(("file", "sheet", "decimal", "encoding"))
        given |= {"ages": table[:, 0], "density": table[:, 1:]}
    if isinstance(value, SeriesSettings) and id(value) in tables:
        table = tables[id(value)]
        given |= dict.fromkeys(("file", "time", "column", "sheet", "decimal", "encoding"))
        given |= {"times": table[:, 0], "values": table[:, 1:]}
    return _inline(given, tables)
