"""Parameters that a study gives as time series."""

import json
import pickle
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import batch_of

import epiphase
from epiphase.base.errors import InputError
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate import batches
from epiphase.integrate.compiled.generate import model_source
from epiphase.model.printing import equations_mathml, equations_text
from epiphase.predict.threshold.reproduction import reproduction_number
from epiphase.study.check import check_study
from epiphase.study.load import load_study
from epiphase.system.program import program_of

SIS = {
    "compartments": ["S", "I"],
    "infected": ["I"],
    "parameters": {"beta": "group", "gamma": "scalar"},
    "equations": {"S": "gamma * I - beta * S * I", "I": "beta * S * I - gamma * I"},
    "new_infections": {"I": "beta * S * I"},
}
STEPS = {"series": "step", "times": [1, 2, 4], "values": [3, 0.5, 2]}


def sis(beta, gamma=1, **more):
    start = {"only": {"S": 0.99, "I": 0.01}}
    given = {"beta": beta, "gamma": gamma, **more.pop("parameters", {})}
    return {"model": SIS, "groups": 1, "parameters": given, "starts": start, **more}


def solved(source, times, points=None, **settings):
    batch = batch_of(source, points)
    return batches.trajectories(
        batch.instances, batch.starts["only"], np.array(times, float), SolverSettings(**settings)
    )


def by_scipy(rates, state, edges):
    for low, high in pairwise(edges):

        def inside(t, x, low=low, high=high):
            return rates(np.clip(t, low + 1e-12, high - 1e-12), x)

        state = solve_ivp(inside, (low, high), state, "DOP853", rtol=1e-12, atol=1e-15).y[:, -1]
    return state


@pytest.mark.parametrize("engine", ["compiled", "scipy"])
@pytest.mark.parametrize("repeat", [None, 4.5])
@pytest.mark.parametrize("kind", ["step", "linear"])
def test_trajectories_follow_the_table_before_within_and_after_it(kind, repeat, engine):
    rng = np.random.default_rng(0)
    times, values = np.sort(1 + 4 * rng.random(12) ** 3), rng.uniform(0, 4, (12, 2))
    series = {"series": kind, "times": times.tolist(), "values": values.tolist(), "repeat": repeat}

    def beta(t):
        if kind == "linear":
            return np.array([np.interp(t, times, own, period=repeat) for own in values.T])
        return values[
            max(0, (times <= ((t - times[0]) % repeat + times[0] if repeat else t)).sum() - 1)
        ]

    edges = np.unique(np.clip([0, 8, *times, *(times - 4.5), *(times + 4.5)], 0, 8))
    expected = by_scipy(lambda t, i: beta(t) * (1 - i) * i - i, [0.01, 0.01], edges)
    found = solved(sis(series, groups=2), [8], engine=engine, rtol=1e-10)
    assert_allclose(found[0, 0, 1], expected, rtol=1e-7)


def test_a_stiff_run_follows_the_slope():
    series = {"series": "linear", "times": [0, 10], "values": [2, 4], "scale": 1e7}
    found = solved(sis(series, gamma=1e7), [5, 10, 20], max_steps=5000)
    assert_allclose(found[0, :, 1, 0], [2 / 3, 3 / 4, 3 / 4], rtol=1e-6)


def test_thousands_of_knots_need_no_more_code_and_none_is_missed():
    values = np.random.default_rng(1).uniform(0, 2, 5000)
    long = sis({"series": "step", "times": list(range(5000)), "values": values.tolist()}, gamma=0)
    long["parameters"]["beta"]["scale"] = 1e-3
    programs = [program_of(batch_of(s).instances.model, chains=True) for s in (long, sis(STEPS))]
    assert model_source(programs[0]) == model_source(programs[1])
    susceptible, infected = solved(long, [5000])[0, 0, :, 0]
    assert_allclose(np.log(infected / susceptible * 99), 1e-3 * values.sum(), rtol=1e-10)


@pytest.mark.parametrize("engine", ["compiled", "scipy"])
def test_a_delay_remembers_a_series(engine):
    model = SIS | {"parameters": SIS["parameters"] | {"f": "kernel"}}
    model["equations"] = SIS["equations"] | {"I": "delayed(beta * S * I, f) - gamma * I"}
    model["new_infections"] = {"I": "delayed(beta * S * I, f)"}
    kernel = {"f": {"kernel": "exponential", "mean": 0.5}}

    def rates(t, x):
        new = (3 if t < 2 else 0.5 if t < 4 else 2) * x[0] * x[1]
        return [x[1] - new, x[2] - x[1], 2 * (new - x[2])]

    expected = by_scipy(rates, [0.99, 0.01, 3 * 0.99 * 0.01], [0, 2, 4, 6])
    found = solved(sis(STEPS, model=model, parameters=kernel), [6], engine=engine)
    assert_allclose(found[0, 0, :, 0], expected[:2], rtol=1e-6)


