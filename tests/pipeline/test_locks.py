"""The lock, on file systems with and without `flock`."""

import errno
import fcntl
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import runs

from epiphase.base import locks
from epiphase.base.errors import InputError
from epiphase.numerics import cache
from epiphase.sweep.results import folder
from epiphase.sweep.results.status import status

HOLDER = """
import fcntl, pathlib, socket, sys
out, code, host = sys.argv[1:]
def refuse(*_):
    raise OSError(int(code), "no flock")
fcntl.flock = refuse
if host:
    socket.gethostname = lambda: host
from epiphase.base import locks
from epiphase.sweep.results.folder import Folder
locks.RENEWAL_SECONDS = 0.05
with Folder(pathlib.Path(out)).writing():
    print("held", flush=True)
    __import__("time").sleep(600)
"""


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK], ids=errno.errorcode.get)
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(folder, "LOCK_GRACE_SECONDS", 0)
    return request.param


@contextmanager
def holder(out, code, host):
    """A run that holds the lock of `out`, and is killed on leaving."""
    with runs.started([sys.executable, "-c", HOLDER, out, str(code), host]) as process:
        assert process.stdout.readline() == "held\n"
        yield


@pytest.mark.parametrize(("host", "lease"), [("", 1e9), ("another-node", 0.3)])
def test_a_living_run_keeps_others_out_and_a_killed_one_does_not(
    finished, run, no_flock, monkeypatch, host, lease
):
    with holder(finished, no_flock, host):
        assert "A run is writing here now" in status(finished)
        with pytest.raises(InputError, match="another run is writing here"):
            run(runs.sis_study())
    monkeypatch.setattr(locks, "LEASE_SECONDS", lease)
    assert run(runs.sis_grid(2, 2))["runs"] == 4
    assert "A run is writing" not in status(finished)


def test_contenders_take_turns(tmp_path, no_flock):
    counter = tmp_path / "counter"
    counter.write_text("0")

    def add_one(_):
        with locks.locked(tmp_path / "lock"):
            count = int(counter.read_text())
            time.sleep(0.002)
            counter.write_text(str(count + 1))

    with ThreadPoolExecutor(6) as threads:
        list(threads.map(add_one, range(30)))
    assert counter.read_text() == "30"


def test_compiled_code_is_kept(tmp_path, no_flock, monkeypatch):
    monkeypatch.setenv("EPIPHASE_CACHE", str(tmp_path))
    assert cache.load("probe", f"code = {no_flock}").code == no_flock
    assert len(list(tmp_path.glob("*/ready"))) == 1
