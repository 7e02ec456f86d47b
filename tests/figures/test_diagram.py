import string
from itertools import combinations
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from figures.diagram_models import MODELS, chain, model
from figures.seeing import collisions, legend, printed
from figures.synthetic import sis_study

from epiphase.figures import catalogue, draw_all
from epiphase.figures.diagram.arrows import arrows_of
from epiphase.figures.diagram.figure import diagram_of
from epiphase.figures.diagram.labels import extent
from epiphase.figures.diagram.mathtext import Writer, upright
from epiphase.figures.diagram.probe import Probe
from epiphase.figures.report import write_report
from epiphase.model.expr.tree import call
from epiphase.model.flows.stages import element
from epiphase.model.load import builtin_names, load_model
from epiphase.study.load import load_study

ROOT = Path(__file__).parents[2]
STUDIES = sorted((ROOT / "tests/language/studies").glob("*.yaml"))
INFERRED = {
    **MODELS,
    **{name: (name, "S=>I I->R S->R") for name in ("sir", "sir_fractions", "sir_proportionate")},
    "sis": ("sis", "S=>I I->S"),
    "sir_movement": ("sir_movement", "S=>I I->R S->S I->I R->R"),
    "seir_delay": ("seir_delay", "S=>E E->I I->R"),
    # Its E loses mu g(E) while I gains gamma g(E), and so on.
    "seir_nonlinear": ("seir_nonlinear", "S=>E"),
    "leaky": (ROOT / "config/models/leaky_vaccine.yaml", "S=>I V=>I I->S S->V V->S"),
    "immunity": (ROOT / "config/models/staged_immunity.yaml", "S=>I Q=>I I->Q Q->R R->S"),
    "strains": (ROOT / "config/models/two_strains.yaml", "S=>I1 S=>I2 I2->I1 I1->S I2->S"),
}


def labels(source, groups=1):
    diagram = diagram_of(load_model(source), groups)
    ends = [tuple(end and end.name for end in (a.source, a.target)) for a in diagram.arrows]
    plain = str.maketrans("", "", "${}\\, ")
    rates = [rate.translate(plain) for rate in diagram.labels.rates]
    return dict(zip(ends, rates, strict=True)), [x.translate(plain) for x in diagram.labels.key]


def assert_nothing_clashes(diagram):
    drawing = diagram.drawing
    assert len(drawing.labels) == len(drawing.courses) == len(diagram.arrows)
    rectangles = [*drawing.boxes.values(), *drawing.labels.values()]
    for one, other in combinations(rectangles, 2):
        assert (one[:2] > other[2:]).any() or (other[:2] > one[2:]).any()
    points = np.vstack(list(drawing.courses.values()))
    for own in rectangles:
        assert not ((points > own[:2]) & (points < own[2:])).all(axis=1).any()


@pytest.mark.parametrize("name", INFERRED)
def test_the_inferred_arrows_are_those_that_the_author_means(name):
    source, meant = INFERRED[name]
    found = [
        f"{a.source.name}{'=>' if a.is_infection else '->'}{a.target.name}"
        for a in arrows_of(load_model(source))
        if a.source and a.target and not a.only_feeds
    ]
    assert sorted(found) == sorted(meant.split())


@pytest.mark.parametrize("name", sorted(set(INFERRED) - {"ageing", "strains_by_index"}))
def test_the_arrows_add_up_to_the_equations(name):
    """In all groups together, where the moves between them cancel."""
    loaded = load_model(INFERRED[name][0])
    probe, totals = Probe(loaded), dict.fromkeys(loaded.compartments, 0)
    for arrow in arrows_of(loaded):
        rate = (
            call("*", arrow.rate, element(loaded, arrow.source)) if arrow.per_head else arrow.rate
        )
        for end, sign in ((None if arrow.only_feeds else arrow.source, -1), (arrow.target, 1)):
            if end:
                totals[end.name] += sign * probe(rate, end.name).sum(axis=0)
    for own, equation in loaded.equations.items():
        np.testing.assert_allclose(totals[own], probe(equation, own).sum(axis=0), atol=1e-12)


@pytest.mark.parametrize("name", INFERRED)
def test_no_arrow_or_label_of_an_inferred_diagram_is_in_the_way(name):
    assert_nothing_clashes(diagram_of(load_model(INFERRED[name][0]), 2))


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_each_declared_flow_is_one_arrow(path):
    study = load_study(path)
    diagram = diagram_of(study.model, len(study.groups))
    assert [arrow.target for arrow in diagram.arrows] == [flow.target for flow in study.model.flows]
    assert not any(arrow.is_inferred for arrow in diagram.arrows)
    assert_nothing_clashes(diagram)


