"""Where and in what portions a study is computed. Nothing here changes a result."""

from __future__ import annotations

import os
import sys
import threading
import types
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from epiphase.base.errors import InputError, suggest

if TYPE_CHECKING:
    from distributed import Client

#: The names of batch systems, and their classes in dask-jobqueue.
BATCH_SYSTEMS = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
}


class RunError(RuntimeError):
    """A run could not be finished although its input is good. What it stored is kept."""


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def start_method() -> str:
    """Return how to start a process that computes.

    A fork inherits the imports and the loaded kernels, which saves seconds. It is safe only while
    no other threads run.
    """
    return "fork" if sys.platform == "linux" and threading.active_count() == 1 else "spawn"


@contextmanager
def main_module_hidden() -> Iterator[None]:
    """A spawned process would run the user's script again, unless it has a `__main__` guard."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@dataclass(frozen=True)
class Execution:
    #: "local", the address of a running Dask scheduler, or one of `BATCH_SYSTEMS`.
    scheduler: str = "local"
    #: The number of local workers; by default one for each core.
    cores: int | None = None
    #: The memory that the local workers may use between them; by default the machine's.
    memory_mb: int | None = None
    #: The most jobs that a batch system runs at once.
    max_jobs: int = 10
    tls: bool = True
    #: Arguments for the batch system's class in dask-jobqueue, such as `queue` and `walltime`.
    job: Mapping[str, Any] = field(default_factory=dict)
    #: The points in a block of a new cube; by default chosen from the size of the model.
    block_points: int | None = None
    #: A client of the caller's, which takes the place of `scheduler` and is left open.
    client: Client | None = None

    def __post_init__(self) -> None:
        named = ["local", *BATCH_SYSTEMS]
        if not isinstance(self.scheduler, str) or not (self.scheduler in named or self.is_address):
            fix = suggest(str(self.scheduler), named) or (
                f"Give an address such as tcp://host:8786, or one of {', '.join(named)}."
            )
            raise InputError(f"'{self.scheduler}' is not a scheduler", fix=fix)
        for name in ("cores", "memory_mb", "max_jobs", "block_points"):
            value = getattr(self, name)
            if value is not None and (type(value) is not int or value < 1):
                raise InputError(f"{name} must be a whole number, 1 or more, and not {value!r}")
        if not isinstance(self.tls, bool):
            raise InputError(f"tls must be true or false, and not {self.tls!r}")
        if not isinstance(self.job, Mapping):
            raise InputError("job must be a mapping, such as {cores: 8, memory: 16 GB}")

    @property
    def local_workers(self) -> int:
        return self.cores or available_cores()

    @property
    def is_address(self) -> bool:
        return ":" in self.scheduler

    @property
    def is_local(self) -> bool:
        return self.client is None and self.scheduler == "local"
