"""No command destroys a user's files, another study's results, or work that is unfinished."""

import itertools
import json
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
import runs

from epiphase import open_cube
from epiphase.cube.store import Cube
from epiphase.cube.tiling import Tiling
from epiphase.figures import catalogue
from epiphase.sweep.results.folder import Folder

FORMAT_1 = Path(__file__).parent / "format_1.zip"
EDITED = runs.sis_study(solver={"rtol": 1e-8})
OTHER_MODEL = {
    "model": "sir",
    "groups": 1,
    "parameters": {"beta": 2, "Lambda": 1, "d_S": 1, "gamma": 3},
}


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def truncate(path):
    path.write_bytes(path.read_bytes()[:10])


@pytest.fixture
def sketched(monkeypatch):
    """The names of the figures to draw. Each is a few bytes, since real ones take seconds."""
    names = ["phase_diagram"]

    def save_page(page, stem):
        paths = [stem.with_suffix(suffix) for suffix in (".png", ".pdf")]
        for path in paths:
            path.write_text(page.caption)
        return paths

    def plan(name):
        return lambda view: (
            SimpleNamespace(caption=view.cube.attrs["content_key"]) if name in names else None
        )

    monkeypatch.setattr(catalogue, "save_page", save_page)
    monkeypatch.setattr(catalogue, "FIGURES", {name: plan(name) for name in catalogue.FIGURES})
    return names


def test_plot_removes_only_what_it_recorded_writing(finished, command, sketched):
    figures = finished / "figures"
    sketched += ["basins", "groups"]
    assert command("plot", finished)[0] == 0
    own = [figures / name for name in ("sobol.png", "outbreak.pdf", "groups.pdf")]
    for path in own:
        path.write_text("mine")
    del sketched[1:]
    for _ in range(2):
        assert command("plot", finished)[0] == 0
    assert [path.read_text() for path in own] == ["mine"] * 3
    assert {path.name for path in figures.iterdir()} - {path.name for path in own} == {
        *("phase_diagram.png", "phase_diagram.pdf", "captions.json")
    }
    assert not (finished / "earlier").exists()


def test_figures_that_were_recorded_by_name_alone_are_ours(finished, command, sketched):
    (finished / "figures").mkdir()
    drawn = ["figures/basins.png", "figures/phase_diagram.png"]
    for name in drawn:
        (finished / name).write_text("old")
    (finished / ".epiphase" / "drawn.json").write_text(json.dumps({"key": "", "files": drawn}))
    assert command("plot", finished)[0] == 0
    assert not (finished / drawn[0]).exists()
    assert not (finished / "earlier").exists()


@pytest.mark.parametrize("name", ["figures/phase_diagram.pdf", "report.html", "points.csv"])
def test_a_users_file_that_is_in_the_way_is_set_aside(finished, run, sketched, capsys, name):
    (finished / "figures").mkdir()
    for text, study in (("first", EDITED), ("second", runs.sis_study())):
        (finished / name).write_text(text)
        run(study, figures=True)
    kept = contents(finished / "earlier" / "files")
    assert sorted(kept.values()) == [b"first", b"second"]
    assert f"moved to {finished / 'earlier' / 'files' / name}" in capsys.readouterr().err


def test_another_studys_results_are_set_aside_whole(
    finished, run, command, sketched, tmp_path, capsys
):
    run(runs.sis_study(), figures=True)
    before = contents(finished)
    (finished / "notes.txt").write_text("mine")
    other = runs.write_study(tmp_path / "other.yaml", OTHER_MODEL)
    assert run(other)["study"] == "other"
    (aside,) = (finished / "earlier").iterdir()
    assert f"moved to {aside}" in capsys.readouterr().err
    del before[Path(".epiphase/lock")]
    assert runs.differences(contents(aside), before) == []
    assert (finished / "notes.txt").read_text() == "mine"
    assert command("verify", aside, "--sample", 0)[0] == 0
    run(runs.sis_study())
    run(other)
    assert len(list(finished.glob("earlier/*/cube.zarr"))) == 3


@pytest.mark.parametrize("moved", range(5))
def test_setting_aside_survives_an_interruption(finished, run, tmp_path, monkeypatch, moved):
    before, rename, moves = runs.files_of(finished), Path.rename, itertools.count()
    other = runs.write_study(tmp_path / "other.yaml", runs.sis_grid(2, 2))

    def interrupted(path, target):
        publishing = "cubes" not in target.parts
        if publishing and next(moves) == moved:
            raise KeyboardInterrupt
        return rename(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "rename", interrupted)
        run(other)
    assert run(other)["runs"] == 4
    (aside,) = (finished / "earlier").iterdir()
    assert runs.differences(runs.files_of(aside), before) == []


