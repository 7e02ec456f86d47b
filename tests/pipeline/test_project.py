"""The repository's own rules: what may import what, and the two lists of dependencies."""

import ast
import re
import sys
import tomllib
from collections import Counter
from importlib.metadata import packages_distributions

import runs
import yaml

PACKAGE = runs.ROOT / "src" / "epiphase"
#: Each may import only from earlier lines, and from itself. Those on one line are independent.
LAYERS = [
    ["base"],
    ["files"],
    ["model.expr"],
    ["model", "numerics"],
    ["delay"],
    ["study", "system"],
    ["integrate.compiled.simd"],
    ["integrate"],
    ["observe", "predict"],
    ["cube"],
    ["sweep", "figures"],
    ["app"],
    ["cli", "project", "__init__"],
    ["__main__"],
]
RANKS = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}
MOST_FILES = 15
CONDA_NAMES = {"dask": "dask-core", "matplotlib": "matplotlib-base"}
DEPENDENCIES = tomllib.loads((runs.ROOT / "pyproject.toml").read_text())["project"]["dependencies"]


def modules():
    """Each module's dotted name within the package, and its file."""
    paths = sorted(PACKAGE.rglob("*.py"))
    return {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in paths}


def imports():
    """Each (module, what it imports), at the top or inside a function."""
    for module, path in modules().items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((module, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((module, f"{node.module}.{alias.name}") for alias in node.names)


def part_of(module):
    """The innermost entry of `LAYERS` that holds a module."""
    holders = [part for part in RANKS if f"{module}.".startswith(f"{part}.")]
    assert holders, f"{module} has no place in LAYERS"
    return max(holders, key=len)


def links():
    """Each (module, its part, another part that it imports)."""
    for module, name in imports():
        if name.startswith("epiphase."):
            own, other = part_of(module), part_of(name.removeprefix("epiphase."))
            if own != other:
                yield module, own, other


def test_every_module_has_a_layer_and_every_layer_has_a_module():
    assert {part_of(module) for module in modules()} == set(RANKS)


def test_each_layer_imports_only_from_those_before_it():
    assert [(module, other) for module, own, other in links() if RANKS[other] >= RANKS[own]] == []


def test_observing_and_predicting_know_nothing_of_each_other():
    assert RANKS["observe"] == RANKS["predict"]


def test_figures_compute_nothing():
    used = {other for _, own, other in links() if own == "figures"}
    assert "cube" in used
    assert used.isdisjoint({"system", "integrate", "observe", "predict"})


def test_only_simd_uses_the_internals_of_numba():
    internal = ("numba.core", "numba.extending", "llvmlite.ir")
    users = {part_of(module) for module, name in imports() if name.startswith(internal)}
    assert users == {"integrate.compiled.simd"}


def test_no_folder_is_crowded():
    sizes = Counter(path.parent for path in modules().values() if path.name != "__init__.py")
    assert {folder: size for folder, size in sizes.items() if size > MOST_FILES} == {}


def test_the_conda_environment_has_the_same_dependencies():
    environment = yaml.safe_load((runs.ROOT / "environment.yml").read_text())
    from_pip = [requirement for requirement in DEPENDENCIES if requirement.startswith("snakemake")]
    from_conda = [
        re.sub(r"^[\w-]+", lambda name: CONDA_NAMES.get(name[0], name[0]), requirement)
        for requirement in DEPENDENCIES
        if requirement not in from_pip
    ]
    expected = ["python>=3.11", *from_conda, "pip", {"pip": [*from_pip, "--editable ."]}]
    assert environment["dependencies"] == expected
    assert environment["channels"] == ["conda-forge", "nodefaults"]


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
from epiphase import cli, project
from epiphase.app import jobs
from epiphase.study.load import load_study
from epiphase.sweep.catalogue import layout_of
layout_of(load_study(sys.argv[1])).key
print(*{"numba", "scipy", "pandas", "xarray", "zarr", "dask", "matplotlib"} & set(sys.modules))
"""
    study = runs.ROOT / "config" / "studies" / "sis_two_sex.yaml"
    assert runs.complete([sys.executable, "-c", script, study]).split() == []
