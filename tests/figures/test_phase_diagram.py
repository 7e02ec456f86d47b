import numpy as np
import pytest
from figures.seeing import colours_at, legend, marks, titles
from figures.synthetic import every_verdict, sis_study
from matplotlib.colors import to_rgb

from epiphase.base.errors import InputError
from epiphase.base.outcomes import Outcome
from epiphase.figures.charts.phase import phase_diagram
from epiphase.figures.palette import OUTCOME_COLOURS
from epiphase.figures.view import View

FREE, ENDEMIC = OUTCOME_COLOURS[Outcome.DISEASE_FREE], OUTCOME_COLOURS[Outcome.ENDEMIC]


def threshold(ax):
    return np.concatenate(ax.collections[0].get_segments())


def test_colours_show_the_outcome_and_the_line_shows_R0(cube_of):
    (ax,) = cube_of().epiphase.plot().axes
    assert colours_at(ax, [(1, 2.5), (4.5, 0.5)]) == [FREE, ENDEMIC]
    beta, delta = threshold(ax).T
    np.testing.assert_allclose(beta, delta + 1, atol=0.02)


def test_colours_do_not_come_from_R0(cube_of):
    def double(values, _):
        values["R0"] *= 2

    (ax,) = cube_of(sis_study(), double).epiphase.plot().axes
    assert colours_at(ax, [(2.5, 2.5)]) == [FREE]
    beta, delta = threshold(ax).T
    np.testing.assert_allclose(2 * beta, delta + 1, atol=0.04)


def test_the_four_verdicts_are_kept_apart(mixed):
    figure = mixed.epiphase.plot()
    (ax,) = figure.axes
    assert marks(ax, "*") == {(5.05, 2)}
    assert marks(ax, "x") == {
        (beta, delta) for beta in mixed.beta.values[mixed.beta > 3.5] for delta in (0, 0.25, 0.5)
    }
    assert colours_at(ax, [(3.14, 1.91)]) == [OUTCOME_COLOURS[Outcome.UNDECIDED]]
    assert figure.get_suptitle() == "2 runs contradict a theorem"


def test_hatching_covers_what_no_theorem_does_and_names_the_cause(mixed):
    figure = mixed.epiphase.plot()
    (hatched,) = [patch.get_path() for patch in figure.axes[0].patches if patch.get_hatch()]
    assert hatched.contains_points([(2, 0.75), (2, 1)]).tolist() == [True, False]
    assert "no theorem applies (fails: irreducible)" in legend(figure)


def test_starts_share_a_panel_only_if_they_look_alike(cube_of):
    def bistable(values, coordinates):
        values["outcome"][coordinates["beta"] > 1, 1] = Outcome.ENDEMIC

    assert titles(cube_of().epiphase.plot()) == ["starts: small, large"]
    figure = cube_of(sis_study(), bistable).epiphase.plot()
    assert titles(figure) == ["(a) start: small", "(b) start: large"]
    assert [colours_at(ax, [(1.8, 2.6)])[0] for ax in figure.axes] == [FREE, ENDEMIC]


def test_the_caption_owns_up_to_starts_that_are_not_drawn(cube_of):
    starts = {f"seed {number}": {"S": 1, "I": 0.1} for number in range(5)}
    cube = cube_of(sis_study(starts=starts, time={"points": 0}))
    assert phase_diagram(View(cube)).caption.endswith("Starts drawn: 4 of 5.")


def test_a_plane_that_misses_the_threshold_gives_the_range_of_R0(cube_of):
    (ax,) = cube_of().sel(beta=slice(2.5, 5), delta=slice(0, 1)).epiphase.plot().axes
    assert [text.get_text() for text in ax.texts] == ["$R_0$ from 1.27 to 4.8"]


def test_a_logarithmic_and_a_falling_axis(cube_of):
    sweep = {
        "beta": {"from": 0.1, "to": 100, "points": 30, "scale": "log"},
        "delta": {"from": 9, "to": 0, "points": 30},
    }
    (ax,) = cube_of(sis_study(sweep=sweep)).epiphase.plot().axes
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")
    assert colours_at(ax, [(5, 1), (5, 8)]) == [ENDEMIC, FREE]


