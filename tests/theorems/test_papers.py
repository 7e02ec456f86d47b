"""The papers' examples reproduced, and the study of Cui's condition."""

import csv
import subprocess
import sys

import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp
from support import ROOT

from epiphase.app.papers import FIGURES, STUDIES, printed
from epiphase.base.outcomes import Outcome


def test_the_papers_target(tmp_path):
    command = [sys.executable, "-m", "snakemake", "--cores", "1", "papers", "--nolock"]
    settings = [f"results={tmp_path}", "studies=config/studies/cui_condition.yaml"]
    subprocess.run([*command, "--config", *settings], cwd=ROOT, check=True)
    folder = tmp_path / "papers"
    assert sorted(path.stem for path in folder.glob("*.png")) == sorted(FIGURES)
    rows = list(csv.DictReader((folder / "printed_values.csv").read_text().splitlines()))
    thresholds = [row for row in rows if row["quantity"].startswith("R0")]
    assert len(thresholds) == 14
    for row in thresholds:
        assert float(row["computed"]) == pytest.approx(float(row["printed"]), abs=5.1e-5)
    wrong = [(row["printed"], row["status"]) for row in rows if row["status"] != "matches"]
    assert wrong == [("2.422", "MISPRINT"), ("1.159", "MISPRINT"), ("0.2108", "MISPRINT")]
    assert "14 of 14" in (folder / "printed_values.md").read_text()


def test_a_value_is_held_to_its_printed_places():
    assert printed.matches("0.0039", 0.00396992)
    assert not printed.matches("2.422", 2.42402898)
    assert not printed.matches("3", 3.001)


def test_fractions_can_die_out_while_counts_grow(run):
    fractions, counts = (
        run(yaml.safe_load((STUDIES / f"growing_{kind}.yaml").read_text()))
        for kind in ("fractions", "counts")
    )
    assert fractions.values["R0"] == pytest.approx(0.9)
    assert fractions.flag("outcome", 0) == "disease_free"
    population = 1e6 * np.exp(0.02 * counts.study.times)[:, None]
    infectious = counts.path("I", 0)
    np.testing.assert_allclose(infectious, fractions.path("I", 0) * population, rtol=1e-5)
    assert np.log(infectious[-1] / infectious[-2]) / 2 == pytest.approx(0.007, rel=0.02)


def test_the_papers_two_cities_stay_endemic_where_cuis_condition_fails(run):
    study = yaml.safe_load((ROOT / "config/studies/cui_condition.yaml").read_text())
    for axis in study["sweep"].values():
        axis["points"] = 7
    values = run(study).values
    fails = values["condition_cui"] <= 0
    assert fails.any()
    assert (values["condition_cui"] > 0).any()
    assert not values["theorem_applies"][fails].any()
    assert (values["outcome"][fails] == Outcome.ENDEMIC).all()
    assert not values["multistable"].any()


def test_a_cycle_can_appear_where_cuis_condition_fails(run):
    study = yaml.safe_load((ROOT / "config/studies/cui_cycles.yaml").read_text())
    values = run(study | {"sweep": {"c": [0.4], "w": [1]}, "time": {"points": 0}}).values
    assert values["outcome"].item() == Outcome.PERIODIC
    assert values["condition_cui"].item() < 0
    assert not values["theorem_applies"].item()

    mu, gamma, p, contacts = (
        np.array(study["parameters"][name]) for name in ("mu", "gamma", "p", "contacts")
    )
    m = np.array([[0, 0.3], [0.008, 0]])

    def rates(t, y):
        x = s, i, r = y.reshape(3, 2)
        born, new = mu * (s + i + r), s * (0.4 * contacts @ (i / (s + i + r)))
        local = np.array([(1 - p) * born - new, new - gamma * i, p * born + gamma * i])
        return (local + x @ m - (m.sum(axis=1) + mu) * x).ravel()

    def peak(t, y):
        return rates(t, y)[2]

    peak.direction = -1
    start = np.ravel(list(study["starts"]["seeded"].values()))
    solved = solve_ivp(rates, (0, 2000), start, "LSODA", events=peak, rtol=1e-8, atol=1e-14)
    assert np.diff(solved.t_events[0])[-1] == pytest.approx(values["period"].item(), rel=1e-3)
    assert solved.y_events[0][-1, 2] == pytest.approx(solved.y_events[0][-10, 2], rel=1e-2)
