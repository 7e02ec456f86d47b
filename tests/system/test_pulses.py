"""Forcing that cannot be missed: narrow pulses, the period that is found, and recurrence."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.special import betaln, i0e
from solving import observe, outcomes, study, trajectories
from support import batch_of

from epiphase.integrate import batches
from epiphase.predict.threshold.reproduction import reproduction_number
from epiphase.system.forcing import breaks_period, forcing

YEARLY = {"period": 1}
WAVE = "cos(2 * pi * t)"
#: The distance from the nearest centre of a yearly pulse at the phase p, in two spellings.
SMOOTH, SAWTOOTH = "(sin(pi * (t - p)) / pi)", "(mod(t - p + 0.5, 1) - 0.5)"
WIDTHS, PHASES = [1e-2, 1e-4, 1e-6], [0, 0.3, 0.5, 0.7310585]
W = np.repeat(WIDTHS, len(PHASES))

#: Yearly pulses of width w, and the mean of each in closed form.
PULSES = {
    "gaussian": (f"exp(-{SMOOTH}^2 / (2 * w^2)) / w", i0e(1 / (2 * np.pi * W) ** 2) / W),
    "lorentzian": (f"w / (w^2 + {SMOOTH}^2)", 1 / np.sqrt(W**2 + np.pi**-2)),
    "tanh": (f"(tanh({SAWTOOTH} / w + 3) - tanh({SAWTOOTH} / w - 3)) / w", 12),
    "tent": (f"max(0, 1 - abs({SAWTOOTH}) / w) / w", 1),
    "window": (f"({SMOOTH}^2 < w^2) / w", 2 * np.arcsin(np.pi * W) / (np.pi * W)),
    "off-centre window": (
        "((sin(2 * pi * (t - p)) - 0.6)^2 < w^2) / w",
        (np.arcsin(0.6 + W) - np.arcsin(0.6 - W)) / (np.pi * W),
    ),
    "on a season": (
        f"1 + 0.5 * {WAVE} + 1e-3 * exp(-({SAWTOOTH} / w)^2) / w",
        1 + 1e-3 * np.sqrt(np.pi),
    ),
    "bolus": (f"where({SAWTOOTH} > 0, exp(-{SAWTOOTH} / w), 0) / w", 1),
}


def driven(rate, model=None, **more):
    """I' = (rate - 1) I, whose R0 is the mean of the rate."""
    new = f"({rate}) * I"
    model = {"new_infections": {"I": new}, **(model or {})}
    source = study({"I": f"{new} - I"}, "I", {"I": 1}, model=model, **more)
    del source["model"]["next_generation"]
    return source


def instances_of(rate, model=None, **more):
    return batch_of(driven(rate, model, **more)).instances


def finite(times):
    return times[np.isfinite(times)]


@pytest.mark.parametrize("name", PULSES)
def test_floquets_mesh_sees_a_pulse_of_any_width_and_phase(name):
    rate, mean = PULSES[name]
    instances = instances_of(rate, YEARLY, sweep={"w": WIDTHS, "p": PHASES})
    assert_allclose(reproduction_number(instances), mean, rtol=3e-7)
    assert not breaks_period(instances).any()


def test_a_high_power_of_a_cosine_is_a_pulse():
    n = np.array([1e3, 1e7])
    instances = instances_of("cos(pi * (t - 0.37))^m", YEARLY, sweep={"m": n.tolist()})
    assert_allclose(reproduction_number(instances), np.exp(betaln(n / 2 + 0.5, 0.5)) / np.pi, 3e-7)


