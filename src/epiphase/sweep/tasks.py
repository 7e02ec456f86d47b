"""What a worker does. A task may run twice, even at once, and then writes the same bytes."""

from __future__ import annotations

import gc
import hashlib
import importlib
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from epiphase import predict
from epiphase.base.solver_settings import SOLVER_VERSION
from epiphase.cube.disk import read_json, write_whole
from epiphase.cube.layout import Layout
from epiphase.cube.store import Cube
from epiphase.integrate import batches
from epiphase.study.description import Study
from epiphase.sweep import batch
from epiphase.sweep.catalogue import RAISED_ERROR
from epiphase.sweep.environment import environment_reported
from epiphase.sweep.execution import RunError
from epiphase.sweep.results import table
from epiphase.sweep.reuse import Donor, copy_known


@dataclass(frozen=True)
class Job:
    """What all the tasks of a run share."""

    layout: Layout
    cube: Cube
    donors: Sequence[Donor]
    #: The folder for the blocks' parts of points.csv.
    table_parts: Path


@dataclass(frozen=True)
class Parcel:
    """A job in a file, which each worker reads once. A study's tables can be too large to send
    with every task, and Dask would crowd tasks onto the worker that held them as a dependency."""

    path: Path
    sha256: str

    @classmethod
    def of(cls, job: Job, path: Path) -> Parcel:
        content = pickle.dumps(job)
        write_whole(path, content)
        return cls(path, hashlib.sha256(content).hexdigest())

    def call(self, function: Callable[[Job, Any], Any], item: Any) -> Any:
        return function(_unpack(self), item)


@lru_cache(maxsize=4)
def _unpack(parcel: Parcel) -> Job:
    content = parcel.path.read_bytes() if parcel.path.exists() else b""
    # Unpickling runs code, so nothing is loaded but the very bytes that the run wrote.
    if hashlib.sha256(content).hexdigest() != parcel.sha256:
        raise _not_shared(parcel.path)
    return pickle.loads(content)


def _not_shared(path: Path) -> RunError:
    return RunError(
        f"a worker does not find this run's {path}; all workers must share that folder's "
        "file system"
    )


@dataclass(frozen=True)
class Done:
    reused: int = 0
    errors: dict[int, str] = field(default_factory=dict)


@environment_reported()
def prepare(study: Study) -> None:
    """Compile, or load from the disk cache: it has no lock, so one process should fill it."""
    predict.prepare()
    spread = np.unique(np.linspace(0, study.size - 1, 16).astype(np.int64))
    for part in study.batches(spread):
        batches.prepare(part.instances, study.solver)


@contextmanager
def _working_on(job: Job) -> Iterator[None]:
    if job.cube.attributes["solver_version"] != SOLVER_VERSION:
        raise RunError("a worker has another version of epiphase; install the same one everywhere")
    _require_cube(job.cube)
    with _computing():
        yield


@contextmanager
def _computing() -> Iterator[None]:
    # More threads would compete with the other workers, and would change the rounding.
    with threadpool_limits(1), np.errstate(all="ignore"), environment_reported():
        yield
    # The collector counts objects and not bytes, so dead arrays could pile up for many blocks.
    gc.collect(0)


def _require_cube(cube: Cube) -> None:
    """A worker can outlive a killed run, and must then not write into another study's cube."""
    if read_json(cube.path / ".zattrs").get("content_key") != cube.key:
        raise _not_shared(cube.path)


def solve_block(job: Job, block: int) -> Done:
    points = job.cube.blocks.points(block)
    results = batch.Results.blank(job.layout, len(points))
    with _working_on(job):
        new = np.flatnonzero(~copy_known(job.donors, points, results.values))
        if len(new):
            batch.compute(job.layout, points[new], results, new)
    _require_cube(job.cube)
    table.write_part(job.cube, block, results.values, job.table_parts)
    job.cube.write_block(block, results.values)
    return Done(len(points) - len(new), results.errors)


def recovers(job: Job, block: int) -> bool:
    """Return whether any of a block's points that raised an error does so no more."""
    points = job.cube.blocks.points(block)[job.cube.read_block(RAISED_ERROR.name, block)]
    results = batch.Results.blank(job.layout, len(points))
    with _working_on(job):
        batch.compute(job.layout, points, results, np.arange(len(points)))
    return len(results.errors) < len(points)


def solve_alone(layout: Layout) -> batch.Results:
    """The only point of a study, with nothing written."""
    results = batch.Results.blank(layout, 1)
    with _computing():
        batch.compute(layout, np.arange(1), results, np.arange(1))
    return results


def extend_block(stage: str, job: Job, block: int) -> Done:
    """Add the variables of the second stage in the module named `stage` to one block."""
    layout = job.layout
    with _working_on(job):
        compute = importlib.import_module(stage).compute
        values = compute(layout.study, job.cube, job.cube.blocks.points(block))
    _require_cube(job.cube)
    job.cube.write_block(block, {layout.names.variables[name]: values[name] for name in values})
    return Done()


def call_with_study(function: Callable[[Any, Any], Any], job: Job, item: Any) -> Any:
    with _working_on(job):
        return function(job.layout.study, item)
