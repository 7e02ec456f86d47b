"""R0 and the equilibria of models with events, against closed forms and plain SciPy."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq
from solving import observe, study
from support import batch_of

from epiphase.predict.prediction import predict
from epiphase.predict.starts import default_starts
from epiphase.predict.threshold.notes import notes_on_events
from epiphase.predict.threshold.reproduction import reproduction_number, type_reproduction_numbers

OPEN = {"S": "m - (b * I + m) * S", "I": "b * S * I - g * I"}
CLOSED = {"S": "g * I - b * S * I", "I": "b * S * I - g * I", "V": "0"}


def model(equations, *events, start=None, infected="I", new=None, **more):
    keys = {"events": list(events), "new_infections": new or {"I": "b * S * I"}}
    start = start or {"S": 0.99, "I": 0.01}
    return study(equations, infected, start, model=keys | {"next_generation": None}, **more)


def r0(source, points=None):
    batch = batch_of(source, points)
    return reproduction_number(batch.instances, next(iter(batch.starts.values()), None))


def notes(source):
    batch = batch_of(source)
    return " ".join(notes_on_events(batch.instances, batch.starts["only"], r0(source)))


def susceptible(age, m, p, T):
    """The disease-free cycle under pulse vaccination (Shulgin, Stone and Agur 1998)."""
    return 1 - p * np.exp(-m * age) / (1 - (1 - p) * np.exp(-m * T))


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def test_pulse_vaccination_has_the_threshold_of_shulgin_and_others():
    np.testing.assert_allclose(
        r0("pulse_vaccination"), [0.52473243, 0.92376608, 1.11677824], rtol=1e-7
    )


def test_pulses_and_seasons_count_together_whether_or_not_they_are_commensurate():
    rate = "b * (1 + 0.5 * cos(2 * pi * t)) * S * I"
    source = model(
        {"S": f"m - m * S - {rate}", "I": f"{rate} - g * I"},
        {"every": "T", "first": "start", "set": {"S": "0.4 * S"}},
        new={"I": rate},
        sweep={"T": [1, 0.25, 1.5, 2**0.5], "start": [0, 0.3, 7.75]},
        **{"m": 0.5, "b": 30, "g": 5},
    )

    def expected(T, first):
        def force(age, turn):
            season = 1 + 0.5 * np.cos(2 * np.pi * (first + turn * T + age))
            return 6 * season * susceptible(age, 0.5, 0.6, T)

        return sum(quad(force, 0, T, (turn,))[0] for turn in range(4)) / (4 * T)

    found = r0(source)
    wanted = [expected(T, first) for T in (1, 0.25, 1.5) for first in (0, 0.3, 7.75)]
    np.testing.assert_allclose(found[:9], wanted, rtol=1e-7)
    # With no common period, the seasons are independent of the time since the last pulse.
    mean = quad(susceptible, 0, 2**0.5, (0.5, 0.6, 2**0.5))[0] / 2**0.5
    np.testing.assert_allclose(found[9:], 6 * mean, rtol=1e-6)
    assert [r0(source, [point])[0] for point in range(9)] == found[:9].tolist()


def test_a_pulse_that_removes_the_infected_counts_as_removal():
    source = model(
        OPEN, {"every": 2, "set": {"I": "q * I"}}, m=1, b=3, g=1, sweep={"q": [0, 0.3, 9]}
    )
    np.testing.assert_allclose(r0(source), [0, 3 / (1 - np.log(0.3) / 2), np.inf], rtol=1e-7)


def test_infection_may_spread_only_through_a_jump():
    """Eggs are laid all year and hatch in one pulse."""
    source = model(
        {"S": "m - m * S", "E": "b * S * I - 0.2 * E", "I": "-g * I"},
        {"every": 1, "set": {"I": "I + 0.7 * E", "E": "0.3 * E"}},
        infected="E I",
        new={"E": "b * S * I"},
        **{"m": 1, "b": 3, "g": 2},
    )

    def growth(x):
        return radius(np.array([[0.3, 0], [0.7, 1]]) @ expm(np.array([[-0.2, 3 / x], [0, -2]]))) - 1

    assert r0(source)[0] == pytest.approx(brentq(growth, 0.1, 10), rel=1e-7)


def test_jumps_count_in_the_cycle_and_among_the_infected_of_several_groups():
    contacts, p, q = np.array([[4.0, 2], [4, 9]]), np.array([0.6, 0.2]), np.array([0.5, 0.9])
    force = "S * sum(b[k, j] * I[j])"
    source = model(
        {"S": f"m - m * S - {force}", "I": f"{force} - g * I"},
        {"every": 1, "set": {"S": "(1 - p) * S"}},
        {"every": 0.5, "set": {"I": "q * I + 0.1 * sum(I[j]) * S"}},
        new={"I": force},
        groups=2,
        **{"m": 0.5, "g": 2, "p": list(p), "q": list(q), "b": contacts.tolist()},
    )
    source["model"]["parameters"]["b"] = "pair"

    def growth(scale):
        def rates(t, x):
            new = (susceptible(t, 0.5, p, 1) / scale)[:, None] * contacts
            return ((new - 2 * np.eye(2)) @ x.reshape(2, 2)).ravel()

        matrix = np.eye(2)
        for end, age in ((0.5, 0.5), (1, 0)):
            after = solve_ivp(rates, (end - 0.5, end), matrix.ravel(), rtol=1e-11, atol=1e-14).y
            jump = np.diag(q) + 0.1 * susceptible(age, 0.5, p, 1)[:, None]
            matrix = jump @ after[:, -1].reshape(2, 2)
        return radius(matrix) - 1

    assert r0(source)[0] == pytest.approx(brentq(growth, 0.5, 9), rel=1e-7)
    second = brentq(lambda x: growth(np.array([1, x])), 0.9, 1e3)
    assert type_reproduction_numbers(batch_of(source).instances)[0, 1] == pytest.approx(
        second, 1e-6
    )


def test_a_delay_weighs_the_pulsed_cycle_as_its_own_equation_would():
    pulse = {"every": 1, "set": {"S": "0.4 * S"}}
    rates = {"m": 0.5, "b": 30, "g": 5}
    delayed = model(
        {"S": "m - m * S - b * S * I", "I": "delayed(b * S * I, f) - g * I"},
        pulse,
        new={"I": "delayed(b * S * I, f)"},
        f={"kernel": "exponential", "mean": 0.25},
        **rates,
    )

    def growth(x):
        def change(t, y):
            matrix = np.array([[-4, 30 * susceptible(t, 0.5, 0.6, 1) / x], [4, -5]])
            return (matrix @ y.reshape(2, 2)).ravel()

        end = solve_ivp(change, (0, 1), np.eye(2).ravel(), rtol=1e-11, atol=1e-14).y[:, -1]
        return radius(end.reshape(2, 2)) - 1

    assert r0(delayed)[0] == pytest.approx(brentq(growth, 0.5, 9), rel=1e-6)


def test_a_closed_population_keeps_its_size_under_pulses():
    equations = {"S": "g * I - b * S * I + m * V", "I": "b * S * I - g * I", "V": "-m * V"}
    pulse = {"every": 1, "set": {"S": "0.4 * S", "V": "V + 0.6 * S"}}
    source = model(equations, pulse, start={"S": 4, "I": 1, "V": 2}, m=0.5, b=3, g=5)
    mean = quad(susceptible, 0, 1, (0.5, 0.6, 1))[0]
    assert r0(source)[0] == pytest.approx(7 * mean * 3 / 5, rel=1e-7)
    # Just after the second pulse, those who are vaccinated leave.
    source["model"]["events"].append({"at": 2, "set": {"V": 0}})
    after_first = 0.4 * (7 - 2 * np.exp(-0.5))
    left = 0.4 * (7 - (7 - after_first) * np.exp(-0.5))
    assert r0(source)[0] == pytest.approx(left * mean * 3 / 5, rel=1e-7)


def test_pulses_with_no_waning_leave_nobody_to_infect():
    pulse = {"every": 1, "set": {"S": "(1 - p) * S", "V": "V + p * S"}}
    assert r0(model(CLOSED, pulse, b=3, g=1, sweep={"p": [0, 0.3]})) == pytest.approx([3, 0])


def test_births_in_pulses_give_the_r0_of_the_cycle_that_is_stable():
    """Just before a pulse, S = log(c / (e - 1)). That cycle doubles at c = 40.7."""
    source = model(
        {"S": "-m * S - b * S * I", "I": "b * S * I - g * I"},
        {"every": 1, "set": {"S": "S + c * exp(-S) * S"}},
        sweep={"c": [10, 38, 44]},
        **{"m": 1, "b": 3, "g": 5},
    )
    doubled = [1.0]
    for _ in range(3000):
        doubled.append(doubled[-1] * (1 + 44 * np.exp(-doubled[-1])) / np.e)
    means = np.append(np.log(np.array([10, 38]) / (np.e - 1)), np.mean(doubled[-2:])) * (np.e - 1)
    np.testing.assert_allclose(r0(source), means * 3 / 5, rtol=1e-7)


def test_pulses_of_infection_from_outside_leave_no_r0():
    source = model(OPEN, {"every": 1, "set": {"I": "I + c"}}, m=1, b=3, g=1, sweep={"c": [0, 0.1]})
    np.testing.assert_allclose(r0(source), [3, np.nan], rtol=1e-7)
    assert "from outside" in notes(source)


def test_only_a_closed_population_keeps_the_mark_of_a_campaign():
    times = {"at": ["start", 30]}
    closed = model(
        CLOSED,
        times | {"set": {"S": "(1 - p) * S", "V": "V + p * S"}},
        sweep={"start": [0, 5], "p": [0.1, 0.5]},
        **{"b": 3, "g": 1},
    )
    np.testing.assert_allclose(r0(closed), [3 * 0.81, 0.75] * 2, rtol=1e-9)
    renewed = model(OPEN, times | {"set": {"S": "0.5 * S"}}, m=1, b=3, g=1, sweep={"start": [5]})
    assert r0(renewed)[0] == pytest.approx(3)


def test_those_infected_by_a_single_event_count_as_those_of_a_start_do():
    event = {"at": 3, "set": {"S": "S - 0.25", "I": "I + 0.25"}}
    assert r0(model(CLOSED, event, start={"S": 1}, b=3, g=1))[0] == pytest.approx(3)


def test_the_endemic_state_has_the_total_that_an_event_left():
    source = model(CLOSED, {"at": 50, "set": {"I": "I / 2"}}, b=4, g=1)
    batch, seen = batch_of(source), observe(source)
    found = predict(batch.instances, batch.starts["only"], [seen.limit])
    np.testing.assert_allclose(found.endemic.state[0, :, 0], [0.25, 0.375, 0], rtol=1e-6)


def test_a_species_that_is_wiped_out_is_missing_from_r0_but_not_from_the_default_starts():
    equations = {"S": "m * S * (1 - S) - b * S * I", "I": "b * S * I - g * I"}
    source = model(
        equations, {"at": 5, "set": {"S": "c * S"}}, m=1, b=3, g=1, sweep={"c": [0, 0.1]}
    )
    instances = batch_of(source).instances
    np.testing.assert_allclose(r0(source), [0, 3], rtol=1e-9)
    np.testing.assert_allclose(reproduction_number(instances), [0, 3], rtol=1e-9)
    np.testing.assert_allclose(default_starts(instances)["large"].state, 0.5)


@pytest.mark.parametrize(
    ("condition", "defined"),
    [
        ("I > 0.1", True),
        ("I < 0.1", True),
        ("t > 5 and I > 0.1", True),
        ("S > 2", True),
        ("S > 0.5", False),
        ("S > 1", False),
        ("I > 0", False),
        ("sin(t) > 0.5", False),
    ],
)
def test_r0_is_given_only_where_no_condition_fires_near_the_disease_free_state(condition, defined):
    source = model(OPEN, {"when": condition, "set": {"S": "S / 2"}}, m=1, b=3, g=1)
    np.testing.assert_allclose(r0(source), [3 if defined else np.nan])
    assert ("`when` event" in notes(source)) != defined


def test_a_condition_is_tested_all_along_a_pulsed_cycle():
    events = {"every": 1, "set": {"S": "0.4 * S"}}, {"when": "S > c", "set": {"S": "S / 2"}}
    highest = susceptible(1, 0.5, 0.6, 1)
    source = model(
        OPEN, *events, m=0.5, b=3, g=1, sweep={"c": [0.9999 * highest, 1.0001 * highest]}
    )
    mean = quad(susceptible, 0, 1, (0.5, 0.6, 1))[0]
    np.testing.assert_allclose(r0(source), [np.nan, 3 * mean], rtol=1e-7)


def test_a_condition_that_may_mark_a_closed_population_on_its_way_leaves_no_r0():
    equations = {"S": "g * I - b * S * I + V", "I": "b * S * I - g * I", "V": "-V"}
    event = {"when": "0.5 < S < 0.6", "set": {"S": "S / 2"}}
    source = model(
        equations, event, start={"S": "1 - v", "V": "v"}, b=3, g=1, sweep={"v": [0, 0.9]}
    )
    np.testing.assert_allclose(r0(source), [3, np.nan])
