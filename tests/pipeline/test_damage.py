"""Damage is seen, and nothing but a point's own result is stored as its result."""

import importlib
import json
import pickle
import shutil

import numpy as np
import pytest
import runs

import epiphase
from epiphase import InputError, RunError, open_cube
from epiphase.base.outcomes import Outcome
from epiphase.cube.store import Cube
from epiphase.cube.tiling import Tiling
from epiphase.study.load import load_study
from epiphase.sweep import batch, catalogue

REFINED = runs.sis_study(sweep={"c": [0.5, 1, 1.5, 3]}, refine={"tolerance": 1e-4})


def cut_to_lines(path):
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:8]))


def change_a_count(path):
    path.write_text(json.dumps(json.loads(path.read_text()) | {"runs": 13}))


@pytest.mark.parametrize("recorded", [True, False], ids=["recorded", "copied"])
@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("points.csv", cut_to_lines),
        ("points.csv", lambda path: path.write_bytes(path.read_bytes().replace(b"1", b"2"))),
        ("points.csv", lambda path: path.unlink()),
        ("summary.json", cut_to_lines),
        ("summary.json", change_a_count),
    ],
)
def test_a_damaged_table_or_summary_is_found_and_written_again(
    finished, run, command, computed, capsys, name, damage, recorded
):
    expected = runs.files_of(finished)
    if not recorded:
        shutil.rmtree(finished / ".epiphase")
    assert command("verify", finished, "--sample", 0)[0] == 0
    damage(finished / name)
    status, printed = command("verify", finished, "--sample", 0)
    assert (status, f": {name}" in printed) == (1, True)
    run(runs.sis_study())
    assert "up to date" not in capsys.readouterr().err
    assert (computed, runs.differences(runs.files_of(finished), expected)) == ([], [])


@pytest.mark.parametrize("chunk", ["R0/2.0", "outcome/1.0.0", "c/0"])
@pytest.mark.parametrize("kept_bytes", [None, 0, 10], ids=["missing", "empty", "truncated"])
def test_a_lost_chunk_is_an_error_that_names_the_repair(finished, command, chunk, kept_bytes):
    expected, path = runs.files_of(finished), finished / "cube.zarr" / chunk
    if kept_bytes is None:
        path.unlink()
    else:
        path.write_bytes(path.read_bytes()[:kept_bytes])
    with pytest.raises(InputError, match=rf"(?s){chunk}.*verify --repair"):
        open_cube(finished).load()
    status, printed = command("plot", finished)
    assert (status, "verify --repair" in printed) == (2, True)
    assert command("verify", finished, "--sample", 0, "--repair")[0] == 0
    assert runs.differences(runs.files_of(finished), expected) == []


def test_an_unfinished_cube_tells_pending_chunks_from_lost_ones(run, out, command):
    run(REFINED)
    shutil.rmtree(out / ".epiphase")
    for name in ("summary.json", "points.csv", "cube.zarr/boundary_c/0.0"):
        (out / name).unlink()
    for name in ("outcome/1.0", "R0/1"):
        (out / "cube.zarr" / name).unlink()
    cube = open_cube(out).load()
    assert np.isnan(cube.R0.values).tolist() == [False, False, True, True]
    assert "0 damaged files, 0 missing, 1 blocks" in command("verify", out, "--sample", 0)[1]
    (out / "cube.zarr" / "R0" / "0").unlink()
    with pytest.raises(InputError, match="verify --repair"):
        open_cube(out).load()
    assert "verify --repair" in command("status", out)[1]


@pytest.mark.parametrize("name", ["sensitivity", "backward_bifurcation", "limit_cycle"])
def test_a_cube_knows_which_of_its_arrays_come_last(name, tmp_path):
    for study in (REFINED, runs.ROOT / "config" / "studies" / f"{name}.yaml"):
        layout = catalogue.layout_of(load_study(study))
        cube = layout.cube(tmp_path, Tiling.of(layout.study.shape, 100))
        first = catalogue.first_stage_arrays(layout)
        assert cube.derived_arrays == layout.stored_variables.keys() - first


