"""The short form of tests/faults.py, and other runs in processes of their own."""

import os
import signal

import faults
import pytest
import runs


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    return faults.Bench(tmp_path_factory.mktemp("faults"), (24, 100), block_points=100)


def test_sigkill_to_the_whole_run(bench):
    assert bench.kill_run() > 0


def test_sigkill_to_one_worker(bench):
    bench.kill_worker()


def test_a_full_disk(bench):
    assert bench.run_out_of_space(bench.size_limits()[-1]) == 24


@pytest.mark.parametrize("ending", ["Ctrl-C", "SIGKILL to the command alone"])
def test_a_local_run_listens_only_on_loopback_and_leaves_no_process(tmp_path, ending):
    study = runs.write_study(tmp_path / "long.yaml", runs.sis_grid(100, 100))
    command = runs.epiphase("run", study, "--out", tmp_path / "out", "--block-points", 5)
    with runs.started([*command, "--cores", "2"]) as process:
        runs.wait_until(lambda: runs.finished_blocks(tmp_path / "out"), process)
        listeners = runs.listening(runs.members(process))
        if ending == "Ctrl-C":
            os.killpg(process.pid, signal.SIGINT)
            assert "Interrupted" in runs.finish(process, status=130)
        else:
            process.kill()
        runs.wait_until(lambda: not runs.members(process))
    assert len(runs.finished_blocks(tmp_path / "out")) < 1000
    assert len({server for server, _ in listeners}) == 3
    assert {host for _, host in listeners} == {"127.0.0.1"}