def test_r0_of_a_repeating_series_is_the_floquet_threshold():
    model = {
        "compartments": ["E", "I"],
        "infected": ["E", "I"],
        "parameters": SIS["parameters"],
        "equations": {"E": "beta * I - 2 * E", "I": "2 * E - gamma * I"},
        "new_infections": {"E": "beta * I"},
    }
    series = {"series": "linear", "times": [0, 1, 4], "values": [0, 6, 1], "repeat": 5}

    def growth(r0):
        def rates(t, x):
            beta = np.interp(t, series["times"], series["values"], period=5)
            return (np.array([[-2, beta / r0], [2, -1]]) @ x.reshape(2, 2)).ravel()

        monodromy = by_scipy(rates, np.eye(2).ravel(), [0, 1, 4, 5]).reshape(2, 2)
        return np.linalg.eigvals(monodromy).real.max() - 1

    found = reproduction_number(batch_of(sis(series, model=model, starts={})).instances)
    assert_allclose(found, brentq(growth, 1, 5, xtol=1e-10), rtol=1e-7)


def test_a_whole_study_with_cases_and_a_swept_scale():
    scaled = STEPS | {"scale": "c^2"}
    cases = {"fixed": "2 * c^2", "once": scaled, "yearly": scaled | {"repeat": 4}}
    source = sis(0, sweep={"c": [0.5, 1], "beta": {"cases": cases}})
    source["analyses"] = {"elasticities": True, "critical": ["c"]}
    cube = epiphase.run(source, cores=1).squeeze()
    assert_allclose(cube.R0, np.outer([0.25, 1], [2, 2, 1.5]), rtol=1e-8)
    seen = cube.epiphase.in_words().values.tolist()
    assert seen == [["disease_free"] * 3, ["endemic", "endemic", "periodic"]]
    assert_allclose(cube.elasticity_beta, 1, rtol=1e-5)
    assert_allclose(cube.elasticity_c, 2, rtol=1e-5)
    assert_allclose(cube.critical_c, np.tile([2, 2, 1.5], (2, 1)) ** -0.5, rtol=1e-6)


def test_bounds_hold_for_the_scaled_values_when_calibrating():
    bounded = SIS | {"parameters": {"beta": {"per": "group", "max": 4}, "gamma": "scalar"}}
    series = {"series": "step", "times": [0, 1], "values": [0.02, 0.01]}
    source = sis(series, model=bounded, sweep={"R0": [1.5, 2.5]}, calibrate={"parameter": "beta"})
    assert_allclose(epiphase.run(source, cores=1).R0, [1.5, np.nan])


def test_a_studys_function_may_use_a_series():
    model = SIS | {"functions": {"f(x)": "x"}, "new_infections": {"I": "f(beta) * S * I"}}
    model["equations"] = {"S": "I - f(beta) * S * I", "I": "f(beta) * S * I - gamma * I"}
    source = sis(3, model=model, parameters={"mobility": STEPS}, functions={"f(x)": "x * mobility"})
    batch = batch_of(source)
    assert_allclose(reproduction_number(batch.instances, batch.starts["only"]), 6)


def test_a_further_case_keeps_the_keys_of_the_others():
    few, more = (
        load_study(sis(0, sweep={"beta": {"cases": cases}}))
        for cases in ({"a": STEPS}, {"a": STEPS, "b": STEPS | {"values": [3, 1, 2]}})
    )
    assert few.content_hash(axis_values=False) == more.content_hash(axis_values=False)
    assert few.axes[0].keys[0] == more.axes[0].keys[0] != more.axes[0].keys[1]


def test_a_point_does_not_depend_on_its_batch():
    source = sis(STEPS | {"repeat": 4, "scale": "c"}, sweep={"c": np.linspace(0, 3, 20).tolist()})
    together = solved(source, [3, 30])
    for point in (0, 7, 19):
        assert_array_equal(solved(source, [3, 30], [point])[0], together[point])


def test_a_built_in_takes_a_series_times_a_matrix_and_loses_its_theorem():
    contacts = [[1, 2], [0.5, 1]]
    given = {
        "Lambda": 1,
        "d_S": 1,
        "epsilon": 0.5,
        "gamma": 0.2,
        "f": {"kernel": "fixed", "mean": 1},
    }
    studies = [
        load_study({"model": "seir_delay", "groups": 2, "parameters": given | {"beta": beta}})
        for beta in (contacts, STEPS | {"scale": contacts})
    ]
    fixed, varying = (reproduction_number(batch_of(study).instances) for study in studies)
    assert_allclose(varying, 2 * fixed)
    assert studies[1].model.theorem is None and "theorem" in studies[1].warnings[-1]


