"""Figures of compartments and parameters that only some groups keep."""

from pathlib import Path

import numpy as np
import pytest
from figures.seeing import collisions, legend

import epiphase
from epiphase.figures.report.explorer import explorer_data
from epiphase.figures.view import View
from epiphase.study.load import load_study

STUDIES = Path(__file__).parents[1] / "language" / "studies"


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    cubes = {}

    def of(name):
        if name not in cubes:
            study = load_study(STUDIES / f"{name}.yaml").resolved()
            study["analyses"] = {"elasticities": True}
            cubes[name] = epiphase.run(study, tmp_path_factory.mktemp(name), cores=1, figures=False)
        return cubes[name]

    return of


def ticks(ruler):
    return [label.get_text() for label in ruler.get_ticklabels()]


def test_elasticities_are_drawn_over_their_own_sets(solved):
    cube = solved("age_risk_strain")
    figure = cube.epiphase.plot("elasticities")
    panels = {ax.get_title("left")[4:]: ax for ax in figure.axes}
    risk, ages = panels["entries of $c$"], panels["entries of $C$"]
    assert ticks(risk.xaxis) == ["risk 1", "risk 2"]
    # R0 is proportional to a sum of c = (1, 2).
    np.testing.assert_allclose([bar.get_height() for bar in risk.patches[:2]], [1 / 3, 2 / 3], 1e-4)
    assert ticks(ages.xaxis) == ticks(ages.yaxis) == ["age 1", "age 2", "age 3"]
    assert ages.collections[0].get_array().sum() == pytest.approx(1, abs=1e-4)
    assert collisions(figure) == []


def test_a_matrix_of_hosts_by_vectors_is_not_square(solved):
    ax = solved("hosts_and_vectors").epiphase.plot("elasticities").axes[1]
    assert (ticks(ax.yaxis), ticks(ax.xaxis)) == (["birds", "cattle", "people"], ["culex", "aedes"])


def test_a_compartment_is_labelled_by_its_own_sets(solved):
    cube = solved("age_risk_strain")
    cells = [f"age {a}, risk {r}" for a in (1, 2, 3) for r in (1, 2)]
    assert legend(cube.epiphase.plot("trajectories", compartments=["S"]))[:6] == cells
    assert "strain 2 only" in legend(cube.epiphase.plot("surviving_groups"))


@pytest.mark.parametrize(("name", "lines"), [("hosts_and_vectors", 5), ("one_reservoir", 4)])
def test_no_two_labels_share_a_colour(solved, name, lines):
    figure = solved(name).epiphase.plot("trajectories")
    colours = {line.get_label(): line.get_color() for ax in figure.axes for line in ax.lines}
    assert len(colours) == len(set(colours.values())) == lines
    assert set(colours) <= set(legend(figure))


def test_a_shared_compartment_belongs_to_no_group(solved):
    cube = solved("one_reservoir")
    assert explorer_data(View(cube))["series"] == ["I, group 1", "I, group 2", "I, group 3", "W"]
    assert "shared by all groups" in legend(cube.epiphase.plot("flow_diagram"))
