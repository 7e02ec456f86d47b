"""Agreement, disagreement and failure, as a run reports them."""

import json
from dataclasses import replace

import numpy as np
import pytest
import runs
import yaml

import epiphase.app.accessor  # noqa: F401
from epiphase.base.outcomes import Outcome, Reason
from epiphase.cube.opening import open_cube
from epiphase.observe.batches import observe as observe_batch
from epiphase.sweep import batch
from epiphase.sweep.results.summary import agreement_table

SIS = yaml.safe_load((runs.ROOT / "src/epiphase/model/builtin/sis.yaml").read_text())
DOUBLED = {"next_generation": "2 * beta[k, j] * b / mu_S / (mu_I + delta)"}
#: R0 is 0.26, 0.77 and 1.54.
THREE_POINTS = {"c": [0.5, 1.5, 3]}


def test_a_doubled_next_generation_changes_no_outcome_and_is_drawn(finished, run, tmp_path):
    model = {key: part for key, part in SIS.items() if key != "theorem"} | DOUBLED
    summary = run(runs.sis_study(model=model), tmp_path / "doubled", figures=True)
    right, doubled = open_cube(finished), open_cube(tmp_path / "doubled")
    assert doubled.outcome.equals(right.outcome)
    assert doubled.limit.equals(right.limit)
    assert doubled.R0.values == pytest.approx(2 * right.R0.values)
    misled = (right.R0 > 0.5) & (right.R0 < 1)
    assert (doubled.agrees.sel(start="seeded") == ~misled).all()
    assert summary["verdicts"]["differs_outside_hypotheses"] == misled.sum() == 5
    figure = doubled.epiphase.plot("phase_diagram")
    assert (doubled.R0_suspect == misled).all()
    assert any("suspect" in text.get_text().lower() for text in figure.legends[0].get_texts())
    assert (tmp_path / "doubled" / "figures" / "phase_diagram.png").exists()


def test_a_contradiction_is_loud_and_was_rechecked(run):
    theorem = {"hypotheses": {"irreducible_beta": "irreducible(beta)"}}
    summary = run(runs.sis_study(model=SIS | DOUBLED | {"theorem": theorem}, sweep=THREE_POINTS))
    assert list(summary["verdicts"].values()) == [2, 0, 1, 0]
    assert summary["contradictions"] == [
        {
            "point": {"c": 1.5},
            "start": "seeded",
            "outcome": "disease_free",
            "rechecked_outcome": "disease_free",
            "predicted": "endemic",
            "R0": pytest.approx(2 * 1.02585286 * 0.75),
        }
    ]
    assert "! study: CONTRADICTS A THEOREM in 1 run:" in agreement_table([summary])


def test_a_label_that_scipy_does_not_confirm_is_undecided(run, monkeypatch):
    def always_endemic(*arguments):
        seen = observe_batch(*arguments)
        return replace(seen, outcome=np.full_like(seen.outcome, Outcome.ENDEMIC))

    monkeypatch.setattr(batch, "observe", always_endemic)
    summary = run(runs.sis_study(sweep={"c": [0.5, 3]}))
    assert list(summary["verdicts"].values()) == [1, 0, 0, 1]
    assert "The two engines disagree on 1 run" in summary["warnings"][0]


def test_a_start_without_infection_differs_outside_the_hypotheses(run, out):
    summary = run(runs.sis_study(sweep=THREE_POINTS, starts={"clean": {"S": 1}}))
    assert list(summary["verdicts"].values()) == [2, 1, 0, 0]
    assert summary["warnings"] == []
    assert json.loads((out / "summary.json").read_text()) == summary


def failing_at(c, function):
    def failing(instances, *rest):
        if (instances.values["beta"][0, 0] == 2 * c).any():
            raise ZeroDivisionError("a fault at one point")
        return function(instances, *rest)

    return failing


def test_one_failed_point_does_not_end_the_sweep(run, out, tmp_path, monkeypatch, capsys):
    run(runs.sis_study(sweep=THREE_POINTS), tmp_path / "sound")
    monkeypatch.setattr(batch, "observe", failing_at(1.5, batch.observe))
    summary = run(runs.sis_study(sweep=THREE_POINTS))
    cube, sound = open_cube(out), open_cube(tmp_path / "sound")
    assert (cube.outcome[1].item(), cube.reason[1].item()) == (Outcome.FAILED, Reason.ERROR)
    assert cube.drop_sel(c=1.5).identical(sound.drop_sel(c=1.5))
    assert (summary["outcomes"]["failed"], summary["verdicts"]["undecided"]) == (1, 1)
    assert "error at c = 1.5: ZeroDivisionError: a fault at one point" in capsys.readouterr().err


def test_an_error_in_the_theory_leaves_what_was_observed(run, out, monkeypatch):
    monkeypatch.setattr(batch, "predict", failing_at(3, batch.predict))
    summary = run(runs.sis_study(sweep=THREE_POINTS))
    point = open_cube(out).sel(c=3, start="seeded")
    assert point.outcome == Outcome.ENDEMIC
    assert np.isfinite(point.I).all()
    assert np.isnan(point.R0)
    assert open_cube(out).raised_error.values.tolist() == [False, False, True]
    assert summary["verdicts"]["undecided"] == 1
    assert "An error cut the computation short at 1 point." in summary["warnings"][0]


def test_random_starts_and_outbreaks_are_stored(run, out):
    extras = {"random_starts": {"count": 3}, "analyses": {"outbreak": True}}
    run(runs.sis_study(sweep={"c": [0.5, 3]}, **extras))
    cube = open_cube(out).sel(start="seeded")
    assert cube.random_outcome.values.tolist() == [[1, 1, 1], [2, 2, 2]]
    assert cube.basin_share.values.tolist() == [1, 1]
    assert cube.outcome_share.sel(outcome_name="endemic").values.tolist() == [0, 1]
    assert not cube.multistable.any()
    assert (cube.peak[0].item(), cube.peak_time[0].item()) == pytest.approx((0.02, 0))
    assert cube.peak[1] >= cube.I[1].sum("group").max() * (1 - 1e-6)


def test_second_stages_are_resumed_like_the_first(run, out, computed):
    study = runs.sis_study(sweep={"c": [0.5, 1, 1.5, 3]}, refine={"tolerance": 1e-4})
    run(study)
    assert open_cube(out).boundary_R0_c.sel(c=1.5).item() == pytest.approx(1, abs=1e-4)
    expected = runs.files_of(out)
    (out / "cube.zarr" / "boundary_c" / "1.0").unlink()
    computed.clear()
    run(study)
    assert computed == []
    assert runs.differences(runs.files_of(out), expected) == []
