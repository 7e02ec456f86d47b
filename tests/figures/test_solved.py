"""Figures of studies that were really solved, against closed forms."""

import numpy as np
import pytest
import yaml
from figures.seeing import collisions, colours_at, legend, marks
from figures.synthetic import sis_study
from support import ROOT

import epiphase
from epiphase.base.errors import InputError
from epiphase.figures.charts.regions import SURVIVOR_COLOURS
from epiphase.figures.charts.sensitivity import sobol
from epiphase.figures.report import write_report
from epiphase.figures.view import View
from epiphase.study.check import check_study
from epiphase.study.load import load_study

STUDIES = ROOT / "config" / "studies"


def shipped(name, **changes):
    study = yaml.safe_load((STUDIES / f"{name}.yaml").read_text(encoding="utf-8"))
    if study["model"].endswith(".yaml"):
        study["model"] = str(STUDIES / study["model"])
    return study | {"refine": False, "figures": {}} | changes


def solved(study):
    return epiphase.run(study, cores=1)


def curve(ax, dashed):
    """The points above zero of the solid or the dashed branches."""
    lines = [line for line in ax.lines if line.get_zorder() == 2.5]
    points = np.concatenate([each.get_xydata() for each in lines if each.is_dashed() == dashed])
    return points[points[:, 1] > 0].T


@pytest.mark.parametrize("path", sorted(STUDIES.glob("*.yaml")), ids=lambda path: path.stem)
def test_shipped_studies_are_valid(path):
    study = load_study(path)
    check_study(study)
    assert study.about and not study.warnings


def test_a_backward_bifurcation_has_both_branches_and_its_fold():
    sweep = {"uptake": [0.5], "beta": {"from": 4, "to": 8, "points": 21}}
    cube = solved(shipped("backward_bifurcation", sweep=sweep))
    (ax,) = cube.epiphase.plot("bifurcation").axes
    for dashed in (True, False):
        beta, infected = curve(ax, dashed)
        vaccinated = 0.5 * (1 - infected) / (0.53 + 0.1 * beta * infected)
        np.testing.assert_allclose(beta * (1 - infected - 0.9 * vaccinated), 1.01, rtol=0.01)
        assert beta.min() == pytest.approx(4.47380112, abs=0.03)
        assert beta.max() == pytest.approx(6.6 if dashed else 8)
    assert "multistable: the start decides" in legend(cube.epiphase.plot())


def test_cycles_are_bounded_by_the_loss_of_stability():
    sweep = {"waning": [0.01], "gamma": {"from": 0.55, "to": 0.75, "points": 11}}
    figure = solved(shipped("limit_cycle", sweep=sweep)).epiphase.plot()
    (ax,) = figure.axes
    (line,) = ax.collections[0].get_segments()
    np.testing.assert_allclose(line[:, 0], 0.61213302, atol=1e-3)
    assert min(gamma for gamma, _ in marks(ax, "x")) == 0.63
    assert not any(patch.get_hatch() for patch in ax.patches)


def test_which_strain_survives():
    side = {"from": 0.3, "to": 2.9, "points": 14}
    cube = solved(shipped("two_strains", sweep={"R1": side, "R2": side}))
    figure = cube.epiphase.plot("surviving_compartments")
    assert legend(figure)[1:4] == ["$I_{1}$ only", "$I_{2}$ only", "$I_{1}$ and $I_{2}$"]
    # They coexist where R2 / (1 + 0.6 (R2 - 1)) < R1 and R1 (1 + 0.6 (R1 - 1)) < R2.
    places = [(2.5, 1.5), (0.7, 2.5), (1.5, 2.7)]
    assert colours_at(figure.axes[0], places) == list(SURVIVOR_COLOURS[:3])


@pytest.fixture(scope="module")
def analysed():
    """Each pair has the same beta, so R0 = 2 beta / (delta + 1)."""
    analyses = {"elasticities": True, "type_reproduction": True, "critical": ["beta"]}
    study = sis_study(analyses=analyses | {"outbreak": True}, random_starts={"count": 2})
    return solved(study | {"figures": {"at": {"beta": 1.3, "delta": 1}}})


def test_the_figures_of_sensitivity_show_the_closed_forms(analysed):
    ax = analysed.epiphase.plot("elasticities").axes[0]
    names = [label.get_text() for label in ax.get_yticklabels()]
    bars = dict(zip(names, (bar.get_width() for bar in ax.patches), strict=True))
    expected = {r"$\beta$": 1, "$b$": 1, r"$\mu_{S}$": -1, r"$\mu_{I}$": -0.5, r"$\delta$": -0.5}
    assert bars == pytest.approx(expected, abs=1e-5)
    (ax,) = analysed.epiphase.plot("type_reproduction").axes
    assert [bar.get_height() for bar in ax.patches] == pytest.approx([0.65 / 0.35] * 2)
    (ax,) = analysed.epiphase.plot("critical_values").axes
    delta, critical = ax.lines[0].get_data()
    np.testing.assert_allclose(critical, (delta + 1) / 2, rtol=1e-6)


def test_type_reproduction_is_drawn_well_above_the_threshold_where_it_is_finite(analysed):
    figure = analysed.epiphase.plot("type_reproduction", at={})
    heights = [bar.get_height() for bar in figure.axes[0].patches]
    assert len(heights) == 2 and 2 < heights[0] < np.inf


@pytest.mark.parametrize(
    "name",
    ["elasticities", "type_reproduction", "critical_values", "outbreak", "basins", "lyapunov"],
)
def test_no_text_overlaps_in_the_figures_of_analyses(analysed, name):
    assert collisions(analysed.epiphase.plot(name)) == []


def test_sobol_indices_are_drawn_for_each_factor():
    ranges = {name: {"from": 1, "to": 2} for name in ("beta", "delta")}
    study = sis_study(sweep=None, sample={"points": 32, "ranges": ranges}, analyses={"sobol": True})
    cube = solved(study)
    figure = cube.epiphase.plot("sobol")
    expected = [*cube.sobol_first[0].values, *cube.sobol_total[0].values]
    assert [bar.get_width() for bar in figure.axes[0].patches] == pytest.approx(expected)
    assert collisions(figure) == []
    assert sobol(View(cube)).caption.endswith("No point of the design was left out.")
    cube["sobol_dropped"] = cube.sobol_dropped.copy(data=[0, 3 / 32])
    assert "for prevalence, 12 of 128 points" in sobol(View(cube)).caption


def test_a_stored_point_is_solved_again_more_finely(analysed):
    point = analysed.sel(beta=2.05, delta=1, start="large")
    finer = point.epiphase.solve(end=2, rtol=1e-10)
    assert finer.I.dims == ("time", "group") and finer.sizes["time"] == 1001
    seed, rate = point.I[0, 0].item(), 2.1
    logistic = rate / (4.1 + (rate / seed - 4.1) * np.exp(-rate * finer.time.values))
    np.testing.assert_allclose(finer.I[:, 0], logistic, rtol=1e-8)
    with pytest.raises(InputError, match="more than one point"):
        analysed.sel(delta=1).epiphase.solve()


def test_the_report_has_a_studys_own_functions(tmp_path):
    epiphase.run(STUDIES / "seir_nonmonotone.yaml", tmp_path / "out", cores=1, figures=False)
    assert "<mi>capacity</mi>" in write_report(tmp_path / "out").read_text(encoding="utf-8")
