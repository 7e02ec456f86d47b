"""Workers as the jobs of a real Slurm. `make test-cluster` runs these."""

import os
import signal
import sys

import pytest
import runs
import slurm as daemons
import yaml

pytestmark = pytest.mark.slurm

PROFILE = runs.ROOT / "workflow" / "profiles" / "slurm"


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    with daemons.running(tmp_path_factory.mktemp("slurm")) as found:
        yield found


def command(folder, name="grid", max_jobs=2, **job):
    """The shipped profile, with jobs that fit this machine and stay on loopback."""
    runs.write_study(folder / "studies" / f"{name}.yaml", runs.sis_grid(400, 400))
    job = {"cores": 1, "memory": "2 GB", "interface": "lo"} | job
    settings = yaml.safe_load((PROFILE / "dask.yaml").read_text())
    settings |= {"max_jobs": max_jobs, "job": settings["job"] | job, "block_points": 400}
    profile = folder / "profile"
    runs.write_study(profile / "dask.yaml", settings)
    (profile / "config.yaml").write_text((PROFILE / "config.yaml").read_text())
    return runs.snakemake(folder, "--profile", profile)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    study = runs.write_study(folder / "grid.yaml", runs.sis_grid(400, 400))
    runs.complete(runs.epiphase("run", study, "--out", folder / "out", "--no-figures"))
    return runs.values_of(folder / "out")


def test_slurm_itself_listens_only_on_loopback(slurm):
    servers = [member for daemon in slurm.daemons for member in runs.members(daemon)]
    assert {host for _, host in runs.listening(servers)} == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("name", "max_jobs", "cores"),
    [("grid", 2, 1), ("my $(grid)", 1, 2)],
    ids=["one of two jobs", "the only job, of two workers"],
)
def test_a_cancelled_job_changes_nothing(slurm, local, tmp_path, name, max_jobs, cores):
    out, earlier = tmp_path / "results" / name, len(slurm.jobs("all"))
    with runs.started(command(tmp_path, name, max_jobs, cores=cores), env=slurm.environment) as run:
        runs.wait_until(lambda: runs.finished_blocks(out), run)
        runs.wait_until(lambda: len(slurm.jobs("RUNNING")) == max_jobs, run)
        listeners = runs.listening([*runs.members(run), *slurm.workers()])
        victim = min(slurm.jobs("RUNNING"), key=int)
        script = " ".join(slurm.call("scontrol", "write", "batch_script", victim, "-"))
        slurm.call("scancel", victim)
        assert len(runs.finished_blocks(out)) < 400
        runs.finish(run)
    assert len(slurm.jobs("all")) - earlier <= 2 * max_jobs + 1, "jobs were submitted in vain"
    assert len(listeners) > 3
    assert {host for _, host in listeners} == {"127.0.0.1"}
    assert "tls://127.0.0.1" in script
    assert slurm.call("squeue", "-h", "-t", "all", "-j", victim, "-o", "%T") == ["CANCELLED"]
    assert runs.differences(runs.values_of(out), local) == []
    assert (out / "figures" / "phase_diagram.png").exists()
    assert slurm.jobs() == []


def test_ctrl_c_leaves_no_job(slurm, tmp_path):
    with runs.started(command(tmp_path), env=slurm.environment) as run:
        runs.wait_until(lambda: runs.finished_blocks(tmp_path / "results" / "grid"), run)
        os.killpg(run.pid, signal.SIGINT)
        assert "Interrupted" in run.communicate(timeout=30)[0]
        assert slurm.jobs() == []


def test_a_job_cancelled_in_the_queue_is_replaced_until_three_have_been(slurm, tmp_path):
    held = command(tmp_path, max_jobs=1, job_extra_directives="--hold")
    with runs.started(held, env=slurm.environment) as run:
        for _ in range(3):
            slurm.call("scancel", *runs.wait_until(lambda: slurm.jobs("PENDING"), run))
        assert "jobs end before their workers join" in runs.finish(run, status=1)
    assert slurm.jobs() == []


def test_a_home_with_a_space_holds_python_the_keys_and_the_logs(slurm, local, tmp_path):
    home = tmp_path / "Ann Lee"
    home.mkdir()
    (home / "environment").symlink_to(sys.prefix)
    python = home / "environment" / "bin" / "python"
    environment = slurm.environment | {"XDG_CACHE_HOME": str(home)}
    runs.complete([python, *command(home)[1:]], env=environment)
    assert runs.differences(runs.values_of(home / "results" / "grid"), local) == []
    assert list(home.glob("epiphase/jobs/*.err"))


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ({"queue": "elsewhere"}, "Invalid partition name"),
        ({"job_script_prologue": ["exit 3"]}, "jobs end before their workers join"),
        ({"wall_time": "1:00"}, "unexpected keyword argument 'wall_time'"),
    ],
)
def test_jobs_that_cannot_run_end_the_run_with_the_cause(slurm, tmp_path, job, message):
    assert message in runs.complete(command(tmp_path, **job), status=1, env=slurm.environment)
    assert slurm.jobs() == []
