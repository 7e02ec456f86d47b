"""Names of files that an output's encoding, UTF-8 or Snakemake cannot take as they are."""

import json
import os

import pytest
import runs

from epiphase.app.workflow import Project

LATIN_1 = os.fsdecode("café".encode("latin-1"))
STUDY = runs.sis_study(sweep={"c": [2]}, time={"points": 0})


def printing_in(encoding):
    return {"env": os.environ | {"PYTHONIOENCODING": encoding}, "encoding": encoding}


@pytest.mark.parametrize(
    ("name", "encoding", "shown"), [("βé", "cp1252", "\\u03b2é"), (LATIN_1, "utf-8", "café")]
)
def test_check_prints_any_name(tmp_path, name, encoding, shown):
    file = runs.write_study(tmp_path / f"{name}.yaml", STUDY)
    printed = runs.complete(runs.epiphase("check", file), **printing_in(encoding))
    assert printed.splitlines()[0] == shown


def test_the_workflow_runs_a_study_of_any_name(tmp_path):
    name = f"a{{b}}β{LATIN_1}"
    runs.write_study(tmp_path / "studies" / f"{name}.yaml", STUDY)
    printed = runs.complete(runs.snakemake(tmp_path, "--cores", 1), **printing_in("cp1252"))
    assert "\na{b}\\u03b2café  " in printed
    results = tmp_path / "results" / name
    assert (results / "report.html").exists()
    attributes = json.loads((results / "cube.zarr" / ".zattrs").read_bytes())
    assert attributes["name"] == "a{b}βcafé"


def test_a_folder_of_results_with_braces_is_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        Project.load({"results": "results/{x}"})
    assert "has braces" in capsys.readouterr().err
