"""Workers as the jobs of a batch system, through dask-jobqueue."""

from __future__ import annotations

import shlex
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
import dask_jobqueue
import platformdirs
from distributed import Client

from epiphase.errors import InputError
from epiphase.sweep.cluster import LOCAL_HTTP, SETTINGS, Connection, interrupts_deferred
from epiphase.sweep.execution import BATCH_SYSTEMS, Execution, RunError
from epiphase.sweep.progress import tell

#: A job whose workers have all been gone this long is given up. A job restarts a worker that
#: died in much less, and one that ends in good order says so at once.
SILENT_JOB_SECONDS = 30.0
#: One job may be pre-empted as it starts; this many in a row have a fault in their settings.
MOST_FALSE_STARTS = 3


@contextmanager
def batch_system(execution: Execution, scratch: Path, logs: Path) -> Iterator[Connection]:
    with dask.config.set(SETTINGS), _shared_folders(scratch, logs) as (scratch, logs):
        cluster = None
        try:
            with interrupts_deferred():
                cluster = _cluster(execution, scratch, logs)
                _submit_first_job(cluster, execution.scheduler)
                cluster.adapt(minimum_jobs=1, maximum_jobs=execution.max_jobs)
            with Client(cluster, set_as_default=False) as client:
                yield Connection(client, _Supervisor(cluster, scratch, logs))
        finally:
            if cluster is not None:
                # Closing repeats the error of a job that could not be submitted.
                with interrupts_deferred(), suppress(RuntimeError, OSError, AssertionError):
                    cluster.close()


@contextmanager
def _shared_folders(scratch: Path, logs: Path) -> Iterator[tuple[Path, Path]]:
    """dask-jobqueue writes paths into shell scripts unquoted, so no unusual one may reach it."""
    if shlex.quote(str(scratch)) == str(scratch) and "%" not in str(scratch):
        yield scratch, logs
        return
    plain = platformdirs.user_cache_path("epiphase") / "jobs"
    plain.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=plain, ignore_cleanup_errors=True) as private:
        yield Path(private), plain


def job_arguments(execution: Execution, scratch: Path, logs: Path) -> dict[str, Any]:
    """The arguments of a dask-jobqueue cluster: ours, overridden by the user's."""
    job = {key.replace("-", "_"): value for key, value in execution.job.items()}

    def configured(key: str) -> Any:
        return job.get(key, dask.config.get(f"jobqueue.{execution.scheduler}.{key}", None))

    cores = configured("cores") or 1
    ours = {
        "cores": cores,
        "processes": configured("processes") or cores,
        "memory": configured("memory") or f"{2 * cores} GB",
        "job_name": "epiphase",
        "log_directory": configured("log_directory") or str(logs),
        # Each run has its own keys, which reach the jobs as files that only their owner can read.
        "security": execution.tls or None,
        "shared_temp_directory": configured("shared_temp_directory") or str(scratch),
        "silence_logs": "critical",
    }
    http = {"dashboard": False, "dashboard_address": LOCAL_HTTP}
    extended = {
        "scheduler_options": http | dict(configured("scheduler_options") or {}),
        "worker_extra_args": [
            *("--no-dashboard", "--dashboard-address", LOCAL_HTTP),
            *(configured("worker_extra_args") or []),
        ],
        "job_script_prologue": [
            # As for local workers: the tasks return nothing that could be spilled.
            "export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False",
            *(configured("job_script_prologue") or []),
        ],
    }
    return ours | job | extended


def job_class(system: str, scratch: Path) -> type:
    """The batch system's kind of job, made to leave a file in `scratch` when it ends."""

    class Job(getattr(dask_jobqueue, BATCH_SYSTEMS[system]).job_cls):  # type: ignore[misc]
        def __init__(self, *arguments: Any, name: str, **options: Any) -> None:
            trap = shlex.join(["trap", shlex.join(["touch", str(scratch / name)]), "EXIT"])
            options["job_script_prologue"] = [trap, *options["job_script_prologue"]]
            super().__init__(*arguments, name=name, **options)

    return Job


def _cluster(execution: Execution, scratch: Path, logs: Path) -> Any:
    kind = getattr(dask_jobqueue, BATCH_SYSTEMS[execution.scheduler])
    try:
        arguments = job_arguments(execution, scratch, logs)
        return kind(job_cls=job_class(execution.scheduler, scratch), **arguments)
    except (TypeError, ValueError, RuntimeError) as error:
        cause = str(error).partition(". Very likely")[0]
        raise InputError(
            f"dask-jobqueue does not accept the settings of the job: {cause}",
            fix=f"Its documentation of {kind.__name__} lists them.",
        ) from None


def _submit_first_job(cluster: Any, system: str) -> None:
    """Adaptive scaling only logs a refused job and tries again, for ever."""

    async def submit() -> None:
        cluster.scale(jobs=1)
        await cluster

    try:
        cluster.sync(submit)
    except (RuntimeError, OSError) as error:
        cause = str(error).rpartition("stderr:")[2].strip()
        raise RunError(f"a job could not be submitted to {system}: {cause}") from None


class _Supervisor:
    """Strikes ended jobs from the cluster's plan, so that adaptive scaling submits others.

    Left alone, Dask goes on counting a job that was cancelled or ran out of time, and waits for it.
    """

    def __init__(self, cluster: Any, scratch: Path, logs: Path) -> None:
        self._cluster = cluster
        self._scratch = scratch
        self._logs = logs
        self._last_seen: dict[str, float] = {}
        self._false_starts = 0

    def __call__(self) -> None:
        for job in self._cluster.sync(self._strike_ended_jobs):
            if job in self._last_seen:
                tell("A job has ended early. Its blocks go to other workers.")
            else:
                self._false_starts += 1
        if self._false_starts >= MOST_FALSE_STARTS:
            raise RunError(f"jobs end before their workers join; their logs are in {self._logs}")

    async def _strike_ended_jobs(self) -> list[str]:
        now, ended = time.monotonic(), []
        present = {worker.name for worker in self._cluster.scheduler.workers.values()}
        for job, specification in self._cluster.worker_spec.items():
            if any(f"{job}{suffix}" in present for suffix in specification.get("group", [""])):
                self._last_seen[job], self._false_starts = now, 0
            elif (self._scratch / job).exists() or (
                now - self._last_seen.get(job, now) > SILENT_JOB_SECONDS
            ):
                ended.append(job)
        if ended:
            await self._cluster.scale_down(ended)
        return ended
