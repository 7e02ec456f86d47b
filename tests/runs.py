"""Running the product as a user does, and comparing what it leaves."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import yaml

from epiphase.cube.store import Cube

ROOT = Path(__file__).parent.parent
#: Far longer than any step takes, even with a cold compile cache on a busy machine.
PATIENCE_SECONDS = 240


def sis_study(**changes):
    """A two-group SIS study across its threshold. All such studies share one compiled kernel."""
    return {
        "model": "sis",
        "groups": ["female", "male"],
        "parameters": {
            "beta": "c * (k + j)",
            "mu_S": ["1/85", "1/80"],
            "mu_I": ["1/75", "1/70"],
            "b": "mu_S",
            "delta": 12,
        },
        "sweep": {"c": [1, 1.9, 2, 3], "delta": [8, 12, 16]},
        "starts": {"seeded": {"S": 0.99, "I": 0.01}},
        "time": {"end": 20, "points": 5, "unit": "days"},
    } | changes


def sis_grid(rows, columns):
    return sis_study(
        sweep={
            "c": {"from": 0.5, "to": 4, "points": rows},
            "delta": {"from": 4, "to": 20, "points": columns},
        }
    )


def write_study(path, study):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml.safe_dump(study, sort_keys=False, allow_unicode=True), encoding="utf-8")
    return path


def epiphase(*arguments):
    return [sys.executable, "-m", "epiphase", *map(str, arguments)]


def snakemake(folder, *arguments):
    """The project's own Snakefile, on `folder`/studies and into `folder`/results."""
    return [
        *(sys.executable, "-m", "snakemake", "--snakefile", str(ROOT / "Snakefile")),
        *("--directory", str(folder), *map(str, arguments)),
        *("--config", "studies=studies", "results=results"),
    ]


@contextmanager
def started(command, **options):
    """A process in a group of its own, all of which is killed on leaving."""
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        **options,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def finish(process, status=0):
    """What a process printed, once it has ended with this status and no traceback."""
    output, _ = process.communicate(timeout=PATIENCE_SECONDS)
    assert process.returncode == status, f"status {process.returncode}:\n{output}"
    assert "Traceback" not in output, output
    return output


def complete(command, status=0, **options):
    with started(command, **options) as process:
        return finish(process, status)


def wait_until(condition, process=None):
    """The first true value of `condition()`, which must come while `process` still runs."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert process is None or process.poll() is None, f"it ended:\n{process.stdout.read()}"
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return value


def members(process):
    """The living processes of a group that `started` made."""
    found = []
    for other in psutil.process_iter():
        with suppress(psutil.Error, ProcessLookupError):
            if os.getpgid(other.pid) == process.pid and other.status() != psutil.STATUS_ZOMBIE:
                found.append(other)
    return found


def listening(processes):
    """Each (process, host) of a listening socket."""
    found = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            sockets = process.net_connections("inet")
            found += [(process, s.laddr.ip) for s in sockets if s.status == psutil.CONN_LISTEN]
    return found


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def finished_blocks(out):
    """When each block of the cube in `out` was written."""
    chunks = (out / "cube.zarr" / "outcome").glob("[0-9]*")
    return {chunk.name: chunk.stat().st_mtime_ns for chunk in chunks}


def files_of(out):
    """Every byte of the cube, the table and the summary."""
    paths = [*(out / "cube.zarr").rglob("*"), out / "points.csv", out / "summary.json"]
    return {str(path.relative_to(out)): path.read_bytes() for path in paths if path.is_file()}


def values_of(out):
    """The bits of each array, however it is cut into chunks."""
    cube = Cube.open(out / "cube.zarr")
    return {
        name: b"".join(array.read_chunk(cube.path, c).tobytes() for c in range(array.tiling.count))
        for name, array in cube.arrays.items()
    }


def differences(found, expected):
    """The keys at which two mappings differ: their values are too long for a message."""
    return sorted(key for key in found.keys() | expected if found.get(key) != expected.get(key))
