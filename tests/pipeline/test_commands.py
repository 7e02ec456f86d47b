"""What the commands print, and how they refuse."""

import shutil
from types import SimpleNamespace

import pytest
import runs

from epiphase.app.workflow import Project
from epiphase.base.errors import InputError
from epiphase.cli import main
from epiphase.model.load import builtin_names
from epiphase.sweep import progress
from epiphase.sweep.execution import Execution


def refusal(capsys, *arguments):
    with pytest.raises(SystemExit) as end:
        main(list(map(str, arguments)))
    assert end.value.code == 2
    return capsys.readouterr().err


def test_check_describes_a_study(capsys):
    main(["check", str(runs.ROOT / "config" / "studies" / "sis_two_sex.yaml")])
    printed = capsys.readouterr().out
    for fact in ("I' = ", "points  2 ", "R0      0.97456 to 1.02585", "disk    ", "time    "):
        assert fact in printed


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("sweep:", "swep:", "Did you mean 'sweep'"),
        ("b: mu_S", "b: mu_s", "Did you mean 'mu_S'"),
        ("b: mu_S", "b: 2 * b", "'b' is circular: b -> b"),
        ("b: mu_S", "b: [1, 2, 3]", "'b' has 3 values, but there are 2 groups"),
        ("b: mu_S", "b: 2.5 - c", "'b' is -0.5 at c = 3, but it cannot be negative"),
        (
            "b: mu_S",
            "b: __import__('os').getcwd()",
            "An expression is arithmetic on names and numbers",
        ),
    ],
)
@pytest.mark.parametrize("command", ["check", "run"])
def test_bad_input_is_refused_before_anything_is_written(
    tmp_path, capsys, command, old, new, cause
):
    study = runs.write_study(tmp_path / "study.yaml", runs.sis_study())
    text = study.read_text()
    study.write_text(text.replace(old, new))
    message = refusal(capsys, command, study, "--out", tmp_path / "out")
    line = text[: text.index(old)].count("\n") + 1
    assert cause in message.partition(f"study.yaml, line {line}: ")[2]
    assert not (tmp_path / "out").exists()


def test_a_study_beyond_the_limits_is_refused_with_advice(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**9))
    study = runs.sis_grid(1000, 1000) | {"time": {"points": 201}}
    message = refusal(capsys, "check", runs.write_study(tmp_path / "study.yaml", study))
    assert "has 1 GB free" in message
    assert "points: 0" in message
    study = runs.write_study(tmp_path / "study.yaml", runs.sis_grid(10**5, 10**5))
    assert "the limit is 100,000,000" in refusal(capsys, "run", study, "--out", tmp_path / "out")


@pytest.mark.parametrize("command", ["plot", "status", "verify"])
def test_a_folder_without_a_cube_is_refused(tmp_path, capsys, command):
    assert "there is no cube here" in refusal(capsys, command, tmp_path)


def test_models_lists_every_built_in(capsys):
    main(["models"])
    printed = capsys.readouterr().out
    assert all(f"\n{name}: " in f"\n{printed}" for name in builtin_names())
    assert "I' = S * sum(beta[k, j] * I[j]) - (mu_I + delta) * I" in printed
    assert "no built-in model 'flu'" in refusal(capsys, "models", "flu")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"scheduler": "slrum"}, "Did you mean 'slurm'"),
        ({"cores": 0}, "cores must be a whole number"),
        ({"tls": "maybe"}, "true or false"),
    ],
)
def test_bad_execution_settings(settings, cause):
    with pytest.raises(InputError, match=cause):
        Execution(**settings)


@pytest.mark.parametrize(
    ("config", "cause"),
    [({"study": "a.yaml"}, "Did you mean 'studies'"), ({"studies": "none/*"}, "no study file")],
)
def test_bad_workflow_settings(capsys, config, cause):
    with pytest.raises(SystemExit) as end:
        Project.load(config)
    assert end.value.code == 2
    assert cause in capsys.readouterr().err


def test_a_log_gets_lines_with_the_time_remaining(capsys, monkeypatch):
    clock = iter([0, 10, 40])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    with progress.progress("study", 4000) as advance:
        advance(1000)
        advance(3000)
    assert capsys.readouterr().err.splitlines() == [
        "study: 1,000 of 4,000 points, about 30 s remaining",
        "study: 4,000 points in 40 s",
    ]
