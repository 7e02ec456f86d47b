import numpy as np
import pytest
from support import CASES, batch_of

from epiphase.base.errors import InputError
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.load import load_model
from epiphase.study.check import check_study
from epiphase.study.load import load_study

PATH = CASES / "models" / "leaky_vaccine.yaml"
MODEL = PATH.read_text()
RATES = {"mu": 0.1, "recovery": 1, "uptake": 0.5, "leak": 0.2, "beta": [[1, 2], [3, 4]]}


def test_beta_is_infection_of_k_by_j():
    instances = batch_of({"model": PATH, "groups": 2, "parameters": RATES}).instances
    state = {"S": [0.5, 0.25], "I": [0.1, 0.0], "V": [0.0, 0.0]}
    values = instances.values | {n: np.reshape(x, (2, 1, 1)) for n, x in state.items()}
    new = evaluate(instances.model.new_infections["I"], values, instances.groups)
    assert new.ravel() == pytest.approx([0.5 * 1 * 0.1, 0.25 * 3 * 0.1])
    assert instances.values["waning"].item() == 0


def test_declared_bounds_hold():
    study = load_study({"model": PATH, "groups": 2, "parameters": RATES, "sweep": {"leak": [1, 2]}})
    with pytest.raises(InputError, match="'leak' is 2, but the greatest allowed is 1"):
        check_study(study)


def test_a_replaced_function_may_use_the_studys_helpers():
    model = batch_of("seir_quadratic").instances.model
    assert "power" in model.parameters
    with pytest.raises(InputError, match="no function 'h' to replace"):
        load_model("seir_nonlinear", {"h(S)": "S"})
    with pytest.raises(InputError, match=r"Write f\(S, I\)"):
        load_model("seir_nonlinear", {"f(S)": "S"})


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("equations:", "equation:", 13, "Did you mean 'equations'"),
        ("beta: pair", "beta: pairs", 5, "Did you mean 'pair'"),
        ("beta: pair", "beta: 0.5", 5, "Values belong in the study"),
        ("infected: [I]", "infected: [J]", 3, "'J' is not a compartment"),
        ("[S, I, V]", "[S, I, V, R]", 13, "'R' has no equation"),
        ("mu: group", "S: group", 6, "'S' is already a compartment"),
        ("mu: group", "n: group", 6, "it is the number of groups"),
        ("V: uptake", "V: uptak", 16, "Did you mean 'uptake'"),
        ("* I[j])", "* I[j]) * force", 12, "circular: force -> force"),
        ("sum(beta[k, j] * I[j])", "beta * I", 14, "outside any sum"),
        ("sum(beta[k, j] * I[j])", "delayed(I, 3)", 12, "must be a kernel"),
        ("new_infections:\n  I", "new_infections:\n  S", 18, "not an infected compartment"),
        ("new_infections:\n  I: force * (S + leak * V)\n", "", 1, "no `new_infections`"),
        ("about: SIS with a leaky, waning vaccine", "period: mu", 1, "one number"),
    ],
)
def test_refusal_names_file_line_and_cause(tmp_path, old, new, line, message):
    (tmp_path / "model.yaml").write_text(MODEL.replace(old, new))
    with pytest.raises(InputError, match=rf"(?s)model\.yaml, line {line}: .*{message}"):
        load_model(tmp_path / "model.yaml")


def test_definitions_that_double_at_each_step_are_refused():
    definitions = {"d0": "I"} | {f"d{n + 1}": f"d{n} + d{n}" for n in range(40)}
    model = {"compartments": "I", "infected": "I", "definitions": definitions}
    with pytest.raises(InputError, match="more than 20,000 terms"):
        load_model(model | {"equations": {"I": "d40"}, "new_infections": {"I": "I"}})


def test_a_model_file_is_not_a_study():
    with pytest.raises(InputError, match="this is a model file, not a study"):
        load_study(PATH)
