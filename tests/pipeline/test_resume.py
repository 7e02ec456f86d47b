"""What is computed again, what is kept, and whose folder it is."""

import shutil

import numpy as np
import pytest
import runs
import xarray

from epiphase.base.errors import InputError
from epiphase.cube.store import Cube
from epiphase.sweep.results import folder
from epiphase.sweep.results.status import status


def edited(**parameters):
    study = runs.sis_study()
    study["parameters"] |= parameters
    return study


def test_a_second_run_does_nothing(finished, run, computed):
    before = runs.finished_blocks(finished)
    assert run(runs.sis_study())["runs"] == 12
    assert (computed, runs.finished_blocks(finished)) == ([], before)


def test_a_partial_cube_shows_pending_and_only_its_gaps_are_solved(finished, run, computed):
    expected = runs.files_of(finished)
    (finished / "cube.zarr" / "outcome" / "1.0.0").unlink()
    (finished / "cube.zarr" / "I" / "3.0.0.0.0").write_bytes(b"")
    outcome = xarray.open_zarr(finished / "cube.zarr").outcome
    assert (outcome == 0).all(["delta", "start"]).values.tolist() == [False, True, False, False]
    assert "incomplete; 9 of 12 points" in status(finished)
    assert "3 pending" in status(finished)
    run(runs.sis_study())
    assert sorted(computed) == [3, 4, 5, 9, 10, 11]
    assert runs.differences(runs.files_of(finished), expected) == []


def test_comments_titles_and_figure_settings_solve_nothing(finished, run, computed, tmp_path):
    study = runs.sis_study(about="A title", figures={"x": "delta"})
    path = runs.write_study(tmp_path / "renamed.yaml", study)
    path.write_text(f"# A comment\n{path.read_text()}".replace("c * (k + j)", "c*(k+j)"))
    assert run(path)["title"] == "A title"
    assert computed == []
    assert Cube.open(finished / "cube.zarr").decoded("study")["figures"] == {"x": "delta"}


@pytest.mark.parametrize(
    "study",
    [
        edited(b="1.01 * mu_S"),
        runs.sis_study(starts={"seeded": {"S": 0.9, "I": 0.1}}),
        runs.sis_study(solver={"rtol": 1e-8}),
        runs.sis_study(time={"end": 21, "points": 5, "unit": "days"}),
    ],
    ids=["parameter", "start", "tolerance", "window"],
)
def test_a_change_of_substance_solves_everything(finished, run, computed, study):
    run(study)
    assert sorted(computed) == list(range(12))


def test_a_new_solver_solves_everything(finished, run, computed, monkeypatch):
    for module in ("cube.layout", "sweep.tasks"):
        monkeypatch.setattr(f"epiphase.{module}.SOLVER_VERSION", 1000)
    run(runs.sis_study())
    assert sorted(computed) == list(range(12))


def test_model_files_and_tables_count_by_their_content(run, computed, tmp_path):
    model, rates = tmp_path / "model.yaml", tmp_path / "rates.csv"
    text = (runs.ROOT / "src" / "epiphase" / "model" / "builtin" / "sis.yaml").read_text()
    study = edited(mu_S={"file": "rates.csv"}) | {"model": "model.yaml", "sweep": {"c": [3]}}
    path = runs.write_study(tmp_path / "study.yaml", study)
    solved = []
    for model_text, rates_text in [
        (text, "female,0.01\nmale,0.012\n"),
        (f"# A comment\n{text}", "male,0.0120\r\nfemale,1e-2\r\n"),
        (text, "female,0.01\nmale,0.013\n"),
        (text.replace("b > 0 and mu_S > 0", "b > 1"), "female,0.01\nmale,0.013\n"),
    ]:
        model.write_text(model_text)
        rates.write_text(f"group,rate\n{rates_text}")
        run(path)
        solved.append(len(computed))
    assert solved == [1, 1, 2, 3]


def test_a_grown_axis_solves_only_its_new_points(finished, run, computed, tmp_path):
    grown = runs.sis_study(sweep={"c": [3, 1, 1.5, 1.9], "delta": [8, 12, 16, 20]})
    run(grown)
    assert sorted(computed) == [3, 7, 8, 9, 10, 11, 15]
    run(grown, tmp_path / "afresh")
    assert runs.differences(runs.files_of(finished), runs.files_of(tmp_path / "afresh")) == []


def test_cases_are_matched_by_content_and_not_by_label(run, computed, out):
    run(runs.sis_study(sweep={"c": {"cases": {"low": 1, "high": 3}}}))
    computed.clear()
    run(runs.sis_study(sweep={"c": {"cases": {"low": 3, "high": 4}}}))
    assert computed == [1]
    r0 = Cube.open(out / "cube.zarr").read("R0", np.arange(2))
    assert r0[1] / r0[0] == pytest.approx(4 / 3)


