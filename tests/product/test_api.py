"""The functions that `epiphase` exports. All but one study share the kernel of a two-group SIS."""

import json
import sys

import numpy as np
import pytest
import runs
import xarray as xr

import epiphase
from epiphase import InputError


def sis_r0(c, delta):
    beta = c * np.array([[2, 3], [3, 4]])
    return np.linalg.eigvals(beta / (np.array([1 / 75, 1 / 70]) + delta)).real.max()


@pytest.fixture(scope="module")
def cube():
    return epiphase.run(runs.sis_study())


def test_without_a_folder_the_cube_is_in_memory(cube, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    again = epiphase.run(runs.sis_study())
    assert list(tmp_path.iterdir()) == []
    assert again.R0.sel(c=1.9, delta=12) == pytest.approx(sis_r0(1.9, 12), rel=1e-12)
    xr.testing.assert_identical(again, cube)


def test_a_folder_is_kept_and_not_computed_twice(cube, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runs.write_study(tmp_path / "mine.yaml", runs.sis_study())
    epiphase.run("mine.yaml", "out", figures=False)
    again = epiphase.run("mine.yaml", "out", figures=False)
    assert "mine: the cube" in capsys.readouterr().err
    assert not (tmp_path / "out" / "figures").exists()
    monkeypatch.chdir(tmp_path.parent)
    xr.testing.assert_equal(again, cube)


def test_an_instance_is_the_cubes_own_point(cube, capsys):
    point = epiphase.solve_instance(runs.sis_study(), c=3, delta=12)
    expected = cube.sel(c=3, delta=12)
    xr.testing.assert_equal(point, expected)
    assert point.outcome.flag_meanings == expected.outcome.flag_meanings
    assert point.epiphase.in_words().values.tolist() == ["endemic"]
    assert point.epiphase.solve(points=9).I.sel(time=20).values == pytest.approx(
        point.I.sel(time=20).values
    )
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("changes", "values"),
    [
        ({}, {"c": np.float64(2.345), "delta": "3 + 4"}),
        ({}, {"c": 1, "delta": [7, 7], "beta": 2.345 * np.array([[2, 3], [3, 4]])}),
        ({"sweep": {}}, {"c": 2.345, "delta": 7}),
        ({"sweep": {"c": {"cases": {"a": 1, 2020: 2.345}}}}, {"c": 2020, "delta": 7}),
        ({"refine": True, "figures": {"at": {"c": 2}}}, {"c": 2.345, "delta": 7}),
        (
            {
                "sweep": {},
                "sample": {"points": 8, "ranges": {"c": {"from": 1, "to": 2}}},
                "analyses": {"sobol": True},
            },
            {"c": 2.345, "delta": 7},
        ),
    ],
)
def test_an_instance_may_lie_off_the_grid(changes, values):
    point = epiphase.solve_instance(runs.sis_study(**changes), **values)
    assert point.R0.item() == pytest.approx(sis_r0(2.345, 7), rel=1e-12)


def test_an_instance_takes_other_starts_and_times_and_a_cubes_coordinates(cube):
    point = epiphase.solve_instance(
        runs.sis_study(),
        c=cube.c[0],
        delta=cube.delta[0],
        starts={"healthy": {"S": 0}},
        time={"end": 85, "points": 2},
    )
    assert point.S.sel(start="healthy", group="female").values == pytest.approx([0, 1 - 1 / np.e])


def test_a_selection_can_be_masked_and_saved(cube, tmp_path):
    words = cube.where(cube.R0 > 1).epiphase.in_words()
    assert set(words.values.ravel()) == {"", "endemic"}
    cube.R0.to_zarr(tmp_path / "copy.zarr", consolidated=False)
    assert (xr.open_zarr(tmp_path / "copy.zarr", consolidated=False).R0 == cube.R0).all()


def test_a_point_on_an_axis_of_r0_can_be_solved_again():
    study = runs.sis_study(sweep={"R0": [0.5, 2]}, calibrate={"parameter": "c"})
    study["parameters"]["c"] = 1
    stored = epiphase.run(study).sel(R0_=2)
    xr.testing.assert_equal(epiphase.solve_instance(study, R0=2), stored)
    np.testing.assert_allclose(stored.epiphase.solve(points=5).I, stored.I)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"c": 1}, r"varies delta.*\n.*delta=\.\.\."),
        ({"c": 1, "delat": 1}, "Did you mean 'delta'"),
        ({"c": 1, "delta": 1, "mu_i": 1}, "Did you mean 'mu_I'"),
        ({"c": -1, "delta": 1}, "'beta' is -"),
        ({"c": 1, "delta": [1, 2, 3]}, "3 .* 2 groups"),
    ],
)
def test_a_bad_instance_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        epiphase.solve_instance(runs.sis_study(), **values)


def test_bad_arguments_are_refused(cube, tmp_path):
    (text := tmp_path / "points.csv").write_text("a,b\n")
    for call, message in [
        (lambda: epiphase.run(cube.R0), "path or a dict"),
        (lambda: epiphase.run(runs.sis_study(), client="local"), "Dask client"),
        (lambda: epiphase.run(runs.sis_study(), tmp_path), "did not write"),
        (lambda: epiphase.open_cube(tmp_path), "no cube"),
        (lambda: epiphase.open_cube(text), "not a cube"),
        (lambda: epiphase.solve_instance(runs.sis_study(), c=cube.c), "to_numpy"),
        (lambda: cube.isel(c=0, delta=0).epiphase.solve(end=-1), "after 0"),
        (lambda: cube.epiphase.in_words("verdicts"), "Did you mean 'verdict'"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize("imports", ["epiphase, xarray", "xarray, epiphase"])
def test_the_accessor_is_there_in_either_order_of_imports(imports):
    script = f"import {imports}; print(hasattr(xarray.Dataset, 'epiphase'))"
    assert runs.complete([sys.executable, "-W", "error", "-c", script]) == "True\n"


def test_importing_the_package_imports_no_library():
    script = "import epiphase, sys; print('numpy' in sys.modules, *dir(epiphase))"
    assert runs.complete([sys.executable, "-c", script]).split() == [
        "False",
        *("InputError", "RunError", "__version__", "open_cube", "run", "solve_instance"),
    ]


def test_a_script_needs_no_main_guard(tmp_path):
    """With a thread alive, as in a notebook, the workers are spawned and not forked."""
    (script := tmp_path / "script.py").write_text(f"""
import json, threading, epiphase
threading.Thread(target=threading.Event().wait, daemon=True).start()
cube = epiphase.run(json.loads({json.dumps(runs.sis_grid(20, 20))!r}), cores=1)
print("agree:", cube.agrees.sum().item())
""")
    assert runs.complete([sys.executable, script]).count("agree: 400") == 1
