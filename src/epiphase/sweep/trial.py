"""What `epiphase check` has to compute, in a process that is ended when its time is up.

Compiled code and the compiler cannot be interrupted in any other way.
"""

from __future__ import annotations

import itertools
import multiprocessing
import os
import signal
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from epiphase import predict
from epiphase.base.arrays import Floats, Integers
from epiphase.base.outcomes import R0Note
from epiphase.cube.layout import Layout
from epiphase.model.instances import Instances, Start
from epiphase.predict.sensitivity.calibrate import calibrated_batches
from epiphase.predict.threshold.disease_free import disease_free_state
from epiphase.predict.threshold.notes import notes_on_events, r0_notes
from epiphase.predict.threshold.reproduction import reproduction_number
from epiphase.sweep import batch, sizing, stages, tasks
from epiphase.sweep.analyses.notes import R0_warning
from epiphase.sweep.execution import Execution, RunError, main_module_hidden, start_method

#: For everything, which leaves room to fill an empty compile cache.
TOTAL_SECONDS = 45.0
#: For the trials, once all is compiled.
SOLVING_SECONDS = 15.0
#: No larger sample of R0, and no larger trial, follows one that took this long.
LAST_SAMPLE_SECONDS = 1.5


@dataclass
class Trial:
    """What has been found so far."""

    is_validated: bool = False
    #: At the first few, or all, of `sampled_points`.
    r0: Floats | None = None
    #: What limits the meaning of R0 at those points.
    notes: tuple[str, ...] = ()
    #: The time of a block by the largest trial that finished; None until all is compiled.
    block_seconds: float | None = None
    #: The points in the trial under way, and how long that had taken when it was ended.
    unfinished_points: int = 0
    unfinished_seconds: float = 0.0
    is_finished: bool = False


def try_study(layout: Layout, destination: Path, execution: Execution) -> Trial:
    """Return what could be found in the time allowed. An error of the study is raised here."""
    trial, heard = Trial(), time.monotonic()
    deadline = heard + TOTAL_SECONDS
    with _started(layout, destination, execution) as pipe:
        while not trial.is_finished and pipe.poll(max(deadline - time.monotonic(), 0)):
            try:
                news = pipe.recv()
            except EOFError:
                raise RunError("the trial was killed, most likely for lack of memory") from None
            if isinstance(news, Exception):
                raise news
            trial, heard = news, time.monotonic()
            if trial.block_seconds is not None:
                deadline = min(deadline, heard + SOLVING_SECONDS)
        trial.unfinished_seconds = time.monotonic() - heard
    return trial


@contextmanager
def _started(*arguments: object) -> Iterator[Connection]:
    context = multiprocessing.get_context(start_method())
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_report, args=(theirs, *arguments))  # type: ignore[attr-defined]
    with main_module_hidden():
        process.start()
    theirs.close()
    try:
        yield ours
    finally:
        process.kill()
        process.join()
        ours.close()


def _report(pipe: Connection, layout: Layout, destination: Path, execution: Execution) -> None:
    # The parent alone answers Ctrl-C, and a parent that was killed must leave no process.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    try:
        with threadpool_limits(1), np.errstate(all="ignore"):
            for trial in _findings(layout, destination, execution):
                pipe.send(trial)
    except Exception as error:
        error.add_note(traceback.format_exc())
        pipe.send(error)


def _leave_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _findings(layout: Layout, destination: Path, execution: Execution) -> Iterator[Trial]:
    """Yield the same trial each time that it has gained something."""
    stages.require_runnable(layout, destination, execution)
    yield (trial := Trial(is_validated=True))
    for trial.r0, trial.notes in _reproduction_numbers(layout):
        yield trial
    tasks.prepare(layout.study)
    # No formula knows whether runs will cycle, at 100 times the cost.
    block = sizing.choose_blocks(layout).tile_points
    points = np.random.default_rng(0).choice(layout.study.size, block, replace=False)
    stored = block * layout.point_bytes * sizing.SECONDS_A_BYTE
    trial.block_seconds, before = 0.0, (0, 0.0)
    # The first point is tried twice, since it bears the cost of imports and of planning.
    counts = sorted({min(4**power, block) for power in range(block.bit_length())})
    for number, count in enumerate([1, *counts]):
        trial.unfinished_points = count
        yield trial
        seconds = _seconds(layout, np.sort(points[:count]))
        slope = max(seconds - before[1], 0) / (count - before[0])
        trial.block_seconds = seconds + slope * (block - count) + stored
        # Fewer points than the solver has lanes cost almost as much as a full set.
        if seconds >= LAST_SAMPLE_SECONDS * (1 if count >= sizing.SOLVER_LANES else 2):
            break
        before = (count, seconds) if number else before
    trial.is_finished = True
    yield trial


def _seconds(layout: Layout, points: Integers) -> float:
    results = batch.Results.blank(layout, len(points))
    began = time.process_time()
    batch.compute(layout, points, results, np.arange(len(points)))
    return time.process_time() - began


def sampled_points(layout: Layout) -> Integers:
    """Return the grid's corners, where R0 is usually extreme, and then a seeded sample."""
    study = layout.study
    if not study.shape:
        return np.arange(1)
    count = min(study.size, max(sizing.SOLVER_LANES, sizing.choose_blocks(layout).tile_points))
    ends = [sorted({0, length - 1}) for length in study.shape]
    corners = np.array([*itertools.islice(itertools.product(*ends), count)])
    first = np.ravel_multi_index(tuple(corners.T), study.shape)
    drawn = np.random.default_rng(0).choice(study.size, count, replace=False)
    return np.concatenate([first, drawn[~np.isin(drawn, first)]])


def _reproduction_numbers(layout: Layout) -> Iterator[tuple[Floats, tuple[str, ...]]]:
    """Yield R0 at ever more of the sampled points, in no particular order, and the notes on it."""
    predict.prepare()
    points, block = sampled_points(layout), sizing.choose_blocks(layout).tile_points
    values, began = np.empty(0), time.process_time()
    notes: list[str] = []
    while len(values) < len(points) and time.process_time() - began < 2 * LAST_SAMPLE_SECONDS:
        part = points[len(values) :][: min(max(3 * len(values), 4), block)]
        for each, _ in calibrated_batches(layout.study, np.sort(part)):
            start = each.theory_start
            r0 = reproduction_number(each.instances, start)
            values = np.append(values, r0)
            notes += notes_on_events(each.instances, start, r0)
            notes += _notes_on_r0(each.instances, start, r0)
        yield values, tuple(dict.fromkeys(notes))


def _notes_on_r0(instances: Instances, start: Start | None, r0: Floats) -> Iterator[str]:
    notes, at_start = r0_notes(instances, start, r0, disease_free_state(instances, start).state)
    extremes = np.fmin.reduce(at_start), np.fmax.reduce(at_start)
    for note in np.unique(notes[notes != R0Note.NONE]):
        yield "warning: " + R0_warning(R0Note(note).name.lower(), instances.model, 0, extremes)
