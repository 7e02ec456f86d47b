"""The reference cases, whose values were computed with SciPy apart from this project."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import batch_of, case

from epiphase.base.outcomes import Bifurcation, Outcome
from epiphase.predict.threshold.reproduction import reproduction_number

R0 = {
    "sis_two_sex": [0.97456022, 1.02585286],
    "sis_geographic": [0.99214366, 1.00879051],
    "sis_age": [0.99424300, 1.03401272],
    "seir_nonmonotone": [0.5, 3],
    "seir_quadratic": [0.75, 3.73205081],
    "movement_two_cities": [0.99384140, 1.04249098],
    "movement_geographic": [0.99846542, 1.06090097],
}
#: Group by group, the first compartments of the endemic equilibrium.
ENDEMIC = {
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
TOTAL_INFECTIOUS = {
    "sis_geographic": 0.22753797,
    "sis_age": 1.6772892,
    "movement_geographic": 0.05597317,
}
#: Half a unit in the eighth decimal, to which the reference values are given, and a little more.
PRINTED = {"rtol": 0, "atol": 6e-9}


@pytest.mark.parametrize("name", R0)
def test_published_example(name, predicted):
    found, batch = predicted(name), batch_of(name)
    assert_allclose(found.r0, R0[name], **PRINTED)
    assert_array_equal(reproduction_number(batch.instances, *batch.starts.values()), found.r0)
    assert list(found.predicted) == [Outcome.DISEASE_FREE, Outcome.ENDEMIC]
    assert np.isnan(found.endemic.state[0]).all() and np.isnan(found.saddle.state).all()
    assert found.endemic.eigenvalue[1].real < 0
    if name in ENDEMIC:
        assert_allclose(found.endemic.state[1, : len(ENDEMIC[name][0])].T, ENDEMIC[name], **PRINTED)
    else:
        assert found.endemic.state[1, 1].sum() == pytest.approx(TOTAL_INFECTIOUS[name], rel=1e-7)


def test_disease_free_state_keeps_a_conserved_total(predicted):
    state = predicted("movement_two_cities").disease_free.state[0]
    assert state.sum() == pytest.approx(2, rel=1e-12)
    assert state[0, 0] == pytest.approx(0.3108, abs=5e-5)


@pytest.mark.parametrize("point", range(7))
def test_a_kernel_counts_by_its_mass(point, predicted):
    found = predicted("delay_kernels", [point])
    assert_allclose(found.r0, 2.48738056, **PRINTED)
    assert_allclose(found.endemic.state[0, 1], [0.99245700, 2.99733254], **PRINTED)


def test_deep_troughs(predicted):
    found, ratio = predicted("deep_troughs"), case("deep_troughs").axes[0].values
    assert_allclose(found.r0, ratio, rtol=1e-13)
    assert_allclose(
        found.endemic.state[:, 0, 0], np.where(ratio > 1, 1 / ratio, np.nan), rtol=1e-12
    )


def test_near_threshold(predicted):
    found, offset = predicted("near_threshold"), case("near_threshold").axes[0].values
    assert_allclose(found.r0, 1 + offset, rtol=1e-14)
    assert_array_equal(found.predicted == Outcome.ENDEMIC, offset > 0)
    assert_array_equal(np.isfinite(found.endemic.state[:, 1, 0]), offset > 0)
    assert_allclose(found.endemic.state[4, 1], 8.74999125e-7, rtol=1e-8)
    growth = np.maximum(offset * (12 + 1 / 70), -1 / 80)
    assert_allclose(found.disease_free.eigenvalue, growth, rtol=1e-8, atol=1e-13)


def test_one_way(predicted):
    found = predicted("one_way")
    assert_allclose(found.r0, [0.5, 2, 2, 2], rtol=1e-14)
    expected = [[np.nan, np.nan], [0, 0.5], [0.5, 0.14833148], [0.5, 0.54221444]]
    assert_allclose(found.endemic.state[:, 1], expected, **PRINTED)
    assert found.endemic.state[1, 1, 0] == 0


def test_backward_bifurcation(predicted):
    found, beta = predicted("backward_bifurcation"), case("backward_bifurcation").axes[0].values
    assert_allclose(found.r0, beta / 6.69125, rtol=1e-13)
    expected = [np.nan, np.nan, 0.31978883, 0.53726818, 0.71648420, 0.74816613]
    assert_allclose(found.endemic.state[:, 1, 0], expected, **PRINTED)
    assert (found.bifurcation == Bifurcation.BACKWARD).all()
    assert list(found.saddle.eigenvalue.real > 0) == [False, False, True, True, True, False]


def test_limit_cycle(predicted):
    found = predicted("limit_cycle")
    assert_allclose(found.r0, 1 / case("limit_cycle").axes[0].values, rtol=1e-13)
    assert list(found.endemic.eigenvalue.real[:5] > 0) == [False, False, True, True, False]
    assert_allclose(found.endemic.state[:5].sum(axis=(1, 2)), 1, rtol=1e-12)


def test_hopf_points_of_the_limit_cycle(predicted):
    gamma = [0.61213301, 0.61213303, 0.97815598, 0.97815600]
    found = predicted(case("limit_cycle").resolved() | {"sweep": {"gamma": gamma}})
    assert list(found.endemic.eigenvalue.real > 0) == [False, True, True, False]


def test_seasonal_model_without_forcing(predicted):
    found = predicted("seasonal", [0])
    assert_allclose(found.r0, 13.68887751, **PRINTED)
    assert_allclose(found.endemic.state[0, 2], 0.00025378, **PRINTED)


def test_closed_outbreak(predicted):
    found = predicted("closed_outbreak")
    assert_allclose(found.r0, [0.8, 1.5], rtol=1e-14)
    assert np.isnan(found.endemic.state).all()
    assert (found.bifurcation == Bifurcation.UNKNOWN).all()
