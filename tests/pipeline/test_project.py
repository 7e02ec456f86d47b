"""The repository's own rules: what may import what, and the two lists of dependencies."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

import runs
import yaml

PACKAGE = runs.ROOT / "src" / "epiphase"
#: Each may import only from earlier lines, and from itself.
LAYERS = [
    ["errors", "arrays", "outcomes"],
    ["files"],
    ["model"],
    ["system"],
    ["solve"],
    ["study"],
    ["theory"],
    ["cube"],
    ["sweep"],
    ["figures"],
    ["report"],
]
CONDA_NAMES = {
    "dask": "dask-core",
    "matplotlib": "matplotlib-base",
    "snakemake": "snakemake-minimal",
}
DEPENDENCIES = tomllib.loads((runs.ROOT / "pyproject.toml").read_text())["project"]["dependencies"]


def imports(part=""):
    """Each (file, module) that a part of the package imports, at the top or inside a function."""
    for path in [*PACKAGE.glob(f"{part}.py"), *(PACKAGE / part).rglob("*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((path.name, f"{node.module}.{alias.name}") for alias in node.names)


def parts_imported_by(part):
    found = {(file, name.split(".")[1]) for file, name in imports(part) if name[:9] == "epiphase."}
    return {(file, other) for file, other in found if other != part}


def test_each_layer_imports_only_from_those_below_it():
    below = set()
    for layer in LAYERS:
        for part in layer:
            assert {found for found in parts_imported_by(part) if found[1] not in below} == set()
        below.update(layer)


def test_what_is_observed_owes_nothing_to_the_theory():
    for part in ("solve", "system"):
        assert "theory" not in {other for _, other in parts_imported_by(part)}


def test_figures_compute_nothing():
    for part in ("figures", "report"):
        assert not {other for _, other in parts_imported_by(part)} & {"solve", "theory", "sweep"}


def test_the_conda_environment_has_the_same_dependencies():
    listed = yaml.safe_load((runs.ROOT / "environment.yml").read_text())["dependencies"]
    expected = [
        re.sub(r"^[\w-]+", lambda name: CONDA_NAMES.get(name[0], name[0]), requirement)
        for requirement in DEPENDENCIES
    ]
    assert listed == ["python>=3.11", *expected, "pip", {"pip": ["--editable ."]}]


def test_every_library_that_is_imported_is_declared():
    declared = {re.match(r"[\w-]+", requirement)[0] for requirement in DEPENDENCIES}
    used = {name.split(".")[0] for _, name in imports()} - sys.stdlib_module_names - {"epiphase"}
    # pydantic pins the version of its own core.
    used.discard("pydantic_core")
    providers = packages_distributions()
    for library in used:
        assert {name.lower().replace("_", "-") for name in providers[library]} & declared, library


def test_planning_imports_nothing_slow():
    """The workflow pays for these imports several times for every study."""
    script = """
import sys
from epiphase import cli, jobs, project
from epiphase.study.load import load_study
from epiphase.sweep.catalogue import layout_of
layout_of(load_study(sys.argv[1])).key
print(*{"numba", "scipy", "pandas", "xarray", "zarr", "dask", "matplotlib"} & set(sys.modules))
"""
    study = runs.ROOT / "tests" / "cases" / "sis_two_sex.yaml"
    assert runs.complete([sys.executable, "-c", script, study]).split() == []