@pytest.mark.parametrize("engine", ["compiled", "scipy"])
def test_no_step_passes_over_a_pulse(engine):
    """The last comes once, at a time that is the zero of nothing affine."""
    rates = {
        "A": PULSES["gaussian"][0],
        "B": PULSES["lorentzian"][0],
        "C": "exp(-((sqrt(t) - 0.5 - p / 10) / w)^2) / w",
        "I": "-I",
    }
    source = study(rates, "I", {"I": 1}, sweep={"w": WIDTHS, "p": PHASES})
    points = np.arange(len(W)) if engine == "compiled" else np.array([9])
    found = trajectories(source, [1], points, engine=engine, rtol=1e-9).reshape(len(points), -1)
    once = 2 * np.sqrt(np.pi) * (0.5 + np.tile(PHASES, len(WIDTHS)) / 10)
    expected = np.stack([PULSES["gaussian"][1], PULSES["lorentzian"][1], once], axis=1)
    assert_allclose(found[:, :3], expected[points], rtol=1e-6)


@pytest.mark.parametrize(
    ("pulse", "mass"),
    [("exp(-(({} - 0.3) / {})^2)", np.sqrt(np.pi)), ("(0.3 < {} < 0.3 + {})", 1)],
)
def test_no_step_passes_over_pulses_with_no_common_period(pulse, mass, monkeypatch):
    """No stops are listed ahead, as in classification. The phases and the step must suffice."""
    monkeypatch.setattr(batches, "forcing", lambda instances, _: forcing(instances))
    often, seldom = pulse.format("mod(t, 1)", 1e-5), pulse.format("mod(t, pi)", 1e-3)
    source = study({"A": f"1e5 * {often} + 1e3 * {seldom}", "I": "-I"}, "I", {"I": 1})
    assert_allclose(trajectories(source, [30], rtol=1e-9).flat[0], (30 + 10) * mass, rtol=1e-6)
    assert forcing(batch_of(source).instances).longest_step > 1e-4


@pytest.mark.parametrize("factor", ["1 + 0.01 * t", "2 + cos(t)"])
@pytest.mark.parametrize("name", ["gaussian", "lorentzian"])
def test_a_pulse_whose_height_never_repeats_leaves_the_steps_long(name, factor):
    timing = forcing(instances_of(f"({factor}) * {PULSES[name][0]}", w=1e-6, p=0.3))
    assert timing.longest_step > 0.1 and np.diff(timing.phases, axis=0).min() < 5e-6


def vaccination(**sweep):
    pulse = "exp(-(T / pi * sin(pi * (t / T - ph)))^2 / (2 * w^2))"
    model = {"period": "T", "new_infections": {"I": "beta * S * I"}}
    equations = {
        "S": f"m - (beta * I + m) * S + log(1 - p) / (w * sqrt(2 * pi)) * {pulse} * S",
        "I": "beta * S * I - (m + g) * I",
    }
    start, rates = {"S": 0.99, "I": 0.01}, {"m": 0.02, "beta": 1800, "g": 100, "p": 0.5}
    source = study(equations, "I", start, model=model, sweep=sweep, **rates)
    del source["model"]["next_generation"]
    return source


def vaccinated_r0(w, period):
    """The mean of beta S / (m + g), from S = a S(0) + b over a period centred on the pulse."""

    def rates(t, x):
        pulse = np.exp(-((period / np.pi * np.sin(np.pi * t / period)) ** 2) / (2 * w**2))
        loss = 0.02 + np.log(2) / (w * np.sqrt(2 * np.pi)) * pulse
        return [-loss * x[0], 0.02 - loss * x[1], x[0], x[1]]

    x, edges = [1, 0, 0, 0], [-period / 2, -10 * w, 0, 10 * w, period / 2]
    for span in pairwise(edges):
        x = solve_ivp(rates, span, x, "DOP853", rtol=1e-12, atol=1e-15).y[:, -1]
    return 1800 / 100.02 * (x[2] * x[1] / (1 - x[0]) + x[3]) / period


