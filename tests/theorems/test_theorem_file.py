"""Mistakes under `theorem` in a model file are refused, with their line."""

import textwrap

import pytest

from epiphase.base.errors import InputError
from epiphase.model.load import BUILTIN_FOLDER, load_model
from epiphase.study.load import load_study

EQUATIONS = (BUILTIN_FOLDER / "sis.yaml").read_text().partition("theorem:")[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hypothesis: {a: b > 0}", "hypotheses"),
        ("hypotheses: {a: mu > 0}", "unknown name 'mu'"),
        ("hypotheses: {a: mu_S - mu_I}", "not a condition"),
        ("hypotheses: {two words: b > 0}", "cannot be a name"),
        ("hypotheses: {none: b > 0}", "is taken"),
        ("hypotheses: {a: endemic(I) > 0}", "no endemic equilibrium below"),
        ("hypotheses: {a: irreducible(beta * S)}", "cannot depend on the current state"),
        ("hypotheses: {a: continuous(b)}", "must be a kernel"),
        ("hypotheses: {a: __import__('os')}", "__import__"),
        ("definitions: {delta: 1}", "already has the name"),
        ("definitions: {x: x + 1}", "circular"),
        ("region: beta * S < 1", "outside any sum"),
        ("above: {weights: I}", "cannot depend on the current state"),
        ("above: {lyapunov: start(I)}", "cannot be used in a Lyapunov function"),
        ("above: {lyapunov: 'integral(S, b, 0, 1)'}", "not a compartment"),
        ("above: {lyapunov: 'integral(sum(S[j]), S, 1, S)'}", "one group's own"),
    ],
)
def test_a_mistake_is_refused(tmp_path, text, message):
    path = tmp_path / "model.yaml"
    path.write_text(f"{EQUATIONS}theorem:\n{textwrap.indent(text, '  ')}\n")
    with pytest.raises(InputError, match=message) as refusal:
        load_model(path)
    assert refusal.value.place.line == EQUATIONS.count("\n") + 2


def test_an_unknown_group_is_refused_before_solving(builtin):
    model = builtin("sis") | {"theorem": {"hypotheses": {"a": 'b["nobody"] > 0'}}}
    parameters = dict.fromkeys(model["parameters"], 1)
    with pytest.raises(InputError, match="there is no group 'nobody'"):
        load_study({"model": model, "groups": 2, "parameters": parameters})


def test_a_models_own_names_come_before_the_theorems(builtin):
    model = builtin("sis") | {"functions": {"G(x)": "2 * x"}}
    model["theorem"] = {"above": {"lyapunov": "G(I)"}}
    loaded = load_model(model)
    assert loaded.theorem.above.lyapunov == loaded.scope.resolve("2 * I")
