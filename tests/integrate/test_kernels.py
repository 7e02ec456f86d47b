"""The compiled parts by themselves: orders of convergence, functions, generated code, the cache."""

import ast
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving import study, trajectories
from support import batch_of

from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate import batches
from epiphase.integrate.advance import advance
from epiphase.integrate.compiled.elimination import plan_elimination
from epiphase.integrate.compiled.generate import model_source
from epiphase.integrate.record import Record
from epiphase.integrate.runs import Runs
from epiphase.numerics import cache
from epiphase.system.build import systems
from epiphase.system.forcing import forcing
from epiphase.system.program import program_of


def errors_with_fixed_steps(source, exact, implicit, steps):
    """The greatest error up to t = 2 in the middle of the steps, and at their ends."""
    batch = batch_of(source)
    ((_, system),) = systems(batch.instances)
    runs = Runs.starting(system, forcing(batch.instances), system.initial(batch.starts["only"]))
    runs.forcing = replace(runs.forcing, phases=np.zeros((0, 1)), switches=np.zeros((0, 1)))
    runs.stiffness, runs.until, runs.step_limit = np.inf if implicit else 0, 2, 1000
    runs.longest_step = runs.step = 2 / steps
    times = np.linspace(0, 2, 2 * steps + 1)[1:]
    record = Record(np.empty((1, len(times), system.size)), times)
    advance(runs, SolverSettings(rtol=1.0), record=record)
    assert runs.steps[0] == steps and np.isinf(runs.stiffness[0]) == implicit
    return np.abs(record.values[0, :, -1] / exact(times) - 1).reshape(-1, 2).max(axis=0)


@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize("size", [1.0, 1e-5], ids=["plain", "scaled"])
def test_each_integrator_has_order_five(implicit, size):
    # Time enters through a sum, as an intermediate value, and the solution is size / (1.2 - sin t).
    equations = {"S": "0", "I": "S * I * sum(I[j] * cos(t)) / size"}
    source = study(equations, "I", {"S": 1, "I": size / 1.2}, size=size)
    coarse, fine = (
        errors_with_fixed_steps(source, lambda t: size / (1.2 - np.sin(t)), implicit, steps)
        for steps in (10, 160)
    )
    interpolant, end = np.log(coarse / fine) / np.log(16)
    assert 4.8 < end < 5.6
    assert interpolant > 3.8


FUNCTIONS = {
    "exp(X)": np.exp,
    "exp(X) - 1": np.expm1,
    "log(abs(X))": lambda x: np.log(np.abs(x)),
    "log(1 + abs(X))": lambda x: np.log1p(np.abs(x)),
    "sin(X)": np.sin,
    "cos(X)": np.cos,
    "tanh(X)": np.tanh,
    "sqrt(abs(X))": lambda x: np.sqrt(np.abs(x)),
    "abs(X)**0.3": lambda x: np.abs(x) ** 0.3,
    "X**5": lambda x: x**5,
    "min(X, 1) + max(X, 2)": lambda x: np.minimum(x, 1) + np.maximum(x, 2),
    "(X > 0 and not X >= 1 or X == 0) + (X != 0)": lambda x: 1.0 * ((x >= 0) & (x < 1)) + (x != 0),
}


def test_vector_functions_match_numpys():
    rng = np.random.default_rng(0)
    x = np.concatenate(
        [rng.uniform(-600, 600, 100), rng.normal(size=100), 10.0 ** np.arange(-60, 2, 3)]
    )
    equations = {f"Y{i}": text for i, text in enumerate(FUNCTIONS)} | {"X": "0", "I": "0"}
    batch = batch_of(study(equations, "I", {"X": "x"}, sweep={"x": list(range(len(x)))}))
    start = batch.starts["only"]
    start.state[-2, 0] = x
    found = batches.trajectories(batch.instances, start, np.array([1.0]), SolverSettings())
    for column, (text, function) in zip(found[:, 0, :, 0].T, FUNCTIONS.items(), strict=False):
        assert_allclose(column, function(x), rtol=1e-12, err_msg=text)


def test_generated_code_holds_nothing_of_the_users():
    def source(name, groups, value):
        equations = {name: f"sum(rate[j] * {name}[j]) - {name}"}
        model = batch_of(study(equations, name, {name: 1}, groups=groups, rate=[value] * groups))
        return model_source(program_of(model.instances.model, chains=True))

    assert source("I", 1, 0.5) == source("__import__", 40, 0.0)


def test_a_sum_over_all_groups_keeps_the_matrix_sparse():
    size = 300
    hub = np.full(size, size)
    rows, columns = np.append(np.arange(size), hub), np.append(hub, np.arange(size))
    assert len(plan_elimination(size + 1, rows, columns, {}).columns) == 3 * size + 1


def test_homogeneous_mixing_of_many_groups():
    equations = {"I": "2 * (1 - I) * sum(I[j]) / n - I"}
    found = trajectories(study(equations, "I", {"I": 0.01}, groups=400), [5, 1e6])
    assert_allclose(found[0, :, 0, 7], [0.5 / (1 + 49 * np.exp(-5)), 0.5], rtol=1e-6)


@pytest.mark.parametrize("trouble", ["damaged", "not a folder"])
def test_an_unusable_cache_costs_only_time(trouble, tmp_path, monkeypatch):
    monkeypatch.setenv("EPIPHASE_CACHE", str(tmp_path / "cache"))
    text = f"value = {trouble!r}\n"
    if trouble == "damaged":
        first = cache.load.__wrapped__("probe", text)
        del sys.modules[first.__name__]
        next(tmp_path.glob("cache/*/*.py")).write_text("broken (")
    else:
        (tmp_path / "cache").write_text("")
    assert cache.load.__wrapped__("probe", text).value == trouble


KERNEL_USER = """
import numpy as np
from scipy import sparse
from epiphase.numerics.reach import reached
print(reached(sparse.csr_array(np.eye(3, k=-1)), np.arange(3) == 1) * 1)
"""


def test_the_kernels_of_the_theory_use_our_cache_and_survive_its_damage(tmp_path):
    """With no locator for the package's own files, numba is as in a read-only installation."""
    environment = os.environ | {"EPIPHASE_CACHE": str(tmp_path)}
    read_only = (
        "from numba.core.caching import _CacheLocator as Locator\n"
        "writable = Locator.ensure_cache_path\n"
        "def only_ours(self):\n"
        f"    if not self.get_cache_path().startswith({str(tmp_path)!r}): raise PermissionError\n"
        "    writable(self)\n"
        "Locator.ensure_cache_path = only_ours\n"
    )
    for _ in range(2):
        command = [sys.executable, "-c", read_only + KERNEL_USER]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
        assert done.stdout == "[0 1 1]\n", done.stderr
        compiled = list(tmp_path.rglob("*.nb[ic]"))
        assert compiled
        for path in compiled:
            path.write_bytes(b"")


def test_no_module_keeps_compiled_code_beside_itself():
    for path in Path(cache.__file__).parents[1].rglob("*.py"):
        calls = [
            node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.Call)
        ]
        options = [ast.unparse(option) for call in calls for option in call.keywords]
        assert "cache=True" not in options, path
