"""Sliding along a switch of the state, and shares that come nearer to 1 than a float can tell."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from solving import observe, outcomes, study, trajectories
from support import batch_of

from epiphase.system.rewriting.integrable import integrable_model
from epiphase.system.rewriting.switches import regularised

START = {"S": 0.99, "I": 1e-3}
TIGHT = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-13}


def policy(incidence="beta * (1 - f * (I > Ic)) * S * I", start=START, **settings):
    equations = {"S": f"mu - {incidence} - mu * S", "I": f"{incidence} - (mu + gamma) * I"}
    return study(
        equations, "I", start, **{"mu": 0.1, "beta": 1.8, "gamma": 0.2, "f": 0.5} | settings
    )


@pytest.mark.parametrize("engine", ["compiled", "scipy"])
def test_a_threshold_policy_holds_prevalence_at_its_threshold(engine):
    seen = observe(policy(sweep={"Ic": [0.2, 0.24, 0.26, 0.3]}), engine=engine)
    assert outcomes(seen) == ["endemic"] * 4
    assert_allclose(seen.limit[:, 1, 0], [2 / 9, 0.24, 0.26, 5 / 18], rtol=1e-6)


def test_a_slow_slide_is_not_taken_for_an_equilibrium():
    """Without births, control holds I at Ic until S = gamma / beta, and the epidemic then ends."""
    seen = observe(policy(start={"S": 1, "I": 1e-7}, mu=0, beta=4, f=0.98, Ic=1e-4))
    final = brentq(lambda s: 0.05 + 1e-4 - s + 0.05 * np.log(s / 0.05), 1e-3, 0.05)
    assert outcomes(seen) == ["disease_free"]
    assert_allclose(seen.limit[0, 0], final, rtol=1e-4)


def test_a_trajectory_slides_by_filippovs_rule_where_the_switch_is_not_linear():
    """Control cuts contacts and shortens the stay, and the mixture is of the two whole fields."""
    equations = {
        "S": "-where(I > c and S > 0.01, 0.5, 2) * S * I",
        "I": "where(I > c and S > 0.01, 0.5, 2) * S * I - I / where(I <= c, 4, 1)",
    }
    source = study(equations, "I", {"S": 0.9, "I": 0.01}, c=0.01)

    def sliding(_, state):
        free, controlled = 2 * state[0] - 0.25, 0.5 * state[0] - 1
        weight = free / (free - controlled)
        return [-(2 - 1.5 * weight) * state[0] * 0.01]

    times = np.linspace(0, 80, 9)
    expected = solve_ivp(sliding, (0, 80), [0.9], t_eval=times, **TIGHT).y[0]
    found = trajectories(source, times)[0, :, :, 0]
    assert_allclose(found[:, 0], expected, rtol=3e-6)
    assert_allclose(found[:, 1], 0.01, rtol=1e-6)


def test_groups_slide_on_their_own_thresholds_and_on_a_sum():
    incidence = "beta * S * sum(I[j]) * (1 - f * (I > Ic or sum(I[j]) > total))"
    source = policy(incidence, groups=2, f=0.95, Ic=[0.02, 0.05], sweep={"total": [0.06, 1]})
    seen = observe(source)
    assert outcomes(seen) == ["endemic"] * 2
    assert_allclose(seen.limit[:, 1], [[0.02, 0.04], [0.02, 0.05]], rtol=2e-6)


def test_a_forced_cycle_with_a_sliding_segment():
    incidence = "beta * (1 + 0.6 * cos(2 * pi * t / 50)) * (1 - f * (I > Ic)) * S * I"
    source = policy(incidence, beta=0.6, mu=0.02, f=0.9, Ic=0.05, model={"period": 50})

    def free(t, state):
        new = 0.6 * (1 + 0.6 * np.cos(2 * np.pi * t / 50)) * state[0] * state[1]
        return [0.02 - new - 0.02 * state[0], new - 0.22 * state[1], state[1]]

    def sliding(_, state):
        return [0.02 - 0.22 * 0.05 - 0.02 * state[0], 0, 0.05]

    def enters(_, state):
        return state[1] - 0.05

    def leaves(t, state):
        return -free(t, state)[1]

    enters.terminal = leaves.terminal = enters.direction = leaves.direction = 1
    t, state, entries = 0, [0.6, 0.04, 0], []
    for field, event in [(free, enters), (sliding, leaves)] * 25:
        piece = solve_ivp(field, (t, t + 500), state, events=event, max_step=2, **TIGHT)
        t, state = piece.t[-1], piece.y[:, -1] - [0, 1e-12, 0]
        entries += [state[2]] * (field is free)

    seen = observe(source)
    assert (outcomes(seen), seen.period.tolist()) == (["periodic"], [50])
    assert_allclose(seen.prevalence_max, 0.05, rtol=1e-6)
    assert_allclose(seen.limit[0, 1], (entries[-1] - entries[-2]) / 50, rtol=1e-5)


def test_vaccination_at_a_fixed_rate_slides_on_zero():
    equations = {
        "S": "mu - S * I - mu * S - v * (S > 0)",
        "I": "S * I - 0.21 * I",
        "V": "v * (S > 0) - mu * V",
    }
    seen = observe(study(equations, "I", START, mu=0.01, sweep={"v": [0.005, 0.02]}))
    assert outcomes(seen) == ["endemic", "disease_free"]
    assert_allclose(seen.limit[..., 0], [[0.21, 0.0029 / 0.21, 0.5], [0, 0, 1]], atol=3e-7)


@pytest.mark.parametrize(
    "incidence",
    [
        "where(S + I > 0, S * I / (S + I), 0)",
        "where(S > 0, S * I / (S + I), 0)",
        "S * I * (I > 0)",
        "S * I * (t > 3)",
    ],
)
def test_a_guard_gets_no_layer(incidence):
    model = batch_of(policy(incidence)).instances.model
    assert regularised(model).equations == model.equations


def test_branches_that_meet_get_no_layer():
    model = batch_of(policy("S * where(I <= Ic, f * I, Ic * f)", Ic=0.1)).instances.model
    assert "blend" not in repr(regularised(model).equations)


MU = 1 / (50 * 365)


def imitation(x=0.95, **settings):
    equations = {
        "S": "mu * (1 - x) - beta * S * I - mu * S",
        "I": "beta * S * I - gamma * I - mu * I",
        "x": "kappa * x * (1 - x) * (-1 + omega * I)",
    }
    start = {"S": 0.05, "I": 1e-4, "x": x}
    return study(equations, "I", start, mu=MU, gamma=0.1, beta=1, **settings)


def imitation_in_logarithms(kappa, omega, end, **options):
    """The unknowns are S, log I and log(x / (1 - x))."""

    def rates(_, state):
        s, i, refusing = state[0], np.exp(min(state[1], 1)), np.exp(-np.logaddexp(0, state[2]))
        return [MU * refusing - s * i - MU * s, s - 0.1 - MU, kappa * (omega * i - 1)]

    start = [0.05, np.log(1e-4), np.log(19)]
    return solve_ivp(rates, (0, end), start, method="LSODA", rtol=1e-10, atol=1e-12, **options)


def test_imitation_cycles_though_the_share_is_1_to_the_last_digit():
    source = imitation(sweep={"kappa": [0.001, 0.01], "omega": [5000, 20000]})
    seen = observe(source)
    assert outcomes(seen) == ["periodic"] * 4
    # log(x / (1 - x)) returns, so omega I has the mean 1.
    assert_allclose(seen.limit[:, 1, 0], [2e-4, 5e-5] * 2, rtol=1e-5)
    assert_array_equal(observe(source, points=[3]).limit[0], seen.limit[3])

    other = imitation_in_logarithms(0.01, 20000, 1e6, events=lambda _, state: state[2])
    assert other.y[2].max() > 1000
    assert_allclose(seen.period[3], other.t_events[0][-1] - other.t_events[0][-3], rtol=1e-4)


def test_the_trajectory_of_a_share_returns_from_1():
    times = np.linspace(0, 40000, 41)
    found = trajectories(imitation(kappa=0.01, omega=5000), times)[0, :, :, 0]
    s, log_i, odds = imitation_in_logarithms(0.01, 5000, times[-1], t_eval=times).y
    assert odds.max() > 50
    assert_allclose(found[:, 0], s, rtol=1e-4)
    assert_allclose(np.log(found[:, 1] + 1e-300), np.logaddexp(log_i, np.log(1e-300)), rtol=1e-4)
    assert_allclose(found[:, 2], np.exp(-np.logaddexp(0, -odds)), rtol=1e-3)


def test_a_share_may_start_on_its_bound_or_above_it():
    source = imitation("x0", kappa=0.001, omega=5000, sweep={"x0": [1, 1.01]})
    found = trajectories(source, [0, 200])[:, -1, 2, 0]
    # I dies out at once, so that x / (1 - x) changes by exp(kappa (omega * integral of I - t)).
    assert found[0] == 1
    assert_allclose(found[1] / (found[1] - 1), 101 * np.exp(-0.2 + 0.01), rtol=1e-3)


@pytest.mark.parametrize("equation", ["x * (1 - x)", "(1 - x) * I", "x * (1 - x) * (I - 0.1) - x"])
def test_a_share_that_cannot_return_from_1_gets_no_complement(equation):
    model = batch_of(study({"I": "I * (x - I)", "x": equation}, "I", {"I": 0.1})).instances.model
    assert integrable_model(model) is model