def test_vaccination_in_a_narrow_pulse():
    source = vaccination(ph=[0.3, 0.871], w=[0.00274, 0.0005, 1e-6], T=[1, 2.2])
    found = reproduction_number(batch_of(source).instances).reshape(2, -1)
    assert_allclose(found[0, :4], [0.524345, 1.116412, 0.5246641, 1.116712], rtol=1e-6)
    expected = [vaccinated_r0(w, period) for w in (0.00274, 0.0005, 1e-6) for period in (1, 2.2)]
    assert_allclose(found, [expected] * 2, rtol=1e-7)
    seen = outcomes(observe(source, points=[0, 1, 2, 3, 10]))
    assert seen[::2] == ["disease_free"] * 3
    assert set(seen[1::2]) <= {"periodic", "irregular"}


@pytest.mark.parametrize(
    ("rate", "switches", "phases"),
    [
        (f"1 + 0.3 * {WAVE}", [], [0.25, 0.5, 0.75, 1]),
        (f"exp(0.3 * {WAVE}) * max(0, 1 + {WAVE})", [], [0.25, 0.5, 0.75, 1]),
        (f"1 + (t > 7) * {WAVE}", [7], [0.25, 0.5, 0.75, 1]),
        ("where(t < 32, 2, max(1, 3 - t / 20))", [32, 40], []),
        ("exp(0.01 * t) + t^2", [], []),
        ("1 + (t^2 > 16)", [4], []),
        ("1 + (abs(t^2 - 7) < 1e-8)", np.sqrt([7 - 1e-8, 7, 7 + 1e-8]), []),
    ],
)
def test_plain_forcing_gets_only_its_own_stops(rate, switches, phases):
    timing = forcing(instances_of(rate))
    assert_allclose(finite(timing.switches), switches, rtol=1e-14)
    assert_allclose(finite(timing.phases), phases, rtol=1e-14)


def test_a_pulse_is_found_where_a_state_stands_between_its_factors():
    source = study({"I": "-1e-4 * I / (1e-8 + (sqrt(t) - 7)^2)"}, "I", {"I": 1})
    assert np.abs(forcing(batch_of(source).instances).switches - 49).min() < 1e-3


@pytest.mark.parametrize(
    ("rate", "declared", "period", "broken"),
    [
        ("2 + cos(pi * t) + cos(2 * pi * t / 3)", None, 6, False),
        ("2 + cos(pi * t) + cos(2 * pi * t / 3)", 3, 6, True),
        ("2 + cos(2 * pi * t / 365.25)", 365, 365.25, True),
        ("2 + cos(t)", 6.283185307, 2 * np.pi, True),
        (f"2 + {WAVE}", 3, 3, False),
        (f"2 + {WAVE} + 0 * cos(t)", None, 1, False),
        (f"2 + {WAVE} + cos(2 * pi * t / 100) + cos(2 * pi * t / 101)", 10100, 10100, False),
        ("abs(sin(pi * t))", 1, 1, False),
        ("1 + exp(-((mod(t, 7) - 5.3) / 1e-5)^2)", 1, 7, True),
        (f"2 + {WAVE} + cos(pi * (t - 1.3) / 4)^1e6", 1, 4, True),
        ("2 + cos(2 * pi * t + 3 * exp(-t))", None, 1, False),
        ("where(t < 30, mod(t, 7), mod(t, pi))", None, np.pi, False),
        (f"(2 + {WAVE}) * (1 - 0.5 * (3 < t < 4.5))", 1, 1, False),
        (f"(2 + {WAVE}) * (1 + exp(-t))", 1, 1, False),
        (f"2 + {WAVE} + (t > 3) * (t < 6) * (mod(t, 1) < 0.1)", 1, 1, False),
        (f"2 + 0 * {WAVE}", 0.7, np.nan, False),
        (f"2 + {WAVE} + 0.01 * t", 1, np.nan, True),
        (f"2 + {WAVE} + cos(t)", 1, np.nan, True),
        ("where(t < 0.5, 2, 1)", 1, np.nan, True),
        ("where(t < 0.5, 2, 2)", 1, np.nan, False),
        ("where(t < 1, 2, 1)", 1, np.nan, False),
        ("1 + exp(-((t - 0.3) / 1e-4)^2)", 1, np.nan, True),
        ("2", 1, np.nan, False),
    ],
)
def test_the_true_period_is_found_and_a_false_one_reported(rate, declared, period, broken):
    instances = instances_of(rate, declared and {"period": declared})
    timing = forcing(instances)
    assert_allclose(timing.period, period, rtol=1e-14)
    assert np.isnan(period) or np.isfinite(timing.settled)
    assert breaks_period(instances) == broken


