"""A slice of benchmarks/invariance.py, and evidence that its checks can fail."""

import ast
from dataclasses import replace

import invariance
import pytest
import yaml
from random_models import model_of
from support import ROOT

import epiphase
from epiphase.base.outcomes import Outcome

#: Two wirings of each of six families, which have every demography between them.
SLICE = {
    "cycling_predator": (1620, 1621),
    "logistic_hosts_in_terms": (340, 341),
    "narrow_pulses": (641, 642),
    "closed_with_a_fixed_delay": (680, 681),
    "growing_groups": (1080, 1081),
    "vaccination_events": (1720, 1721),
}


@pytest.mark.parametrize("kind", SLICE)
def test_no_run_is_wrong_or_undecided(kind):
    assert [line for index in SLICE[kind] for line in invariance.check(0, index)[1]] == []


def test_the_models_differ_in_their_terms():
    assert len({model_of(0, index).structure for index in range(2000)}) == 2000


@pytest.mark.parametrize(
    "spoil",
    [
        lambda run: replace(run, r0=run.r0 * 1.001),
        lambda run: replace(run, outcome=Outcome.DISEASE_FREE),
        lambda run: replace(run, outcome=Outcome.FAILED),
        lambda run: replace(run, limit=run.limit * 1.01),
        lambda run: replace(run, period=run.period * 2),
        lambda run: replace(run, persists=~run.persists),
    ],
    ids=["R0", "outcome", "failure", "limit", "period", "persists"],
)
def test_a_spoilt_run_counts_as_wrong(spoil):
    variants, *truth = invariance.calibrated(0, 340)
    original, rescaled = invariance.solve(variants[:2])
    found = invariance.faults(variants[1], spoil(rescaled), original, *truth)
    assert [kind for kind, _ in found] == ["wrong"]


def test_a_fault_is_written_as_the_study_that_was_run(tmp_path, monkeypatch):
    monkeypatch.setattr(invariance, "R0_AT_REST", -1)
    counts, _ = invariance.check(0, 681, tmp_path)
    assert counts["wrong"] == counts["runs"] == len(list(tmp_path.iterdir()))
    study = yaml.safe_load((tmp_path / "seed0_model681_units.yaml").read_text("utf-8"))
    point = epiphase.solve_instance(study, time={"points": 0})
    variants = invariance.calibrated(0, 681)[0]
    run = invariance.solve(variants[:2])[1]
    assert (point.R0.item(), point.outcome.item()) == (pytest.approx(run.r0), run.outcome)
    assert point.limit.values[0] == pytest.approx(run.limit * variants[1].size)


def test_the_references_import_nothing_of_epiphase():
    scripts = [ROOT / "benchmarks" / name for name in ("invasion.py", "random_models.py")]
    scripts += [*ROOT.glob("benchmarks/references/*.py"), *ROOT.glob("tests/*/references/*.py")]
    for path in scripts:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert "epiphase" not in ast.unparse(node), path
