"""Workers as the jobs of a batch system, through dask-jobqueue."""

from __future__ import annotations

import os
import re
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
from epiphase.sweep.dask.job_settings import settings_of
from epiphase.sweep.dask.queues import has_left_queue
from epiphase.sweep.execution import BATCH_SYSTEMS, Execution, RunError
from epiphase.sweep.progress import tell

#: A job whose workers have all been gone this long is given up. A job restarts a worker that
#: died in much less, and one that ends in good order says so at once.
SILENT_JOB_SECONDS = 30.0
#: One job may be pre-empted as it starts; this many in a row have a fault in their settings.
MOST_FALSE_STARTS = 3
#: The batch system is asked about a waiting job after the first of these times, and then at
#: doubling intervals up to the second: its controller serves everyone on the cluster.
QUEUE_SECONDS = (2.0, 60.0)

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
                yield Connection(client, _Supervisor(cluster, execution.scheduler))
        finally:
            if cluster is not None:
                # Closing repeats the error of a job that could not be submitted.
                with interrupts_deferred(), suppress(RuntimeError, OSError, AssertionError):
                    cluster.close()


@contextmanager
def _shared_folders(scratch: Path, logs: Path) -> Iterator[tuple[Path, Path]]:
    """Batch systems differ in how their directives read unusual paths, so these are avoided."""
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
    job = settings_of(execution)
    ours = {
        "job_name": "epiphase",
        "security": _new_keys(scratch) if execution.tls else None,
        "silence_logs": "critical",
    }
    http = {"dashboard": False, "dashboard_address": LOCAL_HTTP}
    extended = {
        "log_directory": job["log_directory"] or str(logs),
        "scheduler_options": http | dict(job["scheduler_options"]),
        "worker_extra_args": [
            *("--no-dashboard", "--dashboard-address", LOCAL_HTTP),
            *(job.get("worker_extra_args") or []),
        ],
        "job_script_prologue": [
            # As for local workers: the tasks return nothing that could be spilled.
            "export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False",
            *(job.get("job_script_prologue") or []),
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
        job_header: str
        _command_template: str

        def __init__(self, *arguments: Any, **options: Any) -> None:
            self.farewell = scratch / f"ended-{os.urandom(8).hex()}"
            self.last_seen: float | None = None
            trap = shlex.join(["trap", shlex.join(["touch", str(self.farewell)]), "EXIT"])
            options["job_script_prologue"] = [trap, *options["job_script_prologue"]]
            super().__init__(*arguments, **options)
            self.pause = QUEUE_SECONDS[0]
            self.ask_at = time.monotonic() + self.pause
            self.queue_options: list[str] = []
            # dask-jobqueue quotes nothing, and even the cache folder's path may have a space.
            for key in scratch.glob("tls-*.pem"):
                self._command_template = _quoting(key, self._command_template)
            if self.log_directory and re.search(r"\s", self.log_directory):
                self.job_header = _quoting(self.log_directory, self.job_header)

        def _job_id_from_submit_output(self, out: str) -> str:
            # A job that went to another of Slurm's clusters is unknown to the default one.
            self.queue_options = [f"--clusters={n}" for n in re.findall(r"on cluster (\S+)", out)]
            return super()._job_id_from_submit_output(out)

    return Job


def _quoting(path: Path | str, text: str) -> str:
    return text.replace(str(path), shlex.quote(str(path)))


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

    def __init__(self, cluster: Any, system: str) -> None:
        self._cluster = cluster
        self._system = system
        self._false_starts = 0

    def __call__(self) -> None:
        absent = self._cluster.sync(self._jobs_without_workers)
        ended = {name: job for name, job in absent.items() if self._has_ended(job)}
        for job in self._cluster.sync(self._strike, ended) if ended else ():
            if job.last_seen is not None:
                tell(f"The job {job.job_id} has ended early. Its blocks go to other workers.")
                continue
            tell(f"The job {job.job_id} left the queue before its workers joined.")
            self._false_starts += 1
            if self._false_starts >= MOST_FALSE_STARTS:
                raise RunError(
                    f"jobs end before their workers join; ask {self._system} about the job "
                    f"{job.job_id}, or see the logs in {job.log_directory}"
                )

    async def _jobs_without_workers(self) -> dict[str, Any]:
        cluster, absent = self._cluster, {}
        present = {worker.name for worker in cluster.scheduler.workers.values()}
        for name in cluster.workers.keys() & cluster.worker_spec.keys():
            job, suffixes = cluster.workers[name], cluster.worker_spec[name].get("group", [""])
            if any(f"{name}{suffix}" in present for suffix in suffixes):
                job.last_seen, self._false_starts = time.monotonic(), 0
            else:
                absent[name] = job
        return absent

    def _has_ended(self, job: Any) -> bool:
        now = time.monotonic()
        if job.farewell.exists():
            return True
        if job.last_seen is not None:
            return now - job.last_seen > SILENT_JOB_SECONDS
        if job.job_id is None or now < job.ask_at:
            return False
        # A job that never starts, or is killed outright, leaves no file.
        job.pause = min(2 * job.pause, QUEUE_SECONDS[1])
        job.ask_at = now + job.pause
        return has_left_queue(self._system, job.job_id, job.queue_options)

    async def _strike(self, jobs: dict[str, Any]) -> list[Any]:
        """Return the jobs that were struck: adaptive scaling may have cancelled some meanwhile."""
        names = [name for name, job in jobs.items() if self._cluster.workers.get(name) is job]
        names = [name for name in names if name in self._cluster.worker_spec]
        await self._cluster.scale_down(names)
        return [jobs[name] for name in names]
