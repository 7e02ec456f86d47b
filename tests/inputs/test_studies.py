import pickle
import tracemalloc

import numpy as np
import pytest
from support import CASES, SHIPPED_STUDIES, batch_of

from epiphase.base.errors import InputError
from epiphase.study.check import check_study
from epiphase.study.load import load_study

STUDY = """\
model: sis
groups: [female, male]
parameters:
  beta: c * (k + j)
  mu_S: [1/85, 1/80]
  mu_I: 1/70
  b: mu_S
  delta: 12
sweep:
  c: [1.9, 2]
starts:
  seeded: {S: 0.99, I: 0.01}
time: {end: 100, points: 201, unit: year}
"""
RATES = {"b": 1, "mu_S": 1, "mu_I": 1, "delta": 1, "beta": 1}


@pytest.fixture
def load(tmp_path):
    def checked(content):
        path = tmp_path / "study.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        check_study(study := load_study(path))
        return study

    return checked


def sis(parameters=(), **more):
    return load_study({"model": "sis", "groups": 2, "parameters": RATES | dict(parameters), **more})


@pytest.mark.parametrize(
    "path",
    sorted([*CASES.glob("*.yaml"), *SHIPPED_STUDIES.glob("*.yaml")]),
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_a_case_survives_pickling_and_resolving(path):
    check_study(study := load_study(path))
    assert pickle.loads(pickle.dumps(study)).content_hash() == study.content_hash()
    assert load_study(study.resolved()).content_hash() == study.content_hash()


def test_values(load):
    study = load(STUDY)
    batch = batch_of(study)
    assert (study.name, study.dimensions, study.times[1]) == ("study", ("c",), 0.5)
    assert batch.instances.values["beta"][..., 1].tolist() == [[4, 6], [6, 8]]
    assert batch.instances.values["b"].ravel().tolist() == [1 / 85, 1 / 80]
    assert batch.starts["seeded"].state[:, 1, 0].tolist() == [0.99, 0.01]


def test_axes_are_in_the_order_written_and_hit_round_numbers():
    sweep = {
        "delta": {"from": 0.1, "to": 2, "points": 20},
        "b": {"from": 1e-3, "to": 10, "points": 5, "scale": "log"},
        "beta": {"cases": {"low": 1, "high": [[1, 2], [3, "4 * b"]]}},
    }
    study = sis(sweep=sweep)
    assert (study.dimensions, study.shape) == (("delta", "b", "beta"), (20, 5, 2))
    assert study.axes[0].values.tolist() == [n / 10 for n in range(1, 21)]
    assert study.axes[1].values.tolist() == [0.001, 0.01, 0.1, 1, 10]
    values = batch_of(study, [0, 19]).instances.values
    assert values["delta"].ravel().tolist() == [0.1, 0.2]
    assert values["beta"][1, 1].tolist() == [1, 40]


def test_a_point_has_the_same_bits_in_any_batch():
    beta = "sum(exp(-abs(k - j) * c)) * (k + j)^c"
    study = sis({"beta": beta}, groups=9, sweep={"c": {"from": 0.5, "to": 2, "points": 16}})
    together = batch_of(study).instances.values["beta"]
    for point in range(16):
        alone = batch_of(study, [point]).instances.values["beta"]
        assert np.array_equal(alone[..., 0], together[..., point])


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("sweep:", "swep:", 9, "unknown key 'swep'.*Did you mean 'sweep'"),
        ("points: 201", "pionts: 201", 13, "Did you mean 'points'"),
        ("model: sis", "model: siss", 1, "no built-in model.*Did you mean 'sis'"),
        ("model: sis", "model: mine.yaml", 1, "there is no file"),
        ("delta: 12", "detla: 12", 8, "nothing uses it.*Did you mean 'delta'"),
        ("  delta: 12\n", "", 3, "needs a value for 'delta'"),
        ("b: mu_S", "b: mu_s", 7, "unknown name 'mu_s'.*Did you mean 'mu_S'"),
        ("b: mu_S", "b: 2 * b", 7, "circular: b -> b"),
        ("1/85", "b", 5, "circular: mu_S -> b -> mu_S"),
        ("b: mu_S", "b: t", 7, "can use time"),
        ("b: mu_S", "b: __import__('os').getpid()", 7, "not Python code"),
        ("b: mu_S", "b: !!python/name:os.getpid ''", 7, "tag .* has no meaning"),
        ("1/85, ", "", 5, "has 1 value, but there are 2 groups"),
        ("delta: 12", "delta: [[1, 2], [3, 4]]", 8, "for each group, but .* each pair"),
        ("delta: 12", "delta: 12 * (1.95 - c)", 8, "-0.6 at c = 2, but it cannot be negative"),
        ("delta: 12", "delta: 1 / (k - 2)^2", 8, "inf in group male, but it must be a finite"),
        ("delta: 12", "delta: 12\n  delta: 6", 9, "given twice; the first is on line 8"),
        ("  b:", "\tb:", 7, "mixture of tabs and spaces"),
        ("model: sis", "model:", 1, "'model' is empty"),
        ("delta: 12", "delta:", 8, "but this is empty"),
        ("delta: 12", "delta: {from: 1, to: 2, points: 3}", 8, "belongs under `sweep`"),
        ("delta: 12", "delta: {file: rates.csv}", 8, "there is no file"),
        ("I: 0.01", "E: 0.01", 12, "no compartment 'E'"),
        ("I: 0.01", "I: -0.01", 12, "I in the start 'seeded' is -0.01"),
        ("I: 0.01", "I: min(1, 2)", 12, "put quotes round"),
        ("[1.9, 2]", "[1,9, 2,5]", 10, "'1,9' could be one number or two"),
        ("delta: 12", "delta: rates.csv", 8, "write {file: rates.csv}"),
        ("c: [1.9, 2]", "c: [1.9, 2]\n  R0: [1, 2]", 11, "add `calibrate"),
        ("{end: 100, points: 201, unit: year}", "100", 13, "The keys here are: end, points, unit"),
        ("[1.9, 2]", "[2, 2]", 10, "more than once"),
        ("[1.9, 2]", "{from: 0, to: 1, points: 5, scale: log}", 10, "above 0"),
        ("[1.9, 2]", "{from: 0, to: 1, points: 1e12}", 9, "the limit is 100,000,000"),
        ("[1.9, 2]", "[1.9, 2", 10, "every bracket is closed"),
        ("[female, male]", "1e6", 2, "the limits are 1 and 5,000"),
        ("[female, male]", "[male, male]", 2, "2 groups have the label 'male'"),
        ("[1.9, 2]", "[" * 30 + "]" * 30, 10, "nested more than 20 deep"),
    ],
)
def test_refusal_names_file_line_and_cause(load, old, new, line, message):
    with pytest.raises(InputError, match=rf"(?s)study\.yaml, line {line}: .*{message}"):
        load(STUDY.replace(old, new))


