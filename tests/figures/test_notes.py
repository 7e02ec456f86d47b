"""What is no finding must not be drawn as one."""

import numpy as np
import pytest
from figures.seeing import colours_at, legend, marks
from figures.synthetic import NOTES, every_note, sis_study, write_results

from epiphase.base.outcomes import MOVING, Outcome
from epiphase.cube.opening import open_cube
from epiphase.figures import catalogue, cells
from epiphase.figures.charts import phase
from epiphase.figures.charts.bifurcation import bifurcation
from epiphase.figures.palette import OUTCOME_COLOURS
from epiphase.figures.view import View

QUESTION = cells.SUSPECT["marker"]


@pytest.fixture(scope="module")
def noted(tmp_path_factory):
    return open_cube(write_results(tmp_path_factory.mktemp("noted"), edit=every_note, more=NOTES))


def test_a_suspect_point_gets_a_question_mark_and_neither_cross_nor_star(noted):
    suspect = noted.R0_suspect.to_series()
    figure = noted.epiphase.plot()
    for ax in figure.axes:
        assert marks(ax, QUESTION) == set(suspect[suspect].index)
        assert not marks(ax, "x") & marks(ax, QUESTION)
        assert not marks(ax, "*")
    assert figure.get_suptitle() == ""
    caption = phase.phase_diagram(View(noted)).caption
    assert f"{2 * suspect.sum()} left out because R₀ is suspect" in caption
    assert "contradict" not in caption
    for name in ("prevalence", "bifurcation"):
        keys = legend(noted.sel(delta=2).epiphase.plot(name))
        assert cells.SUSPECT_LABEL in keys
        assert phase.CONTRADICTS_LABEL not in keys
    assert "backward" not in bifurcation(View(noted.sel(delta=2))).caption


def test_a_misleading_start_is_not_drawn_as_bistability(noted):
    keys = legend(noted.epiphase.plot())
    assert phase.MISLEADING_LABEL in keys
    assert phase.MULTISTABLE_LABEL not in keys
    assert phase.MULTISTABLE_LABEL not in legend(noted.sel(start="large").epiphase.plot())


def test_every_kind_of_motion_is_drawn_as_decided(noted):
    figure = noted.assign(theorem_applies=noted.theorem_applies | True).epiphase.plot()
    places = [(3.2 + number / 2, 0.1) for number in range(len(MOVING))]
    assert colours_at(figure.axes[0], places) == [OUTCOME_COLOURS[code] for code in MOVING]
    assert {"quasi-periodic", "range, heteroclinic"} <= {
        *legend(noted.epiphase.plot("bifurcation"))
    }


def test_the_infected_share_is_saved_only_where_prevalence_cannot_show_it(noted, tmp_path):
    def growing(values, coordinates):
        every_note(values, coordinates)
        values["outcome"][:], values["prevalence"][:] = Outcome.UNBOUNDED, np.nan

    study = sis_study(sweep={"beta": [1, 2.5, 4, 5], "delta": [1]})
    cube = open_cube(write_results(tmp_path, study, growing, more=NOTES))
    against_R0, along_beta = cube.epiphase.plot("infected_share").axes
    assert marks(against_R0, "^") >= {(0.5, 0), (2, 0.5)}
    assert marks(along_beta, "^") >= {(0, 0), (2, 0.5)}
    assert "infected_share" in dict(catalogue._pages(View(cube)))
    assert "infected_share" not in dict(catalogue._pages(View(noted)))
