"""Studies that are too large for the memory, and workers that exceed theirs."""

import re
import subprocess
import sys

import pytest
import runs

from epiphase import cli
from epiphase.app.running import run_study
from epiphase.base.errors import InputError
from epiphase.study.load import load_study
from epiphase.sweep import batch, memory, sizing
from epiphase.sweep.catalogue import layout_of
from epiphase.sweep.dask import cluster
from epiphase.sweep.execution import Execution, RunError

#: What the workflow gives a worker.
DEFAULT = Execution(memory_mb=4000)
DENSE, BANDED = "3 * (1 + sin(k * j) / 2) / {}", "where(abs(k - j) < 2, 1, 0)"


def study(groups, beta=DENSE, times=0, starts=1, **changes):
    rates = {"beta": beta.format(groups), "mu_S": 0.1, "mu_I": 0.1, "b": 0.1, "delta": 1}
    return {
        "model": "sis",
        "groups": groups,
        "parameters": rates,
        "starts": {f"s{number}": {"S": 0.99, "I": 0.01} for number in range(starts)},
        "time": {"end": 20, "points": times},
    } | changes


#: The sizes that docs/running.md says fit in a worker of the workflow.
LARGEST = {
    "dense groups": study(1500),
    "banded groups": study(5000, BANDED),
    "a point of 650 MB": study(40, times=10**6),
    "a point of 900 MB in several starts": study(14, times=10**6, starts=4),
}


def after(preparation, *arguments):
    """The command, in a Python that has first run some code."""
    code = f"{preparation}\nfrom epiphase.cli import main\nmain()"
    return [sys.executable, "-c", code, *map(str, arguments)]


@pytest.mark.parametrize("name", LARGEST)
def test_the_documented_sizes_are_accepted(name):
    assert memory.workers_that_fit(layout_of(load_study(LARGEST[name])), 1, DEFAULT) >= 1


@pytest.mark.parametrize(
    ("large", "advice"),
    [(study(2000), "couple fewer pairs"), (study(29, times=10**6, starts=4), "fewer times")],
)
def test_a_refusal_names_a_memory_that_is_accepted(large, advice):
    layout = layout_of(load_study(large))
    with pytest.raises(InputError, match=f"allowed 4 GB\n.*{advice}") as refusal:
        memory.require_enough(layout, DEFAULT)
    megabytes = int(re.search(r"solve:mem_mb=(\d+)", refusal.value.fix)[1])
    assert memory.workers_that_fit(layout, 1, Execution(memory_mb=megabytes)) == 1


@pytest.mark.parametrize("command", ["check", "run"])
def test_more_dense_groups_than_the_machine_holds_are_refused(command, tmp_path):
    # With no starts of its own, even checking the study would lay out every pair.
    file = runs.write_study(tmp_path / "dense.yaml", study(5000, "0.001", starts=0))
    small = "import distributed.system; distributed.system.MEMORY_LIMIT = 16 * 10**9"
    printed = runs.complete(after(small, command, file, "--out", tmp_path / "out"), status=2)
    assert re.search(r"dense\.yaml: a worker needs .* this machine has 16 GB", printed)
    assert not (tmp_path / "out").exists()


def test_a_batch_job_must_give_each_process_enough():
    layout = layout_of(load_study(study(1200)))
    with pytest.raises(InputError, match="a job gives each 2 GB"):
        memory.require_enough(layout, Execution("slurm", job={"cores": 8, "memory": "16 GB"}))
    memory.require_enough(layout, Execution("slurm", job={"cores": 4, "memory": "16 GB"}))


def test_only_as_many_workers_start_as_fit(tmp_path, monkeypatch):
    def local(execution, most_workers, scratch):
        raise RunError(f"{most_workers} workers")

    monkeypatch.setattr(cluster, "local", local)
    file = runs.write_study(tmp_path / "study.yaml", runs.sis_study())
    options = ["--cores", "8", "--memory-mb", "700", "--block-points", "1"]
    arguments = cli._parser().parse_args(["run", str(file), "--out", f"{tmp_path}/out", *options])
    with pytest.raises(RunError, match=r"^2 workers"):
        arguments.command(arguments)


def test_running_out_of_memory_gets_one_message(tmp_path, monkeypatch, capsys):
    def compute(*_):
        raise MemoryError

    monkeypatch.setattr(batch, "compute", compute)
    file = runs.write_study(tmp_path / "study.yaml", runs.sis_study())
    with pytest.raises(SystemExit, match="1"):
        cli.main(["run", str(file), "--out", str(tmp_path / "out")])
    assert "error: the memory ran out" in capsys.readouterr().err


def test_a_worker_past_its_limit_is_replaced(tmp_path):
    # Only the first worker is forked, so only it inherits this. Dask's second look at its memory
    # brings SIGKILL, and is put off so that SIGTERM alone decides.
    greedy = f"""
import time, pathlib, dask
dask.config.set({{"distributed.worker.memory.monitor-interval": "2s"}})
from epiphase.sweep import batch
def compute(*_):
    pathlib.Path({str(tmp_path / "exceeded")!r}).touch()
    held = b"x" * 600_000_000
    time.sleep(1000)
batch.compute = compute"""
    file = runs.write_study(tmp_path / "study.yaml", runs.sis_study())
    options = ["--cores", 1, "--memory-mb", 600, "--block-points", 3, "--no-figures"]
    runs.complete(after(greedy, "run", file, "--out", tmp_path / "again", *options))
    assert (tmp_path / "exceeded").exists()
    run_study(load_study(file), tmp_path / "calm", figures=False)
    assert runs.values_of(tmp_path / "again") == runs.values_of(tmp_path / "calm")


MANY_TIMES = runs.sis_study(time={"end": 20, "points": 10**6})


@pytest.mark.faults
def test_the_workflow_refuses_too_little_memory_and_then_runs_with_more(tmp_path):
    runs.write_study(tmp_path / "studies" / "a.yaml", MANY_TIMES)

    def command(megabytes):
        return runs.snakemake(tmp_path, "-c", 1, "--set-resources", f"solve:mem_mb={megabytes}")

    printed = runs.complete(command(350), status=1)
    runs.complete(command(re.search(r"`--set-resources solve:mem_mb=(\d+)`", printed)[1]))
    assert (tmp_path / "results" / "a" / "summary.json").exists()


@pytest.mark.faults
@pytest.mark.parametrize("megabytes", [300, 40], ids=["by every block", "by Python itself"])
def test_a_limit_that_is_exceeded_unforeseen_ends_the_run(tmp_path, megabytes):
    file = runs.write_study(tmp_path / "study.yaml", MANY_TIMES)
    blind = "from epiphase.sweep import memory; memory.workers_that_fit = lambda *_: None"
    options = ["--out", tmp_path / "out", "--cores", 1, "--memory-mb", megabytes]
    assert "lack of memory" in runs.complete(after(blind, "run", file, *options), status=1)


@pytest.mark.faults
@pytest.mark.parametrize("name", LARGEST)
def test_the_estimate_bounds_the_peak(name, tmp_path):
    file = runs.write_study(tmp_path / "study.yaml", LARGEST[name])
    peak = (
        "import atexit, resource\n"
        "atexit.register(lambda: print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))"
    )
    command = after(peak, "run", file, "--out", tmp_path / "out", "--no-figures")
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    used = 1024 * int(printed.split()[-1])
    layout = layout_of(load_study(file))
    estimate = memory.worker_bytes(layout, sizing.choose_blocks(layout).tile_points)
    print(f"{name}: {used:,} bytes used, {estimate:,} estimated")
    assert used <= estimate <= 2 * used
