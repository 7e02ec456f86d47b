"""Reading models with flows and index sets, their studies and their tables."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

import epiphase
from epiphase.base.errors import InputError
from epiphase.model.load import load_model
from epiphase.model.printing import equations_mathml, equations_text
from epiphase.study.load import load_study


def refusal(study, tmp_path):
    """The message, and the line of the file that it points to."""
    path = tmp_path / "study.yaml"
    path.write_text(yaml.safe_dump(study, sort_keys=False, width=200), "utf-8")
    with pytest.raises(InputError) as caught:
        load_study(path)
    error = caught.value
    return f"{error.cause} {error.fix}", path.read_text("utf-8").splitlines()[error.place.line - 1]


def changed(study, keys, value):
    part = study
    for key in keys[:-1]:
        part = part[key]
    if isinstance(part, list) and keys[-1] == len(part):
        part.append(None)
    part[keys[-1]] = value
    return study


FLOWS, DEFINITIONS = ("model", "flows"), ("model", "definitions")
AGES, STAGES, HOSTS, WATER = "age_and_risk", "erlang_stages", "hosts_and_vectors", "one_reservoir"


@pytest.mark.parametrize(
    ("name", "keys", "value", "words", "line"),
    [
        (
            AGES,
            (*DEFINITIONS, "N"),
            "S[r, a] + I",
            "needs age here, but r runs over risk",
            "S[r, a]",
        ),
        (AGES, (*DEFINITIONS, "N"), "S[a] + I", "Write S[a, r]", "S[a]"),
        (AGES, (*DEFINITIONS, "anyone"), "sum(I)", "must name the letters", "sum(I)"),
        (AGES, (*DEFINITIONS, "anyone"), "sum[b](I)", "nothing in it depends on b", "sum[b](I)"),
        (AGES, (*DEFINITIONS, "anyone"), "I[k, r]", "'k' has no value", "I[k, r]"),
        (AGES, (*DEFINITIONS, "own_age[a]"), "I[a, r]", "depends on r", "I[a, r]"),
        (AGES, (*DEFINITIONS, "anyone"), 'I["olde", r]', "It has: young, mid, old", "groups"),
        (AGES, (*DEFINITIONS, "anyone"), "I[4, r]", "age has no member number 4", "groups"),
        (AGES, ("model", "parameters", "B"), ["riks"], "no index set 'riks'", "B:"),
        (AGES, ("model", "parameters", "B"), "risk", "Write [risk]", "B:"),
        (AGES, ("model", "parameters", "a"), "scalar", "'a' is already a parameter", "age"),
        (AGES, ("model", "next_generation"), "1", "no meaning with `indices`", "next_generation"),
        (AGES, (*FLOWS, 3, "to"), "S[2 * a, r]", "cannot be the end of a flow", "from: S"),
        (AGES, ("groups",), 6, "gives the members of each", "groups"),
        (AGES, ("groups",), {"age": 3}, "members of risk are not given", "groups"),
        (AGES, ("groups", "ages"), 3, "no index set 'ages'", "ages"),
        (AGES, ("parameters", "B"), [1, 2, 3], "2 (one for each risk)", "B:"),
        (AGES, ("parameters", "B"), "a", "depends on a, which runs over age", "B:"),
        (AGES, ("parameters", "helper"), [1, 2], "share[a]", "helper"),
        (HOSTS, ("model", "parameters", "a"), "group", "several kinds of group", "a: group"),
        (HOSTS, ("starts", "few", "Sv"), "H", "depends on h", "Sv"),
        (WATER, ("model", "shared"), ["X"], "'X' is not a compartment", "shared"),
        (WATER, ("model", "equations"), {"W": "alpha * I"}, "'W' is shared", "W:"),
        (WATER, ("starts",), {"a": {"S": "N", "W": [1, 2, 3]}}, "is one number", "W:"),
        (WATER, ("model", "pulses"), [], "Write `events`", "pulses"),
        (WATER, ("model", "reactions"), [], "Write `flows`", "reactions"),
        (WATER, ("groups",), {"town": 3}, "the model has none", "groups"),
        (STAGES, (*FLOWS, 2, "to"), "J", "'J' is not a compartment", "to: J"),
        (STAGES, (*FLOWS, 2, "rate"), "sigma", "not per head", "from: E"),
        (STAGES, (*FLOWS, 2, "rate"), "sigma * sqrt(E)", "must have E as a factor", "from: E"),
        (STAGES, (*FLOWS, 1, "stages"), 2, "would divide the wait in S", "from: S"),
        (AGES, (*FLOWS, 0, "to"), "S[4, r]", "age has no member number 4", "groups"),
        (WATER, (*FLOWS, 0, "to"), "S[4]", "there is no group number 4", "groups"),
        (AGES, ("sweep", "share[a]"), [1], "and sweep `share`", "share[a]"),
        (AGES, ("starts",), {"a": {"S[a, r]": 1}}, "Write just `S:`", "S[a, r]"),
        (STAGES, (*FLOWS, 2, "stages"), "S", "one number for the whole model", "from: E"),
        (STAGES, (*FLOWS, 5, "stages"), 2, "two different numbers of stages", "from: E"),
        (STAGES, (*FLOWS, 0, "infection"), True, "must end in an infected", "to: S"),
        (STAGES, (*FLOWS, 1, "infection"), False, "Add `infection: true`", "flows"),
        (STAGES, (*FLOWS, 7), {"rate": "1"}, "needs `from`, `to`, or both", "rate"),
        (STAGES, ("model", "equations"), {"E": "-E"}, "cannot also have an equation", "from: E"),
        (STAGES, ("model", "equations"), {"S": "0", "dS/dt": "0"}, "given twice", "dS/dt"),
        (STAGES, ("model", "new_infections"), {"E": "S * I"}, "counted twice", "from: S"),
        (STAGES, ("sweep", "m"), [1, 2.5], "E has 2.5 stages", "m:"),
        (STAGES, ("analyses",), {"critical": ["m"]}, "cannot vary continuously", "critical"),
    ],
)
def test_bad_input_gets_one_located_message(written, tmp_path, name, keys, value, words, line):
    message, found = refusal(changed(written(name), keys, value), tmp_path)
    assert words in message
    assert line in found


def test_names_of_the_new_keys_stay_free_for_parameters(stored):
    names = ["flows", "shared", "indices", "stages", "size", "rate", "inside", "mod", "floor"]
    new = f"{' * '.join(names)} * I * (1 - I)"
    model = {"compartments": ["I"], "infected": ["I"], "parameters": dict.fromkeys(names, "scalar")}
    model |= {"equations": {"I": f"{new} - I"}, "new_infections": {"I": new}}
    cube = stored({"model": model, "groups": 1, "parameters": dict.fromkeys(names, 1.1)})
    assert_allclose(cube["R0"], 1.1**9)


def test_equations_are_shown_in_the_files_own_subscripts(written):
    study = written(HOSTS)
    for model in (load_study(study).model, load_model(study["model"])):
        assert equations_text(model)[3] == (
            "Iv[v]' = a * c * sum[h](g[h, v] * Ih[h] / H[h]) * Sv[v] - mu[v] * Iv[v]"
        )
        assert "<mo>∑</mo><mrow><mi>h</mi></mrow>" in equations_mathml(model)
    assert (
        equations_text(load_study(written(WATER)).model)[3] == "W' = sum(alpha[j] * I[j]) - xi * W"
    )


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("host,aedes,culex\npeople,0.6,0.2\nbirds,0.1,0.5\ncattle,0.3,0.3\n", {}),
        (
            "v,h,share\nculex,birds,0.5\naedes,birds,0.1\naedes,people,0.6\nculex,people,0.2\n"
            "culex,cattle,0.3\naedes,cattle,0.3\n",
            {"rows": "h", "columns": "v", "values": "share"},
        ),
    ],
    ids=["wide", "long"],
)
def test_tables_align_to_their_own_sets(written, tmp_path, text, keys):
    files = {
        "g": text,
        "H": "host,count\npeople,1000\ncattle,500\nbirds,100\n",
        "traps[v]": "species,count\naedes,80\nculex,200\n",
    }
    study = written(HOSTS)
    expected = next(load_study(study).batches([0])).instances.values
    for number, (name, content) in enumerate(files.items()):
        (tmp_path / f"{number}.csv").write_text(content)
        study["parameters"][name] = {"file": str(tmp_path / f"{number}.csv")} | (
            keys if name == "g" else {}
        )
    study["parameters"]["V"] = "10 * traps"
    loaded = load_study(study)
    for each in (loaded, load_study(loaded.resolved())):
        found = next(each.batches([0])).instances.values
        for name in ("g", "H", "V"):
            assert_allclose(found[name], expected[name])
    assert len(loaded.input_files) == 3


def test_a_table_can_give_a_sets_members(written, tmp_path):
    (tmp_path / "births.csv").write_text("class,births\nlow,90\nhigh,10\n")
    study = written(AGES, groups={"age": 3})
    study["parameters"]["B"] = {"file": str(tmp_path / "births.csv")}
    assert load_study(study).groups[:2] == ("age 1, risk low", "age 1, risk high")


def test_selecting_by_index_is_one_call_away(written, tmp_path):
    study = written(
        HOSTS, analyses={"elasticities": True}, time={"end": 10, "points": 3}, refine=True
    )
    cube = epiphase.run(study, tmp_path / "out", cores=1, figures=False)
    indexed = cube.epiphase.by_index().sel(a=0.05, start="few")
    assert indexed["Sv"].dims == ("time", "vector")
    assert indexed["Sv"].sel(vector="aedes", time=0) == 800
    assert indexed["elasticity_g"].dims == ("host", "vector")
    assert_allclose(indexed["elasticity_g"].sum(), 1)
    assert_allclose(indexed["limit_Ih"].sum() + indexed["limit_Iv"].sum(), 355.06617, rtol=1e-6)
    assert indexed["persists_host"].sel(host="cattle")
    assert_allclose(cube["boundary_a"][0], 1 / 36.38058, rtol=1e-3)
    assert np.isnan(cube["Sv"].sel(group="birds")).all()
    again = cube.sel(a=0.05).epiphase.solve(points=3)
    assert_allclose(again["Iv"], cube["Iv"].sel(a=0.05), rtol=1e-12)
    assert again.epiphase.by_index()["Iv"].dims == ("start", "time", "vector")
    with pytest.raises(InputError, match="needs all the groups"):
        cube.sel(group="birds").epiphase.by_index()


def test_an_elasticity_keeps_its_own_sets_under_a_changed_name(written):
    study = written("age_risk_strain", analyses={"elasticities": True}, time={"points": 0})
    indexed = epiphase.solve_instance(study).epiphase.by_index()
    assert indexed["elasticity_C"].dims == ("age", "other_age")
    assert indexed["elasticity_c_"].dims == ("risk",)
