"""Published models of other kinds than the built-ins, from their files to their closed forms."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import epiphase


def dengue(cube):
    people, mu_h, mu_v, gamma = 1e6, 1 / (60 * 365), 0.25, 1 / 7
    to_host, to_vector = cube.b * 0.75 / people, cube.b / people
    vectors, removal = cube.A / mu_v, gamma + mu_h
    squared = to_host * people * to_vector * vectors / (removal * mu_v)
    hosts = mu_v * (squared - 1) / (to_vector * (1 + to_host * vectors / mu_h))
    carriers = vectors * to_vector * hosts / (to_vector * hosts + mu_v)
    endemic = {
        "S_h": people - hosts * removal / mu_h,
        "I_h": hosts,
        "R_h": hosts * gamma / mu_h,
        "S_v": vectors - carriers,
        "I_v": carriers,
    }
    return np.sqrt(squared), {"S_h": people, "S_v": vectors}, endemic


def cholera(cube):
    people, mu, gamma, alpha = 5000, 1 / (50 * 365), 1 / 4, 1e4
    r0 = people * (2e-5 + cube.b_W * alpha / cube.xi) / (gamma + mu)
    ill = people * (1 - 1 / r0) * mu / (gamma + mu)
    endemic = {"S": people / r0, "I": ill, "W": alpha * ill / cube.xi, "R": gamma * ill / mu}
    return r0, {"S": people}, endemic


def hiv(cube):
    people, mu = 2e5, 0.07
    # The mean time that one infection spends in each stage.
    first = 1 / (13 + mu)
    second = 13 * first / (cube.gamma2 + mu)
    third = cube.gamma2 * second / (0.47 + mu)
    r0 = cube.r * 0.003 * (100 * first + second + 10 * third)
    incidence = mu * people * (r0 - 1) / (r0 - 1 + mu * (first + second + third))
    endemic = {
        "S": people - incidence / mu,
        "I1": incidence * first,
        "I2": incidence * second,
        "I3": incidence * third,
        "A": incidence * third * 0.47 / 0.5,
    }
    return r0, {"S": people}, endemic


@pytest.fixture(scope="module", params=[dengue, cholera, hiv], ids=lambda form: form.__name__)
def solved(request):
    """The cube, and the closed forms of R0, the disease-free state and the endemic one."""
    cube = epiphase.run(Path(__file__).parent / "literature" / f"{request.param.__name__}.yaml")
    r0, *states = request.param(cube)
    return cube, r0, *(state_of(cube, values) for values in states)


def state_of(cube, values):
    parts = [xr.zeros_like(cube.R0) + values.get(name, 0) for name in cube.compartment.values]
    return xr.concat(parts, cube.compartment)


def assert_close(found, expected, rtol):
    # A compartment that is empty on paper may hold this share of one individual.
    nobody = 1e-6
    np.testing.assert_allclose(*xr.broadcast(found, expected), rtol=rtol, atol=nobody * rtol)


def test_r0(solved):
    cube, r0, *_ = solved
    assert_close(cube.R0, r0, 1e-10)


def test_the_outcome_changes_at_the_threshold(solved):
    cube, r0, *_ = solved
    assert 0.2 < (r0 > 1).mean() < 0.8
    assert (cube.epiphase.in_words() == xr.where(r0 > 1, "endemic", "disease_free")).all()
    assert not cube.multistable.any()


def test_equilibria(solved):
    cube, r0, disease_free, endemic = solved
    assert_close(cube.disease_free_state, disease_free, 1e-9)
    assert_close(cube.endemic_state, endemic.where(r0 > 1), 1e-8)
    assert (cube.epiphase.in_words("bifurcation") == "forward").all()


def test_each_run_reaches_its_equilibrium(solved):
    cube, r0, disease_free, endemic = solved
    assert_close(cube.limit, endemic.where(r0 > 1, disease_free), 1e-5)
