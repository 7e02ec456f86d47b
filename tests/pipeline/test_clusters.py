"""The same bits from any workers and any blocks."""

import socket
import sys

import pytest
import runs

from epiphase.base.errors import InputError
from epiphase.sweep.dask import cluster

STUDY = runs.sis_grid(7, 9) | {"starts": {}}


@pytest.fixture
def expected(run, out):
    run(STUDY, block_points=63)
    return runs.values_of(out), (out / "points.csv").read_bytes()


@pytest.mark.parametrize("block_points", [1, 4, 20])
def test_any_block_size_gives_the_same_bits(run, expected, tmp_path, block_points):
    run(STUDY, tmp_path / "other", block_points)
    assert runs.differences(runs.values_of(tmp_path / "other"), expected[0]) == []
    assert (tmp_path / "other" / "points.csv").read_bytes() == expected[1]


def test_a_separate_scheduler_and_workers_give_the_same_bits(expected, tmp_path):
    port = runs.free_port()
    address = f"tcp://127.0.0.1:{port}"
    dask = [sys.executable, "-m", "dask"]
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [*dask, "worker", address, *loopback, "--no-nanny", "--nthreads", "2"]
    runs.write_study(tmp_path / "study.yaml", STUDY)
    # Relative paths must reach workers that run in another folder.
    command = runs.epiphase("run", "study.yaml", "--out", "remote", "--scheduler", address)
    with (
        runs.started([*dask, "scheduler", "--port", str(port), *loopback]) as scheduler,
        runs.started(worker) as first,
        runs.started(worker) as second,
    ):
        runs.complete([*command, "--no-figures", "--block-points", "9"], cwd=tmp_path)
        assert [process.poll() for process in (scheduler, first, second)] == [None] * 3
    assert runs.differences(runs.values_of(tmp_path / "remote"), expected[0]) == []


def test_an_address_at_which_nothing_answers(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler"), cluster.existing(address):
            pass