def test_a_longer_sample_keeps_its_beginning(run, computed):
    for points in (4, 8):
        computed.clear()
        sample = {"points": points, "ranges": {"c": {"from": 1, "to": 3}}}
        run(runs.sis_study(sweep={}, sample=sample))
    assert sorted(computed) == [4, 5, 6, 7]


def test_old_results_stay_whole_until_replaced(finished, run, client, computed, disk_fills):
    before, study = runs.files_of(finished), edited(b="1.01 * mu_S")
    disk_fills(run, study, client)
    assert runs.files_of(finished) == before
    assert "a replacement, for an edited study: incomplete" in status(finished)
    kept = 12 - 3 * len(folder.Folder(finished).replacements()[0].missing_blocks(["outcome"]))
    computed.clear()
    run(study)
    assert len(computed) == 12 - kept
    assert runs.files_of(finished) != before
    assert [path.name for path in (finished / ".epiphase").iterdir() if path.is_dir()] == []


def test_undoing_an_edit_solves_nothing(finished, run, client, computed, disk_fills):
    before = runs.files_of(finished)
    disk_fills(run, edited(b="1.01 * mu_S"), client)
    computed.clear()
    run(runs.sis_study())
    assert (computed, runs.files_of(finished)) == ([], before)


@pytest.mark.parametrize("lost", ["cube.zarr", "summary.json", "points.csv"])
def test_whatever_is_deleted_comes_back(finished, run, computed, lost):
    expected = runs.files_of(finished)
    shutil.move(finished / lost, finished.parent)
    run(runs.sis_study())
    assert len(computed) == (12 if lost == "cube.zarr" else 0)
    assert runs.differences(runs.files_of(finished), expected) == []


@pytest.mark.parametrize("theirs", ["thesis.tex", "summary.json", "cube.zarr/data"])
def test_a_folder_that_is_not_ours_is_left_alone(run, out, theirs):
    (out / theirs).parent.mkdir(parents=True)
    (out / theirs).write_text("mine")
    before = sorted(out.rglob("*"))
    with pytest.raises(InputError, match=r"did not write|not a cube that epiphase wrote"):
        run(runs.sis_study())
    assert sorted(out.rglob("*")) == before
    assert (out / theirs).read_text() == "mine"


def test_a_users_own_files_outlast_a_replacement(finished, run):
    own = [finished / "notes.txt", finished / "figures" / "mine.png"]
    for path in own:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    run(edited(b="1.01 * mu_S"))
    assert [path.read_text() for path in own] == ["mine", "mine"]


def test_a_second_writer_is_refused(finished, run, monkeypatch):
    monkeypatch.setattr(folder, "LOCK_GRACE_SECONDS", 0)
    with folder.Folder(finished).writing():
        assert "A run is writing here now" in status(finished)
        with pytest.raises(InputError, match="another run is writing here"):
            run(runs.sis_study())


def test_verify_finds_damage_and_the_next_run_mends_it(finished, run, computed, command):
    expected, cube = runs.files_of(finished), finished / "cube.zarr"
    flipped = bytearray((cube / "I" / "0.0.0.0.0").read_bytes())
    flipped[len(flipped) // 2] ^= 1
    (cube / "I" / "0.0.0.0.0").write_bytes(flipped)
    (cube / "R0" / "2.0").unlink()
    (cube / "c" / "0").write_bytes(b"nonsense")
    (cube / "limit" / ".zarray").write_text("{")
    code, printed = command("verify", finished, "--sample", "0")
    assert code == 1
    for finding in ("damaged: I/0.0.0.0.0", "missing: R0/2.0", "c/0", "limit/.zarray"):
        assert finding in printed
    run(runs.sis_study())
    assert sorted(computed) == [0, 1, 2, 6, 7, 8]
    assert runs.differences(runs.files_of(finished), expected) == []


def test_verify_finds_a_wrong_value_with_scipy_and_repairs_it(finished, command):
    expected, cube = runs.files_of(finished), Cube.open(finished / "cube.zarr")
    cube.write_block(3, {"limit": 1.01 * cube.read_block("limit", 3)})
    code, printed = command("verify", finished, "--sample", "3", "--seed", "4", "--repair")
    assert "SciPy differs: c = 3.0" in printed
    assert "SciPy confirms 3 of 3 points solved again" in printed.partition("After repair")[2]
    assert code == 0
    assert runs.differences(runs.files_of(finished), expected) == []