def test_a_value_that_verify_doubts_is_not_reused(finished, run, command, computed):
    cube = Cube.open(finished / "cube.zarr")
    cube.write_block(3, {"limit": 1.01 * cube.read_block("limit", 3)})
    assert command("verify", finished, "--sample", 3, "--seed", 4)[0] == 1
    run(runs.sis_study(sweep={"c": [1, 1.9, 2, 3, 4], "delta": [8, 12, 16]}))
    assert sorted(computed) == list(range(9, 15))


@pytest.mark.parametrize("points", [5, 0], ids=["trajectory", "outbreak"])
def test_a_window_that_the_steps_do_not_reach_is_flagged(run, out, points):
    study = runs.sis_study(
        sweep={"c": [3]},
        time={"end": 1e6, "points": points},
        analyses={"outbreak": not points},
        solver={"max_steps": 10, "rtol": 1e-11},
    )
    assert any("solver.max_steps" in text for text in run(study)["warnings"])
    cube = open_cube(out)
    assert cube.window_cut_short.all()
    assert np.isnan(cube.I.isel(time=-1) if points else cube.peak).all()
    with pytest.warns(UserWarning, match="solver.max_steps"):
        epiphase.solve_instance(study, c=3)
    with pytest.warns(UserWarning, match="solver.max_steps"):
        cube.epiphase.solve(points=5)


def test_a_whole_window_is_not_flagged(finished):
    assert not open_cube(finished).window_cut_short.any()


@pytest.mark.parametrize("index", [b"", b"\x80\x63"], ids=["empty", "garbled"])
def test_a_damaged_compiler_cache_stops_the_run_and_is_not_stored(
    run, out, tmp_path, monkeypatch, index
):
    source = "from numba import njit\n@njit(cache=True)\ndef kernel():\n    return 1\n"
    (tmp_path / f"kernel_{len(index)}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    module = importlib.import_module(f"kernel_{len(index)}")
    module.kernel()
    (cached,) = tmp_path.rglob("*.nbi")
    cached.write_bytes(index)
    with monkeypatch.context() as patch:
        patch.setattr(batch, "predict", lambda *_: importlib.reload(module).kernel())
        with pytest.raises(RunError, match="could not be compiled or loaded"):
            run(runs.sis_study(), block_points=12)
    assert (open_cube(out).outcome == Outcome.PENDING).all()
    assert run(runs.sis_study())["verdicts"]["agrees"] == 12


@pytest.mark.parametrize("grown", [False, True])
def test_a_stored_error_is_tried_again(run, out, tmp_path, monkeypatch, computed, grown):
    observe = batch.observe

    def failing(instances, *rest):
        if (instances.values["beta"][0, 0] == 6).any():
            raise RuntimeError("can't start new thread")
        return observe(instances, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(batch, "observe", failing)
        assert run(REFINED)["outcomes"]["failed"] == 1
        before = runs.finished_blocks(out), runs.files_of(out)
        computed.clear()
        run(REFINED)
        assert (computed, runs.finished_blocks(out), runs.files_of(out)) == ([3], *before)
    study = REFINED | {"sweep": {"c": [0.5, 1, 1.5, 3, 4]}} if grown else REFINED
    run(study)
    run(study, tmp_path / "afresh")
    assert runs.differences(runs.files_of(out), runs.files_of(tmp_path / "afresh")) == []


@pytest.mark.parametrize("change", ["edited", "recut"])
def test_a_dataset_never_shows_the_numbers_of_a_later_run(finished, run, change):
    opened = open_cube(finished)
    sent, loaded = pickle.loads(pickle.dumps(opened)), open_cube(finished).load()
    run(runs.sis_study(about="A title"))
    assert opened.R0.equals(loaded.R0)
    if change == "edited":
        run(runs.sis_study(sweep={"c": [5, 6, 7, 8], "delta": [8, 12, 16]}))
    else:
        shutil.rmtree(finished)
        run(runs.sis_study(), block_points=6)
    for cube in (opened, sent):
        with pytest.raises(InputError, match=r"(?s)replaced.*Open it again"):
            cube.R0.load()
