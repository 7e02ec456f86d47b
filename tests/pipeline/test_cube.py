"""The stored cube, as xarray and later versions of epiphase read it."""

import csv
import json
import math
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import runs
import xarray
from hypothesis import given, settings, strategies

from epiphase.base.errors import InputError
from epiphase.cli import main
from epiphase.cube.opening import open_cube
from epiphase.cube.store import Cube
from epiphase.cube.tiling import Tiling
from epiphase.sweep.results.verify import stored_study

#: Written by version 0.1.0 from the study sis_two_sex. Never write it again.
FORMAT_1 = Path(__file__).parent / "format_1.zip"


def plainly(out):
    with warnings.catch_warnings(action="error"):
        return xarray.open_zarr(out / "cube.zarr").load()


def table(out):
    with (out / "points.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    strategies.lists(strategies.integers(1, 9), max_size=4),
    strategies.integers(1, 200),
    strategies.integers(1, 50),
)
def test_blocks_are_boxes_that_cover_the_grid_and_no_chunk_straddles_two(shape, block, chunk):
    blocks = Tiling.of(tuple(shape), block)
    chunks = blocks.finer(chunk)
    grid = np.arange(math.prod(shape)).reshape(shape)
    for tiling in (blocks, chunks):
        assert [p for box in range(tiling.count) for p in tiling.span(box)] == [*grid.flat]
        for box in range(tiling.count):
            corner = zip(tiling.position(box), tiling.tile, strict=True)
            region = grid[tuple(slice(at * size, (at + 1) * size) for at, size in corner)]
            assert region.ravel().tolist() == list(tiling.span(box))
            assert set(tiling.boxes_of(tiling.points(box))) == {box}
            assert len(set(blocks.boxes_of(tiling.points(box)))) == 1


def test_plain_xarray_selects_and_plots_without_a_warning(finished):
    import matplotlib.pyplot as plt

    cube = plainly(finished)
    with warnings.catch_warnings(action="error"):
        (line,) = cube.I.sel(group="female", c=1.9, delta=12).plot()
    assert (line.axes.get_xlabel(), line.axes.get_ylabel()) == ("time [days]", "I")
    assert line.get_xdata().tolist() == [0, 5, 10, 15, 20]
    assert line.get_ydata()[0] == pytest.approx(0.01)
    plt.close(line.figure)
    assert cube.outcome.dtype == np.int8
    assert cube.outcome.flag_meanings.split()[:3] == ["pending", "disease_free", "endemic"]
    assert all("long_name" in variable.attrs for variable in cube.variables.values())


def test_each_value_lands_at_its_own_coordinates(run, out):
    """Blocks of two points cut the last axis, and leave a shorter block at its end."""
    run(runs.sis_study(), block_points=2)
    cube = plainly(out)
    for row in table(out):
        c, delta = float(row["c"]), float(row["delta"])
        matrix = c * np.array([[2, 3], [3, 4]]) / (delta + np.array([[1 / 75], [1 / 70]]))
        expected = max(abs(np.linalg.eigvals(matrix)))
        stored = cube.sel(c=c, delta=delta, start="seeded")
        assert float(row["R0"]) == stored.R0 == pytest.approx(expected, rel=1e-10)
        assert row["outcome"] == ("endemic" if expected > 1 else "disease_free")
        assert stored.outcome == (2 if expected > 1 else 1)
    assert len(table(out)) == 12


def test_a_long_window_is_cut_into_chunks_smaller_than_a_block(run, out, tmp_path, monkeypatch):
    run(runs.sis_study(), tmp_path / "whole", block_points=12)
    monkeypatch.setattr("epiphase.cube.layout.CHUNK_BYTES", 200)
    run(runs.sis_study(), block_points=12)
    assert Cube.open(out / "cube.zarr").arrays["I"].tiling.tile == (1, 2)
    assert plainly(out).identical(plainly(tmp_path / "whole"))


