"""Runs that never rest: cycles, chaos, growth, and failures."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from solving import observe, outcomes, reasons, study, trajectories
from support import CASES

DIES, STAYS, CYCLES = "disease_free", "endemic", "periodic"


def staged_immunity(*gamma):
    return {
        "model": str(CASES / "models" / "staged_immunity.yaml"),
        "groups": 1,
        "parameters": {"waning": 0.01},
        "sweep": {"gamma": list(gamma)},
        "starts": {"seeded": {"S": 0.999, "I": 0.001}},
    }


def seasonal(beta, *amplitude, sigma=365 / 8, gamma=365 / 5):
    return {
        "model": str(CASES / "models" / "seasonal_seir.yaml"),
        "groups": 1,
        "parameters": {"beta": beta, "mu": 0.02, "sigma": sigma, "gamma": gamma},
        "sweep": {"amplitude": list(amplitude)},
        "starts": {"seeded": {"S": 0.06, "I": 0.001}},
    }


def test_a_slowly_damped_spiral_is_not_a_cycle():
    # The equilibrium is unstable for 0.61213302 < gamma < 0.97815599.
    seen = observe(staged_immunity(0.6115, 0.6128, 0.9778, 0.9785))
    assert outcomes(seen) == [STAYS, CYCLES, CYCLES, STAYS]


def test_a_cycles_mean_and_extremes():
    # In polar coordinates about (2, 2) this is r' = r (1 - r**2), with angular speed 3.
    x, y = "(S - 2)", "(I - 2)"
    pull = f"(1 - {x}**2 - {y}**2)"
    equations = {"S": f"{x} * {pull} - 3 * {y}", "I": f"{y} * {pull} + 3 * {x}"}
    seen = observe(study(equations, "I", {"S": 2.1, "I": 2}))
    assert outcomes(seen) == [CYCLES]
    found = [seen.period[0], seen.prevalence_min[0], seen.prevalence_max[0], *seen.limit[0, :, 0]]
    assert_allclose(found, [2 * np.pi / 3, 1, 3, 2, 2], rtol=1e-5)


def test_cycling_hosts_without_infection_are_disease_free():
    equations = {
        "S": "S * (1 - S / 4) - S * P / (1 + S) - beta * S * I",
        "P": "S * P / (1 + S) - 0.5 * P",
        "I": "beta * S * I - I",
    }
    seen = observe(study(equations, "I", {"S": 1, "P": 1, "I": 0.01}, beta=0.1))
    assert outcomes(seen) == [DIES]
    assert seen.limit[0, 2, 0] == 0 and np.isnan(seen.period[0])


def test_seasonal_threshold_is_that_of_the_mean_rate_for_sis():
    equations = {"I": "beta * (1 + 0.9 * cos(2 * pi * t)) * I * (1 - I) - 200 * I"}
    source = study(equations, "I", {"I": 0.01}, sweep={"beta": [199.9, 200.1]}, model={"period": 1})
    seen = observe(source)
    assert outcomes(seen) == [DIES, CYCLES]
    assert seen.prevalence_min[1] < 1e-24


def test_faint_forcing_is_a_cycle_and_none_is_not():
    equations = {"I": "2 * I * (1 - I) - I + a * I * sin(t)"}
    source = study(equations, "I", {"I": 0.01}, sweep={"a": [0, 1e-3]}, model={"period": "2 * pi"})
    assert outcomes(observe(source)) == [STAYS, CYCLES]


def test_school_terms():
    equations = {"I": "where(sin(2 * pi * t) > 0.5, beta, 0) * I * (1 - I) - I"}
    source = study(equations, "I", {"I": 0.01}, sweep={"beta": [2.99, 3.01]}, model={"period": 1})
    assert outcomes(observe(source)) == [DIES, CYCLES]


def test_chaos_has_a_positive_exponent():
    # Measles as in Olsen and Schaffer (1990).
    seen = observe(seasonal(1800, 0.28, sigma=35.84, gamma=100))
    assert (outcomes(seen), reasons(seen)) == (["irregular"], ["positive_lyapunov_exponent"])
    assert 0.1 < seen.lyapunov_exponent[0] < 1


def test_the_lorenz_exponent():
    x, y = "(X - 30)", "(Y - 40)"
    equations = {
        "X": f"10 * ({y} - {x})",
        "Y": f"{x} * (28 - I) - {y}",
        "I": f"{x} * {y} - 8 / 3 * I",
    }
    seen = observe(study(equations, "I", {"X": 31, "Y": 41, "I": 20}))
    assert outcomes(seen) == ["irregular"]
    assert_allclose(seen.lyapunov_exponent, 0.9056, rtol=0.05)


def test_a_torus_with_too_few_returns_is_not_called_irregular_or_periodic():
    source = staged_immunity(0.7)
    source["groups"] = 2
    source["model"] = study(
        {
            "S": "c * (-S * I + 0.01 * R)",
            "I": "c * (I * (S + Q) - 0.7 * I)",
            "Q": "c * (0.7 * I - I * Q - 0.01 * Q)",
            "R": "c * 0.01 * (Q - R)",
        },
        "I",
        {},
        c=[1],
    )["model"]
    source |= {"parameters": {"c": [1, "sqrt(2) + 0.0123"]}}
    del source["sweep"]
    seen = observe(source, max_steps=300_000)
    assert (outcomes(seen), reasons(seen)) == (["undecided"], ["budget_spent"])


def test_forcing_that_never_repeats_is_undecided():
    equations = {"I": "(2 + sin(t**2)) * I * (1 - I) - I"}
    assert reasons(observe(study(equations, "I", {"I": 0.1}))) == ["forcing_never_settles"]


@pytest.mark.parametrize("engine", ["compiled", "scipy"])
def test_a_late_change_decides_the_outcome(engine):
    equations = {"I": "where(t > 5000, after, before) * I * (1 - I) - I"}
    sweep = {"before": [0.5, 2], "after": [0.5, 2]}
    seen = observe(study(equations, "I", {"I": 0.1}, sweep=sweep), engine=engine)
    assert outcomes(seen) == [DIES, STAYS, DIES, STAYS]


@pytest.mark.parametrize(
    "pulse", ["(t > 500 and t < 500.01) * 100", "exp(-((t - 500) / w)**2) / w / sqrt(pi)"]
)
def test_steps_do_not_jump_over_a_brief_pulse(pulse):
    source = study({"S": f"-({pulse}) * S + 0 * w", "I": "-I"}, "I", {"S": 1, "I": 1}, w=0.01)
    assert_allclose(trajectories(source, [499, 1000])[0, :, 0, 0], [1, np.exp(-1)], rtol=1e-5)


GROWTH = {
    "exponential": {"S": "0.1 * (S + I) - 2 * S * I / (S + I) + I", "I": "2 * S * I / (S + I) - I"},
    "linear": {"S": "1 - 2 * S * I / (S + I) + I", "I": "2 * S * I / (S + I) - I"},
    "explosive": {"S": "-S", "I": "I**2"},
}


@pytest.mark.parametrize("kind", GROWTH)
def test_growth_without_bound(kind):
    seen = observe(study(GROWTH[kind], "I", {"S": 1, "I": 0.1}))
    assert outcomes(seen) == ["unbounded"]
    assert reasons(seen) == ["blow_up" if kind == "explosive" else "sustained_growth"]
    assert seen.persists.all()


def test_a_population_that_starts_far_below_its_capacity_is_bounded():
    equations = {"S": "S * (1 - S / 1e10) - 1e-9 * S * I", "I": "1e-9 * S * I - I"}
    seen = observe(study(equations, "I", {"S": 1, "I": 1}))
    assert outcomes(seen) == [STAYS]
    assert_allclose(seen.limit[0, :, 0], [1e9, 9e8], rtol=1e-9)


@pytest.mark.parametrize("seed", [1e-12, 1e-24])
def test_a_large_outbreak_after_ages_of_quiet_is_bounded(seed):
    """I takes a time of 1 / seed to leave its start, and then rises to a million times S."""
    equations = {"S": "1 - S", "I": "S * I**2 * (1 - I / 1e6) / (1 + I)"}
    seen = observe(study(equations, "I", {"S": 1, "I": seed}))
    assert outcomes(seen) == [STAYS]
    assert_allclose(seen.limit[0, :, 0], [1, 1e6], rtol=1e-9)


def test_bad_points_fail_alone():
    equations = {"S": "1 - S - harvest - 3 * S * I", "I": "3 * S * I - I * sqrt(2 - harvest)"}
    source = study(equations, "I", {"S": 1, "I": 0.1}, sweep={"harvest": [0, 1.5, 3]})
    seen = observe(source)
    assert outcomes(seen) == [STAYS, "failed", "failed"]
    assert reasons(seen)[1:] == ["negative_state", "not_finite"]
    paths = trajectories(source, [0, 10])[..., 0, 0]
    assert paths[1, 1] < 0 and paths[2, 0] == 1 and np.isnan(paths[2, 1])


def test_a_spent_budget_is_undecided():
    seen = observe(staged_immunity(0.7), max_steps=500)
    assert (outcomes(seen), reasons(seen)) == (["undecided"], ["budget_spent"])
    assert np.isnan(seen.limit).all()


def test_a_seasonal_cycles_mean_and_peak():
    def rates(t, y):
        new = 1000 * (1 + 0.1 * np.cos(2 * np.pi * t)) * y[0] * y[2]
        return [0.02 * (1 - y[0]) - new, new - 45.645 * y[1], 45.625 * y[1] - 73.02 * y[2]]

    times = np.linspace(399, 400, 2001)
    path = solve_ivp(rates, (0, 400), [0.06, 0, 0.001], "LSODA", times, rtol=1e-9, atol=1e-20).y
    seen = observe(seasonal(1000, 0.1))
    assert_allclose(seen.prevalence_max, path[1:].sum(axis=0).max(), rtol=1e-4)
    assert_allclose(seen.limit[0, :, 0], path[:, 1:].mean(axis=1), rtol=1e-4)


@pytest.mark.parametrize("engine", ["compiled", "scipy"])
def test_a_forced_cycles_mean_is_the_closed_form(engine):
    # Over a period, log I returns to its value, so the mean of I is that of the growth rate.
    equations = {"I": "I * (r + 0.5 * sin(t) - I)"}
    source = study(
        equations, "I", {"I": 0.01}, sweep={"r": [-0.5, 0.7]}, model={"period": "2 * pi"}
    )
    seen = observe(source, engine=engine)
    assert outcomes(seen) == [DIES, CYCLES]
    assert_allclose(seen.limit[:, 0, 0], [0, 0.7], rtol=1e-5)
