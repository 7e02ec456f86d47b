"""Elasticities, type reproduction numbers, critical values and calibration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import batch_of, case

from epiphase.base.errors import InputError
from epiphase.predict.sensitivity.calibrate import (
    Variation,
    calibrated_batches,
    critical_value,
    require_calibration,
)
from epiphase.predict.sensitivity.elasticity import elasticities
from epiphase.predict.threshold.reproduction import reproduction_number, type_reproduction_numbers
from epiphase.study.load import load_study

BETA = np.array([[0.9, 0.2, 0], [0.1, 0.3, 0.25], [0.3, 0.05, 0.2]])
SIR = {"Lambda": [0.1, 0.2, 0.15], "d_S": 0.1, "gamma": [0.3, 0.9, 0.5], "beta": BETA.tolist()}
NEXT_GENERATION = np.array([[1], [2], [1.5]]) * BETA / [0.4, 1, 0.6]
R0 = np.abs(np.linalg.eigvals(NEXT_GENERATION)).max()


def sir(parameters=(), **study):
    return load_study({"model": "sir", "groups": 3, "parameters": SIR | dict(parameters), **study})


def whole(study):
    return Variation(study, np.arange(study.size))


def by_differences(study, name, point):
    """To all the entries of a quantity together, as the study itself would scale them."""
    up, down = (
        Variation(study, np.array([point] * 2))
        .scaled(name, np.exp([1e-5, -1e-5]))
        .reproduction_number()
    )
    return np.log(up / down) / 2e-5


@pytest.mark.parametrize(
    "name",
    [
        *("sis_two_sex", "movement_two_cities", "movement_geographic", "seir_nonmonotone"),
        *("seir_quadratic", "backward_bifurcation", "delay_kernels", "closed_outbreak", "seasonal"),
    ],
)
def test_elasticities_match_differences(name):
    study = case(name)
    found = elasticities(Variation(study, np.array([1])))
    assert set(study.model.parameters) <= set(found)
    for quantity in found.keys() - set(study.model.kernels):
        assert found[quantity].sum() == pytest.approx(by_differences(study, quantity, 1), abs=2e-7)


def test_elasticities_entry_by_entry():
    given = {
        "mu": [0.0125, 0.02, 0.03],
        "p": [0.8, 0.6, 0.1],
        "gamma": [0.3, 0.9, 0.5],
        "beta": BETA.tolist(),
        "m": [[0, 0.1, 0.02], [0.11, 0, 0], [0.3, 0.01, 0]],
    }

    def study_of(parameters):
        starts = {"a": {"S": [1, 2, 3], "I": 0.1}}
        return load_study(
            {"model": "sir_movement", "groups": 3, "parameters": parameters, "starts": starts}
        )

    found = elasticities(whole(study_of(given)))
    for name, value in given.items():
        for entry in np.ndindex(np.shape(value)):
            r0 = []
            for factor in np.exp([1e-5, -1e-5]):
                changed = np.array(value)
                changed[entry] *= factor
                r0.extend(whole(study_of(given | {name: changed.tolist()})).reproduction_number())
            assert found[name][0][entry] == pytest.approx(np.log(r0[0] / r0[1]) / 2e-5, abs=1e-8)


def test_elasticities_reach_helpers_starts_and_kernels():
    closed = {
        "Lambda": 0,
        "d_S": 0,
        "gamma": 1,
        "beta": [["2 * c", 0], [0, 0.001]],
        "c": 0.01,
        "N": 100,
    }
    study = {
        "model": "sir",
        "groups": 2,
        "parameters": closed,
        "starts": {"a": {"S": "N - 1", "I": 1}},
    }
    found = elasticities(whole(load_study(study)))
    assert_allclose([found["N"], found["c"]], 1, rtol=1e-9)
    assert_allclose(found["gamma"], [[-1, 0]], atol=1e-9)

    kernel = {"kernel": "expression", "density": "epsilon * exp(-(d_I + gamma) * r)"}
    rates = {"Lambda": 1, "d_S": 0.1, "epsilon": 0.4, "gamma": 0.9, "beta": 0.2, "f": kernel}
    found = elasticities(
        whole(load_study({"model": "seir_delay", "groups": 1, "parameters": rates}))
    )
    expected = {"f": 1, "gamma": -0.9, "epsilon": 0.2, "d_S": -1 - 0.2 - 0.1}
    assert {name: found[name].item() for name in expected} == pytest.approx(expected, abs=1e-6)


def test_elasticities_do_not_depend_on_the_batch():
    study = case("movement_two_cities")
    together, alone = elasticities(whole(study)), elasticities(Variation(study, np.array([1])))
    for name in alone:
        assert_array_equal(alone[name][0], together[name][1])


def test_type_reproduction_numbers():
    expected = []
    for group in range(3):
        others = np.delete(np.arange(3), group)
        rest = NEXT_GENERATION[np.ix_(others, others)]
        returned = NEXT_GENERATION[group, others] @ np.linalg.solve(
            np.eye(2) - rest, NEXT_GENERATION[others, group]
        )
        sustained = np.abs(np.linalg.eigvals(rest)).max() >= 1
        expected.append(np.inf if sustained else NEXT_GENERATION[group, group] + returned)
    assert np.isfinite(expected[0]) and np.isinf(expected[1:]).all()
    (found,) = type_reproduction_numbers(batch_of(sir()).instances)
    assert_allclose(found, expected, rtol=1e-12)
    assert_allclose(
        whole(sir({"p": [1 - 1 / found[0], 0, 0]})).reproduction_number(), 1, rtol=1e-12
    )


def test_type_reproduction_of_a_written_matrix():
    found = type_reproduction_numbers(batch_of("seir_nonmonotone", [0]).instances)
    assert_allclose(found, 5 / 12 + (1 / 12) ** 2 / (1 - 5 / 12), rtol=1e-12)


@pytest.mark.parametrize("coverage", [0, 0.3, 1])
def test_critical_coverage_is_one_less_the_reciprocal_of_r0(coverage):
    c = np.array([0.1, 1.000001 / R0, 1, 7, 1e6])
    study = sir({"p": coverage, "shape": SIR["beta"], "beta": "c * shape"}, sweep={"c": c.tolist()})
    expected = np.where(c * R0 > 1, 1 - 1 / (c * R0), np.nan)
    assert_allclose(critical_value(whole(study), "p"), expected, rtol=0, atol=1e-11)


def test_critical_values_of_other_kinds():
    assert_allclose(critical_value(whole(sir()), "theta"), 0.1 * (R0 - 1), rtol=1e-11)
    assert_allclose(critical_value(whole(sir()), "beta"), 1 / R0, rtol=1e-11)
    assert np.isnan(critical_value(whole(sir()), "d_R")).all()
    assert_allclose(critical_value(whole(case("near_threshold")), "offset"), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("parameter", "reachable"), [("beta", 4), ("Lambda", 4), ("gamma", 3), ("p", 3)]
)
def test_calibration_makes_r0_an_axis(parameter, reachable):
    target = np.array([0.01, 1, 2, 1000])
    study = sir({"p": 0.1}, sweep={"R0": target.tolist()}, calibrate={"parameter": parameter})
    ((batch, factor),) = calibrated_batches(study, np.arange(4))
    expected = np.where(np.arange(4) < reachable, target, np.nan)
    assert_allclose(reproduction_number(batch.instances), expected, rtol=1e-10)
    assert_array_equal(np.isnan(factor), np.isnan(expected))
    ((_, alone),) = calibrated_batches(study, np.array([2]))
    assert alone[0] == factor[2]


def test_calibration_that_cannot_work_is_refused():
    require_calibration(sir(calibrate={"parameter": "beta", "R0": 2}))
    with pytest.raises(InputError, match="no multiple of 'd_R'"):
        require_calibration(sir(calibrate={"parameter": "d_R", "R0": 2}))
