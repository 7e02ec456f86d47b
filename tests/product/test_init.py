"""`epiphase init`. The tutorial's test runs the workflow of such a project."""

import json
import re

import jsonschema
import pytest
import yaml

import epiphase
from epiphase.app.scaffold import EXAMPLE
from epiphase.cli import main


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def project(tmp_path):
    main(["init", str(tmp_path / "new" / "project")])
    return tmp_path / "new" / "project"


def test_the_example_fits_the_schema_that_it_names(project):
    text = (project / EXAMPLE).read_text()
    named = (project / EXAMPLE).parent / re.match(r"# yaml-language-server: \$schema=(.*)", text)[1]
    jsonschema.validate(yaml.safe_load(text), json.loads(named.read_text()))


def test_the_example_crosses_the_threshold(project):
    outcomes = [
        epiphase.solve_instance(project / EXAMPLE, c=c, p=0.5).epiphase.in_words().item()
        for c in (10, 150)
    ]
    assert outcomes == ["disease_free", "endemic"]


def test_other_files_are_left_alone_and_missing_ones_restored(project):
    (project / ".gitignore").write_text("mine\n")
    (project / "notes.txt").write_text("mine\n")
    before = contents(project)
    (project / "Snakefile").unlink()
    main(["init", str(project)])
    assert contents(project) == before


@pytest.mark.parametrize("name", ["Snakefile", "workflow/Snakefile", EXAMPLE, "config"])
def test_nothing_is_written_if_a_file_is_in_the_way(name, tmp_path, capsys):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("mine\n")
    with pytest.raises(SystemExit, match="2"):
        main(["init", str(tmp_path)])
    assert f"{tmp_path / name}: this" in capsys.readouterr().err
    assert contents(tmp_path) == {tmp_path / name: b"mine\n"}
