import json

import numpy as np
import pytest
from figures.seeing import collisions, legend, printed
from figures.synthetic import sis_study, write_results

from epiphase.base.outcomes import Outcome
from epiphase.figures import draw_all
from epiphase.figures.catalogue import FIGURES
from epiphase.figures.view import View

AWKWARD = ["<b>x</b>", "$a_b", "=1+1", "$\\oops{$", "_hidden"]
LINE = {"from": 0.5, "to": 50, "points": 30, "scale": "log"}
SHAPES = {
    "no axis": sis_study(sweep=None),
    "one value": sis_study(sweep={"beta": [3]}, groups=1),
    "one axis, many groups": sis_study(sweep={"beta": LINE}, groups=60),
    "long cases": sis_study(
        sweep={"beta": {"cases": {f"a rather long name for case {i}": i + 0.5 for i in range(7)}}}
    ),
    "four axes": sis_study(sweep={"b": [1, 2], "beta": LINE, "mu_S": [1, 2], "delta": [0, 1, 5]}),
    "sample": sis_study(
        sweep=None,
        sample={"points": 32, "ranges": {n: {"from": 1, "to": 5} for n in ("b", "beta", "delta")}},
    ),
}


def suitable(cube):
    return [name for name, plan in FIGURES.items() if plan(View(cube))]


@pytest.mark.parametrize("shape", SHAPES)
def test_no_text_overlaps_or_leaves_the_page(cube_of, shape):
    cube = cube_of(SHAPES[shape])
    assert {"phase_diagram", "trajectories"} <= set(suitable(cube))
    for name in suitable(cube):
        assert collisions(cube.epiphase.plot(name)) == [], name


@pytest.mark.parametrize("outcome", [Outcome.PENDING, Outcome.FAILED])
def test_a_cube_without_any_number_is_drawn(cube_of, outcome):
    def blank(values, _):
        for array in values.values():
            array[...] = np.nan if array.dtype.kind == "f" else 0
        values["outcome"][...] = outcome

    cube = cube_of(sis_study(), blank)
    figures = {name: cube.epiphase.plot(name) for name in suitable(cube)}
    assert legend(figures["phase_diagram"])[0] == outcome.name.lower()


@pytest.mark.filterwarnings("error")
def test_growth_beyond_any_float_is_drawn(cube_of):
    def grow(values, coordinates):
        above = values["R0"] > 1
        values["outcome"][above] = Outcome.UNBOUNDED
        values["prevalence"][above] = np.nan
        values["I"][above] = np.append(np.geomspace(1, 1e305, 20), np.inf)[:, None]

    cube = cube_of(sis_study(), grow)
    ax = cube.epiphase.plot("trajectories").axes[1]
    assert ax.get_yscale() == "log" and ax.get_ylim()[1] > 1e90
    assert all("unbounded" in legend(cube.epiphase.plot(n)) for n in ("prevalence", "bifurcation"))


def test_users_labels_are_printed_as_typed(cube_of):
    cases = {label: index for index, label in enumerate(AWKWARD)}
    cube = cube_of(sis_study(groups=AWKWARD, sweep={"delta": {"cases": cases}, "beta": [2, 9]}))
    for name in ("phase_diagram", "trajectories", "transients", "groups"):
        texts = {text for text, _ in printed(cube.epiphase.plot(name))}
        assert {label.replace("$", r"\$") for label in AWKWARD} <= texts, name


def test_a_compartment_is_not_taken_for_a_result(mixed):
    names = {"S": "critical_care", "I": "peak"}
    cube = mixed.rename(names).assign_attrs(trajectory_variables=json.dumps(names))
    assert suitable(cube) == suitable(mixed)


