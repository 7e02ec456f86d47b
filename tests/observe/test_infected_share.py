"""The long-run share of the hosts that is infected."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from solving import observe, outcomes, study


def sirs(sweep, **given):
    new = "beta * (1 + a * cos(2 * pi * t / 10)) * S * I / (S + I + R)"
    equations = {
        "S": f"b * (S + I + R) - d * S - {new} + e * R",
        "I": f"{new} - (d + alpha + c) * I",
        "R": "c * I - (d + e) * R",
    }
    model = {"period": 10, "new_infections": {"I": new}}
    start = {"S": 990, "I": 10}
    return study(equations, "I", start, sweep=sweep, model=model, d=0.02, c=0.3, e=0.1, **given)


def share_from_proportions(b, beta, alpha, a):
    def rates(t, u):
        i, r = u
        new = beta * (1 + a * np.cos(2 * np.pi * t / 10)) * (1 - i - r) * i
        return new - (b + alpha + 0.3 - alpha * i) * i, 0.3 * i - (b + 0.1 - alpha * i) * r

    times = np.linspace(490, 500, 101)[1:]
    return solve_ivp(rates, (0, 500), [0.01, 0], "LSODA", times, rtol=1e-9, atol=1e-13).y[0].mean()


@pytest.mark.parametrize("a", [0, 0.3])
def test_a_growing_population(a):
    """At beta = 1 the disease kills faster than the hosts are born."""
    betas = [0.3, 0.6, 1]
    seen = observe(sirs({"beta": betas}, b=0.04, alpha=0.2, a=a))
    assert outcomes(seen) == ["unbounded", "unbounded", "disease_free"]
    expected = [0, *(share_from_proportions(0.04, beta, 0.2, a) for beta in betas[1:])]
    assert_allclose(seen.infected_share, expected, rtol=1e-4)


@pytest.mark.parametrize(("a", "change"), [(0, 1e-4), (0.3, 5e-3)])
def test_a_population_that_shrinks_stays_or_grows(a, change):
    births = [0.02 - change, 0.02, 0.02 + change]
    seen = observe(sirs({"b": births}, beta=1, alpha=0, a=a))
    assert outcomes(seen) == ["disease_free", "periodic" if a else "endemic", "unbounded"]
    expected = [share_from_proportions(b, 1, 0, a) for b in births]
    assert_allclose(seen.infected_share, expected, rtol=1e-4)


def test_the_environment_and_counters_are_left_out_and_the_recovered_are_not():
    equations = {
        "S": "m - b * S * W - m * S",
        "I": "b * S * W - out * I",
        "R": "g * I - m * R",
        "W": "x * I - d * W",
        "D": "a * I",
        "C": "b * S * W",
    }
    rates = {"m": 0.1, "out": 1.2, "g": 1, "a": 0.1, "x": 5, "d": 2}
    model = {"new_infections": {"I": "b * S * W"}}
    source = study(
        equations, "I W", {"S": 1, "I": 0.1}, sweep={"b": [0.1, 2]}, model=model, **rates
    )
    s = 1.2 * 2 / (2 * 5)
    i = 0.1 * (1 - s) / 1.2
    assert_allclose(observe(source).infected_share, [0, i / (s + i + 10 * i)])


def test_a_closed_outbreak_that_uses_up_the_susceptible_ends_at_zero():
    equations = {"S": "-2 * S * I - v * S", "I": "2 * S * I - I", "R": "I + v * S"}
    seen = observe(study(equations, "I", {"S": 1, "I": 0.1}, v=2))
    assert seen.infected_share.tolist() == [0]


def test_there_is_no_share_without_a_population_or_an_outcome():
    seen = observe(study({"I": "b * I * (1 - I) - I"}, "I", {"I": 0.1}, sweep={"b": [0.5, 2]}))
    assert np.isnan(seen.infected_share).all()
    seen = observe(sirs({"b": [0.02]}, beta=1, alpha=0, a=0.3), max_steps=100)
    assert outcomes(seen) == ["undecided"] and np.isnan(seen.infected_share).all()