@pytest.mark.parametrize(("clock", "r0"), [("t", 0.5), ("mod(t, 1)", 2.25)])
def test_seasons_written_for_the_first_year_only(clock, r0):
    new = f"where({clock} < 0.5, 40, 5) * S * I"
    equations = {"S": f"0.5 - {new} - 0.5 * S", "I": f"{new} - 10 * I"}
    source = study(equations, "I", {"I": 1}, model={"new_infections": {"I": new}, **YEARLY})
    del source["model"]["next_generation"]
    instances = batch_of(source).instances
    assert_allclose(reproduction_number(instances), r0, rtol=1e-9)
    assert breaks_period(instances) == (clock == "t")


TWO = f"2 + {WAVE} + cos(t)"


@pytest.mark.parametrize(
    ("rate", "event", "after", "longest"),
    [
        (TWO, None, 0, 2 * np.pi),
        (f"{TWO} + exp(-t / 10)", None, 160, 2 * np.pi),
        (f"({TWO}) * (1 + exp(-((sqrt(t) - 30) / 1e-3)^2))", None, 900, 2 * np.pi),
        (f"{TWO} + (t < 50) * cos(t / 9)", None, 50, 2 * np.pi),
        ("(mod(t, 1) < 0.001) * (mod(t, pi) < 0.001)", None, 0, np.pi),
        ("t - floor(t) + cos(t)^2", None, 0, 2 * np.pi),
        (f"2 + {WAVE}", {"every": "pi"}, 0, np.pi),
        (TWO, {"every": 10, "first": 100}, 90, 10),
        (TWO, {"at": 40}, 40, 2 * np.pi),
        (f"2 + {WAVE}", {"every": 2}, np.inf, np.nan),
        (f"2 + {WAVE} + 0.01 * t", {"every": "pi"}, np.inf, np.nan),
        (f"({TWO}) * (1 + 0.01 * t)", None, np.inf, np.nan),
        (f"{TWO} + t * (mod(t, 1) < 0.001)", None, np.inf, np.nan),
        (f"{TWO} + floor(t)", None, np.inf, np.nan),
        (f"{TWO} + (cos(t^2) > 0.999)", None, np.inf, np.nan),
    ],
)
def test_forcing_recurs_once_time_acts_only_through_unrelated_cycles(rate, event, after, longest):
    events = event and {"events": {**event, "set": {"I": "I / 2"}}}
    timing = forcing(instances_of(rate, events))
    assert after <= timing.recurrent[0] <= 2 * after
    assert_allclose(timing.longest_cycle, longest)
    assert np.isinf(timing.settled) or np.isinf(after)


def test_a_points_forcing_does_not_depend_on_its_batch():
    rate = f"2 + a * k * cos(t) + exp(-{SMOOTH}^2 / w^2) + b * (sqrt(t) < 3 + p)"
    sweep = {"a": [0, 1], "b": [0, 1], "w": [0.3, 1e-4], "p": [0, 0.3]}
    source = driven(rate, YEARLY, groups=2, sweep=sweep)
    together = forcing(batch_of(source).instances, 20.0)
    for point in range(16):
        alone = forcing(batch_of(source, [point]).instances, 20.0)
        for name, part in vars(alone).items():
            assert_array_equal(finite(part), finite(getattr(together, name)[..., point]))
