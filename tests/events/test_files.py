"""Events in model files: their refusals, other constructs beside them, and the whole pipeline."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from support import CASES

import epiphase
from epiphase.base.errors import InputError
from epiphase.model.load import load_model
from epiphase.model.printing import equations_mathml, equations_text
from epiphase.study.check import check_study
from epiphase.study.load import load_study
from epiphase.sweep.catalogue import layout_of
from epiphase.sweep.execution import Execution
from epiphase.sweep.preview import preview

FILE = """\
groups: [a, b]
parameters: {beta: 1, f: {kernel: fixed, mean: 1}}
sweep: {T: [2, 1]}
model:
  compartments: [S, I, W]
  shared: [W]
  infected: [I]
  parameters: {beta: pair, T: scalar, f: kernel}
  equations: {S: 1 - S, I: S * I - I, W: -W}
  new_infections: {I: S * I}
  events:
    - {at: 1, set: {S: 0}}
    - EVENT
"""


def pulse_vaccination(**keys):
    return yaml.safe_load((CASES / "pulse_vaccination.yaml").read_text()) | keys


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ("{set: {S: 0}}", "needs `every`, `at` or `when`"),
        ("{every: 1}", "lacks the key 'set'"),
        ("{every: 1, set: {}}", "sets nothing"),
        ("{every: 1, at: 2, set: {S: 0}}", "Write `first:`"),
        ("{every: 1, when: I > 1, set: {S: 0}}", "where(condition"),
        ("{at: 1, first: 2, set: {S: 0}}", "only with `every`"),
        ("{at: [], set: {S: 0}}", "lists no time"),
        ("{evry: 1, set: {S: 0}}", "every"),
        ("{at: 1, set: {s: 0}}", "'s' is none"),
        ("{at: 1, set: {beta: 0}}", "make it a compartment"),
        ("{at: 1, set: {'S[1]': 0}}", "where(k == 1"),
        ("{at: 1, set: {S: beta}}", "outside any sum"),
        ("{at: 1, set: {S: q}}", "unknown name 'q'"),
        ("{at: 1, set: {W: S}}", "is shared"),
        ("{at: 1, set: {S: 'delayed(I, f)'}}", "present state"),
        ("{at: I > 1, set: {S: 0}}", "goes under `when`"),
        ("{every: k, set: {S: 0}}", "one number for the whole model"),
        ("{every: T - 1, set: {S: 0}}", "interval is 0 at T = 1"),
        ("{at: [1, -T], set: {S: 0}}", "time is -2 at T = 2"),
        ("{every: 1, first: 1 / 0, set: {S: 0}}", "time is inf"),
        ("{when: I, set: {S: 0}}", "not a comparison"),
        ("{when: t == 3, set: {S: 0}}", "goes under `at`"),
        ("{when: T > 1, set: {S: 0}}", "never changes"),
        ("{when: I > beta, set: {S: 0}}", "outside any sum"),
        ("{when: I > 1, set: {W: 0}}", "is shared"),
        ("vaccinate", "pairs are expected"),
    ],
)
def test_a_bad_event_is_refused_at_its_line(event, words, tmp_path):
    (tmp_path / "study.yaml").write_text(FILE.replace("EVENT", event))
    with pytest.raises(InputError) as caught:
        check_study(load_study(tmp_path / "study.yaml"))
    assert words in f"{caught.value.cause} {caught.value.fix}"
    assert caught.value.place.line == FILE.count("\n")


def test_a_theorem_is_refused_beside_events():
    model = pulse_vaccination()["model"] | {"theorem": {"below": {"lyapunov": "I"}}}
    with pytest.raises(InputError, match="cannot be checked in a model with `events`"):
        load_model(model)


def test_events_are_shown_with_the_equations():
    events = [
        {"every": "T", "first": 0, "set": {"S": "S / 2", "I": 0}},
        {"at": [1, "T"], "set": {"I": "I + 1"}},
        {"when": "I < p", "set": {"S": 1}},
    ]
    model = load_model(pulse_vaccination()["model"] | {"events": events})
    assert equations_text(model)[2:] == [
        "every T, first at 0: S becomes S / 2, I becomes 0",
        "at t = 1, T: I becomes I + 1",
        "when I < p: S becomes 1",
    ]
    assert equations_mathml(model).count("←") == 4


def test_a_cube_is_keyed_by_what_its_events_do_and_not_by_their_spelling():
    def key(events):
        model = pulse_vaccination()["model"] | {"events": events}
        return layout_of(load_study(pulse_vaccination(model=model))).key

    half = {"set": {"S": "S / 2"}}
    assert key({"every": "T"} | half) == key([{"every": "T", "first": "T"} | half])
    others = [{"every": "T"}, {"every": "T", "first": 0}, {"at": "T"}, {"when": "t > T"}]
    assert len({key([]), *(key([trigger | half]) for trigger in others)}) == 5


def test_check_says_what_pulses_leave_without_meaning(tmp_path):
    study = load_study(pulse_vaccination(sweep={"T": [1]}))
    text = "\n".join(preview(study, tmp_path, Execution(cores=1)))
    assert "R0      0.524732\n" in text
    assert "there is no equilibrium" in text


def test_the_analyses_of_r0_see_the_pulses():
    analyses = {"critical": ["T"], "elasticities": True, "type_reproduction": True}
    point = epiphase.solve_instance(pulse_vaccination(analyses=analyses), T=1.8)

    def r0(p=0.5, T=1.8):
        lost = p * (1 - np.exp(-0.02 * T)) / (0.02 * T * (1 - (1 - p) * np.exp(-0.02 * T)))
        return 1800 / 100.02 * (1 - lost)

    assert_allclose([point.R0, point.critical_T], [0.92376608, 1.95694451], rtol=1e-7)
    for name, value in (("p", 0.5), ("T", 1.8)):
        above, below = (r0(**{name: value * (1 + step)}) for step in (1e-4, -1e-4))
        assert_allclose(point[f"elasticity_{name}"], (above - below) / 2e-4 / r0(), rtol=1e-5)
    assert point.agrees.all()
    assert point.endemic_state.isnull().all()


def solved(model, start, times, **keys):
    study = {"model": model, "starts": {"only": start}, "time": times, "groups": 1} | keys
    return epiphase.solve_instance(study).isel(start=0)


def test_an_event_acts_on_every_stage_and_adds_to_the_first():
    """The share of an Erlang wait in three stages that is not yet over is known."""
    model = {
        "compartments": ["S", "E", "R"],
        "infected": ["E"],
        "flows": [{"from": "E", "to": "R", "rate": "E", "stages": 3}],
        "equations": {"S": 0},
        "next_generation": 0,
        "events": [
            {"at": 0, "set": {"E": "E + 4"}},
            {"at": 0.5, "set": {"E": "E / 2 + 1", "S": "E"}},
            {"at": 1, "set": {"E": "E - 0.5"}},
        ],
    }
    point = solved(model, {"S": 0, "R": 1}, {"end": 2, "points": 3})

    def left(t):
        return np.exp(-3 * t) * (1 + 3 * t + 4.5 * t * t)

    kept = 1 - 0.5 / (2 * left(1) + left(0.5))
    expected = [0, 2 * left(1) + left(0.5), kept * (2 * left(2) + left(1.5))]
    assert_allclose(point["E"].values.ravel(), expected, rtol=1e-6)
    assert_allclose(point["S"].values.ravel()[-1], 4 * left(0.5), rtol=1e-6)


def test_events_follow_index_sets_and_shared_compartments():
    """Each age's two strains grow at its own rate, and are halved as their total passes 4."""
    model = {
        "indices": {"age": "a", "strain": "s"},
        "compartments": {"S": ["age"], "I": ["age", "strain"], "W": []},
        "infected": ["I"],
        "equations": {"S": 0, "I": "(t < 2) * a * I - (t > 2) * I", "W": 0},
        "new_infections": {"I": "(t < 2) * a * I"},
        "events": [
            {"when": "sum[s](I[a, s]) > 4", "set": {"I[a, s]": "I / 2", "S": "S + 1"}},
            {"at": 1.5, "set": {"W": "sum[a](S)"}},
        ],
    }
    groups = {"age": ["young", "old"], "strain": ["wild", "new"]}
    point = solved(model, {"I": "s", "S": 0}, {"end": 2, "points": 2}, groups=groups).isel(time=-1)
    halvings = np.ceil(np.log2(0.75 * np.exp(np.outer([1.5, 2], [1, 2]))))
    expected = np.outer(np.exp([2, 4]) / 2 ** halvings[1], [1, 2])
    assert_allclose(point["I"].values.ravel(), expected.ravel(), rtol=1e-6)
    assert point["S"].dropna("group").values.tolist() == halvings[1].tolist()
    assert point["W"].sum() == halvings[0].sum()


def test_infection_that_is_seeded_by_strain_counts_once_in_its_age():
    model = {
        "indices": {"age": "a", "strain": "s"},
        "compartments": {"S": ["age"], "I": ["age", "strain"]},
        "infected": ["I"],
        "flows": [
            {"from": "S", "to": "I", "rate": "s * S * I / 10", "infection": True},
            {"from": "I", "to": "S", "rate": "I"},
        ],
        "events": {"at": 1, "set": {"I": "I + a * s / 10"}},
    }
    groups = {"age": ["young", "old"], "strain": ["wild", "new"]}
    point = solved(model, {"S": 1}, {"end": 2, "points": 2}, groups=groups)
    assert_allclose(point.R0, 0.2 * 1.6, rtol=1e-9)