def test_an_edit_sets_nothing_aside(finished, run, sketched):
    for study in (runs.sis_study(), EDITED, OTHER_MODEL):
        run(study, figures=True)
    assert not (finished / "earlier").exists()


def test_another_studys_unfinished_cube_is_set_aside_and_resumes(
    finished, run, client, disk_fills, computed, tmp_path
):
    disk_fills(run, EDITED, client)
    (unfinished,) = Folder(finished).replacements()
    pending = unfinished.missing_blocks(["outcome"])
    run(runs.write_study(tmp_path / "other.yaml", runs.sis_grid(2, 2)))
    (aside,) = finished.glob(f"earlier/*-{unfinished.key[:8]}")
    computed.clear()
    run(EDITED, aside)
    assert len(computed) == 3 * len(pending) < 12


@pytest.fixture
def half_edited(finished, run):
    """The cube of `EDITED` beside `finished`, lacking only its last block, and its final files."""
    whole = finished.with_name("whole")
    run(EDITED, whole)
    cube = Cube.open(whole / "cube.zarr")
    path = shutil.copytree(cube.path, Folder(finished).replacement(cube.key))
    (path / "outcome" / "3.0.0").unlink()
    return path, runs.files_of(whole)


@pytest.mark.parametrize("lost", ["cube.zarr/R0/2.0", "points.csv"])
@pytest.mark.parametrize("by_repair", [True, False], ids=["repair", "run"])
def test_mending_keeps_an_edited_studys_unfinished_cube(
    finished, half_edited, run, command, lost, by_repair
):
    expected, unfinished = runs.files_of(finished), contents(half_edited[0])
    (finished / lost).unlink()
    if by_repair:
        assert command("verify", finished, "--sample", 0, "--repair")[0] == 0
    else:
        run(runs.sis_study())
    assert runs.differences(runs.files_of(finished), expected) == []
    assert runs.differences(contents(half_edited[0]), unfinished) == []


@pytest.mark.parametrize("verified", ["never", "noted", "repaired"])
def test_damage_in_an_unfinished_cube_is_never_published(
    finished, half_edited, run, command, computed, verified
):
    (path, expected), before = half_edited, runs.files_of(finished)
    assert command("verify", finished, "--sample", 0)[0] == 0
    truncate(path / "I" / "1.0.0.0.0")
    truncate(path / "c" / "0")
    if verified != "never":
        repair = ["--repair"] * (verified == "repaired")
        status, printed = command("verify", finished, "--sample", 0, *repair)
        assert (status, "damaged: I/1.0.0.0.0" in printed) == (0 if repair else 1, True)
        assert runs.files_of(finished) == before
    computed.clear()
    run(EDITED)
    assert sorted(computed) == [3, 4, 5, 9, 10, 11]
    assert runs.differences(runs.files_of(finished), expected) == []


def test_another_solvers_cube_is_repaired_whole_and_kept(
    finished, half_edited, run, command, computed, monkeypatch, tmp_path
):
    for module in ("cube.layout", "sweep.tasks"):
        monkeypatch.setattr(f"epiphase.{module}.SOLVER_VERSION", 1000)
    monkeypatch.setattr("epiphase.sweep.sizing.choose_blocks", lambda *_: Tiling((4, 3), (4, 3)))
    truncate(finished / "cube.zarr" / "I" / "1.0.0.0.0")
    old, unfinished = runs.files_of(finished), contents(half_edited[0])
    with monkeypatch.context() as patch:
        patch.setattr(Cube, "write_block", lambda *_: os.write(-1, b""))
        assert command("verify", finished, "--sample", 0, "--repair")[0] == 1
    assert runs.files_of(finished) == old
    computed.clear()
    status, printed = command("verify", finished, "--sample", 0, "--repair")
    (aside,) = (finished / "earlier").iterdir()
    assert (status, sorted(computed)) == (0, list(range(12)))
    assert f"moved to {aside}" in printed
    assert open_cube(finished).solver_version == 1000
    assert runs.files_of(aside) == old
    assert contents(half_edited[0]) == unfinished


def test_the_first_releases_results_are_repaired(tmp_path, command):
    shutil.unpack_archive(FORMAT_1, tmp_path)
    old = runs.files_of(tmp_path)
    truncate(tmp_path / "points.csv")
    status, printed = command("verify", tmp_path, "--sample", 0, "--repair")
    assert (status, "damaged: points.csv" in printed) == (0, True)
    assert runs.files_of(tmp_path) == old
    R0 = open_cube(tmp_path).R0.values
    truncate(next((tmp_path / "cube.zarr" / "R0").glob("0*")))
    assert command("verify", tmp_path, "--sample", 0, "--repair")[0] == 0
    assert open_cube(tmp_path).R0.values == pytest.approx(R0, rel=1e-10)
    assert len(list(tmp_path.glob("earlier/*/cube.zarr"))) == 1
