"""Kernels and histories as a study gives them."""

import numpy as np
import pytest
from support import batch_of, case

from epiphase.base.errors import InputError
from epiphase.delay.kernels import kernel_mass
from epiphase.model.expr.evaluate import evaluate
from epiphase.study.check import check_study
from epiphase.study.load import load_study

RATES = {"Lambda": 1, "d_S": 0.1, "epsilon": 0.5, "gamma": 0.2, "beta": 0.1}


def delayed(kernel, **more):
    parameters = RATES | {"f": kernel}
    study = load_study(
        {"model": "seir_delay", "groups": ["a", "b"], "parameters": parameters} | more
    )
    check_study(study)
    return study


def test_each_case_of_a_kernel_is_its_own_batch():
    batches = list(case("delay_kernels").batches(np.array([6, 0, 6])))
    found = {b.instances.kernels["f"].family: b.positions.tolist() for b in batches}
    assert found == {"exponential": [1], "fixed": [0, 2]}


def test_fields_differ_by_group_and_are_swept():
    study = delayed(
        {"kernel": "Gamma", "mean": "k * tau", "shape": [2, 2.5]}, sweep={"tau": [1, 3]}
    )
    fields = batch_of(study).instances.kernels["f"].fields
    assert fields["mean"][:, 0].tolist() == [[1, 3], [2, 6]]
    assert fields["shape"].ravel().tolist() == [2, 2.5]


def test_an_expression_keeps_its_own_integral():
    study = delayed({"kernel": "expression", "density": "r * exp(-a * r)"}, sweep={"a": [1, 2]})
    mass = kernel_mass(batch_of(study).instances.kernels["f"], study.groups)
    assert mass[0, 0] == pytest.approx([1, 1 / 4], rel=1e-9)


def test_a_table_is_matched_to_the_groups_by_heading(tmp_path):
    (tmp_path / "f.csv").write_text("day;B;A\n0;0;0\n1,5;2;1\n4;0;0\n")
    study = delayed({"kernel": "table", "file": tmp_path / "f.csv"})
    kernel = batch_of(study).instances.kernels["f"]
    assert (kernel.ages.tolist(), kernel.densities[1].tolist()) == ([0, 1.5, 4], [1, 2])
    assert load_study(study.resolved()).content_hash() == study.content_hash()


def test_a_history_may_use_time_and_the_start():
    start = {"S": 10, "E": [1, 2], "history": {"E": "E * exp(gamma * t)"}}
    study = delayed({"kernel": "fixed", "mean": 3}, starts={"growing": start})
    start = batch_of(study).starts["growing"]
    past = evaluate(
        start.history["E"], {**start.scope, "t": np.full((1, 1, 1), -5.0)}, study.groups
    )
    assert past.ravel() == pytest.approx(np.array([1, 2]) / np.e)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (3, "must be a kernel"),
        ({"kernel": "gama", "mean": 1}, "Did you mean 'gamma'"),
        ({"kernel": "gamma", "mean": 1}, "needs 'shape'"),
        ({"kernel": "fixed", "mean": 1, "sigma": 1}, "has no 'sigma'"),
        ({"kernel": "fixed", "mean": "k + j"}, "not by pair"),
        ({"kernel": "fixed", "mean": [1, -1]}, "negative delay.* in group b"),
        ({"kernel": "exponential", "mean": 1, "mass": 0}, "zero mass"),
        ({"kernel": "uniform", "from": 2, "to": 1}, "ends before it starts"),
        ({"kernel": "expression", "density": "1 / (1 + r)"}, "integrable"),
        ({"kernel": "expression", "density": "sin(r) * exp(-r)"}, "negative"),
        ({"kernel": "table", "ages": [0, 1], "density": [1, -1]}, "negative at age 1"),
        ({"kernel": "table", "ages": [0, 1], "density": [[1, 1, 1]] * 2}, "one for each group"),
        ({"kernel": "table", "ages": [0, 1], "density": [[], []]}, "one for each group"),
    ],
)
def test_refusal(kernel, message):
    with pytest.raises(InputError, match=message):
        delayed(kernel)
