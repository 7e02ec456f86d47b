"""Whatever the readers are fed, they give a result or an InputError, and never hang."""

import contextlib
import os
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import CASES, case_path

from epiphase.base.errors import InputError
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.resolve import Scope
from epiphase.model.expr.tree import Per, Symbol
from epiphase.model.load import load_model
from epiphase.study.check import check_study
from epiphase.study.load import load_study

pytestmark = pytest.mark.filterwarnings("error")
seeded = settings(
    max_examples=int(os.environ.get("EPIPHASE_EXAMPLES", 150)),
    derandomize=True,
    database=None,
    deadline=20_000,
    suppress_health_check=list(HealthCheck),
)

TOKENS = [*'+-*/^()[],<>"', "**", "==", " not ", " and ", "sum(", "where(", "min(", "delayed("]
TOKENS += [*"xmkjnt012 ", "0.5", "1e308", '"a"', "x[", "m[", "log("]
YAML = [*":-[]{},#&*!|>'?\t\n ", ": ", "\n  ", "&a ", "*a", "<<: ", "null", "true", "1e400", "-1"]
YAML += ["cases", "kernel", "file", "from", "history", "{}", "[]", "[[1]]", "S", "beta", "table"]
NUMBERS = ["0", "1", "1.", ".5", "1e-3", "1E2", "1/3", "pi", "exp(-1)", "2^-2", "1e-300"]
CELLS = [*',;\t \n"#', "\n\n", "0", "1", "2", "2018", "1.5", "1,234", "-3", "1e308", "NA", "a", "b"]
CELLS += ["0-4", "5-9", "10+", "[0,5)", "Total", "age", "Source: x", "V1", "01", "é", "²"]


def texts(pieces, most):
    return st.lists(st.sampled_from(pieces), max_size=most).map("".join) | st.text(max_size=most)


@st.composite
def edited(draw, originals, pieces):
    """A good file with a few of its words or signs replaced, so that it gets past the parser."""
    words = re.findall(r"[\w.+]+|\W", draw(st.sampled_from(originals)))
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(words) - 1))
        words[at] = draw(texts(pieces, 3) | st.sampled_from(words))
    return "".join(words).encode()


@st.composite
def renumbered(draw, originals):
    """A good file with one number written otherwise. Unlike most edited files, it stays valid."""
    text = draw(st.sampled_from(originals))
    number = draw(st.sampled_from(list(re.finditer(r"\b\d+\.\d+\b", text))))
    other = draw(st.sampled_from(NUMBERS) | st.floats(1e-3, 10).map(repr))
    return (text[: number.start()] + other + text[number.end() :]).encode()


@seeded
@given(texts(TOKENS, 14))
def test_expressions(text):
    scope = Scope({"x": Symbol("x", Per.GROUP), "m": Symbol("m", Per.PAIR)}, fixed_indices=False)
    values = {"x": np.ones((2, 1, 1)), "m": np.ones((2, 2, 1))}
    with contextlib.suppress(InputError):
        assert evaluate(scope.resolve(text), values, ("a", "b")).ndim == 3


STUDIES = [
    re.sub(r"#.*\n", "", case_path(name).read_text())
    for name in ("one_way", "delay_kernels", "seir_nonmonotone", "deep_troughs")
]
MODELS = [path.read_text() for path in sorted((CASES / "models").glob("*.yaml"))]


@seeded
@given(
    renumbered(STUDIES)
    | edited(STUDIES, TOKENS + YAML)
    | texts(YAML, 20).map(str.encode)
    | st.binary()
)
def test_studies(tmp_path, content):
    (tmp_path / "study.yaml").write_bytes(content)
    try:
        check_study(study := load_study(tmp_path / "study.yaml"))
    except InputError:
        return
    assert load_study(study.resolved()).content_hash() == study.content_hash()


@seeded
@given(edited(MODELS, TOKENS + YAML))
def test_models(tmp_path, content):
    (tmp_path / "model.yaml").write_bytes(content)
    with contextlib.suppress(InputError):
        model = load_model(tmp_path / "model.yaml")
        assert tuple(model.equations) == model.compartments


TABLES = [
    "age,0-4,5-9,10+\n0-4,1,2,3\n5-9,4,5,6\n10+,7,8,9\n",
    "Title\n\nage;n\n0-4;1,5\n5-9;2\n10+;3\nTotal;6,5\n",
    "1 2\n3 4\n",
    "a,b,n\n0-4,0-4,1\n0-4,5-9,2\n5-9,0-4,3\n",
]
KEYS = [{}, {}, {"column": 2}, {"rows": 1, "columns": 2}, {"labels": 1}, {"where": {"1": "0-4"}}]
KEYS += [{"merge_by": "age,n\n0-4,1\n5-9,2\n10+,3\n"}, {"decimal": ","}]


@seeded
@given(
    edited(TABLES, CELLS) | texts(CELLS, 30).map(str.encode) | st.binary(),
    st.sampled_from(KEYS),
    st.sampled_from(["matrix", "vector"]),
    st.sampled_from([None, None, 2, ["0-9", "10+"], ["a", "b"]]),
)
def test_tables(read, content, keys, role, groups):
    with contextlib.suppress(InputError):
        found = read(**{role: (content, keys)}, groups=groups)
        assert len(getattr(found, role)) == len(found.groups)
