"""Narrowing a study, as it was written, to a single point."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from epiphase.base.errors import InputError, suggest
from epiphase.files.document import Document, fold, from_python
from epiphase.model.indices.declared import split_heading
from epiphase.study.settings import Cases, StudySettings

#: The label of a value that is neither a number nor one of the study's cases.
GIVEN = "given"
#: Keys of a study that a dict replaces. Any other value under such a name is a parameter.
SECTIONS = ("starts", "time", "solver")


def narrowed(document: Document, settings: StudySettings, values: Mapping[str, Any]) -> Document:
    """The study with `values` for its axes and parameters, less what needs several points."""
    given = from_python(values, document.file).data
    sections = {key: given.pop(key) for key in SECTIONS if isinstance(given.get(key), dict)}
    swept = settings.sample.ranges if settings.sample else settings.sweep
    if missing := [name for name in swept if name not in given]:
        misspelt = [name for name in given if name not in settings.parameters]
        near = next(filter(None, (suggest(name, missing) for name in misspelt)), None)
        raise InputError(
            f"the study varies {', '.join(missing)}, so one instance needs a value for each",
            document.place("sample" if settings.sample else "sweep"),
            near or f"Add {', '.join(f'{name}=...' for name in missing)}.",
        )
    parameters = dict(document.part("parameters").data or {})
    # A helper's key may have subscripts, which a value for it must keep.
    keys = {split_heading(key)[0]: key for key in parameters}
    sweep: dict[str, Any] = {}
    for name, value in given.items():
        cases = document.part("sweep", name, "cases").data
        if isinstance(swept.get(name), Cases) and str(value) in cases:
            sweep[name] = {"cases": {str(value): cases[str(value)]}}
        elif name not in swept and keys.get(name, name) != name:
            parameters[keys[name]] = value
        elif name in swept or not _is_number(parameters.get(name, 0)):
            # An axis overrides a parameter without leaving that parameter's helpers unused.
            sweep[name] = [value] if _is_number(value) else {"cases": {GIVEN: value}}
        else:
            parameters[name] = value
    rewritten = ("parameters", "sweep", "analyses", "figures", *sections)
    data = _without(document, "sample", "refine", *rewritten) | {
        **sections,
        "parameters": parameters,
        "sweep": sweep,
        "analyses": _without(document.part("analyses"), "sobol"),
        "figures": _without(document.part("figures"), "x", "y", "at", "starts", "labels", "units"),
    }
    return replace(document, data=data)


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def _without(document: Document, *keys: str) -> dict[str, Any]:
    return {key: part for key, part in (document.data or {}).items() if fold(key) not in keys}