def test_few_groups_are_lines_and_many_a_heat_map(cube_of):
    few, many = (cube_of(sis_study(sweep=None, groups=n)) for n in (3, 20))
    (ax,) = few.epiphase.plot("trajectories", starts="large").axes
    drawn = [line.get_ydata() for line in ax.lines]
    np.testing.assert_array_equal(drawn, few.I.sel(start="large").T)
    (ax,) = many.epiphase.plot("trajectories", starts="large", compartments="S").axes
    np.testing.assert_array_equal(ax.images[0].get_array(), many.S.sel(start="large").T)


def test_a_run_that_a_linear_scale_would_hide_gets_a_logarithmic_one(cube_of):
    cube = cube_of(sis_study(sweep={"beta": [0.5, 3]}, time={"end": 100, "points": 51}))
    dying, endemic = cube.epiphase.plot("trajectories").axes
    assert (dying.get_yscale(), endemic.get_yscale()) == ("log", "linear")
    assert dying.get_ylim()[0] == pytest.approx(1e-8 * 0.001, abs=0)
    assert dying.get_xlim() == (0, 14)  # it falls at the rate 1.5, and times are 2 apart
    assert not endemic.collections


def test_a_level_that_the_window_does_not_reach_is_marked(cube_of):
    figure = cube_of(sis_study(sweep=None, time={"end": 1})).epiphase.plot("trajectories")
    np.testing.assert_allclose(figure.axes[0].collections[0].get_offsets(), [(1, 1 / 3)] * 2)
    assert "long-run level" in legend(figure)


@pytest.mark.parametrize("threshold", [2, 2 - 1e-12, 2.2])
def test_branches_meet_and_exchange_stability_at_the_threshold(cube_of, threshold):
    def slow_births(values, _):
        values["disease_free_eigenvalue"] = np.maximum(values["disease_free_eigenvalue"], -0.01)
        values["endemic_state"][values["R0"] < 1 + 1e-9] = np.nan

    sweep = {"beta": {"from": 0.5, "to": 5, "points": 10}, "delta": [threshold - 1]}
    (ax,) = cube_of(sis_study(sweep=sweep), slow_births).epiphase.plot("bifurcation").axes
    branches = [line.get_xydata() for line in ax.lines if line.get_zorder() == 2.5]
    stable, unstable, endemic = (points[np.isfinite(points[:, 1])] for points in branches)
    np.testing.assert_allclose([stable[-1], unstable[0], endemic[0]], [(threshold, 0)] * 3)


def test_the_bifurcation_diagram_avoids_runs_without_an_outcome(cube_of):
    def spoil(values, coordinates):
        values["outcome"][(coordinates["delta"] != 1.5) & (coordinates["beta"] > 3)] = (
            Outcome.FAILED
        )

    figure = cube_of(sis_study(), spoil).epiphase.plot("bifurcation", x="beta")
    assert figure.axes[0].get_title("left") == r"$\delta$ = 1.5"


def test_two_distinct_points_are_not_drawn_against_R0(cube_of):
    sweep = {"beta": {"cases": {"low": 1, "high": 3, "the same": 3}}}
    assert "prevalence" not in suitable(cube_of(sis_study(sweep=sweep)))


def test_files_are_small_repeatable_and_replace_earlier_ones(tmp_path):
    def speckle(values, _):
        values["outcome"][...] = np.random.default_rng(1).integers(1, 5, values["outcome"].shape)
        values["theorem_applies"][...] = False

    side = {"from": 0.5, "to": 4, "points": 250}
    study = sis_study(
        sweep={"beta": side, "delta": side}, time={"points": 0}, starts={"only": {"S": 1}}
    )
    write_results(tmp_path, study, speckle)
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures" / "mine.png").touch()
    first = {path.name: path.read_bytes() for path in draw_all(tmp_path)}
    assert {path.name for path in (tmp_path / "figures").iterdir()} == {*first, "mine.png"}
    assert len(first["phase_diagram.pdf"]) < 500_000
    assert b"/Type3" not in first["phase_diagram.pdf"]
    assert {path.name: path.read_bytes() for path in draw_all(tmp_path)} == first
