"""The files shown in the docs on formats, and the shipped vaccination study."""

import re
import shutil

import numpy as np
import pytest
from support import ROOT, batch_of, shared_data

from epiphase.base.outcomes import Outcome
from epiphase.observe.batches import observe
from epiphase.predict.threshold.reproduction import reproduction_number
from epiphase.study.load import load_study

EXAMPLES = {
    name: text
    for page in ("study-files", "model-files", "tables")
    for name, text in re.findall(
        r"```yaml\n# (\w+)\.yaml\n(.*?)```", (ROOT / "docs" / f"{page}.md").read_text("utf-8"), re.S
    )
}


def saved(name, folder):
    for filename in re.findall(r"file: ([\w.]+)", EXAMPLES[name]):
        shutil.copyfile(shared_data(filename), folder / filename)
    (folder / f"{name}.yaml").write_text(EXAMPLES[name], "utf-8")
    return folder / f"{name}.yaml"


def r0_and_coordinates(study):
    batch = batch_of(study)
    r0 = reproduction_number(batch.instances, next(iter(batch.starts.values())))
    return r0, study.coordinates(np.arange(study.size))


def test_massachusetts_has_the_published_spectral_radius_in_r0(tmp_path):
    r0, at = r0_and_coordinates(load_study(saved("massachusetts", tmp_path)))
    expected = 365 * at["q"] * (1 - at["p"]) * 14.36258662 / (365 / 7 + 1 / 80)
    assert r0 == pytest.approx(expected, rel=1e-8)


def test_the_vaccination_study_crosses_the_threshold():
    study = load_study(ROOT / "config" / "studies" / "age_vaccination.yaml")
    contacts = np.loadtxt(
        ROOT / "config/tables/synthetic_contacts.csv",
        delimiter=",",
        skiprows=2,
        usecols=range(1, 5),
    )
    r0, at = r0_and_coordinates(study)
    radius = np.abs(np.linalg.eigvals(contacts)).max()
    assert r0 == pytest.approx(365 * at["q"] * (1 - at["p"]) * radius / (365 / 7 + 1 / 20))
    assert r0.min() < 1 < r0.max()
    assert (study.groups, study.warnings) == (("0-19", "20-44", "45-64", "65+"), ())


@pytest.mark.parametrize(("name", "points"), [("massachusetts", [9, 90]), ("sweden", [0, 207])])
def test_published_tables_are_solved_on_both_sides_of_the_threshold(name, points, tmp_path):
    study = load_study(saved(name, tmp_path))
    batch = batch_of(study, points)
    observed = observe(batch.instances, *batch.starts.values(), study.solver)
    assert observed.outcome.tolist() == [Outcome.DISEASE_FREE, Outcome.ENDEMIC]
