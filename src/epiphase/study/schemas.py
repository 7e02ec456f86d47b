"""JSON Schemas of study and model files, with which editors complete and check keys.

After changing the settings, run `python -m epiphase.study.schemas` to write them again.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from epiphase.model.load import builtin_names
from epiphase.model.settings import ModelSettings
from epiphase.study.settings import StudySettings

FOLDER = Path(__file__).parent.parent / "schemas"


class _Generator(GenerateJsonSchema):
    def str_schema(self, schema: Any) -> JsonSchemaValue:
        # An editor takes a label such as 2018 for a number; the reader keeps it as text.
        return {"type": ["string", "number"]}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _schema(settings: type[BaseModel]) -> dict[str, Any]:
    return {"$schema": _Generator.schema_dialect} | settings.model_json_schema(
        schema_generator=_Generator
    )


def schemas() -> dict[str, dict[str, Any]]:
    """Each schema by the name of its file."""
    study, model = _schema(StudySettings), _schema(ModelSettings)
    written_out = {key: part for key, part in model.items() if not key.startswith("$")}
    study["$defs"] |= model["$defs"] | {"ModelSettings": written_out}
    choices = [{"enum": builtin_names()}, {"type": "string"}, {"$ref": "#/$defs/ModelSettings"}]
    study["properties"]["model"]["anyOf"] = choices
    return {"study.json": study, "model.json": model}


def write_schemas() -> None:
    for name, schema in schemas().items():
        (FOLDER / name).write_text(json.dumps(schema, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    write_schemas()
