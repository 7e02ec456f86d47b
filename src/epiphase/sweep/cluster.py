"""Starting and stopping Dask: on this machine, at an address, or through a batch system."""

from __future__ import annotations

import asyncio
import logging
import os
import signal
import sys
import threading
import time
import types
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, WorkerPlugin

from epiphase.errors import InputError
from epiphase.sweep.execution import BATCH_SYSTEMS, Execution, RunError, available_cores

LOOPBACK = "127.0.0.1"
#: Dask serves HTTP even with no dashboard, and on every interface unless told otherwise.
LOCAL_HTTP = f"{LOOPBACK}:0"
#: How long a worker that is in the middle of a block gets before it is killed. Nothing is
#: gained by waiting: an unfinished block is simply computed again.
WORKER_EXIT_SECONDS = 0.5

_SETTINGS = {
    # Pre-emption can take several workers from under one innocent block.
    "distributed.scheduler.allowed-failures": 10,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # A task returns nothing that could be spilled, so a paused worker would never resume.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # These sample every few milliseconds, and each sample takes the GIL from the computation.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.large-graph-warning-threshold": "1GB",
}


def connect(execution: Execution, tasks: int, scratch: Path) -> AbstractContextManager[Client]:
    """A client for about this many tasks. Whatever is started for it is stopped afterwards."""
    if execution.client is not None:
        return nullcontext(execution.client)
    if execution.is_address:
        return _existing(execution.scheduler)
    scratch.mkdir(parents=True, exist_ok=True, mode=0o700)
    if execution.scheduler in BATCH_SYSTEMS:
        return _batch_system(execution, scratch)
    return _local(execution, tasks, scratch)


def _existing(address: str) -> Client:
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error})",
            fix="Check the address that `dask scheduler` printed, and any TLS settings.",
        ) from None


class _LeaveWithParent(WorkerPlugin):
    """Ends a worker whose parent was killed. Forked workers inherit each other's ends of the
    pipes by which Dask would notice."""

    def __init__(self) -> None:
        self.parent = os.getpid()

    def setup(self, worker: object) -> None:
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        while os.getppid() == self.parent:
            time.sleep(0.2)
        os._exit(1)


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Threads and processes started here never see Ctrl-C, so that this thread alone decides."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """A spawned worker would run the user's script again, unless it has a `__main__` guard."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def _local(execution: Execution, tasks: int, scratch: Path) -> Iterator[Client]:
    workers = min(execution.cores or available_cores(), tasks)
    # A fork inherits the imports and the loaded kernels, which saves each worker seconds. It is
    # safe only while no other threads run, so a worker that dies is replaced by spawning.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    method = {"distributed.worker.multiprocessing-method": "fork" if can_fork else "spawn"}
    cluster = None
    with dask.config.set(_SETTINGS), _main_module_hidden():
        try:
            with _interrupts_deferred(), dask.config.set(method):
                cluster = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    memory_limit=execution.memory_mb * 10**6 // workers
                    if execution.memory_mb
                    else 0,
                    host=LOOPBACK,
                    dashboard_address=LOCAL_HTTP,
                    worker_dashboard_address=LOCAL_HTTP,
                    scheduler_kwargs={"dashboard": False},
                    local_directory=str(scratch),
                    silence_logs=logging.CRITICAL,
                    plugins=[_LeaveWithParent()],
                )
            with Client(cluster, set_as_default=False) as client:
                yield client
        finally:
            if cluster is not None:
                cluster.sync(_stop_workers, cluster)
                cluster.close()


async def _stop_workers(cluster: LocalCluster) -> None:
    closing = [nanny.close(timeout=WORKER_EXIT_SECONDS) for nanny in cluster.workers.values()]
    await asyncio.gather(*closing, return_exceptions=True)


def job_arguments(execution: Execution, scratch: Path) -> dict[str, Any]:
    """The arguments of a dask-jobqueue cluster: ours, overridden by the user's."""
    job = dict(execution.job)

    def configured(key: str) -> Any:
        in_dask = dask.config.get(f"jobqueue.{execution.scheduler}.{key}", None)
        return job.get(key.replace("-", "_"), in_dask)

    cores = configured("cores") or 1
    ours = {
        "cores": cores,
        "processes": configured("processes") or cores,
        "memory": configured("memory") or f"{2 * cores} GB",
        "job_name": "epiphase",
        "log_directory": configured("log-directory") or str(scratch.parent.parent / "job-logs"),
        # Each run has its own keys, which reach the jobs as files that only their owner can read.
        "security": execution.tls or None,
        "shared_temp_directory": configured("shared-temp-directory") or str(scratch),
        "silence_logs": "critical",
    }
    http = {"dashboard": False, "dashboard_address": LOCAL_HTTP}
    extended = {
        "scheduler_options": http | dict(configured("scheduler-options") or {}),
        "worker_extra_args": [
            *("--no-dashboard", "--dashboard-address", LOCAL_HTTP),
            *(configured("worker-extra-args") or []),
        ],
    }
    return ours | job | extended


@contextmanager
def _batch_system(execution: Execution, scratch: Path) -> Iterator[Client]:
    import dask_jobqueue

    kind = getattr(dask_jobqueue, BATCH_SYSTEMS[execution.scheduler])
    with dask.config.set(_SETTINGS):
        try:
            cluster = kind(**job_arguments(execution, scratch))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"dask-jobqueue does not accept the settings of the job: {error}",
                fix=f"Its documentation of {kind.__name__} lists them.",
            ) from None
        try:
            _submit_first_job(cluster, execution.scheduler)
            cluster.adapt(minimum_jobs=1, maximum_jobs=execution.max_jobs)
            with Client(cluster, set_as_default=False) as client:
                yield client
        finally:
            # Closing repeats the error of a job that could not be submitted.
            with _interrupts_deferred(), suppress(RuntimeError, OSError, AssertionError):
                cluster.close()


def _submit_first_job(cluster: Any, system: str) -> None:
    """Adaptive scaling only logs a refused job and tries again, for ever."""

    async def submit() -> None:
        cluster.scale(jobs=1)
        await cluster

    try:
        cluster.sync(submit)
    except (RuntimeError, OSError) as error:
        raise RunError(f"a job could not be submitted to {system}: {error}") from None