def test_limits_on_size_and_aliases(load):
    with pytest.raises(InputError, match="the limit is 2 MB"):
        load(STUDY + "#" * 2_000_000)
    levels = [f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]" for n in range(12)]
    with pytest.raises(InputError, match="aliases expand to more than"):
        load("\n".join(["a0: &a0 1", *levels]))


def test_one_bad_corner_of_a_large_grid_is_found_without_holding_the_grid():
    axis = {"from": 0, "to": 1, "points": 2000}
    study = sis({"delta": "1.9999 - x - y"}, sweep={"x": axis, "y": axis})
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="at x = 1, y = 1, but it cannot be negative"):
            check_study(study)
        assert tracemalloc.get_traced_memory()[1] < 8 * study.size / 2
    finally:
        tracemalloc.stop()


SAVED = {
    "byte-order mark": STUDY.encode("utf-8-sig"),
    "UTF-16": STUDY.encode("utf-16"),
    "cp1252": f"# Région – été\n{STUDY}".encode("cp1252"),
    "Shift JIS": f"# 男性と女性の感染モデル\n{STUDY}".encode("cp932"),
    "CRLF": STUDY.replace("\n", "\r\n"),
    "tabs": STUDY.replace("  ", "\t"),
    "GBK": f"# 呈镣道篮\n{STUDY}".encode("gbk"),
    "stray spaces": STUDY.replace("\n", "  \n \n").replace(": ", ":\u00a0"),
    "letter case": STUDY.replace("model: sis", "Model: SIS").replace("sweep", "SWEEP"),
    "code fence": f"```yaml\n{STUDY}```\n",
    "titles and figures": f"---\nabout: Two sexes\n{STUDY}figures: {{x: c}}\n",
    "aliases": STUDY.replace("delta: 12", "delta: &twelve '12'"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_study_as_people_save_it(load, form):
    assert load(SAVED[form]).content_hash() == load(STUDY).content_hash()


def test_labels_stay_as_typed(load):
    assert load(STUDY.replace("female, male", "NO, 010")).groups == ("NO", "010")


def test_the_hash_follows_content(load):
    original, longer = load(STUDY), load(STUDY.replace("2]", "2, 3]"))
    assert load(STUDY.replace("12", "13")).content_hash() != original.content_hash()
    assert longer.content_hash() != original.content_hash()
    assert longer.content_hash(axis_values=False) == original.content_hash(axis_values=False)


def sampled(method, seed=0, points=64, **more):
    ranges = {"b": {"from": 2, "to": 4}, "delta": {"from": 0.01, "to": 100, "scale": "log"}}
    return sis(sample={"method": method, "points": points, "seed": seed, "ranges": ranges}, **more)


@pytest.mark.parametrize("method", ["sobol", "lhs", "random"])
def test_sample(method):
    study = sampled(method)
    b, delta = (batch_of(study).instances.values[name].ravel() for name in ("b", "delta"))
    assert (study.dimensions, study.shape) == (("sample",), (64,))
    assert np.array_equal(b, sampled(method).axes[0].values)
    assert not np.array_equal(b, sampled(method, seed=1).axes[0].values)
    for unit in ((b - 2) / 2, (np.log10(delta) + 2) / 4):
        strata = set(np.floor(64 * unit).astype(int))
        assert strata == set(range(64)) if method != "random" else strata < set(range(64))


def test_sobol_indices_need_saltellis_design():
    assert sampled("sobol", analyses={"sobol": True}).size == 64 * 4
    assert "power of 2" in sampled("sobol", points=50).warnings[0]
    with pytest.raises(InputError, match="need a Sobol sample"):
        sampled("lhs", analyses={"sobol": True})
    with pytest.raises(InputError, match="not both"):
        sampled("lhs", sweep={"b": [1]})
