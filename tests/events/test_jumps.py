"""Trajectories across events, in both engines, against closed forms and plain SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from solving import observe, outcomes, reasons, study, trajectories
from support import batch_of

from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.batches import outbreak

ENGINES = pytest.mark.parametrize("engine", ["compiled", "scipy"])
SIR = {"S": "m - (b * I + m) * S", "I": "b * S * I - (m + g) * I"}


def with_events(equations, infected, start, *events, **more):
    return study(equations, infected, start, model={"events": list(events)}, **more)


def linear(start, *events, **more):
    """I and Q change at the constant rates a and c, so every trajectory has a closed form."""
    equations = {"S": "0", "I": "(a - 1000) * I", "Q": "(c - 1000) * Q"}
    return with_events(equations, "I Q", {"S": 1} | start, *events, **more)


@ENGINES
def test_pulses_follow_scipy_and_a_stored_time_shows_the_state_before(engine):
    pulse = {"every": "T", "set": {"S": "(1 - p) * S"}}
    source = with_events(SIR, "I", {"S": 0.5, "I": 0.01}, pulse, m=0.5, b=30, g=5, p=0.2, T=0.1)
    times = np.linspace(0, 2, 21)
    expected = [np.array([0.5, 0.01])]
    for number in range(20):
        expected.append(
            solve_ivp(
                lambda _, x: [0.5 - (30 * x[1] + 0.5) * x[0], (30 * x[0] - 5.5) * x[1]],
                (0, 0.1),
                expected[-1] * [0.8 if number else 1, 1],
                rtol=1e-12,
                atol=0,
            ).y[:, -1]
        )
    found = trajectories(source, times, engine=engine)[0, :, :, 0]
    np.testing.assert_allclose(found, expected, rtol=2e-6)


@ENGINES
def test_events_of_one_moment_act_in_order_and_each_reads_the_state_before_it(engine):
    source = linear(
        {"I": 1, "Q": 2},
        {"at": [0, 3], "set": {"I": "Q", "Q": "I"}},
        {"every": 1, "first": 2, "set": {"I": "I + t"}},
        a=1000,
        c=1000,
    )
    found = trajectories(source, [0, 0.5, 1.5, 2.5, 3.5, 4.5], engine=engine)[0, :, 1:, 0]
    np.testing.assert_allclose(found, [[1, 2], [2, 1], [2, 1], [4, 1], [4, 4], [8, 4]], rtol=1e-12)


@ENGINES
def test_an_event_scales_moves_seeds_and_empties_infection_far_below_the_smallest_float(engine):
    """I falls to exp(-1000) at t = 10, and from there both I and Q return at the rate 100."""
    equations = {"S": "0", "I": "where(t < 10, -100, 100) * I", "Q": "where(t < 10, -c, 100) * Q"}
    action = {"I": "keep * I + seed", "Q": "Q + move * I"}
    source = with_events(
        equations,
        "I Q",
        {"S": 1, "I": 1, "Q": "first"},
        {"at": 10, "set": action},
        sweep={"keep": [0, 0.25], "seed": [0, 1e-100], "move": [0, 0.5], "first": [0, 1]},
        c=200,
    )
    keep, seed, move, _ = np.indices((2, 2, 2, 2)).reshape(4, -1) * [[0.25], [1e-100], [0.5], [1]]
    early, late = trajectories(source, [12, 20], engine=engine)[..., 0].transpose(1, 2, 0)
    np.testing.assert_allclose(early[1], seed * np.exp(200), rtol=1e-4, atol=1e-300)
    np.testing.assert_allclose(late[1, seed == 0], keep[seed == 0], rtol=1e-4)
    np.testing.assert_allclose(late[2, seed == 0], move[seed == 0], rtol=1e-4, atol=1e-300)


@ENGINES
def test_a_condition_fires_in_each_group_as_it_becomes_true_there(engine):
    """Each group's I doubles in the time log(2) / rate, and is halved as it reaches 2."""
    rates = np.array([1.0, 2.5, 1.0])
    source = linear(
        {"I": [1, 1, 3]},
        {"when": "I > 2", "set": {"I": "I / 2", "Q": "Q + t"}},
        groups=3,
        a=list(1000 + rates),
        c=1000,
    )
    (found,) = trajectories(source, [3], engine=engine)[0]
    turns = np.floor(3 * rates / np.log(2)) * [1, 1, 0]
    np.testing.assert_allclose(found[1], np.exp(3 * rates) / 2**turns * [1, 1, 3], rtol=1e-5)
    np.testing.assert_allclose(found[2], turns * (turns + 1) / 2 * np.log(2) / rates, rtol=1e-6)


@ENGINES
def test_a_condition_is_met_in_a_trough_and_one_event_sets_off_another(engine):
    source = linear(
        {"I": 1},
        {"when": "Q > 0", "set": {"S": "t"}},
        {"when": "I < 1e-200 and not t < 1", "set": {"Q": 1}},
        a=900,
        c=1000,
    )
    found = trajectories(source, [20], engine=engine)[0, 0, :, 0]
    np.testing.assert_allclose(found, [2 * np.log(10), 0, 1], rtol=1e-6)


