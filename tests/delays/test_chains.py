"""Delay lines by themselves: what they keep exactly, and which kernels are refused."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy import special
from support import batch_of

from epiphase import cli
from epiphase.delay.chains import INFLOW, fill_chain, linear_chain

#: Each kernel, its mass, and the Laplace transform of its shape where that has a closed form.
KERNELS = {
    "exponential": ({"mean": 3, "mass": 0.7}, 0.7, lambda s: 1 / (1 + 3 * s)),
    "gamma": ({"mean": 3, "shape": 2.5}, 1, lambda s: (1 + 1.2 * s) ** -2.5),
    "weibull": (
        {"mean": "sqrt(pi)", "shape": 2, "mass": 2},
        2,
        lambda s: 1 - s * np.sqrt(np.pi) * special.erfcx(s),
    ),
    "lognormal": ({"mean": 3, "sigma": 1.5}, 1, None),
    "uniform": ({"from": 2, "to": 4}, 1, lambda s: np.exp(-3 * s) * np.sinh(s) / s),
    "fixed": ({"mean": 3, "mass": 0.1}, 0.1, lambda s: np.exp(-3 * s)),
    "table": ({"ages": [0, 1, 2], "density": [0, 5, 0]}, 1, lambda s: (np.expm1(-s) / s) ** 2),
    "expression": ({"density": "r**2 * exp(-r)"}, 2, lambda s: (1 + s) ** -3),
}
RATES = {"Lambda": 1, "d_S": 0.1, "epsilon": 0.5, "gamma": 0.2, "beta": 0.1}


def study_with(kernel):
    return {"model": "seir_delay", "groups": 1, "parameters": RATES | {"f": kernel}}


def line_of(family, level, fields=None):
    instances = batch_of(study_with({"kernel": family} | (fields or KERNELS[family][0]))).instances
    return linear_chain(instances.kernels["f"], instances.groups, level)


def nodes_under(line, s):
    """The nodes of a line whose inflow has always been exp(s t), at t = 0."""
    size = len(line.weights)
    matrix = np.zeros((size, size + 1))
    np.add.at(matrix, (line.rows, line.columns), line.rates.ravel())
    return np.linalg.solve(s * np.eye(size) - matrix[:, :size], matrix[:, INFLOW])


@pytest.mark.parametrize("family", KERNELS)
def test_every_level_keeps_the_mass(family):
    for level in range(4):
        line = line_of(family, level)
        assert_allclose(nodes_under(line, 0), 1, rtol=1e-12)
        assert line.weights.sum() == pytest.approx(KERNELS[family][1], rel=1e-14, abs=0)


@pytest.mark.parametrize("family", [name for name in KERNELS if KERNELS[name][2]])
def test_a_fine_line_has_the_transform_of_its_kernel(family):
    line, (_, mass, transform) = line_of(family, 4), KERNELS[family]
    for s in (0.3, 1j, 0.1 + 2j):
        response = line.weights.ravel() @ nodes_under(line, s)
        assert response == pytest.approx(mass * transform(s), abs=1e-7)


def test_an_erlang_kernel_is_its_stages_and_no_more():
    line = line_of("gamma", 5, {"mean": 3, "shape": 4})
    assert len(line.weights) == 4
    assert_allclose(line.weights.ravel() @ nodes_under(line, 2j), (1 + 1.5j) ** -4, rtol=1e-14)


def test_a_history_with_a_jump_is_integrated_in_few_evaluations():
    line, began, calls = line_of("gamma", 0, {"mean": 3, "shape": 3}), np.linspace(0.1, 9, 50), []

    def past(ages, points):
        calls.append(len(points))
        return 1.0 * (ages < began[points])

    nodes = fill_chain(line, past, len(began))[:, 0]
    assert_allclose(nodes, special.gammainc([[1], [2], [3]], began), rtol=1e-8)
    assert len(calls) < 50


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        ({"kernel": "gamma", "mean": 3, "shape": 2, "mass": -1}, "the kernel is negative"),
        ({"kernel": "expression", "density": "(3 - r) * exp(-r)"}, "negative at r = 3"),
        ({"kernel": "expression", "density": "exp(-r) / r"}, "not integrable"),
        ({"kernel": "expression", "density": "exp(-r) / abs(r - 2.1)"}, "not integrable"),
        ({"kernel": "expression", "density": "1"}, "not integrable"),
        ({"kernel": "expression", "density": "exp(0.1 * r)"}, "not integrable"),
        ({"kernel": "weibull", "mean": 3, "shape": 0}, "not integrable"),
        ({"kernel": "expression", "density": "r > 5", "to": 4}, "zero mass"),
        ({"kernel": "table", "ages": [0, 1], "density": [0, 0]}, "zero mass"),
    ],
)
def test_a_bad_kernel_is_refused_with_its_line(kernel, message, tmp_path, capsys):
    text = yaml.safe_dump(study_with("KERNEL"), sort_keys=False).replace("KERNEL", str(kernel))
    (path := tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(SystemExit, match="2"):
        cli.main(["check", str(path)])
    printed = capsys.readouterr().err
    assert message in printed
    assert f"bad.yaml, line {len(text.splitlines())}" in printed
