"""The scripts of batch jobs, and jobs that never start. Shell scripts stand in for Slurm."""

import json
import os
import shlex
import stat
import subprocess
import sys

import dask
import pytest
import runs

from epiphase.app.running import run_study
from epiphase.base.errors import InputError
from epiphase.study.load import load_study
from epiphase.sweep.dask import jobqueue
from epiphase.sweep.dask.queues import has_left_queue
from epiphase.sweep.execution import BATCH_SYSTEMS, Execution, RunError

UNKNOWN = "echo 'slurm_load_jobs error: Invalid job id specified' >&2; exit 1"


def script_of(system, folder, **job):
    arguments = jobqueue.job_arguments(Execution(system, job=job), folder, folder / "logs")
    del arguments["scheduler_options"], arguments["silence_logs"]
    return jobqueue.job_class(system, folder)("tls://127.0.0.1:1", **arguments).job_script()


def program(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Put shell scripts on the PATH, by name."""
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    return lambda **bodies: [program(tmp_path / "bin" / name, bodies[name]) for name in bodies]


@pytest.mark.parametrize("system", BATCH_SYSTEMS)
def test_a_job_uses_tls_and_the_users_settings(system, tmp_path):
    job = {"cores": 4, "memory": "8 GB", "queue": "long", "job_script_prologue": ["module load x"]}
    script = script_of(system, tmp_path, **job)
    for part in ("long", "module load x", "--nworkers 4", f"--tls-key {tmp_path}/tls-key.pem"):
        assert part in script
    assert stat.S_IMODE((tmp_path / "tls-key.pem").stat().st_mode) == 0o600


@pytest.mark.parametrize("system", BATCH_SYSTEMS)
@pytest.mark.parametrize("is_given", [False, True])
def test_a_script_runs_from_paths_with_spaces(system, is_given, tmp_path, monkeypatch):
    folder = tmp_path / "Ann's $(work) (old)"
    python = program(folder / "python", 'printf "%s\\n" "$@"')
    if not is_given:
        monkeypatch.setattr(sys, "executable", str(python))
    script = script_of(system, folder, **{"python": str(python)} if is_given else {})
    done = subprocess.run(["bash", "-c", script], capture_output=True, text=True, check=True)
    assert str(folder / "tls-key.pem") in done.stdout.splitlines()
    assert shlex.quote(str(folder / "logs")) in script


def test_python_may_be_a_command(tmp_path):
    script = script_of("slurm", tmp_path, python="apptainer exec x.sif python")
    assert "\napptainer exec x.sif python -m " in script


@pytest.mark.parametrize("in_dask", [False, True])
def test_one_string_stands_for_a_list(in_dask, tmp_path):
    job = {
        "job-script-prologue": "module load x\nmodule load y",
        "job-extra-directives": "--qos=long\n--nice=5\n",
        "job-directives-skip": "--mem",
        "worker-extra-args": "--lifetime 55m",
    }
    with dask.config.set({f"jobqueue.slurm.{key}": job[key] for key in job if in_dask}):
        lines = script_of("slurm", tmp_path, **{} if in_dask else job).splitlines()
    wanted = ["module load x", "module load y", "#SBATCH --qos=long", "#SBATCH --nice=5"]
    assert {*wanted, "#SBATCH -n 1"} <= set(lines)
    assert not any("--mem=" in line for line in lines)
    assert " --lifetime 55m" in lines[-1]


def test_a_line_that_yaml_took_for_a_mapping_is_refused(tmp_path):
    with pytest.raises(InputError, match="Put quotes round"):
        script_of("slurm", tmp_path, job_script_prologue=[{"echo note": "x"}])


@pytest.mark.parametrize("walltime", ["12:00:00", "30:00", "720", "01:00:00", "2-00:00:00"])
def test_dasks_own_file_is_read_as_typed(walltime, tmp_path, monkeypatch):
    text = f"jobqueue:\n  slurm:\n    walltime: {walltime}\n    account: 0123\n"
    (tmp_path / "jobqueue.yaml").write_text(text)
    monkeypatch.setattr(dask.config, "paths", [str(tmp_path)])
    read = dask.config.collect([str(tmp_path)], env={})["jobqueue"]["slurm"]
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in read.items()}):
        lines = script_of("slurm", tmp_path).splitlines()
    assert {f"#SBATCH -t {walltime}", "#SBATCH -A 0123"} <= set(lines)


def test_the_workflow_submits_a_walltime_as_typed(commands, tmp_path):
    commands(sbatch=f'cp "$1" {tmp_path}/script; echo "no partition" >&2; exit 1')
    runs.write_study(tmp_path / "studies" / "a.yaml", runs.sis_study())
    (tmp_path / "dask.yaml").write_text(
        "scheduler: slurm\njob:\n  interface: lo\n  walltime: 12:00:00\n"
    )
    command = runs.snakemake(tmp_path, "--cores", 1, "--configfile", tmp_path / "dask.yaml")
    assert "could not be submitted to slurm: no partition" in runs.complete(command, status=1)
    assert "\n#SBATCH -t 12:00:00\n" in (tmp_path / "script").read_text()


@pytest.mark.parametrize(
    ("system", "answer", "has_left"),
    [
        ("slurm", UNKNOWN, True),
        ("slurm", "true", True),
        ("slurm", "echo CANCELLED None", True),
        ("slurm", "echo PENDING launch failed requeued held", True),
        ("slurm", "echo PENDING Resources", False),
        ("slurm", "echo RUNNING None", False),
        ("slurm", "echo 'Unable to contact slurm controller' >&2; exit 1", False),
        ("pbs", "echo 'qstat: Unknown Job Id 7.head' >&2; exit 153", True),
        ("pbs", "echo '    job_state = C'", True),
        ("pbs", "echo '    job_state = Q'", False),
        ("sge", "echo 'Following jobs do not exist:' >&2; exit 1", True),
        ("sge", "echo 'job_number: 7'", False),
        ("lsf", "echo EXIT", True),
        ("lsf", "echo PEND", False),
    ],
)
def test_only_a_clear_answer_ends_the_wait_for_a_job(commands, system, answer, has_left):
    commands(squeue=answer, qstat=answer, bjobs=answer)
    assert has_left_queue(system, "7") is has_left


@pytest.fixture
def submit(commands, tmp_path, monkeypatch):
    """Run a study on a Slurm that loses its first `lost` jobs, and return how many it was sent."""
    monkeypatch.setattr(jobqueue, "QUEUE_SECONDS", (0.1, 0.1))

    def submit(lost):
        commands(
            sbatch=f"""cd {tmp_path}; echo >> jobs; n=$(wc -l < jobs); cp "$1" job$n
            if [ $n -gt {lost} ]; then bash job$n > log$n 2>&1 < /dev/null & fi
            echo Submitted batch job $n on cluster far""",
            squeue=f"""[ $5 -gt {lost} ] && [ "$6" = --clusters=far ] && echo RUNNING None && exit
            {UNKNOWN}""",
            scancel="true",
        )
        execution = Execution("slurm", max_jobs=1, job={"interface": "lo"})
        run_study(load_study(runs.sis_study()), tmp_path / "out", execution, figures=False)
        return len((tmp_path / "jobs").read_text())

    return submit


def test_a_job_that_leaves_the_queue_unstarted_is_replaced(submit, tmp_path):
    assert submit(lost=1) == 2
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["verdicts"]["agrees"] == 12


def test_jobs_that_keep_leaving_the_queue_end_the_run(submit):
    with pytest.raises(RunError, match="ask slurm about the job 3"):
        submit(lost=100)
