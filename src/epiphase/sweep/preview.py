"""What `epiphase check` says of a study, before a run."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from epiphase.cube.layout import Layout
from epiphase.model.printing import equations_text
from epiphase.study.description import Study
from epiphase.sweep import memory, sizing, stages
from epiphase.sweep.catalogue import layout_of
from epiphase.sweep.execution import Execution
from epiphase.sweep.progress import counted_in_words, duration
from epiphase.sweep.trial import Trial, sampled_points, try_study

#: Starting Python, Dask and the compiled kernels.
START_SECONDS = 3.0


def preview(study: Study, destination: Path, execution: Execution) -> Iterator[str]:
    """Refuse the study as a run into `destination` would, or describe it line by line."""
    layout = layout_of(study)
    # This refusal needs no computing, and so no process.
    sizing.require_within_limits(layout, destination)
    trial = try_study(layout, destination, execution)
    needed = memory.worker_bytes(layout, sizing.choose_blocks(layout).tile_points)
    yield f"{study.about or study.name}\n"
    yield f"model {study.model.name}, {counted_in_words(len(study.groups), 'group')}"
    yield from (f"  {equation}" for equation in equations_text(study.model))
    yield from ("", *study.notes, "") if study.notes else ("",)
    yield f"points  {_points(study)}"
    yield f"starts  {', '.join(study.start_labels)}"
    yield f"R0      {_reproduction_range(layout, trial)}"
    yield from (f"        {note}" for note in trial.notes)
    yield f"disk    up to {sizing.size_in_words(sizing.estimate(layout).disk_bytes)}"
    yield f"memory  about {sizing.size_in_words(needed)} a worker"
    yield f"time    {_time(layout, trial, execution)}"
    yield from (f"warning: {text}" for text in stages.warnings(layout))
    if not trial.is_validated:
        yield "warning: there was no time to check every value and start; a run does that first"


def _points(study: Study) -> str:
    if study.sample:
        return f"{study.size:,}, sampled over {', '.join(axis.name for axis in study.axes)}"
    axes = " x ".join(f"{len(axis.values):,} of {axis.name}" for axis in study.axes)
    return f"{study.size:,} ({axes})" if axes else "1"


def _reproduction_range(layout: Layout, trial: Trial) -> str:
    values = trial.r0
    if values is None:
        return "not found in the time allowed"
    known = values[~np.isnan(values)]
    if not len(known):
        if trial.notes:
            return "not defined"
        return "not defined: no disease-free state or next-generation matrix was found"
    least, greatest = f"{known.min():.6g}", f"{known.max():.6g}"
    text = least if least == greatest else f"{least} to {greatest}"
    if len(values) < len(sampled_points(layout)):
        text += f", at the {counted_in_words(len(values), 'point')} that there was time for"
    elif len(values) < layout.study.size:
        text += f", at the corners and a sample ({len(values):,} points)"
    if len(known) < len(values):
        text += f"; not defined at {len(values) - len(known):,} points"
    return text


def _time(layout: Layout, trial: Trial, execution: Execution) -> str:
    if trial.block_seconds is None:
        waited = duration(trial.unfinished_seconds)
        return f"at least {waited} with compiling: no point could be tried in the time allowed"
    study, blocks = layout.study, sizing.choose_blocks(layout)
    fitting = memory.workers_that_fit(layout, blocks.tile_points, execution)
    cores = min(execution.local_workers, blocks.count, fitting or blocks.count)
    rounds = max(1, study.size / blocks.tile_points / cores)
    where = f"on {counted_in_words(cores, 'core')}"
    if trial.is_finished:
        seconds = START_SECONDS + rounds * trial.block_seconds
        left_out = "compiling, refining" if study.refine else "compiling"
        return f"roughly {duration(seconds)} {where}, without {left_out} and figures"
    # No extrapolation is a bound, but a block takes as long as a part of it at least.
    return (
        f"at least {duration(rounds * trial.unfinished_seconds)} {where}: a trial of "
        f"{counted_in_words(trial.unfinished_points, 'point')} did not finish in "
        f"{duration(trial.unfinished_seconds)}"
    )
