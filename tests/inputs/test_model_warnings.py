"""Valid models that are unlikely to be what was meant get a warning, and sound ones get none."""

import pytest
from support import CASES, ROOT

from epiphase.base.errors import InputError
from epiphase.study.load import load_study

MODEL = """\
compartments: [S, E, I]
infected: [E, I]
parameters: {beta: {per: pair, default: 1}, mu: {default: 1}, q: {default: 0.5}, N: {default: 9}}
definitions:
  force: sum(beta[k, j] * I[j] / N[j])
equations:
  S: mu * N - (force + mu) * S
  E: (1 - q) * force * S - (1 + mu) * E
  I: q * force * S + E - (1 - q * mu) * I
new_infections:
  E: (1 - q) * force * S
  I: q * force * S
"""
NEW = MODEL[MODEL.index("new_infections") :]


def warnings(folder, old, new):
    assert old in MODEL
    (folder / "m.yaml").write_text(MODEL.replace(old, new), "utf-8")
    return "\n".join(load_study({"model": folder / "m.yaml", "groups": 1}).warnings)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("I[j] / N[j]", "I / N", "line 11: in the new infections of E, a sum over j uses only"),
        (NEW, "new_infections: {E: force * S * N}", "line 10: the new infections of E are not"),
        (NEW, "new_infections: {I: q * force}", "the new infections of I are not among"),
        (NEW, "new_infections: {I: -q * force * S}", "the new infections of I are not among"),
        ("infected: [E, I]", "infected: [S, E, I]", "line 7: S is listed as infected"),
        ("I[j] / N[j]", "S[j] / N[j]", "line 2: the new infections depend on no infected"),
    ],
)
def test_a_slip_is_pointed_out(old, new, message, tmp_path):
    assert message in warnings(tmp_path, old, new)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (NEW, NEW),
        (NEW, "new_infections: {I: 'sum(S * q * I[j] * beta / N[j]) + mu * q * I'}"),
        ("I[j] / N[j]", "(I / N)[j]"),
        ("I[j] / N[j]", 'I["1"] * (1 - exp(-I[n / 1])) / sum(N[j])'),
        ("force * S", "force * (1 - E - I)"),
    ],
)
def test_other_ways_of_writing_are_not(old, new, tmp_path):
    assert warnings(tmp_path, old, new) == ""


def test_no_shipped_study_has_a_slip():
    for path in [*CASES.glob("*.yaml"), *ROOT.glob("config/studies/*.yaml")]:
        assert load_study(path).warnings == (), path


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("beta[k, j]", "beta[i, j]", "This group is k"),
        ("S: mu * N", "S: μ * N", "Did you mean 'mu'"),
        ("  S: mu", "  dS: mu", "Write `S:` or `dS/dt:`"),
        ("  S: mu", "  S: S' = mu", "only the right-hand side"),
        ("+ E -", "+ E(t - 3) -", r"delayed\(E, kernel\)"),
        ("sum(beta[k, j] * I[j] / N[j])", "beta @ I", r"sum\(beta"),
        ("infected: [E, I]", "infected: [I]", "Add it to `infected`"),
    ],
)
def test_a_papers_notation_gets_advice(old, new, advice, tmp_path):
    with pytest.raises(InputError, match=advice):
        warnings(tmp_path, old, new)
