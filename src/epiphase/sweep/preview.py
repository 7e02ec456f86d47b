"""What `epiphase check` says of a study, before a run."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from epiphase.base.arrays import Integers
from epiphase.cube.layout import Layout
from epiphase.model.printing import equations_text
from epiphase.predict.sensitivity.calibrate import calibrated_batches
from epiphase.predict.threshold.reproduction import reproduction_number
from epiphase.study.description import Study
from epiphase.sweep import sizing, stages
from epiphase.sweep.catalogue import layout_of
from epiphase.sweep.execution import available_cores
from epiphase.sweep.progress import counted_in_words, duration

#: Starting Python, Dask and the compiled kernels.
START_SECONDS = 3.0
#: No further trial follows one that took this long.
TRIAL_SECONDS = 0.6


def preview(study: Study, destination: Path) -> Iterator[str]:
    """Refuse the study as a run into `destination` would, or describe it line by line."""
    layout = layout_of(study)
    stages.require_runnable(layout, destination)
    yield f"{study.about or study.name}\n"
    yield f"model {study.model.name}, {counted_in_words(len(study.groups), 'group')}"
    yield from (f"  {equation}" for equation in equations_text(study.model))
    yield from ("", *study.notes, "") if study.notes else ("",)
    yield f"points  {_points(study)}"
    yield f"starts  {', '.join(study.start_labels)}"
    yield f"R0      {_reproduction_range(layout)}"
    yield f"disk    up to {sizing.size_in_words(sizing.estimate(layout).disk_bytes)}"
    yield f"time    {_time(layout)}"
    yield from (f"warning: {text}" for text in stages.warnings(layout))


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


def _time(layout: Layout) -> str:
    blocks = sizing.choose_blocks(layout)
    cores = min(available_cores(), blocks.count)
    seconds = sizing.estimate(layout).seconds
    if blocks.count > 1:
        seconds = blocks.count * _seconds_a_block(layout, blocks.tile_points)
    return (
        f"roughly {duration(START_SECONDS + seconds / cores)} on "
        f"{counted_in_words(cores, 'core')}, without compiling and figures"
    )


def _seconds_a_block(layout: Layout, block_points: int) -> float:
    """From ever larger trials: no formula knows whether runs will cycle, at 100 times the cost."""
    from epiphase.sweep import batch

    def trial(count: int) -> float:
        points = np.sort(np.random.default_rng(0).choice(layout.study.size, count, replace=False))
        results = batch.Results.blank(layout, count)
        began = time.process_time()
        with np.errstate(all="ignore"):
            batch.compute(layout, points, results, np.arange(count))
        return time.process_time() - began

    # The first call compiles. The second is mostly the cost that any batch has.
    trial(1)
    count, seconds = 1, trial(1)
    slope = seconds
    while count < block_points and seconds < TRIAL_SECONDS:
        more = min(4 * count, block_points)
        longer = trial(more)
        count, seconds, slope = more, longer, max(longer - seconds, 0) / (more - count)
    stored = layout.point_bytes * sizing.SECONDS_A_BYTE
    return seconds + slope * (block_points - count) + stored * block_points
