from xml.etree import ElementTree

import pytest
from matplotlib.mathtext import MathTextParser

from epiphase.model import printing
from epiphase.model.expr import typeset
from epiphase.model.load import builtin_names, load_model


def model_with(equation):
    parameters = {"a": "scalar", "b": "group", "m": "pair"}
    return load_model(
        {
            "compartments": ["S", "I"],
            "infected": ["I"],
            "parameters": parameters,
            "equations": {"S": "-a * b * S * sum(m[k, j] * I[j])", "I": f"I * exp({equation})"},
            "new_infections": {"I": "I"},
        }
    )


@pytest.mark.parametrize(
    ("name", "text", "mathtext"),
    [
        ("beta1", "β₁", r"$\beta_{1}$"),
        ("β", "β", r"$\beta$"),
        ("mu_S", "μ_S", r"$\mu_{S}$"),
        ("Lambda", "Λ", r"$\Lambda$"),
        ("d_max", "d_max", r"$d_{\mathrm{max}}$"),
        ("uptake", "uptake", None),
        ("a_b_c", "a_b_c", None),
    ],
)
def test_symbols(name, text, mathtext):
    assert (typeset.symbol_text(name), typeset.symbol_mathtext(name)) == (text, mathtext)
    if mathtext:
        MathTextParser("path").parse(mathtext)


@pytest.mark.parametrize(
    ("written", "printed"),
    [
        ("a - (b - S)", "a - (b - S)"),
        ("a / (b * S)", "a / (b * S)"),
        ("(-a) ** 2 - (a ** b) ** S", "(-a)^2 - (a^b)^S"),
        ("((a)) + (b * S)", "a + b * S"),
        ("sum(m[j, k] * S[j])", "sum(m[j, k] * S[j])"),
        ("(a < b) * S[k - 1]", "(a < b) * S[k - 1]"),
    ],
)
def test_text_has_just_the_brackets_that_it_needs(written, printed):
    assert typeset.text(model_with(written).equations["I"]) == f"I * exp({printed})"


def test_mathml_escapes_labels_and_signs():
    markup = printing.equations_mathml(model_with('(a < b) * S["<b>x</b>"]'))
    assert ElementTree.fromstring(markup).find(".//mtext").text == "<b>x</b>"


@pytest.mark.parametrize("name", builtin_names())
def test_each_built_in_has_a_row_for_each_compartment(name):
    model = load_model(name)
    rows = ElementTree.fromstring(printing.equations_mathml(model)).findall(".//mtr")
    assert len(rows) == len(printing.equations_text(model)) == len(model.compartments)
