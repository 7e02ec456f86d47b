"""Handing tasks to Dask, which is started only if there is work to share."""

from __future__ import annotations

import pickle
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from epiphase.sweep import tasks
from epiphase.sweep.execution import Execution, RunError
from epiphase.sweep.progress import tell

if TYPE_CHECKING:
    from distributed import Client, Future

Result = TypeVar("Result")

#: How often a waiting run refreshes its progress bar and looks at its scheduler.
POLL_SECONDS = 0.5
#: A run with no workers for this many polls says so, since it may otherwise seem to hang.
POLLS_BEFORE_NOTICE = 20


def interruptibly(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call in another thread: compiled code and the compiler do not notice Ctrl-C."""
    outcome: futures.Future[Result] = futures.Future()

    def call() -> None:
        try:
            outcome.set_result(function(*arguments))
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=call, daemon=True)
    thread.start()
    thread.join()
    return outcome.result()


class Workers(ExitStack):
    """Runs `function(job, item)` for many items. Leaving the context stops what it started."""

    def __init__(self, job: tasks.Job, execution: Execution, scratch: Path) -> None:
        super().__init__()
        self._job = job
        self._execution = execution
        self._scratch = scratch
        self._prepared = False
        self._connection: tuple[Client, Future] | None = None

    def each(
        self,
        function: Callable[[tasks.Job, Any], Result],
        items: Sequence[Any],
        waiting: Callable[[], None] = lambda: None,
    ) -> Iterator[tuple[int, Result]]:
        """Each item's index and result, as they finish."""
        if not self._prepared:
            interruptibly(tasks.prepare, self._job)
            self._prepared = True
        if len(items) == 1 and self._execution.is_local and self._connection is None:
            yield 0, interruptibly(function, self._job, items[0])
        elif items:
            yield from self._on_cluster(function, items, waiting)

    def _connect(self, count: int) -> tuple[Client, Future]:
        from epiphase.sweep.cluster import connect

        if self._connection is None:
            client = self.enter_context(connect(self._execution, count, self._scratch))
            # A task and not scattered data, so that it is made again when its worker dies.
            job = client.submit(pickle.loads, pickle.dumps(self._job), pure=False)
            self._connection = client, job
        return self._connection

    def _on_cluster(
        self, function: Callable[..., Result], items: Sequence[Any], waiting: Callable[[], None]
    ) -> Iterator[tuple[int, Result]]:
        from distributed import KilledWorker

        client, job = self._connect(len(items))
        submitted = client.map(function, [job] * len(items), items, pure=False)
        self.callback(_cancel, client, submitted)
        indices = {future.key: index for index, future in enumerate(submitted)}
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        for future in submitted:
            future.add_done_callback(finished.put)
        fatal = 0
        for _ in submitted:
            future = _next_finished(client, finished, waiting)
            try:
                yield indices[future.key], future.result()
            except KilledWorker:
                fatal += 1
            except futures.CancelledError:
                raise RunError("the connection to the Dask scheduler was lost") from None
        if fatal:
            raise RunError(
                f"{fatal} of {len(items)} tasks ended every worker that tried them, most likely "
                "for lack of memory; give each worker more"
            )


def _next_finished(
    client: Client, finished: queue.SimpleQueue[Future], waiting: Callable[[], None]
) -> Future:
    polls = 0
    while True:
        try:
            return finished.get(timeout=POLL_SECONDS)
        except queue.Empty:
            polls += 1
        if client.status in ("closing", "closed"):
            raise RunError("the connection to the Dask scheduler was lost")
        if polls == POLLS_BEFORE_NOTICE and client.status == "running" and not client.nthreads():
            tell("Waiting for workers to join the scheduler.")
        waiting()


def _cancel(client: Client, submitted: list[Future]) -> None:
    """A scheduler that is not ours would otherwise go on with an abandoned run."""
    unfinished = [future for future in submitted if not future.done()]
    if unfinished and client.status == "running":
        client.cancel(unfinished)
