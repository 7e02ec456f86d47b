"""The Snakemake workflow, on two small studies."""

import re
import shutil
import zipfile

import pytest
import runs

from epiphase.sweep.results.folder import exclusive

#: A name that a shell, a regular expression or Snakemake's own formatting could misread.
AWKWARD = "it's $(b) 1+1"


def study(c):
    return runs.sis_study(sweep={"c": [c]}, time={"points": 0})


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workflow")
    runs.write_study(folder / "studies" / "a.yaml", study(1))
    runs.write_study(folder / "studies" / f"{AWKWARD}.yaml", study(3))
    return folder, runs.complete(runs.snakemake(folder, "--cores", "all"))


@pytest.fixture
def project(first_run, tmp_path):
    return shutil.copytree(first_run[0], tmp_path / "project")


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def test_it_ends_with_cubes_figures_and_a_table(first_run):
    folder, printed = first_run
    for name in ("a", AWKWARD):
        assert re.search(rf"^{re.escape(name)} +1 +1 +0 +0 +0$", printed, re.MULTILINE)
        found = {path.name for path in (folder / "results" / name).iterdir()}
        assert found >= {"cube.zarr", "summary.json", "points.csv", "figures", "report.html"}


def test_a_second_run_does_nothing_even_after_a_comment(project):
    with (project / "studies" / "a.yaml").open("a") as file:
        file.write("# A comment\n")
    assert "Nothing to be done" in runs.complete(runs.snakemake(project, "--cores", "all"))


def test_editing_one_study_reruns_only_it(project):
    other = project / "results" / AWKWARD
    before = stamps(other)
    runs.write_study(project / "studies" / "a.yaml", study(2))
    printed = runs.complete(runs.snakemake(project, "--cores", "all"))
    assert re.search(r"^solve +1$", printed, re.MULTILINE)
    assert "endemic" in (project / "results" / "a" / "points.csv").read_text()
    assert stamps(other) == before


def test_a_second_workflow_is_refused_and_disturbs_nothing(project):
    markers = project / "results" / ".workflow" / "a"
    (project / "results" / "a" / "summary.json").unlink()
    shutil.rmtree(markers / "figures")
    with exclusive(markers / "lock", project):
        printed = runs.complete(runs.snakemake(project, "--cores", "all"), status=2)
    assert "another run is writing here" in printed
    assert (markers / "solved").exists()


def test_bad_input_stops_it_before_any_job(project):
    runs.write_study(project / "studies" / "a.yaml", study(-1))
    before = stamps(project / "results" / "a")
    printed = runs.complete(runs.snakemake(project, "--cores", "all"), status=2)
    assert re.search(r"a\.yaml, line \d+: 'beta' is -2", printed)
    assert stamps(project / "results" / "a") == before


def test_snakemakes_own_report_has_the_figures_and_their_captions(project):
    runs.complete(runs.snakemake(project, "--report", project / "report.zip"))
    with zipfile.ZipFile(project / "report.zip") as report:
        assert sum(name.endswith(".png") for name in report.namelist()) >= 2
        page = report.read("report/report.html").decode()
    assert re.search(r'"caption": "[^"]*[a-z]+ [a-z]+', page)


def test_lint_finds_only_what_the_rules_explain(first_run):
    printed = runs.complete(runs.snakemake(first_run[0], "--lint"), status=1)
    findings = set(re.findall(r"^ +\* (.*?)\.?:$", printed, re.MULTILINE))
    assert findings == {"Specify a conda environment or container for each rule"}
