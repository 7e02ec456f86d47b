"""Troughs of the uninfected: prey, predators and vectors that come back from next to nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from solving import observe, outcomes, study, trajectories
from support import batch_of

from epiphase.integrate.components import UNSCALED, components_of
from epiphase.system.build import systems

CRASHING = {"S": "S * (1 - S) - 2 * S * I / (h + S)", "I": "2 * S * I / (h + S) - 0.3 * I"}
START = {"S": 0.5, "I": 0.1}


def crashing_in_logarithms(h, end):
    def rates(t, u):
        s, i = np.exp(np.minimum(u, 5))
        return 1 - s - 2 * i / (h + s), 2 * s / (h + s) - 0.3

    def recovered(t, u):
        return u[0] + 1

    recovered.direction = 1
    options = {"events": recovered, "dense_output": True, "rtol": 1e-10, "atol": 1e-10}
    return solve_ivp(rates, (0, end), np.log(list(START.values())), "DOP853", **options)


@pytest.mark.parametrize(("h", "depth"), [(0.1, 25), (0.008, 350)])
def test_hosts_cycle_through_troughs_of_any_depth(h, depth):
    expected = crashing_in_logarithms(h, 40 / h)
    assert expected.y[0].min() < -depth * np.log(10)
    seen = observe(study(CRASHING, "I", START, h=h))
    assert outcomes(seen) == ["periodic"]
    assert_allclose(seen.period, np.diff(expected.t_events[0])[-1], rtol=1e-5)


@pytest.mark.parametrize("engine", ["compiled", "scipy"])
def test_a_trajectory_keeps_its_digits_in_a_trough_of_the_hosts(engine):
    times = np.linspace(0, 200, 21)
    found = trajectories(study(CRASHING, "I", START, h=0.05), times, engine=engine)[0, ..., 0]
    assert_allclose(np.log(found), crashing_in_logarithms(0.05, 200).sol(times).T, atol=1e-3)


def test_errors_in_a_trough_that_is_not_followed_are_not_taken_for_chaos():
    """A plane has no chaos. With births from I, S has no scale factor of its own."""
    equations = CRASHING | {"S": f"{CRASHING['S']} + 1e-30 * I"}
    seen = observe(study(equations, "I", START, h=0.05), max_steps=200_000)
    assert outcomes(seen)[0] in ("periodic", "undecided")


def test_vectors_return_after_a_season_without_births():
    """Over a year the logarithm of their number returns, so its mean is 1."""
    death = "b * (0.8 + 0.2 * (S + V))"
    equations = {
        "S": f"b * (1 + cos(2 * pi * t)) * (S + V) - {death} * S - 300 * S * I",
        "V": f"300 * S * I - {death} * V",
        "I": "300 * V * (1 - I) - 2 * I",
    }
    sweep = {"b": [20, 100, 400]}
    seen = observe(study(equations, "V I", {"S": 1, "I": 0.01}, sweep=sweep, model={"period": 1}))
    assert outcomes(seen) == ["periodic"] * 3
    assert_allclose(seen.period, 1)
    assert_allclose(seen.limit[:, :2].sum(axis=(1, 2)), 1, rtol=1e-4)


def test_a_predator_invades_from_any_seeding_or_dies_out():
    equations = {"S": "1 - S - 4 * S * I", "I": "4 * S * I - I - P * I", "P": "P * (I - d)"}
    seen = observe(study(equations, "I", {"S": 1, "I": 0.1, "P": 1e-250}, sweep={"d": [0.25, 1]}))
    assert outcomes(seen) == ["endemic"] * 2
    assert_allclose(seen.limit[..., 0], [[0.5, 0.25, 1], [0.25, 0.75, 0]], rtol=1e-9)


@pytest.mark.parametrize("engine", ["compiled", "scipy"])
def test_infection_outlives_its_vectors_only_if_it_spreads_without_them(engine):
    equations = {
        "S": "b * (S + V) - (1 + S + V) * S - 4 * S * I",
        "V": "4 * S * I - (1 + S + V) * V",
        "I": "(V + direct * I) * (1 - I) - I",
    }
    sweep = {"b": [0.5, 3], "direct": [0, 2]}
    seen = observe(study(equations, "V I", {"S": 1, "I": 0.01}, sweep=sweep), engine=engine)
    assert outcomes(seen) == ["disease_free", "endemic", "endemic", "endemic"]
    assert_allclose(seen.limit[:3, :, 0], [[0, 0, 0], [0, 0, 1 / 2], [9 / 7, 5 / 7, 5 / 12]])


@pytest.mark.parametrize(
    ("equation", "breeds"),
    [
        ("I - (1 - q) * X", False),
        ("I + (-q - 1) * X + sum(X[j] - X)", False),
        ("-X * I", False),
        ("q + X * (1 - X)", False),
        ("(1 - q) * X - X**2", True),
        ("X * (I - q)", True),
        ("-X * (q - cos(t))", True),
    ],
)
def test_only_what_breeds_pays_for_a_scale_factor(equation, breeds):
    equations = {"S": "1 - S - S * I * X", "I": "S * I - I", "X": equation}
    batch = batch_of(study(equations, "I", {"S": 1, "I": 1, "X": 1}, groups=2, q=0.5))
    ((_, system),) = systems(batch.instances, 0)
    assert ((components_of(system).of_state[4:] != UNSCALED) == breeds).all()


def test_infection_that_returns_ever_more_rarely_is_not_called_extinct():
    """Three competitors take ever longer turns (May and Leonard 1975), and I thrives in A's."""
    equations = {
        "A": "A * (1 - A - 0.8 * B - 1.6 * C) - 0.1 * A * I",
        "B": "B * (1 - B - 0.8 * C - 1.6 * A)",
        "C": "C * (1 - C - 0.8 * A - 1.6 * B)",
        "I": "6 * A * I - I - I**2",
    }
    start = {"A": 0.5, "B": 0.2, "C": 0.1, "I": 0.1}
    assert outcomes(observe(study(equations, "I", start), max_steps=60_000)) == ["heteroclinic"]