@pytest.mark.parametrize(
    ("changes", "dimensions"),
    [
        ({"sweep": {}}, ()),
        ({"sweep": {"c": {"cases": {"low": 1, "high": 3}}}, "time": {"points": 0}}, ("c",)),
        (
            {"sweep": {}, "sample": {"points": 8, "ranges": {"c": {"from": 1, "to": 3}}}},
            ("sample",),
        ),
    ],
)
def test_one_point_cases_and_samples(run, out, changes, dimensions):
    study = runs.sis_study(**changes)
    study["parameters"]["c"] = 3
    summary = run(study)
    cube = plainly(out)
    assert cube.R0.dims == dimensions
    assert ("I" in cube) == ("time" not in changes)
    assert summary["verdicts"]["agrees"] == cube.R0.size == len(table(out))


def test_a_name_that_is_taken_gets_an_underscore(run, out, capsys):
    study = runs.sis_study(sweep={"period": [1, 3], "condition_x": [1]})
    study["parameters"]["c"] = "period * condition_x"
    assert run(study)["conditions"] == {}
    assert plainly(out).outcome.sel(period_=3).item() == 2
    assert "period is stored as period_" in capsys.readouterr().err


def test_labels_stay_text_in_the_table(run, out):
    labels = ["=1+1", 'a,"b"', "<b>x</b>", "-5", "@x"]
    cases = {label: number + 1 for number, label in enumerate(labels)}
    run(runs.sis_study(sweep={"c": {"cases": cases}}, starts={"+cmd": {"S": 1, "I": 0.1}}))
    assert [row["c"] for row in table(out)] == ["'=1+1", 'a,"b"', "<b>x</b>", "-5", "'@x"]
    assert {row["start"] for row in table(out)} == {"'+cmd"}
    assert plainly(out).c.values.tolist() == labels


def test_the_cube_alone_is_enough_to_run_the_study_again(finished, run, tmp_path):
    cube = Cube.open(finished / "cube.zarr")
    run(stored_study(cube).resolved(), tmp_path / "again")
    assert Cube.open(tmp_path / "again" / "cube.zarr").key == cube.key
    assert runs.differences(runs.values_of(tmp_path / "again"), runs.values_of(finished)) == []


def test_a_cube_of_format_1_is_still_read(tmp_path, capsys):
    shutil.unpack_archive(FORMAT_1, tmp_path)
    for cube in (plainly(tmp_path), open_cube(tmp_path)):
        assert cube.format_version == 1
        assert cube.R0.values == pytest.approx([0.97456022, 1.02585286], abs=1e-8)
        assert cube.outcome.values.ravel().tolist() == [1, 2]
        limit = cube.limit.sel(c=2, start="seeded", compartment="I")
        assert limit.values == pytest.approx([0.01771194, 0.02438174], rel=1e-5)
    for command in ("status", "verify", "plot"):
        main([command, str(tmp_path)])
    printed = capsys.readouterr().out
    assert "1 disease_free, 1 endemic" in printed
    assert "SciPy confirms 2 of 2" in printed
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize("file", [".zattrs", ".zmetadata"])
def test_a_newer_format_is_neither_read_nor_overwritten(finished, run, file):
    path = finished / "cube.zarr" / file
    content = json.loads(path.read_text())
    (content["metadata"][".zattrs"] if "metadata" in content else content)["format_version"] = 2
    path.write_text(json.dumps(content))
    before = runs.files_of(finished)
    for attempt in (lambda: open_cube(finished), lambda: run(runs.sis_grid(2, 2))):
        with pytest.raises(InputError, match=r"(?s)format 2.*Upgrade epiphase"):
            attempt()
    assert runs.files_of(finished) == before


def test_the_docs_name_every_variable_attribute_and_column(finished):
    pages = "".join((runs.ROOT / "docs" / f"{n}.md").read_text() for n in ("cube", "theorems"))
    cube, summary = plainly(finished), json.loads((finished / "summary.json").read_text())
    names = {*cube.variables, *cube.attrs, *summary, *table(finished)[0]}
    assert {name for name in names if f"`{name}`" not in pages} <= {"S", "I", "c", "delta"}
