"""What `epiphase check` promises of a run's time, and how long it takes itself."""

import multiprocessing
import os
import signal
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
import runs

from epiphase.study.load import load_study
from epiphase.sweep import batch, stages, tasks, trial
from epiphase.sweep.execution import Execution, RunError
from epiphase.sweep.preview import preview

# The trial's process is forked, to inherit what a test patches.
pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


@pytest.fixture(autouse=True)
def forked(monkeypatch):
    monkeypatch.setattr(trial, "start_method", lambda: "fork")
    monkeypatch.setattr(trial, "TOTAL_SECONDS", runs.PATIENCE_SECONDS)


def for_ever(*_):
    threading.Event().wait()


def lines(study):
    found = list(preview(load_study(study), Path(), Execution(cores=1)))
    assert multiprocessing.active_children() == []
    return {line.partition(" ")[0]: line.partition(" ")[2].strip() for line in found}


@pytest.mark.parametrize(
    ("study", "a_point", "promise"),
    [
        (runs.sis_study(sweep={"c": [2]}), 74, "roughly 77 s"),
        (runs.sis_grid(10, 10), 1, "roughly 103 s"),
        (runs.sis_grid(100, 100), 0.01, "roughly 103 s"),
    ],
    ids=["one point", "one block", "several blocks"],
)
def test_the_time_comes_from_a_trial(monkeypatch, study, a_point, promise):
    clock = [0.0]

    def compute(layout, points, *_):
        clock[0] += a_point * len(points)

    monkeypatch.setattr(batch, "compute", compute)
    fake = SimpleNamespace(process_time=lambda: clock[0], monotonic=trial.time.monotonic)
    monkeypatch.setattr(trial, "time", fake)
    assert lines(study)["time"].startswith(f"{promise} on 1 core")


def test_a_trial_that_does_not_finish_gives_a_lower_bound(monkeypatch):
    monkeypatch.setattr(batch, "compute", for_ever)
    monkeypatch.setattr(trial, "SOLVING_SECONDS", 1)
    found = lines(runs.sis_study())
    assert found["time"].startswith("at least ")
    assert "a trial of 1 point did not finish" in found["time"]
    assert " to " in found["R0"]


@pytest.mark.parametrize(
    ("module", "name"), [(stages, "require_runnable"), (trial, "reproduction_number")]
)
def test_no_step_can_hold_it_up(monkeypatch, module, name):
    monkeypatch.setattr(module, name, for_ever)
    monkeypatch.setattr(trial, "TOTAL_SECONDS", 0.5)
    found = lines(runs.sis_study())
    assert found["R0"] == "not found in the time allowed"
    assert found["time"].startswith("at least ")
    assert module is not stages or "no time to check" in found["warning:"]


def test_a_trial_that_is_killed_is_reported(monkeypatch):
    monkeypatch.setattr(tasks, "prepare", lambda _: os.kill(os.getpid(), signal.SIGKILL))
    with pytest.raises(RunError, match="the trial was killed"):
        lines(runs.sis_study())
