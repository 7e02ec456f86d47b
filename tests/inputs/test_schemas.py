import json

import pytest
import yaml
from jsonschema import Draft202012Validator
from support import CASES, ROOT

from epiphase.model.load import BUILTIN_FOLDER
from epiphase.study.schemas import FOLDER, schemas

SHIPPED = {
    "study.json": [ROOT / "config" / "studies", CASES],
    "model.json": [ROOT / "config" / "models", CASES / "models", BUILTIN_FOLDER],
}


def validator(name):
    return Draft202012Validator(json.loads((FOLDER / name).read_text()))


@pytest.mark.parametrize("name", SHIPPED)
def test_the_schema_is_current(name):
    Draft202012Validator.check_schema(shipped := validator(name).schema)
    assert shipped == schemas()[name], "run: python -m epiphase.study.schemas"


@pytest.mark.parametrize("name", SHIPPED)
def test_the_schema_accepts_every_shipped_file(name):
    paths = [path for folder in SHIPPED[name] for path in folder.glob("*.yaml")]
    check = validator(name).iter_errors
    errors = [(p.name, e.message) for p in paths for e in check(yaml.safe_load(p.read_bytes()))]
    assert len(paths) > 9
    assert errors == []


@pytest.mark.parametrize(
    "fault",
    [
        {"swep": {}},
        {"sweep": {"b": {"from": 0, "to": 1}}},
        {"parameters": {"f": {"kernel": "gama"}}},
        {"parameters": {"b": {"file": "a.csv", "colum": "n"}}},
        {"starts": {"seeded": {"S": {"fiel": "a.csv"}}}},
        {"model": {"compartments": ["S"]}},
    ],
)
def test_the_schema_marks_a_fault(fault):
    assert validator("study.json").is_valid({"model": "sis"})
    assert not validator("study.json").is_valid({"model": "sis"} | fault)
