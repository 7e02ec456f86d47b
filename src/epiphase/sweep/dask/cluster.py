"""Starting and stopping Dask: on this machine, or at the address of a running scheduler."""

from __future__ import annotations

import asyncio
import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, WorkerPlugin

from epiphase.base.errors import InputError
from epiphase.sweep.execution import Execution, RunError, main_module_hidden, start_method

LOOPBACK = "127.0.0.1"
#: Dask serves HTTP even with no dashboard, and on every interface unless told otherwise.
LOCAL_HTTP = f"{LOOPBACK}:0"
#: How long a worker that is in the middle of a block gets before it is killed. Nothing is
#: gained by waiting: an unfinished block is simply computed again.
WORKER_EXIT_SECONDS = 0.5
#: A scheduler that is running answers in well under this; a mistyped address never does.
CONNECT_SECONDS = 10
#: About a minute. A worker that died is replaced in seconds, unless its replacement dies too.
RESTART_POLLS = 120

SETTINGS = {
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
# Nothing is pre-empted here, and each further try would only fill the memory again.
_LOCAL_SETTINGS = {"distributed.scheduler.allowed-failures": 3}


@dataclass(frozen=True)
class Connection:
    client: Client
    #: To be called now and then while tasks run. It raises `RunError` if they never will.
    supervise: Callable[[], None] = lambda: None


@contextmanager
def existing(address: str) -> Iterator[Connection]:
    try:
        client = Client(address, set_as_default=False, timeout=CONNECT_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error})",
            fix="Check the address that `dask scheduler` printed, and any TLS settings.",
        ) from None
    with client:
        yield Connection(client)


class _Mortal(WorkerPlugin):
    """Ends a worker when Dask terminates it, or when its parent was killed.

    A forked worker inherits the handler of SIGTERM, and the other workers' ends of the pipes by
    which Dask would notice the parent's death.
    """

    def __init__(self) -> None:
        self.parent = os.getpid()

    def setup(self, worker: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        while os.getppid() == self.parent:
            time.sleep(0.2)
        os._exit(1)


@contextmanager
def interrupts_deferred() -> Iterator[None]:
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
def local(execution: Execution, most_workers: int, scratch: Path) -> Iterator[Connection]:
    """A cluster of processes, which listens on loopback alone."""
    workers = min(execution.local_workers, most_workers)
    # This holds for the first workers only: by the time that one dies, other threads run.
    method = {"distributed.worker.multiprocessing-method": start_method()}
    cluster = None
    with dask.config.set(SETTINGS | _LOCAL_SETTINGS), main_module_hidden():
        try:
            with interrupts_deferred(), dask.config.set(method):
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
                    plugins=[_Mortal()],
                )
            with Client(cluster, set_as_default=False) as client:
                yield Connection(client, _Supervisor(cluster))
        finally:
            if cluster is not None:
                cluster.sync(_stop_workers, cluster)
                cluster.close()


class _Supervisor:
    """Ends the wait for local workers that will not come back. Dask tries to restart each once."""

    def __init__(self, cluster: LocalCluster) -> None:
        self._scheduler: Any = cluster.scheduler
        self._polls = 0

    def __call__(self) -> None:
        self._polls = 0 if self._scheduler.workers else self._polls + 1
        if self._polls > RESTART_POLLS:
            raise RunError(
                "every worker has died and none could be restarted, most likely for lack of memory"
            )


async def _stop_workers(cluster: LocalCluster) -> None:
    closing = [nanny.close(timeout=WORKER_EXIT_SECONDS) for nanny in cluster.workers.values()]
    await asyncio.gather(*closing, return_exceptions=True)