def test_with_index_sets_and_stages_its_columns_are_the_first_sets_members(tmp_path):
    model = {
        "indices": {"age": ["a", "b"], "risk": ["r", "q"]},
        "compartments": ["S", "I"],
        "infected": ["I"],
        "parameters": {"beta": ["age", "age"], "gamma": ["risk"]},
        "flows": [
            {"to": "S", "rate": "1 - S"},
            {
                "from": "S",
                "to": "I",
                "rate": "S * sum[b, q](beta[a, b] * I[b, q])",
                "infection": True,
            },
            {"from": "I", "rate": "gamma * I", "stages": 2},
        ],
    }
    (tmp_path / "beta.csv").write_text("t,old,young\n0,9,9\n5,3,2\n")
    beta = {"series": "step", "file": str(tmp_path / "beta.csv"), "scale": [[1, 2], [3, 4]]}
    gamma = {"series": "linear", "times": [0, 1], "values": [7, [1, 2, 4]]}
    groups = {"age": ["young", "old"], "risk": 3}
    study = load_study(sis(beta, gamma, model=model, groups=groups, starts={}))
    check_study(study)
    expected = np.linalg.eigvals([[2, 4], [9, 12]]).max() * (1 + 1 / 2 + 1 / 4)
    for own in (study, load_study(study.resolved())):
        assert_allclose(reproduction_number(batch_of(own).instances), expected)
    assert "beta[a, b](t)" in equations_text(study.model)[1]


def test_it_is_typeset_as_a_function_of_time():
    model = load_study(sis(STEPS)).model
    assert equations_text(model)[1] == "I' = beta(t) * S * I - gamma * I"
    assert equations_mathml(model).count("<mi>t</mi>") == 4


def test_a_file_is_matched_to_the_groups_and_survives_a_round_trip(tmp_path):
    (tmp_path / "beta.csv").write_text(",date,old,young,day\n1,1 May,1,2,0\n2,8 May,3,4,7\n")
    series = {"series": "linear", "file": str(tmp_path / "beta.csv"), "repeat": 14}
    study = load_study(sis(series, groups=["young", "old"]))
    assert "a series at 2 times" in study.notes[0]
    again = json.loads(json.dumps(study.resolved()))
    assert again["parameters"]["beta"]["values"] == [[2, 1], [4, 3]]
    assert load_study(again).content_hash() == study.content_hash()
    instances = pickle.loads(pickle.dumps(batch_of(study).instances))
    assert_allclose(reproduction_number(instances, batch_of(study).starts["only"]), 3)


def test_every_part_of_a_series_is_in_the_key():
    changes = [{}, {"series": "linear"}, {"times": [1, 3, 4]}, {"values": [3, 1, 2]}]
    changes += [{"repeat": 5}, {"scale": 2}]
    assert len({load_study(sis(STEPS | change)).content_hash() for change in changes}) == 6


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("beta: {times: [0], values: [1]}", "needs the key `series`"),
        ("beta: {series: step, times: [0]}", "needs 'values'"),
        ("beta: {series: step, times: [0, 1], values: [1]}", "2 `times` and 1 `values`"),
        ("beta: {series: step, times: [2, 1], values: [1, 1]}", "1 follows 2"),
        ("beta: {series: step, times: [1, 1], values: [1, 1]}", "time 1 is given twice"),
        ("beta: {series: step, times: [0], values: [[1, 2, 3]]}", "3 values, but there are 2"),
        ("beta: {series: step, times: [0], values: [c]}", "give it a `scale`"),
        ("beta: {series: step, times: [0, 1], values: [1, -2]}", "is -2, but it cannot be neg"),
        ("beta: {series: step, times: [0, 9], values: [1, 2], repeat: 7}", "longer than"),
        ("beta: {series: step, times: [0], values: [1], column: a}", "has no 'column'"),
        ("beta: {series: step, file: good.csv, values: [1]}", "has no 'values'"),
        ("beta: 2 * c, c: {series: step, times: [0], values: [1]}", "changes with time"),
        ("beta: 1, gamma: {series: step, times: [0], values: [[1, 2]]}", "is one number"),
        ("beta: {series: step, file: dates.csv}", "dates.csv, line 2: the times must be numbers"),
        ("beta: {series: step, file: lone.csv}", "lone.csv: only the group '2' has values"),
        ("beta: {series: step, file: back.csv}", "back.csv, line 4: the times must increase"),
    ],
)
def test_bad_input_gets_a_located_message(tmp_path, lines, message):
    (tmp_path / "dates.csv").write_text("date,beta\n2020-03-01,1\n2020-03-02,2\n")
    (tmp_path / "good.csv").write_text("0,1\n5,2\n")
    (tmp_path / "lone.csv").write_text("t,2\n0,1\n5,2\n")
    (tmp_path / "back.csv").write_text("t,beta\n0,1\n5,2\n3,1\n")
    gamma = "" if "gamma" in lines else ", gamma: 1"
    path = tmp_path / "study.yaml"
    path.write_text(f"model: {json.dumps(SIS)}\ngroups: 2\nparameters: {{{lines}{gamma}}}\n")
    with pytest.raises(InputError) as caught:
        check_study(load_study(path))
    assert message in str(caught.value)
    assert ".csv" in message or "study.yaml, line 3" in str(caught.value)
