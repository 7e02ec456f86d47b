"""Ten kinds of model from the literature, against the scripts in references/.

The numbers in the studies are our own, chosen to lie on both sides of each model's thresholds.
"""

import itertools
import json
from pathlib import Path

import pytest
import yaml

import epiphase

FOLDER = Path(__file__).parent
REFERENCES = json.loads((FOLDER / "references" / "values.json").read_text("utf-8"))
STUDIES = {path.stem: path for path in sorted((FOLDER / "studies").glob("*.yaml"))}


def label(row):
    return "-".join([row["study"], *(f"{name}={value}" for name, value in row["point"].items())])


@pytest.fixture(scope="module", params=REFERENCES, ids=label)
def solved(request):
    row = request.param
    return row, epiphase.solve_instance(STUDIES[row["study"]], **row["point"], time={"points": 0})


def test_r0(solved):
    row, point = solved
    assert point.R0.item() == pytest.approx(row["R0"], rel=1e-6)


def test_outcome_and_limit(solved):
    row, point = solved
    assert list(point.start.values) == list(row["runs"])
    for start, expected in row["runs"].items():
        run = point.sel(start=start)
        assert run.epiphase.in_words().item() == expected["outcome"]
        limit = dict(zip(run.compartment.values, run.limit.values.ravel(), strict=True))
        empty = 1e-9 * max(1, *expected["limit"].values())
        assert limit == pytest.approx(expected["limit"], rel=1e-4, abs=empty)
        if "period" in expected:
            assert run.period.item() == pytest.approx(expected["period"], rel=1e-4)


@pytest.mark.parametrize("name", STUDIES)
def test_the_references_cover_the_study_on_both_sides_of_the_threshold(name):
    axes = yaml.safe_load(STUDIES[name].read_text("utf-8"))["sweep"].values()
    grid = list(itertools.product(*(map(float, axis) for axis in axes)))
    rows = [row for row in REFERENCES if row["study"] == name]
    assert [tuple(row["point"].values()) for row in rows] == grid
    assert {row["R0"] > 1 for row in rows} == {False, True}
