"""Delays in models that a user writes."""

import json

import numpy as np
import pytest
from delay_reference import error_beside, method_of_steps, product_integration
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import fsolve
from solving import observe, outcomes, reasons, study, trajectories

import epiphase

TIMES = np.arange(0, 20.5, 0.5)
ARRIVAL = {"S": 0.99, "I": 0.01, "history": {"I": 0}}


def fixed(mean, **more):
    return {"kernel": "fixed", "mean": mean, **more}


def solved(description, times=TIMES):
    return trajectories(description, times)[0, :, :, 0]


def sirs(delay, start=ARRIVAL, beta=3):
    equations = {
        "S": "delayed(I, f) - beta * S * I",
        "I": "beta * S * I - I",
        "R": "I - delayed(I, f)",
        "C": "beta * S * I",
    }
    return study(equations, "I", start, beta=beta, f=fixed(delay))


def sirs_rates(y, past):
    incidence = 3 * y[0] * y[1]
    return [past[1] - incidence, incidence - y[1], y[1] - past[1], incidence]


@pytest.fixture(scope="module")
def hopf():
    """The frequency and delay at which s + beta I (1 + (1 - exp(-s tau)) / s) = 0 has s = i w."""

    def characteristic(unknowns):
        s, delay = 1j * unknowns[0], unknowns[1]
        value = s + 2 / (1 + delay) * (1 + (1 - np.exp(-s * delay)) / s)
        return value.real, value.imag

    return fsolve(characteristic, [0.7, 6], xtol=1e-12)


def test_a_fixed_immune_period_is_endemic_below_its_hopf_point(hopf):
    delay = 0.99 * hopf[1]
    seen = observe(sirs(delay))
    assert outcomes(seen) == ["endemic"]
    infected = (2 / 3) / (1 + delay)
    assert_allclose(seen.limit[0, :3, 0], [1 / 3, infected, delay * infected], rtol=1e-6)


def test_and_periodic_above_it(hopf):
    delay = 1.005 * hopf[1]
    seen = observe(sirs(delay))
    assert outcomes(seen) == ["periodic"]
    assert seen.period[0] == pytest.approx(2 * np.pi / hopf[0], rel=0.01)
    # Means over a cycle obey the equilibrium's linear equations. Only the cases add up for ever.
    infected = (2 / 3) / (1 + delay)
    assert_allclose(seen.limit[0, :, 0], [1 / 3, infected, delay * infected, np.inf], rtol=1e-3)


def rising_through(level, times, values):
    excess = values - level
    at = np.flatnonzero((excess[:-1] < 0) & (excess[1:] >= 0))
    return times[at] + np.diff(times)[at] * excess[at] / (excess[at] - excess[at + 1])


def test_the_period_of_a_large_cycle():
    times = np.arange(100, 150, 0.01)
    path = method_of_steps(sirs_rates, 8, [0.99, 0.01, 0, 0], times, lambda t: np.zeros(4))
    crossings = rising_through(1 / 3, times, path[:, 0])
    seen = observe(sirs(8))
    assert outcomes(seen) == ["periodic"]
    assert seen.period[0] == pytest.approx(crossings[-1] - crossings[-2], rel=1e-3)
    assert seen.prevalence_max[0] == pytest.approx(path[times > crossings[-2], 1].max(), rel=1e-3)


def test_a_lone_compartment_is_not_periodic_for_returning_to_one_value():
    """The Mackey-Glass equation: a slow spiral, and a cycle of two unequal waves."""
    equation = {"I": "2 * delayed(I, f) / (1 + delayed(I, f)**9.65) - I"}
    slope = 1 - 9.65 / 2
    spiral = 0.999 * np.arccos(1 / slope) / np.sqrt(slope**2 - 1)
    sweep = {"tau": [float(spiral), 1.5]}
    seen = observe(study(equation, "I", {"I": 0.5}, sweep=sweep, f=fixed("tau")))
    assert outcomes(seen) == ["endemic", "periodic"]
    times = np.arange(100, 130, 0.01)
    path = method_of_steps(lambda y, past: 2 * past / (1 + past**9.65) - y, 1.5, [0.5], times)
    crossings = rising_through(0.9, times, path[:, 0])
    assert seen.period[1] == pytest.approx(crossings[-1] - crossings[-3], rel=1e-3)


def test_infection_that_arrives_at_time_zero():
    expected = method_of_steps(sirs_rates, 5, [0.99, 0.01, 0, 0], TIMES, lambda t: np.zeros(4))
    found = solved(sirs(5))
    assert error_beside(expected, found) < 1e-4
    assert_allclose(found[:, :3].sum(axis=1), 1, rtol=1e-12)


@pytest.mark.parametrize("delay", [300, 1000], ids=["brief", "below_the_smallest_float"])
def test_all_who_recover_in_a_brief_wave_come_back(delay):
    wave = sirs(delay, {"S": 0, "I": 1, "history": {"I": 0}}, beta=0.5)
    found = solved(wave, [delay / 2, 1.5 * delay])
    assert_allclose(found[:, [0, 2]], [[0, 1], [1, 0]], atol=1e-5)


def test_delayed_logistic_births():
    """Hutchinson's equation cycles about its mean of 1 once the delay exceeds pi / 2."""
    equations = {"S": "S * (1 - delayed(S, f)) - beta * S * I", "I": "beta * S * I - I"}
    start = {"S": 0.5, "I": 0.1}

    def rates(y, past):
        return [y[0] * (1 - past[0] - 3 * y[1]), (3 * y[0] - 1) * y[1]]

    found = solved(study(equations, "I", start, beta=3, f=fixed(1.8)))
    assert error_beside(method_of_steps(rates, 1.8, [0.5, 0.1], TIMES), found) < 1e-4
    sweep = {"beta": [0.95, 1.05], "tau": [1, 1.8]}
    seen = observe(study(equations, "I", start, sweep=sweep, f=fixed("tau")))
    assert outcomes(seen) == ["disease_free", "disease_free", "endemic", "periodic"]


