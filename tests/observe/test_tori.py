"""Quasi-periodic motion, what must not be taken for it, and extinction among moving hosts."""

from dataclasses import fields

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from solving import observe, outcomes, reasons, study

DIES, CYCLES, TORUS, OPEN = "disease_free", "periodic", "quasi_periodic", "undecided"


def oscillator(sweep, radius=0.5, **given):
    """About (2, 2), r' = r (a - b r**2) at the angular speed w, with yearly forcing e."""
    x, y = "(S - 2)", "(I - 2)"
    pull = f"(a - b * ({x}**2 + {y}**2))"
    equations = {
        "S": f"{x} * {pull} - w * {y} + e * cos(2 * pi * t)",
        "I": f"{y} * {pull} + w * {x}",
    }
    start = {"S": 2 + radius, "I": 2}
    return study(equations, "I", start, sweep=sweep, model={"period": 1}, **given)


def test_a_treated_oscillator_is_on_a_torus_until_it_locks():
    new = "0.0027 * (1 + e * cos(2 * pi * t)) * V * T"
    equations = {
        "T": f"0.1 - 0.02 * T + 3 * T * (1 - T / 1500) - {new}",
        "Ts": f"{new} - 0.3 * Ts",
        "V": "N * 0.3 * Ts - 2.4 * V",
    }
    start, sweep = {"T": 1400, "V": 1, "Ts": 1}, {"e": [0.1, 0.5, 0.9]}
    model = {"period": 1, "new_infections": {"Ts": new}}
    source = study(equations, "Ts V", start, sweep=sweep, model=model, N=10)
    seen = observe(source)
    assert outcomes(seen) == [TORUS, TORUS, CYCLES]
    assert_allclose(seen.period, [np.nan, np.nan, 10])

    def rates(t, u):
        new = 0.0027 * (1 + 0.1 * np.cos(2 * np.pi * t)) * u[2] * u[0]
        return 0.1 + u[0] * (2.98 - u[0] / 500) - new, new - 0.3 * u[1], 3 * u[1] - 2.4 * u[2]

    times = np.linspace(200, 500, 6001)[1:-1]
    path = solve_ivp(rates, (0, 500), [1400, 1, 1], "LSODA", times, rtol=1e-8, atol=1e-9).y
    weights = np.sin(np.pi * (times - 200) / 300) ** 6
    assert_allclose(seen.limit[0, :, 0], np.average(path, 1, weights), rtol=1e-4)
    # Virions are no hosts.
    share = np.average(path[1] / (path[0] + path[1]), weights=weights)
    assert_allclose(seen.infected_share[0], share, rtol=1e-4)

    alone = observe(source, points=[1])
    for part in fields(seen):
        assert_array_equal(getattr(alone, part.name)[0], getattr(seen, part.name)[1])


def test_two_unforced_groups_that_cycle_at_their_own_pace():
    source = oscillator({"a": [0.5]}, b=1, w=[1, 1.7312], e=0) | {"groups": 2}
    seen = observe(source)
    assert (outcomes(seen), reasons(seen)) == ([TORUS], ["stable_torus"])
    assert_allclose(seen.limit, 2, rtol=1e-5)
    assert_allclose(seen.prevalence_max, 4 + 2 * np.sqrt(0.5), rtol=1e-3)


def test_slow_spirals_and_a_neutral_family_are_no_tori():
    seen = observe(oscillator({"a": [-1e-4, -1e-7, 0]}, b=0, w=2.1, e=0.5), max_steps=200_000)
    assert outcomes(seen) == [OPEN] * 3


def test_a_thin_torus_is_no_cycle():
    source = oscillator({"w": [2.1, 2.37], "b": [1e4, 1e6]}, radius=1e-3, a=0.3, e=1e-5)
    assert outcomes(observe(source, max_steps=200_000)) == [TORUS, OPEN] * 2


def test_cycles_with_multipliers_of_size_0_999():
    """The multipliers are exp(a + i w): near -1, near 1, and near a cube root of 1."""
    sweep = {"w": [np.pi, 2 * np.pi + 1e-4, 2 * np.pi / 3]}
    seen = observe(oscillator(sweep, a=-1e-3, b=0, e=1e-3))
    assert outcomes(seen) == [CYCLES] * 3
    assert_allclose(seen.period, 1)


def test_an_unforced_cycle_with_the_multiplier_0_999():
    seen = observe(oscillator({"a": [5e-4]}, b=0.01, w="2 * pi", e=0))
    assert outcomes(seen) == [CYCLES]
    # An error of 1e-5 in a period moves the cycle by that over 1 - 0.999.
    assert_allclose(seen.prevalence_max - 2, np.sqrt(5e-4 / 0.01), rtol=1e-5 / 1e-3)


def test_a_long_locked_cycle_is_no_torus():
    """I follows two sinusoids, which repeat together only after 101 turns of the slower."""
    equations = {"I": "I * (1 + 0.3 * sin(2 * pi * t) + 0.3 * sin(2 * pi * t * 138 / 101) - I)"}
    seen = observe(study(equations, "I", {"I": 1}), max_steps=100_000)
    assert outcomes(seen)[0] in (CYCLES, OPEN)


