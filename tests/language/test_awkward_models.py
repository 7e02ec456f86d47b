"""Empty groups, flows that fan out and compartments that lack a set. Values are closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from epiphase.base.outcomes import Bifurcation, Outcome
from epiphase.predict.threshold.reproduction import reproduction_number
from epiphase.study.load import load_study

SCIPY = {"solver": {"engine": "scipy"}, "time": {"points": 0}}


def flows(*rows):
    """Each row is (from, to, rate), and perhaps a dict of further keys."""
    return [{"from": a, "to": b, "rate": rate, **dict(*more)} for a, b, rate, *more in rows]


INFECTS = {"infection": True}


def r0(study):
    (batch,) = load_study(study).batches([0])
    return reproduction_number(batch.instances, next(iter(batch.starts.values()), None))


def with_an_empty_group(incidence):
    model = {
        "compartments": ["S", "I"],
        "infected": ["I"],
        "parameters": {"beta": "scalar", "L": "group"},
        "definitions": {"N": "S + I"},
        "equations": {"S": f"L - S - {incidence}", "I": f"{incidence} - I"},
        "new_infections": {"I": incidence},
    }
    return {"model": model, "groups": 2, "parameters": {"L": [1, 0]}, "sweep": {"beta": [0.75, 3]}}


@pytest.mark.parametrize(
    ("incidence", "engine"),
    [
        ("S * sum(beta * I[j] / N[j])", "compiled"),
        ("S * sum(beta * I[j] / L[j])", "scipy"),
        ("S * sum(beta * I[j] * N[j]^-1)", "scipy"),
        ("(1 - I / N) * sum(beta * I[j])", "scipy"),
        ("beta / L * S * sum(I[j])", "scipy"),
        ("sum(beta * S * I[j] / N)", "scipy"),
    ],
)
def test_an_empty_group_is_harmless_however_the_share_is_written(stored, incidence, engine):
    study = with_an_empty_group(incidence)
    cube = stored(study | SCIPY | {"solver": {"engine": engine}})
    assert_allclose(cube["R0"], [0.75, 3])
    assert cube["outcome"].tolist() == [[Outcome.DISEASE_FREE] * 2, [Outcome.ENDEMIC] * 2]
    assert_allclose(cube["limit"][1, :, 1], [[2 / 3, 0]] * 2, rtol=1e-7)
    assert_allclose(cube["endemic_eigenvalue"][1], -1)
    assert (cube["bifurcation"] == Bifurcation.FORWARD).all()


def test_an_empty_group_is_not_taken_to_be_wholly_infected(stored):
    study = with_an_empty_group("S * sum(beta * (1 - S[j] / N[j]))") | {"sweep": {"beta": [3]}}
    assert_allclose(stored(study | SCIPY)["prevalence"], 2 / 3, rtol=1e-7)


def test_births_fill_a_group_that_starts_empty_and_other_divisions_by_zero_fail(stored):
    model = {
        "compartments": ["S", "I"],
        "infected": ["I"],
        "parameters": {"D": "group"},
        "equations": {"S": "2 * (1 - S - 3 * S * I / (S + I))", "I": "6 * S * I / (S + I) - I / D"},
        "new_infections": {"I": "6 * S * I / (S + I)"},
    }
    study = {"model": model, "groups": 2, "starts": {"a": {"S": [1, 0], "I": [0.1, 0]}}}
    cube = stored(study | SCIPY | {"sweep": {"D": [0.1, 0]}})
    assert cube["outcome"].ravel().tolist() == [Outcome.DISEASE_FREE, Outcome.FAILED]
    assert_allclose(cube["limit"][0, 0, 0], [1, 1])


@pytest.mark.parametrize("indexed", [False, True])
def test_a_staged_flow_to_several_groups_has_the_wait_of_their_sum(indexed):
    target, rate, infectious = ("I", "E / 2", "sum[s](I)") if indexed else ("I[j]", "E / n", "I")
    model = {"compartments": ["S", "E", "I"], "infected": ["E", "I"]}
    if indexed:
        model |= {"indices": {"kind": "s"}, "compartments": {"S": [], "E": [], "I": ["kind"]}}
    model["flows"] = flows(
        (None, "S", "1"),
        ("S", "E", f"8 * S * {infectious}", INFECTS),
        ("E", target, rate, {"stages": 2}),
        *((name, None, name) for name in "SEI"),
    )
    assert_allclose(r0({"model": model, "groups": 2}), 8 * (2 / 3) ** 2)


def test_what_groups_share_is_credited_to_none_of_them(stored):
    model = {
        "indices": {"host": "h"},
        "compartments": {"S": ["host"], "I": ["host"], "U": [], "V": []},
        "infected": ["I", "V"],
        "parameters": {"b": ["host"]},
        "flows": flows(
            (None, "S", "1"),
            (None, "U", "1"),
            ("S", "I", "b * V * S", INFECTS),
            ("U", "V", "b * I * U", INFECTS),
            *((name, None, name) for name in "SIUV"),
        ),
    }
    study = {"model": model, "groups": 2, "parameters": {"b": [0, 2]}}
    cube = stored(study | SCIPY | {"analyses": {"type_reproduction": True, "outbreak": True}})
    assert cube["persists"][0].tolist() == [[False, True]] * 2
    assert (cube["cumulative_infections"][0, :, 0] == 0).all()
    assert_allclose(cube["type_reproduction"][0], [np.inf, 4])


def test_random_starts_keep_the_total_of_a_population_with_a_shared_compartment(stored):
    model = {"compartments": ["S", "I", "H"], "shared": ["H"], "infected": ["I"]}
    model["flows"] = flows(("S", "I", "3 * S * I", INFECTS), ("I", "H", "I"), ("H", "S", "H / n"))
    study = {"model": model, "groups": 2, "starts": {"a": {"S": [1, 2], "I": 0.1, "H": 0.7}}}
    cube = stored(study | SCIPY | {"random_starts": {"count": 2}})
    assert cube["basin_share"].tolist() == [[1]]


def test_a_helper_over_a_set_can_be_swept_by_cases(written):
    study = written("hosts_and_vectors", sweep={"a": [0.1], "size": {"cases": {"x": [1, 2, 3]}}})
    study["parameters"] |= {"size[h]": 1, "H": "100 * size"}
    (batch,) = load_study(study).batches([0])
    assert batch.instances.values["H"][:3].ravel().tolist() == [100, 200, 300]
