"""Asking a batch system whether a job is still in its queue."""

from __future__ import annotations

import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass

#: A controller that takes longer than this is asked again later.
ANSWER_SECONDS = 20


@dataclass(frozen=True)
class _Query:
    #: The job's number follows it.
    command: tuple[str, ...]
    #: Found in the answer about a job that has ended, is unknown, or is stuck in a state of error.
    gone: str


_QUERIES = {
    "slurm": _Query(
        ("squeue", "--noheader", "--states=all", "--format=%T %r", "--jobs"),
        r"Invalid job id|launch.failed.requeued.held|DependencyNeverSatisfied|^(BOOT_FAIL|CANCELLED"
        r"|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT)\b",
    ),
    "pbs": _Query(("qstat", "-f"), r"Unknown Job Id|Job has finished|job_state = [CF]$"),
    "sge": _Query(("qstat", "-j"), r"jobs do not exist|^error reason"),
    "lsf": _Query(("bjobs", "-noheader", "-o", "stat"), r"is not found|^(DONE|EXIT)\b"),
}


def has_left_queue(system: str, job_id: str, options: Sequence[str] = ()) -> bool:
    """Return whether the batch system says that this job will not run, or run any further.

    No answer is not such an answer: a controller can be down for a while and keep its queue.
    """
    query = _QUERIES[system]
    try:
        answer = subprocess.run(
            [*query.command, job_id, *options],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=ANSWER_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    text = f"{answer.stdout}\n{answer.stderr}".strip()
    return bool(re.search(query.gone, text, re.MULTILINE)) if text else answer.returncode == 0
