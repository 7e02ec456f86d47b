"""The examples in the README and docs/.

A `yaml` block whose first line is `# NAME.yaml` is that file. A `text` block that follows a block
which is run shows what it prints.
"""

import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import runs
import yaml
from support import ROOT, shared_data

import epiphase
from epiphase import cli
from epiphase.files.settings import validate
from epiphase.files.yaml_reader import read_yaml
from epiphase.model.load import load_model
from epiphase.study.check import check_study
from epiphase.study.load import load_study
from epiphase.study.settings import StudySettings

PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.S | re.M)


def blocks(page, language=None):
    found = FENCE.findall(PAGES[page].read_text("utf-8"))
    return found if language is None else [text for kind, text in found if kind == language]


def file_name(text):
    named = re.match(r"# (\S+\.yaml)\n", text)
    return named and named[1]


def save(text, folder):
    path = folder / (file_name(text) or "unnamed.yaml")
    path.write_text(text, "utf-8")
    return path


def save_files(page, folder):
    for text in filter(file_name, blocks(page, "yaml")):
        (folder / file_name(text)).parent.mkdir(parents=True, exist_ok=True)
        save(text, folder)


@pytest.mark.parametrize(
    ("page", "text"),
    [
        pytest.param(page, text, id=f"{page}-{file_name(text) or number}")
        for page in PAGES
        for number, text in enumerate(blocks(page, "yaml"))
    ],
)
def test_each_file_is_accepted(page, text, tmp_path):
    save_files(page, tmp_path)
    for table in re.findall(r"file: ([\w.]+)", text):
        shutil.copyfile(shared_data(table), tmp_path / table)
    keys = read_yaml(path := save(text, tmp_path)).data.keys()
    if "compartments" in keys:
        assert load_model(path).compartments
    elif "model" in keys:
        check_study(study := load_study(path))
        # A built-in's theorem is for constant rates, and a study with a series is told so.
        assert ["theorem is not checked" in text for text in study.warnings] == [True] * bool(
            study.series
        )
    else:
        assert validate(StudySettings, read_yaml(save(f"model: sis\n{text}", tmp_path)))


def follow(page, capsys, commands):
    """Do as the page says, in the working directory, and compare what is printed."""
    names, printed = {}, None
    for language, text in blocks(page):
        if language == "text" and printed is not None:
            assert text.rstrip() in printed
        printed = None
        if language == "python":
            capsys.readouterr()
            exec(compile(text, str(PAGES[page]), "exec"), names)
            printed = capsys.readouterr().out
        elif commands and language == "yaml":
            save(text, Path())
        elif commands and language == "sh" and "pip install" not in text:
            printed = "".join(map(type_command, text.splitlines()))
    plt.close("all")


def type_command(line):
    if line.startswith("cd "):
        os.chdir(line.removeprefix("cd "))
        return ""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return runs.complete(["bash", "-c", line], env=os.environ | {"PATH": path})


def test_the_tutorial(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    follow("tutorial", capsys, commands=True)
    assert Path("results/cities/figures/phase_diagram.png").exists()
    mu, kappa, r = 1 / 70, 0.005, 0.2
    cube = epiphase.open_cube("results/cities")
    assert (cube.R0 / cube.c).values == pytest.approx(kappa / (mu * (mu + kappa + r)), rel=1e-10)
    # At an endemic state the force of infection is the same in both groups, and solves this.
    a, b = cube.p, cube.p * (mu - cube.c) + kappa + r + mu
    constant = mu * (kappa + r + mu) - cube.c * kappa
    has_root = (constant < 0) | ((b < 0) & (b**2 > 4 * a * constant))
    assert (cube.epiphase.has_outcome("endemic").sel(start="large") == has_root).all()


def run_coarsely(shipped):
    study = yaml.safe_load(shipped.read_text("utf-8"))
    if study["model"].endswith(".yaml"):
        study["model"] = shipped.parent / study["model"]
    for axis in study.get("sweep", {}).values():
        if "points" in axis:
            axis["points"] = min(axis["points"], 9)
    epiphase.run(study, f"results/{shipped.stem}", figures=False)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python") and p != "tutorial"])
def test_python_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "config", "config")
    save_files(page, tmp_path)
    code = "".join(blocks(page, "python"))
    for shipped in ROOT.glob("config/studies/*.yaml"):
        if re.search(rf"results/{shipped.stem}\b", code):
            run_coarsely(shipped)
    follow(page, capsys, commands=False)


@pytest.mark.parametrize("page", PAGES)
def test_the_commands_that_are_shown_exist(page):
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M)
    for line in "".join(blocks(page, "sh") + blocks(page, "console")).splitlines():
        if line.removeprefix("$ ").startswith(("epiphase ", "make ")):
            program, *arguments = shlex.split(line.removeprefix("$ "), comments=True)
            if program == "make":
                assert arguments[0] in targets
            else:
                assert cli._parser().parse_args(arguments).command


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "code", FENCE.sub("", PAGES[page].read_text("utf-8")))
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = PAGES[page].parent / name if name else PAGES[page]
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", FENCE.sub("", target.read_text("utf-8")), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
