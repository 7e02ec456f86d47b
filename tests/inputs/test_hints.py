"""A hint corrects a slip, and never leads to a name with another meaning."""

import pytest

from epiphase.base.errors import InputError, suggest
from epiphase.study.load import load_study

STUDY = """\
model:
  compartments: [S, I]
  infected: [I]
  parameters: {beta: scalar, μ: scalar}
  equations:
    S: RATE
    I: beta * S * I - μ * I
  new_infections: {I: beta * S * I}
groups: 1
parameters: {beta: 2, μ: 1}
starts: {seeded: {S: 1, I: 1}}
"""


@pytest.fixture
def load(tmp_path):
    def loaded(rate, study=STUDY):
        (tmp_path / "study.yaml").write_text(study.replace("RATE", rate), "utf-8")
        return load_study(tmp_path / "study.yaml")

    return loaded


@pytest.mark.parametrize(
    "pair",
    [
        *("N n", "s S", "r0 R0", "lambda Lambda", "Gamma gamma", "Λ lambda", "I² I", "I² I2"),
        *("mu_R mu_S", "betaH betaV", "betah betav", "beta2 beta1", "gamma gamma_I", "Sv Sh"),
        *("theta beta", "zeta beta", "eta beta", "log10 log", "sinh sin", "tan tanh", "rtol atol"),
        *("seir sir", "sirs sir", "female male", "South North", "Niger Nigeria", "Zambia Gambia"),
        *("0-4 0-14", "1-11 11-1", "65 65+", "uk_2019.csv uk_2020.csv", "m_home.csv m_work.csv"),
    ],
)
def test_a_name_with_another_meaning_is_not_suggested(pair):
    typed, other = pair.split()
    assert suggest(typed, [other]) is None


@pytest.mark.parametrize(
    "pair",
    [
        *("gama gamma", "btea beta", "betaa beta", "Beta beta", "mu_s mu_S", "muS mu_S"),
        *("beta1 beta_1", "β beta", "µ mu", "Λ Lambda", "sigma_1 σ₁", "diseasefree disease_free"),
        *("EXP exp", "contact.csv contacts.csv", "Stokholm Stockholm", "recovary recovery"),
    ],
)
def test_a_slip_is_corrected(pair):
    typed, meant = pair.split()
    assert suggest(typed, ["S", "lambda", meant]) == f"Did you mean '{meant}'?"


def test_a_slip_that_could_be_either_of_two_names_gets_no_guess():
    assert suggest("columnn", ["column", "columns"]) is None


@pytest.mark.parametrize(
    ("rate", "fix"),
    [
        ("-beta * S * I / N", "size is not built in"),
        ("-beta * S * I / K", "Declare it .* The names here are: .*beta"),
        ("-beta * S * I²", r"\^2 for ²"),
        ("-beta * (S * I)²", r"\^2 for ²"),
        ("-10⁻³ * S", r"\^-3 for ⁻³"),
        ("-sign(S)", "The functions are"),
        ("10 000 - S", "number in one piece"),
        ("10k - S", "number in one piece"),
        ("1e - 3 - S", "number in one piece"),
        ("- beta * S * I", "A minus with a space"),
        ("μ * I\n    - beta * S * I", "A minus with a space"),
        ("\n      - beta * S * I", "starts with a minus"),
    ],
)
def test_the_fix_keeps_the_meaning(load, rate, fix):
    with pytest.raises(InputError, match=fix) as refusal:
        load(rate)
    assert "Did you mean" not in str(refusal.value)
    assert refusal.value.place.line == 6 + rate.startswith("μ")


def test_a_minus_inside_braces_is_named(load):
    with pytest.raises(InputError, match=r"(?s)line 10: .*A minus with a space"):
        load("-S", STUDY.replace("beta: 2", "beta: - 2"))


@pytest.mark.parametrize("minus", "−–")
def test_an_exponent_may_have_a_printed_minus(load, minus):
    assert load(f"1e{minus}3 - S").model.equations == load("0.001 - S").model.equations


def test_letters_that_look_alike_are_named(load):
    names = r"micro sign \(U\+00B5\), and that the greek small letter mu"
    with pytest.raises(InputError, match=names):
        load("-\u00b5 * S")
    with pytest.raises(InputError, match=names):
        load("-S", STUDY.replace("μ: 1", "\u00b5: 1"))
