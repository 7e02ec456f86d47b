"""Fill the report's template. Everything but our own MathML, style and script is escaped."""

from __future__ import annotations

import base64
import json
import math
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import yaml

from epiphase.cube.disk import read_json
from epiphase.figures import CAPTIONS_FILE, wording
from epiphase.figures.palette import OUTCOME_COLOURS
from epiphase.figures.reader import SUSPECT
from epiphase.figures.report.explorer import explorer_data
from epiphase.figures.style import DOTS_PER_INCH
from epiphase.figures.view import View, stored_model, stored_study
from epiphase.model import printing
from epiphase.model.description import Model
from epiphase.model.expr import typeset

#: Lines of the study that are printed; an inlined contact matrix can have a million entries.
MOST_STUDY_LINES = 400
MOST_LIST_ENTRIES = 24
#: At this scale the type in a figure is as large as the page's own.
PIXELS_PER_INCH = 125
_PNG_WIDTH = slice(16, 20)

_COUNTED = ("verdict", "outcome", "reason", "failed_hypothesis")
_VERDICTS = {
    "agrees": "agree with the prediction of R₀",
    "differs_outside_hypotheses": "differ, where no theorem applies",
    "contradicts_theorem": "contradict a theorem",
    "undecided": "are undecided or failed",
    SUSPECT: "lie where R₀ is suspect",
}


def render(view: View, folder: Path, figures: Path) -> str:
    files = resources.files("epiphase.figures.report")
    page, style, script = (
        files.joinpath(f"report.{kind}").read_text(encoding="utf-8")
        for kind in ("html", "css", "js")
    )
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"words": wording.flag_words, "R0": _R0_text}
    attributes = view.cube.attrs
    study = stored_study(view.cube)
    points = math.prod(map(view.size, view.dimensions))
    model, _ = stored_model(view.cube)
    return environment.from_string(page).render(
        style=style,
        script=script,
        name=attributes["name"],
        title=attributes["title"] or attributes["name"],
        # An unfinished run has no summary, so the page needs none for its tables.
        summary=read_json(folder / "summary.json"),
        counted={name: view.count_flags(name) for name in _COUNTED},
        points=points,
        runs=points * view.size("start"),
        verdicts=_VERDICTS,
        colours={code.name.lower(): colour for code, colour in OUTCOME_COLOURS.items()},
        model=model,
        groups=view.size("group"),
        group_labels=_abridged(view.labels("group")),
        model_name=attributes["model_name"],
        equations=printing.equations_mathml(model),
        remarks=printing.remarks(model),
        sets=_sets(model),
        parameters=_parameters(model),
        explorer=explorer_data(view),
        figures=_figures(figures),
        study=_study_text(study),
        format_version=attributes["format_version"],
        versions=json.loads(attributes["versions"]),
        input_hashes=json.loads(attributes["input_hashes"]),
    )


def _sets(model: Model) -> list[tuple[str, tuple[str, ...], list[str]]]:
    """Each index set, with its letters and its members."""
    if model.grouping is None:
        return []
    members = model.grouping.members
    return [
        (name, own, _abridged(list(members[name]))) for name, own in model.grouping.indices.letters
    ]


def _R0_text(value: float | str | None) -> str:
    return wording.reproduction_number(float("nan" if value is None else value), plain=True)


def _parameters(model: Model) -> list[tuple[str, str]]:
    """The symbol, as MathML, and the meaning of each parameter that has one."""
    return [
        (typeset.mathml(printing.bare_name(model, name)), parameter.about)
        for name, parameter in model.parameters.items()
        if parameter.about
    ]


def _figures(folder: Path) -> list[dict[str, Any]]:
    figures = []
    for name, caption in read_json(folder / CAPTIONS_FILE).items():
        png = (folder / f"{name}.png").read_bytes()
        inches = int.from_bytes(png[_PNG_WIDTH]) / DOTS_PER_INCH
        encoded = base64.b64encode(png).decode("ascii")
        width = round(inches * PIXELS_PER_INCH)
        figures.append({"name": name, "caption": caption, "png": encoded, "width": width})
    return figures


def _study_text(study: dict[str, Any]) -> str:
    text = yaml.safe_dump(
        _abridged(study), sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
    )
    lines = text.splitlines()
    return "\n".join(lines[:MOST_STUDY_LINES] + ["…"] * (len(lines) > MOST_STUDY_LINES))


def _abridged(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _abridged(entry) for key, entry in value.items()}
    if isinstance(value, list):
        if len(value) > MOST_LIST_ENTRIES:
            return [*map(_abridged, value[:3]), f"… {len(value) - 3} more"]
        return [_abridged(entry) for entry in value]
    return value
