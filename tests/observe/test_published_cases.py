"""The papers' examples and the hard cases, against values computed apart from this project."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving import observe, outcomes, reasons
from support import case

from epiphase.observe.attractors import attractors

DIES, STAYS, CYCLES = "disease_free", "endemic", "periodic"

LIMITS = {
    "sis_two_sex": [[0.97992646, 0.01771194], [0.97213515, 0.02438174]],
    "seir_nonmonotone": [
        [1.14484383, 3.42062469, 0.85515617],
        [2.00540358, 0.33153214, 0.99459642],
    ],
    "seir_quadratic": [[2.42402898, 3.03946081, 1.15479025], [1.24347888, 3.98966656, 0.99483995]],
    "movement_two_cities": [
        [0.29782929, 0.00396992, 0.74855494],
        [0.28013559, 0.00358825, 0.66592200],
    ],
}
TOTALS = {"sis_geographic": 0.22753797, "sis_age": 1.6772892, "movement_geographic": 0.05597317}


@pytest.mark.parametrize("engine", ["compiled", "scipy"])
@pytest.mark.parametrize("name", LIMITS)
def test_small_examples_reach_their_limits(name, engine):
    seen = observe(name, engine=engine)
    assert outcomes(seen) == [DIES, STAYS]
    assert_allclose(seen.limit[1].T[:, : len(LIMITS[name][0])], LIMITS[name], rtol=2e-6)


@pytest.mark.parametrize("name", TOTALS)
def test_large_examples_reach_their_prevalence(name):
    seen = observe(name)
    assert outcomes(seen) == [DIES, STAYS]
    assert_allclose(seen.prevalence_max, [0, TOTALS[name]], rtol=1e-6)
    assert seen.persists[1].all() and not seen.persists[0].any()


def test_quadratic_removal_decays_with_no_rate():
    assert reasons(observe("seir_quadratic", points=[0])) == ["algebraic_decay"]


def test_deep_troughs():
    ratio = case("deep_troughs").axes[0].values
    seen = observe("deep_troughs")
    assert outcomes(seen) == [STAYS if r > 1 else DIES for r in ratio]
    assert_allclose(seen.limit[:, 0, 0], np.minimum(1, 1 / ratio), rtol=1e-9)


@pytest.mark.parametrize("start", ["tiny", "large"])
def test_near_threshold(start):
    seen = observe("near_threshold", start)
    assert outcomes(seen) == [DIES] * 4 + [STAYS] * 3
    assert_allclose(seen.limit[4, 1], 8.74999125e-7, rtol=1e-7)


def test_one_way_contacts():
    both, downstream = observe("one_way", "both"), observe("one_way", "downstream_only")
    assert outcomes(both) == [DIES, STAYS, STAYS, STAYS]
    assert outcomes(downstream) == [DIES, STAYS, DIES, STAYS]
    expected = [[0, 0], [0, 0.5], [0.5, 0.14833148], [0.5, 0.54221444]]
    assert_allclose(both.limit[:, 1], expected, rtol=1e-7)
    assert_allclose(downstream.limit[:, 1], [[0, 0], [0, 0.5], [0, 0], [0, 0.5]], rtol=1e-7)
    for seen in (both, downstream):
        assert (seen.persists == (seen.limit[:, 1] > 0)).all()


def test_backward_bifurcation():
    small, large = (observe("backward_bifurcation", start) for start in ("small", "large"))
    assert outcomes(small) == [DIES] * 5 + [STAYS]
    assert outcomes(large) == [DIES] * 2 + [STAYS] * 4
    expected = [0, 0, 0.31978883, 0.53726818, 0.71648420, 0.74816613]
    assert_allclose(large.prevalence_max, expected, rtol=1e-7)
    infected = case("backward_bifurcation").model.compartments.index("I")
    assert attractors([small, large], [infected]).max(axis=1).tolist() == [0, 0, 1, 1, 1, 0]


def test_limit_cycle():
    seen = observe("limit_cycle")
    assert outcomes(seen) == [STAYS, STAYS, CYCLES, CYCLES, STAYS, DIES]
    assert_allclose(seen.period, [np.nan, np.nan, 321.83306, 798.66963, np.nan, np.nan], rtol=1e-6)
    assert_allclose(seen.limit.sum(axis=(1, 2)), 1, rtol=1e-6)


def test_seasonal():
    seen = observe("seasonal")
    assert outcomes(seen) == [STAYS, CYCLES, CYCLES]
    assert_allclose(seen.period, [np.nan, 1, 2], rtol=1e-9)
    assert_allclose(seen.limit[0, 2, 0], 0.00025378, atol=5e-9)


def test_closed_outbreak():
    seen = observe("closed_outbreak")
    assert outcomes(seen) == [DIES, DIES]
    assert_allclose(seen.limit[1, 2, 0], 0.58281164, rtol=1e-6)
