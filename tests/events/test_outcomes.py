"""The long-run labels of models with events."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve
from solving import observe, outcomes, reasons, study

SIS = {"S": "g * I - b * S * I", "I": "b * S * I - g * I"}
START = {"S": 0.99, "I": 0.01}


def sis(*events, equations=SIS, **more):
    return study(equations, "I", START, model={"events": list(events)}, g=1, **more)


def time_to_grow(low, high, b):
    """In the SIS model I is logistic, with the rate b - 1 and the limit 1 - 1 / b."""
    limit = 1 - 1 / b
    return np.log(high / (limit - high) * (limit - low) / low) / (b - 1)


@pytest.mark.parametrize("engine", ["compiled", "scipy"])
def test_pulsed_treatment_gives_extinction_or_a_cycle_with_its_closed_form(engine):
    treatment = {"every": 1, "set": {"I": "(1 - p) * I", "S": "S + p * I"}}
    shares = [0.5, 0, 0.7][: 3 if engine == "compiled" else 1]
    seen = observe(sis(treatment, b=2, sweep={"p": shares}), engine=engine)
    assert outcomes(seen) == ["periodic", "endemic", "disease_free"][: len(shares)]
    # Over a cycle the mean of I' / I = 1 - 2 I makes up for the pulse.
    means = np.maximum(1 + np.log1p(-np.array(shares)), 0) / 2
    np.testing.assert_allclose(seen.limit[:, 1, 0], means, rtol=1e-5)
    highest = (np.e / 2 - 1) / (np.e - 1)
    found = [seen.period[0], seen.prevalence_min[0], seen.prevalence_max[0]]
    np.testing.assert_allclose(found, [1, highest / 2, highest], rtol=1e-5)


def test_two_pulses_force_at_their_common_period_and_without_one_give_a_torus():
    action = {"I": "0.9 * I", "S": "S + 0.1 * I"}
    events = {"every": 2, "set": action}, {"every": "T", "first": 10.5, "set": action}
    seen = observe(sis(*events, b=2, sweep={"T": [3, 0.4, 2**0.5]}))
    assert outcomes(seen) == ["periodic", "periodic", "quasi_periodic"]
    assert reasons(seen)[2] == "stable_torus"
    np.testing.assert_allclose(seen.period[:2], [6, 2])


def test_pulsed_vaccination_has_the_cycle_that_shooting_finds():
    def year(x):
        def rates(_, y):
            return [0.5 - (30 * np.exp(y[1]) + 0.5) * y[0], 30 * y[0] - 5.5, np.exp(y[1])]

        return solve_ivp(rates, (0, 1), [0.8 * x[0], x[1], 0], rtol=1e-11, atol=1e-13).y[:, -1]

    fixed = fsolve(lambda x: year(x)[:2] - x, [0.2, -2.7], xtol=1e-12)
    equations = {"S": "m - (b * I + m) * S", "I": "b * S * I - (m + g) * I", "V": "0"}
    model = {"events": [{"every": 1, "set": {"S": "0.8 * S", "V": "V + 0.2 * S"}}]}
    seen = observe(study(equations, "I", START, model=model, m=0.5, b=30, g=5))
    assert outcomes(seen) == ["periodic"]
    assert seen.limit[0, 1, 0] == pytest.approx(year(fixed)[2], rel=1e-5)
    assert seen.limit[0, 2, 0] == np.inf


@pytest.mark.parametrize("engine", ["compiled", "scipy"])
def test_a_run_waits_for_its_last_event(engine):
    event = {"at": 1e4, "set": {"I": "keep * I + seed", "S": "S + (1 - keep) * I - seed"}}
    source = sis(event, b=2, sweep={"keep": [0, 1], "seed": [0, 1e-3]})
    assert outcomes(observe(source, engine=engine)) == ["disease_free", *["endemic"] * 3]
    source["starts"] = {"only": {"S": 1}}
    seen = observe(source, engine=engine)
    assert reasons(seen) == ["never_infected", "stable_equilibrium"] * 2


@pytest.mark.parametrize("engine", ["compiled", "scipy"])
def test_treatment_at_a_threshold_cycles_however_near_that_is_to_the_equilibrium(engine):
    limits = np.array([0.2, 0.499, 0.49999, 0.50001])[:: 1 if engine == "compiled" else 3]
    event = {"when": "I > limit", "set": {"I": "I / 2", "S": "S + I / 2"}}
    seen = observe(sis(event, b=2, sweep={"limit": list(limits)}), engine=engine)
    assert outcomes(seen) == ["periodic"] * (len(limits) - 1) + ["endemic"]
    periods = time_to_grow(limits[:-1] / 2, limits[:-1], 2)
    np.testing.assert_allclose(seen.period[:-1], periods, rtol=1e-3)
    assert seen.period[0] == pytest.approx(periods[0], rel=1e-6)
    np.testing.assert_allclose(seen.prevalence_max[:-1], limits[:-1], rtol=1e-6)


def test_infection_that_is_reseeded_in_a_deep_trough_has_not_died_out():
    event = {"when": "I < 1e-40", "set": {"I": 0.01, "S": 0.99}}
    seen = observe(sis(event, b=0.5))
    assert outcomes(seen) == ["periodic"]
    assert seen.period[0] == pytest.approx(time_to_grow(0.01, 1e-40, 0.5), rel=1e-5)


def test_a_count_that_will_set_off_an_event_is_waited_for_and_is_no_growth():
    equations = SIS | {"C": "b * S * I"}
    event = {"when": "C > 1e7", "set": {"S": "share * S", "I": "share * I"}}
    seen = observe(sis(event, equations=equations, b=2, sweep={"share": [0.25, 0.75]}))
    assert outcomes(seen) == ["disease_free", "endemic"]
    np.testing.assert_allclose(seen.limit[1, :, 0], [0.5, 0.25, np.inf], rtol=1e-6)


def test_a_count_that_is_reset_takes_part_in_the_cycle():
    event = {"when": "C > 10", "set": {"C": 0}}
    seen = observe(sis(event, equations=SIS | {"C": "b * S * I"}, b=2))
    assert outcomes(seen) == ["periodic"]
    assert (seen.period[0], seen.limit[0, 2, 0]) == pytest.approx((20, 5), rel=1e-5)


def test_a_lockdown_that_is_switched_on_and_off_cycles():
    equations = {"S": "g * I - b * (1 - L) * S * I", "I": "b * (1 - L) * S * I - g * I", "L": "0"}
    events = {"when": "I > 0.2", "set": {"L": 1}}, {"when": "I < 0.05", "set": {"L": 0}}
    seen = observe(sis(*events, equations=equations, b=2))
    assert outcomes(seen) == ["periodic"]
    assert seen.period[0] == pytest.approx(time_to_grow(0.05, 0.2, 2) + np.log(4), rel=1e-6)


def test_many_groups_that_cycle_at_their_own_pace_are_not_taken_for_chaos():
    event = {"when": "I > 0.2", "set": {"I": "I / 2", "S": "S + I / 2"}}
    source = sis(event, groups=40, b=list(2 + np.sqrt(np.arange(40)) / 7))
    assert outcomes(observe(source, max_steps=110_000)) == ["undecided"]


def test_a_cycle_of_pulses_is_found_with_a_delay():
    equations = {"S": "g * I - b * S * delayed(I, f)", "I": "b * S * delayed(I, f) - g * I"}
    treatment = {"every": 1, "set": {"I": "(1 - p) * I", "S": "S + p * I"}}
    kernel = {"kernel": "fixed", "mean": 0.4}
    seen = observe(sis(treatment, equations=equations, b=1.5, f=kernel, sweep={"p": [0.2, 0.7]}))
    assert outcomes(seen) == ["periodic", "disease_free"]
