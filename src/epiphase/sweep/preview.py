"""What `epiphase check` says of a study, before anything is solved."""

from __future__ import annotations

import itertools
from pathlib import Path

import numpy as np

from epiphase.arrays import Integers
from epiphase.cube.layout import Layout
from epiphase.model.typeset import equations_text
from epiphase.study.description import Study
from epiphase.sweep import sizing, stages
from epiphase.sweep.catalogue import layout_of
from epiphase.sweep.execution import available_cores
from epiphase.sweep.progress import counted_in_words, duration
from epiphase.theory.calibrate import calibrated_batches
from epiphase.theory.reproduction import reproduction_number

#: Starting Python, Dask and the compiled kernels.
START_SECONDS = 3.0


def preview(study: Study, destination: Path) -> str:
    """Refuse the study as a run into `destination` would, or describe it."""
    layout = layout_of(study)
    stages.require_runnable(layout, destination)
    model, groups = study.model, counted_in_words(len(study.groups), "group")
    lines = [study.about or study.name, "", f"model {model.name}, {groups}"]
    lines += [f"  {equation}" for equation in equations_text(model)]
    lines += ["", *study.notes, ""] if study.notes else [""]
    facts = {
        "points": _points(study),
        "starts": ", ".join(study.start_labels),
        "R0": _reproduction_range(layout),
        **_costs(layout),
    }
    lines += [f"{name:<8}{fact}" for name, fact in facts.items()]
    return "\n".join([*lines, *(f"warning: {text}" for text in stages.warnings(layout))])


def _points(study: Study) -> str:
    if study.sample:
        return f"{study.size:,}, sampled over {', '.join(axis.name for axis in study.axes)}"
    axes = " x ".join(f"{len(axis.values):,} of {axis.name}" for axis in study.axes)
    return f"{study.size:,} ({axes})" if axes else "1"


def _sampled_points(layout: Layout) -> Integers:
    """The grid's corners, where R0 is usually extreme, and a seeded sample of the rest."""
    study = layout.study
    count = max(sizing.SOLVER_LANES, sizing.choose_blocks(layout).tile_points)
    if study.size <= count:
        return np.arange(study.size)
    ends = [sorted({0, length - 1}) for length in study.shape]
    corners = np.array([*itertools.islice(itertools.product(*ends), count)])
    drawn = np.random.default_rng(0).choice(study.size, count, replace=False)
    return np.union1d(np.ravel_multi_index(tuple(corners.T), study.shape), drawn)


def _reproduction_range(layout: Layout) -> str:
    study, points = layout.study, _sampled_points(layout)
    parts = np.array_split(points, -(-len(points) // sizing.choose_blocks(layout).tile_points))
    with np.errstate(all="ignore"):
        values = np.concatenate(
            [
                reproduction_number(batch.instances, next(iter(batch.starts.values()), None))
                for part in parts
                for batch, _ in calibrated_batches(study, part)
            ]
        )
    known = values[~np.isnan(values)]
    if not len(known):
        return "not defined: no disease-free state or next-generation matrix was found"
    least, greatest = f"{known.min():.6g}", f"{known.max():.6g}"
    text = least if least == greatest else f"{least} to {greatest}"
    if len(points) < study.size:
        text += f", at the corners and a sample ({len(points):,} points)"
    if len(known) < len(values):
        text += f"; not defined at {len(values) - len(known):,} points"
    return text


def _costs(layout: Layout) -> dict[str, str]:
    estimate = sizing.estimate(layout)
    cores = min(available_cores(), sizing.choose_blocks(layout).count)
    seconds = START_SECONDS + estimate.seconds / cores
    return {
        "disk": f"up to {sizing.size_in_words(estimate.disk_bytes)}",
        "time": f"roughly {duration(seconds)} on {counted_in_words(cores, 'core')}, "
        "without compiling and figures; runs that cycle take longer",
    }
