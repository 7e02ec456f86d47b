"""Workers as the jobs of a batch system, through dask-jobqueue."""

from __future__ import annotations

import os
import shlex
import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
import platformdirs
from distributed import Client, Security

from epiphase.base.errors import InputError
from epiphase.sweep.dask.cluster import LOCAL_HTTP, SETTINGS, Connection, interrupts_deferred
from epiphase.sweep.execution import BATCH_SYSTEMS, Execution, RunError
from epiphase.sweep.progress import tell

#: A job whose workers have all been gone this long is given up. A job restarts a worker that
#: died in much less, and one that ends in good order says so at once.
SILENT_JOB_SECONDS = 30.0
#: One job may be pre-empted as it starts; this many in a row have a fault in their settings.
MOST_FALSE_STARTS = 3

# Dask's own handling of a lost job would cancel its replacement, which has the same name.
_SETTINGS = SETTINGS | {"distributed.deploy.lost-worker-timeout": "100000h"}


@contextmanager
def batch_system(execution: Execution, scratch: Path, logs: Path) -> Iterator[Connection]:
    with dask.config.set(_SETTINGS), _shared_folders(scratch, logs) as (scratch, logs):
        cluster = None
        try:
            with interrupts_deferred():
                cluster = _cluster(execution, scratch, logs)
                _submit_first_job(cluster, execution.scheduler)
                cluster.adapt(minimum_jobs=1, maximum_jobs=execution.max_jobs)
            with Client(cluster, set_as_default=False) as client:
                yield Connection(client, _Supervisor(cluster, logs))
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


def _new_keys(folder: Path) -> Security:
    """Keys for one run, in files that only their owner can read."""
    made, paths = Security.temporary().get_tls_config_for_role("worker"), {}
    for part in ("cert", "key"):
        path = paths[part] = folder / f"tls-{part}.pem"
        path.touch(mode=0o600, exist_ok=False)
        path.write_text(made[part])
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{part}": str(path) for role in roles for part, path in paths.items()}
    return Security(require_encryption=True, tls_ca_file=str(paths["cert"]), **files)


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
        "security": _new_keys(scratch) if execution.tls else None,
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


def _cluster_class(system: str) -> Any:
    # Importing dask-jobqueue makes Ctrl-C exit silently with status 0, as if all were done.
    handler = signal.getsignal(signal.SIGINT)
    import dask_jobqueue

    if signal.getsignal(signal.SIGINT) is not handler:
        signal.signal(signal.SIGINT, handler)
    return getattr(dask_jobqueue, BATCH_SYSTEMS[system])


def job_class(system: str, scratch: Path) -> type:
    """The batch system's kind of job, made to leave a file in `scratch` when it ends."""

    class Job(_cluster_class(system).job_cls):  # type: ignore[misc]
        def __init__(self, *arguments: Any, **options: Any) -> None:
            self.farewell = scratch / f"ended-{os.urandom(8).hex()}"
            self.last_seen: float | None = None
            trap = shlex.join(["trap", shlex.join(["touch", str(self.farewell)]), "EXIT"])
            options["job_script_prologue"] = [trap, *options["job_script_prologue"]]
            super().__init__(*arguments, **options)

    return Job


def _cluster(execution: Execution, scratch: Path, logs: Path) -> Any:
    kind = _cluster_class(execution.scheduler)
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

    def __init__(self, cluster: Any, logs: Path) -> None:
        self._cluster = cluster
        self._logs = logs
        self._false_starts = 0

    def __call__(self) -> None:
        for job in self._cluster.sync(self._strike_ended_jobs):
            if job.last_seen is None:
                self._false_starts += 1
            else:
                tell(f"The job {job.job_id} has ended early. Its blocks go to other workers.")
        if self._false_starts >= MOST_FALSE_STARTS:
            raise RunError(f"jobs end before their workers join; their logs are in {self._logs}")

    async def _strike_ended_jobs(self) -> list[Any]:
        cluster, now, ended = self._cluster, time.monotonic(), {}
        present = {worker.name for worker in cluster.scheduler.workers.values()}
        for name in cluster.workers.keys() & cluster.worker_spec.keys():
            job, suffixes = cluster.workers[name], cluster.worker_spec[name].get("group", [""])
            if any(f"{name}{suffix}" in present for suffix in suffixes):
                job.last_seen, self._false_starts = now, 0
            elif job.farewell.exists() or now - (job.last_seen or now) > SILENT_JOB_SECONDS:
                ended[name] = job
        if ended:
            await cluster.scale_down(list(ended))
        return list(ended.values())
