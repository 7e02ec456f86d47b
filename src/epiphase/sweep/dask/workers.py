"""Handing tasks to Dask, which is started only if there is work to share."""

from __future__ import annotations

import queue
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent import futures
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from epiphase.sweep import memory, tasks
from epiphase.sweep.execution import Execution, RunError
from epiphase.sweep.progress import tell
from epiphase.sweep.results.folder import Folder

if TYPE_CHECKING:
    from distributed import Client, Future

    from epiphase.sweep.dask.cluster import Connection

Result = TypeVar("Result")

#: How often a waiting run refreshes its progress bar and looks at its scheduler.
POLL_SECONDS = 0.5
#: A run with no workers for this many polls says so, since it may otherwise seem to hang.
POLLS_BEFORE_NOTICE = 20
#: The scheduler is given between this many tasks and twice as many: enough to occupy any cluster,
#: while its memory does not grow with the study.
TASKS_AT_ONCE = 5000
#: A task's result is a few bytes, so one that takes this long to fetch has been lost.
FETCH_SECONDS = 5
#: Loading compiled kernels takes less than this, and compiling them takes more.
SLOW_SECONDS = 3
#: Once this many tasks in a row have ended every worker that tried them, the rest would too.
MOST_FATAL_IN_A_ROW = 3

_CONNECTION_LOST = "the connection to the Dask scheduler was lost"


def interruptibly(function: Callable[..., Result], *arguments: Any, if_slow: str = "") -> Result:
    """Call in another thread: compiled code and the compiler do not notice Ctrl-C."""
    outcome: futures.Future[Result] = futures.Future()

    def call() -> None:
        try:
            outcome.set_result(function(*arguments))
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=call, daemon=True)
    thread.start()
    thread.join(SLOW_SECONDS)
    if if_slow and thread.is_alive():
        tell(if_slow)
    thread.join()
    return outcome.result()


class Workers(ExitStack):
    """Runs `function(job, item)` for many items. Leaving the context stops what it started."""

    def __init__(self, job: tasks.Job, execution: Execution, folder: Folder) -> None:
        super().__init__()
        self._job = job
        self._execution = execution
        self._folder = Folder(folder.path.absolute())
        self._connection: Connection | None = None

    @cached_property
    def _scratch(self) -> Path:
        path = self._folder.fresh_scratch("dask")
        path.mkdir()
        return path

    @cached_property
    def _parcel(self) -> tasks.Parcel:
        return tasks.Parcel.of(self._job, self._scratch / "job.pickle")

    @cached_property
    def _fitting(self) -> int | None:
        job = self._job
        return memory.workers_that_fit(job.layout, job.cube.blocks.tile_points, self._execution)

    def start(self, count: int) -> None:
        """Get ready for this many items. Dask is not needed for a single one on this machine."""
        if self._connection is None:
            workers, study = min(count, self._fitting or count), self._job.layout.study
            notice = f"{study.name}: compiling; later runs will reuse the result"
            interruptibly(tasks.prepare, study, if_slow=notice)
            if count > 1 or not self._execution.is_local:
                self._connection = self.enter_context(self._connect(workers))

    def _connect(self, most_workers: int) -> AbstractContextManager[Connection]:
        from epiphase.sweep.dask import cluster

        execution = self._execution
        if execution.client is not None:
            return nullcontext(cluster.Connection(execution.client))
        if execution.is_address:
            return cluster.existing(execution.scheduler)
        if execution.is_local:
            return cluster.local(execution, most_workers, self._scratch)
        from epiphase.sweep.dask.jobqueue import batch_system

        return batch_system(execution, self._scratch, self._folder.job_logs)

    def each(
        self,
        function: Callable[[tasks.Job, Any], Result],
        items: Sequence[Any],
        waiting: Callable[[], None] = lambda: None,
    ) -> Iterator[tuple[int, Result]]:
        """Each item's index and result, as they finish."""
        self.start(len(items))
        if self._connection is None:
            for index, item in enumerate(items):
                yield index, interruptibly(function, self._job, item)
        else:
            task = partial(self._parcel.call, function)
            yield from self._on_cluster(self._connection, task, items, waiting)

    def _on_cluster(
        self,
        connection: Connection,
        task: Callable[[Any], Result],
        items: Sequence[Any],
        waiting: Callable[[], None],
    ) -> Iterator[tuple[int, Result]]:
        from distributed import KilledWorker

        client = connection.client
        indices: dict[Future, int] = {}
        self.callback(_cancel, client, indices)
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        watch = _Watch(connection, waiting)
        submitted = fatal = in_a_row = 0
        while (indices or submitted < len(items)) and in_a_row < MOST_FATAL_IN_A_ROW:
            if submitted < len(items) and len(indices) <= TASKS_AT_ONCE:
                part = items[submitted : submitted + TASKS_AT_ONCE]
                for future in client.map(task, part, key="epiphase", pure=False):
                    indices[future] = submitted
                    submitted += 1
                    future.add_done_callback(finished.put)
            future = watch.next(finished)
            try:
                result = future.result(timeout=FETCH_SECONDS)
            except TimeoutError:
                if future.status == "error":
                    raise
                # Its worker died with the result. Waiting here would stop the watch for good.
                future.add_done_callback(finished.put)
                continue
            except KilledWorker:
                fatal, in_a_row = fatal + 1, in_a_row + 1
            except futures.CancelledError:
                raise RunError(_CONNECTION_LOST) from None
            else:
                in_a_row = 0
                yield indices[future], result
            del indices[future]
        if fatal:
            raise RunError(
                f"{fatal} of {len(items)} tasks ended every worker that tried them, most likely "
                "for lack of memory; give each worker more"
            )


class _Watch:
    """Waits for tasks, and meanwhile makes sure that there is something to wait for."""

    def __init__(self, connection: Connection, waiting: Callable[[], None]) -> None:
        self._connection = connection
        self._waiting = waiting
        self._looked = time.monotonic()

    def next(self, finished: queue.SimpleQueue[Future]) -> Future:
        client, polls = self._connection.client, 0
        while True:
            if client.status in ("closing", "closed"):
                raise RunError(_CONNECTION_LOST)
            if time.monotonic() - self._looked >= POLL_SECONDS:
                self._looked = time.monotonic()
                self._connection.supervise()
                self._waiting()
            with suppress(queue.Empty):
                return finished.get(timeout=POLL_SECONDS)
            polls += 1
            if (
                polls == POLLS_BEFORE_NOTICE
                and client.status == "running"
                and not client.nthreads()
            ):
                tell("Waiting for workers to join the scheduler.")


def _cancel(client: Client, unfinished: Collection[Future]) -> None:
    """A scheduler that is not ours would otherwise go on with an abandoned run."""
    if unfinished and client.status == "running":
        client.cancel(list(unfinished))