SURVIVAL = float(np.exp(-0.2))
BALANCES = {
    "removal": (
        {"I": "beta * S * I - delayed(beta * S * I, f) - 0.1 * I"},
        lambda y, new, old: [new - old - 0.1 * y[1]],
        0.1 / (1 - SURVIVAL),
    ),
    "latency": (
        {
            "E": "beta * S * I - delayed(beta * S * I, f) - 0.1 * E",
            "I": "delayed(beta * S * I, f) - 1.1 * I",
        },
        lambda y, new, old: [new - old - 0.1 * y[1], old - 1.1 * y[2]],
        1.1 / SURVIVAL,
    ),
}


@pytest.mark.parametrize(("infected", "changes", "threshold"), BALANCES.values(), ids=BALANCES)
def test_a_period_written_as_a_balance(infected, changes, threshold):
    equations = {"S": "0.1 - beta * S * I - 0.1 * S"} | infected
    beta = threshold * np.array([0.3, 0.99, 1.01, 3])
    sweep, kernel = {"beta": beta.tolist()}, fixed(2, mass=SURVIVAL)
    description = study(equations, " ".join(infected), ARRIVAL, sweep=sweep, f=kernel)
    seen = observe(description)
    assert outcomes(seen) == ["disease_free"] * 2 + ["endemic"] * 2
    assert_allclose(seen.limit[:, 0, 0], np.minimum(threshold / beta, 1), rtol=1e-6)

    def rates(y, past):
        new, old = (beta[3] * state[0] * state[-1] for state in (y, past))
        return [0.1 - new - 0.1 * y[0], *changes(y, new, SURVIVAL * old)]

    start = np.array([ARRIVAL.get(name, 0) for name in equations])
    expected = method_of_steps(rates, 2, start, TIMES, lambda t: 0 * start)
    assert error_beside(expected, trajectories(description, TIMES, [3])[0, :, :, 0]) < 1e-4


@pytest.mark.parametrize(
    "equations",
    [
        {"S": "1 - S", "I": "2 * S * I - delayed(I, f)"},
        {"S": "0.1 - 3 * S * I - 0.1 * S", "I": "3 * S * I - delayed(3 * S * I, f)"},
    ],
    ids=["steadily", "explosively"],
)
def test_an_epidemic_that_grows_negative_has_failed(equations):
    """The history removes more infected than the start holds."""
    seen = observe(study(equations, "I", {"S": 1, "I": 0.01, "history": {"I": 1}}, f=fixed(2)))
    assert (outcomes(seen), reasons(seen)) == (["failed"], ["negative_state"])


def two_kernels(infectivity, immunity):
    equations = {"S": "delayed(I, g) - 3 * S * delayed(I, f)", "I": "3 * S * delayed(I, f) - I"}
    return solved(study(equations, "I", {"S": 0.99, "I": 0.01}, f=infectivity, g=immunity))


def two_rates(y, infectious, returning):
    return np.array([returning - 3 * y[0] * infectious, 3 * y[0] * infectious - y[1]])


def test_two_fixed_delays():
    expected = method_of_steps(
        lambda y, near, far: two_rates(y, near[1], far[1]), [1.5, 4], [0.99, 0.01], TIMES
    )
    assert error_beside(expected, two_kernels(fixed(1.5), fixed(4))) < 1e-4


def test_a_fixed_delay_beside_a_distributed_one():
    expected = product_integration(
        lambda y, delayed: two_rates(y, *delayed),
        lambda y: y[[1, 1]],
        [stats.gamma(0.6, scale=1 / 0.6).cdf, lambda r: 1.0 * (r > 4)],
        lambda t: np.outer([0.99, 0.01], np.ones_like(t)),
        TIMES,
    )
    found = two_kernels({"kernel": "gamma", "shape": 0.6, "mean": 1}, fixed(4))
    assert error_beside(expected, found) < 1e-4


def test_six_groups_each_delay_a_total_by_their_own_time():
    new = "3 * S * sum(I[j]) / n"
    equations = {"S": f"delayed(share * sum(I[j]) / n, f) - {new}", "I": f"{new} - I"}
    start, groups, sweep = {"S": 0.99, "I": "0.01 * k"}, np.arange(1, 7), {"share": [0.5, 1]}
    found = trajectories(study(equations, "I", start, groups=6, sweep=sweep, f=fixed("k")), TIMES)
    for share, path in zip(sweep["share"], found, strict=True):

        def rates(y, *pasts, share=share):
            incidence = 3 * y[:6] * y[6:].mean()
            return np.r_[share * np.array(pasts)[:, 6:].mean(axis=1) - incidence, incidence - y[6:]]

        expected = method_of_steps(rates, groups, np.r_[[0.99] * 6, 0.01 * groups], TIMES)
        assert error_beside(expected, path.reshape(len(TIMES), -1)) < 1e-4


def test_a_trajectory_that_misses_its_tolerance_is_marked(tmp_path):
    """An epidemic lasts about 10 time units, and comes back after the delay as sharp as it went."""
    description = sirs("tau", beta=2) | {"sweep": {"tau": [1, 500]}, "solver": {"max_steps": 5000}}
    cube = epiphase.run(
        description | {"time": {"end": 600, "points": 201}}, tmp_path, figures=False
    )
    assert cube.trajectory_unresolved.values.ravel().tolist() == [False, True]
    (warning,) = json.loads((tmp_path / "summary.json").read_text())["warnings"]
    assert "less accurate than asked in 1 run" in warning