def test_rates_are_per_head_and_named_as_in_the_file():
    rates, key = labels(MODELS["cross_immunity"][0])
    assert rates["R1", "J2"] == "sigmalambda_2" and rates["I1", "R1"] == "gamma"
    assert key == ["lambda_1=beta_1(I_1+J_1)", "lambda_2=beta_2(I_2+J_2)"]
    rates, key = labels(MODELS["seirs"][0])
    assert (rates[None, "S"], rates["S", "E"], rates["I", None]) == ("muN", "lambda_1", "mu+alpha")
    assert key[0].startswith("lambda_1=beta(1+a") and key[1] == "N=S+E+I+R"
    assert labels(MODELS["fixed_latency"][0])[0]["E", "I"].startswith("[")
    assert [labels("sis", n)[0]["S", "I"] for n in (1, 2)] == ["betaI", "Sigma_jbeta_kjI_j"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - (b - c)", "a-(b-c)"),
        ("a / (b * c)", "a/(bc)"),
        ("a / (b / c)", "ac/b"),
        ("(a + b)^2 * 3", "3(a+b)^2"),
        ("a * -b", "a(-b)"),
        ("sum(I[j]) * a / b", "(a/b)Sigma_jI_j"),
        ("a / sum(I[j])", "a/(Sigma_jI_j)"),
        ("sum(I[j]) * sum(S[j])", "(Sigma_jI_j)Sigma_jS_j"),
        ("(S + I)[k - 1]", "(S_k+I_k)_k-1"),
    ],
)
def test_a_line_keeps_the_meaning_of_its_expression(text, expected):
    scope = load_model(model({"S": "a + b + c", "I": "I"}, {"I": "I"})).scope
    assert Writer()(scope.resolve(text)).translate(str.maketrans("", "", "{}\\,")) == expected


def test_a_definition_keeps_its_name_when_a_series_is_in_it():
    source = MODELS["vaccination"][0]
    values = dict.fromkeys(source["parameters"], 0.5)
    values["beta"] = {"series": "step", "times": [0, 5], "values": [1, 2]}
    study = load_study({"model": source, "groups": 1, "parameters": values})
    (line,) = diagram_of(study.model, 1).labels.key
    assert "force" in line and "(t)" in line


def test_users_text_is_never_a_command():
    for text in (*string.punctuation, "", "$\\frac{a}$", "}\\oops{", "a_b^c", "é ü", "_"):
        assert extent(f"${upright(text)}$")[0] > 0, text
    assert "\\frac" not in upright("\\frac{a}{b}")
    equations = {"S_": '-frac*S_*I__x["$\\oops{"]', "I__x": 'frac*S_*I__x["$\\oops{"]'}
    source = model(equations, {"I__x": equations["I__x"]})
    assert_nothing_clashes(diagram_of(load_model(source), 2))


def test_a_large_model_loses_its_rates_and_then_its_diagram():
    assert_nothing_clashes(diagram_of(load_model(chain(30)), 1))
    crowded = diagram_of(load_model(chain(55)), 1).drawing
    assert (len(crowded.boxes), crowded.labels, crowded.clashes) == (55, {}, 0)
    assert diagram_of(load_model(chain(61)), 1) is None


def test_every_built_in_is_checked():
    assert set(builtin_names()) <= set(INFERRED)


def test_the_diagram_is_saved_and_reported(tmp_path, mixed_results, monkeypatch):
    monkeypatch.setattr(catalogue, "FIGURES", {"flow_diagram": catalogue.FIGURES["flow_diagram"]})
    names = {path.name for path in draw_all(mixed_results, into=tmp_path)}
    assert {"flow_diagram.png", "flow_diagram.pdf"} <= names
    report = write_report(mixed_results, into=tmp_path).read_text(encoding="utf-8")
    assert "The arrows are inferred from the equations" in report


def test_the_diagram_fits_a_users_small_axes(cube_of):
    cube = cube_of(sis_study(sweep=None))
    assert legend(cube.epiphase.plot("flow_diagram")) == ["infected", "new infection"]
    figure, ax = plt.subplots(figsize=(2, 1.5))
    cube.epiphase.plot("flow_diagram", ax=ax)
    ax.get_legend().remove()
    assert len(printed(figure)) == 7 and collisions(figure) == []