@ENGINES
def test_a_peak_that_only_just_reaches_its_threshold_fires(engine):
    """In the closed SIR model the peak is S + I - (1 + log(b S / g)) g / b."""
    peak = 1 - (1 + np.log(3 * 0.999)) / 3
    source = with_events(
        {"S": "-3 * I * S", "I": "3 * S * I - I", "Q": "0"},
        "I",
        {"S": 0.999, "I": 0.001},
        {"when": "I > limit", "set": {"Q": "Q + 1"}},
        sweep={"limit": list(peak * (1 + np.array([-1e-2, -1e-3, -1e-4, -1e-5, 1e-5])))},
    )
    assert trajectories(source, [30], engine=engine)[:, 0, 2, 0].tolist() == [1, 1, 1, 1, 0]


@ENGINES
@pytest.mark.parametrize(
    "event",
    [{"every": 1, "set": {"I": "I / 2"}}, {"when": "I > 2", "set": {"I": "I / 2"}}],
    ids=["every", "when"],
)
def test_a_jump_leaves_the_past_as_it_was(engine, event):
    """Q integrates I as it was a while ago. With an exponential kernel, that past is one ODE."""
    source = with_events(
        {"S": "0", "I": "I", "Q": "delayed(I, f)"},
        "I",
        {"S": 1, "I": 1},
        event,
        f={"kernel": "exponential", "mean": 0.5},
    )
    gap = 1.0 if "every" in event else np.log(2)
    state = np.array([1.0, 1.0, 0.0])
    for length in np.diff([*np.arange(0, 3.5, gap), 3.5]):
        rates = lambda _, x: [x[0], 2 * (x[0] - x[1]), x[1]]  # noqa: E731
        before = solve_ivp(rates, (0, length), state, rtol=1e-12, atol=1e-14).y[:, -1]
        state = before * [0.5, 1, 1]
    found = trajectories(source, [3.5], engine=engine)[0, 0, 1:, 0]
    np.testing.assert_allclose(found, before[[0, 2]], rtol=1e-5)


def test_a_jump_comes_back_after_a_fixed_delay():
    source = with_events(
        {"S": "0", "I": "0", "Q": "delayed(I, f)"},
        "I",
        {"S": 1, "I": 1},
        {"at": 0.5, "set": {"I": "3 * I"}},
        f={"kernel": "fixed", "mean": 1},
    )
    found = trajectories(source, [1, 3, 5])[0, :, 2, 0]
    np.testing.assert_allclose(found, [1, 1.5 + 3 * 1.5, 1.5 + 3 * 3.5], rtol=1e-4)


@ENGINES
def test_a_stiff_run_finds_its_events(engine):
    source = with_events(
        {"S": "1e6 * (I - S)", "I": "I", "Q": "0"},
        "I",
        {"S": 1, "I": 1},
        {"when": "S > 2", "set": {"I": "I / 2", "Q": "t"}},
    )
    found = trajectories(source, [3], engine=engine)[0, 0, :, 0]
    np.testing.assert_allclose(found[1:], [np.exp(3) / 16, 4 * np.log(2) + 1e-6], rtol=1e-5)


@ENGINES
@pytest.mark.parametrize(
    "events",
    [
        [{"when": "I > 2", "set": {"I": 2}}],
        [{"when": "I > 2", "set": {"I": "2 - S", "S": "S / 2"}}],
        [{"when": "I > 2", "set": {"I": 0.5}}, {"when": "I < 0.7", "set": {"I": 3}}],
    ],
    ids=["held at the threshold", "ever smaller jumps", "each sets off the other"],
)
def test_events_that_pile_up_fail_with_that_reason(engine, events):
    source = linear({"I": 1}, *events, a=1001, c=1000)
    seen = observe(source, engine=engine)
    assert (outcomes(seen), reasons(seen)) == (["failed"], ["events_pile_up"])
    early, late = trajectories(source, [0.5, 5], engine=engine)[0, :, 1, 0]
    assert early == pytest.approx(np.exp(0.5), rel=1e-6)
    assert np.isnan(late)


def test_the_peak_of_an_outbreak_may_be_at_a_jump():
    source = linear({"I": 1}, {"every": 1, "set": {"I": "I + 10"}}, a=999, c=1000)
    source["model"]["new_infections"] = {"I": "I"}
    batch = batch_of(source)
    found = outbreak(batch.instances, batch.starts["only"], 2.5, SolverSettings())
    e = np.exp(-1)
    assert found.peak[0] == pytest.approx((e + 10) * e + 10, rel=1e-6)
    assert found.peak_time[0] == pytest.approx(2)
    assert found.cumulative[0, 0] == pytest.approx(21 - found.peak[0] * np.exp(-0.5), rel=1e-6)


def test_a_trajectory_does_not_depend_on_its_batch():
    source = with_events(
        SIR,
        "I",
        {"S": 0.5, "I": 0.01},
        {"every": "T", "set": {"S": "(1 - p) * S"}},
        {"when": "I > limit", "set": {"I": "I / 2"}},
        sweep={"T": [0.3, 0.7, 9], "p": [0, 0.2, 0.99], "limit": [0.02, 0.05, 1]},
        m=0.05,
        b=300,
        g=50,
    )
    times = np.linspace(0, 40, 9)
    together = trajectories(source, times)
    for point in range(0, 27, 2):
        assert np.array_equal(trajectories(source, times, [point])[0], together[point])