def test_forcing_with_no_common_period():
    """The mean of I is that of the growth rate, which is r."""
    equations = {"I": "I * (r + a * sin(t) + 0.5 * sin(sqrt(2) * t) - I)"}
    seen = observe(study(equations, "I", {"I": 0.1}, sweep={"a": [1, 0], "r": [-0.01, 0.7]}))
    assert outcomes(seen) == [DIES, TORUS, DIES, CYCLES]
    assert_allclose(seen.limit[:, 0, 0], [0, 0.7, 0, 0.7], rtol=1e-5)
    assert_allclose(seen.period[3], np.pi * np.sqrt(2), rtol=1e-5)


def test_forcing_with_no_common_period_may_leave_a_run_still():
    equations = {"I": "I * (0.5 - I) * (2 + sin(t) + 0.5 * sin(sqrt(2) * t))"}
    seen = observe(study(equations, "I", {"I": 0.1}))
    assert outcomes(seen) == ["endemic"]
    assert_allclose(seen.limit, 0.5)


def test_an_epidemic_under_two_frequencies():
    """The threshold is b = 26.02. At b = 100 the variational equation gives the exponent 0.14."""
    new = "b * (1 + 0.1 * cos(2 * pi * t) + 0.1 * cos(2 * pi * t / sqrt(13))) * S * I"
    equations = {"S": f"0.02 - {new} - 0.02 * S", "I": f"{new} - 26.02 * I"}
    seen = observe(study(equations, "I", {"S": 0.5, "I": 1e-3}, sweep={"b": [5, 20, 26.1, 100]}))
    assert outcomes(seen) == [DIES, DIES, TORUS, "irregular"]
    assert_allclose(seen.lyapunov_exponent[3], 0.14, rtol=0.25)


def test_a_forced_delay_equation_on_a_torus():
    equations = {"I": "I * (1 + 0.1 * cos(2 * pi * t / 2.9) - delayed(I, f))"}
    kernel = {"kernel": "fixed", "mean": 1.8}
    seen = observe(study(equations, "I", {"I": 0.5}, f=kernel, model={"period": 2.9}))
    assert outcomes(seen) == [TORUS]
    assert_allclose(seen.limit, 1, rtol=1e-5)


@pytest.mark.parametrize("forcing", [0, 0.3])
def test_extinction_among_hosts_on_a_neutral_family(forcing):
    """The mean of S is 1 on every orbit, so infection grows at the rate b - 1."""
    equations = {
        "S": "S * (1 - P) * (1 + e * sin(2 * pi * t))",
        "P": "P * (S - 1)",
        "I": "I * (b * S - 1 - I)",
    }
    start, sweep = {"S": 2, "P": 1, "I": 0.1}, {"b": [0.99, 1.01]}
    source = study(equations, "I", start, sweep=sweep, e=forcing, model={"period": 1})
    assert outcomes(observe(source, max_steps=300_000)) == [DIES, OPEN]


def test_extinction_among_chaotic_hosts():
    """The mean of Z on Lorenz's attractor is 23.55."""
    x, y = "(X - 30)", "(Y - 40)"
    equations = {
        "X": f"10 * ({y} - {x})",
        "Y": f"{x} * (28 - Z) - {y}",
        "Z": f"{x} * {y} - 8 / 3 * Z",
        "I": "I * (Z - g - I)",
    }
    seen = observe(
        study(equations, "I", {"X": 31, "Y": 41, "Z": 20, "I": 1}, sweep={"g": [20, 24]})
    )
    assert outcomes(seen) == ["irregular", DIES]
    assert_allclose(seen.limit[:, 3, 0], [3.55, 0], rtol=0.03)


def test_school_terms_from_a_trough_of_1e_650():
    """R0 = 5.5996 b. Just above 1, the first outbreak leaves a trough of thousands of years."""
    spans = (-9, 6), (100, 115), (200, 251), (300, 307)
    holiday = " or ".join(
        f"cos(2 * pi * (t - {(a + b) / 2}) / 365) > cos(pi * {b - a} / 365)" for a, b in spans
    )
    new = f"b * where({holiday}, 0.75, 1.25) * S * I"
    equations = {
        "S": f"mu - {new} - mu * S",
        "E": f"{new} - (1 / 8 + mu) * E",
        "I": "E / 8 - (1 / 5 + mu) * I",
    }
    start, sweep = {"S": 0.06, "E": 1e-4, "I": 1e-4}, {"b": [0.174, 0.18, 1.4, 2.2, 3, 5]}
    seen = observe(
        study(equations, "E I", start, sweep=sweep, mu=0.02 / 365, model={"period": 365})
    )
    assert outcomes(seen) == [DIES] + [CYCLES] * 5
    assert_allclose(seen.period[1:] / 365, [1, 5, 3, 2, 1])