def test_a_third_axis_gives_facets_or_the_chosen_slice(cube_of):
    cube = cube_of(sis_study(sweep={"b": [1, 2, 3], **sis_study()["sweep"]}, time={"points": 0}))
    assert [title[4:11] for title in titles(cube.epiphase.plot())] == [
        f"$b$ = {b}" for b in (1, 2, 3)
    ]
    (ax,) = cube.epiphase.plot(at={"b": 2.2}, x="delta", units={"delta": "per year"}).axes
    assert ax.get_title("left").startswith("$b$ = 2,")
    assert ax.get_xlabel() == r"recovery rate, $\delta$ (per year)"


def test_a_sample_is_a_scatter_with_its_threshold(cube_of):
    ranges = {"beta": {"from": 0.5, "to": 5}, "delta": {"from": 0, "to": 3}}
    cube = cube_of(sis_study(sweep=None, sample={"points": 256, "ranges": ranges}))
    (ax,) = cube.epiphase.plot().axes
    assert len(marks(ax, "o") | marks(ax, "s")) == 256
    assert all(beta > delta + 1 for beta, delta in marks(ax, "s"))
    assert all(beta < delta + 1 for beta, delta in marks(ax, "o"))
    beta, delta = threshold(ax).T
    np.testing.assert_allclose(beta, delta + 1, atol=0.05)


def test_refinement_moves_the_edge_of_the_colours(cube_of):
    cube = cube_of()
    changes = {axis: cube.outcome != cube.outcome.shift({axis: -1}) for axis in ("beta", "delta")}
    for axis, exact in (("beta", cube.delta + 1), ("delta", cube.beta - 1)):
        cube[f"boundary_{axis}"] = exact.where(changes[axis] & (cube[axis] < cube[axis].max()))
    cube["R0"] = cube.R0 + 2
    (ax,) = cube.epiphase.plot().axes
    assert marks(ax, "o") and all(abs(beta - delta - 1) < 1e-12 for beta, delta in marks(ax, "o"))
    # Both places are in the cell of the endemic point (2.05, 1).
    assert colours_at(ax, [(2.0, 1.1), (2.16, 1.08)]) == [FREE, ENDEMIC]


@pytest.mark.parametrize("across", ["beta", "delta"])
def test_refinement_along_one_falling_axis(cube_of, across):
    cube = cube_of(sis_study(sweep={"beta": list(range(10, 0, -1)), "delta": [0.1, 4.9]}))
    changes = (cube.outcome != cube.outcome.shift(beta=-1)) & (cube.beta > 1)
    cube["boundary_beta"] = (cube.delta + 1).where(changes)
    cube["R0"] = cube.R0 + 2
    (ax,) = cube.epiphase.plot(x=across).axes
    places = np.array([(1.3, 0.2), (5.7, 1.2)])
    assert colours_at(ax, places if across == "beta" else places[:, ::-1]) == [ENDEMIC, FREE]


def test_one_odd_run_shows_on_a_grid_finer_than_the_page(cube_of):
    def spoil(values, coordinates):
        values["outcome"][(coordinates["beta"] == 401) & (coordinates["delta"] == 7)] = 1
        values["outcome"][(coordinates["beta"] == 3) & (coordinates["delta"] == 15)] = 7

    sweep = {"beta": {"from": 1, "to": 1500, "points": 1500}, "delta": list(range(20))}
    (ax,) = cube_of(sis_study(sweep=sweep, time={"points": 0}), spoil).epiphase.plot().axes
    assert marks(ax, "*") == {(401, 7)}
    assert marks(ax, "X") == {(3, 15)}


def test_a_contradiction_outside_the_drawn_slice_is_announced(cube_of):
    figure = cube_of(sis_study(), every_verdict).isel(delta=[0, 8]).epiphase.plot(starts=["small"])
    assert figure.get_suptitle() == "2 runs contradict a theorem"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"x": "betta"}, "Did you mean 'beta'"),
        ({"starts": ["smal"]}, "Did you mean 'small'"),
        ({"at": {"beta": "high"}}, "not a number"),
        ({"colour": "red"}, "colour"),
        ({"figure": "phase"}, "no figure 'phase'"),
        ({"figure": "sobol"}, "nothing for the figure"),
    ],
)
def test_bad_settings_get_a_message(mixed, settings, message):
    with pytest.raises(InputError, match=message):
        mixed.epiphase.plot(**settings)


def test_outcomes_differ_in_grey():
    light = np.array([to_rgb(colour) for colour in OUTCOME_COLOURS.values()])
    linear = np.where(light < 0.04045, light / 12.92, ((light + 0.055) / 1.055) ** 2.4)
    lightness = 116 * np.cbrt(linear @ [0.2126, 0.7152, 0.0722]) - 16
    assert np.diff(np.sort(lightness)).min() > 9
