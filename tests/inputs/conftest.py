from types import SimpleNamespace

import pytest
from support import batch_of

from epiphase.study.load import load_study


@pytest.fixture
def read(tmp_path):
    """Load a study whose `beta` and `b` are tables: each text, bytes, or (either, keys)."""

    def table(name, content):
        if not isinstance(content, str | bytes | tuple):
            return content
        content, keys = content if isinstance(content, tuple) else (content, {})
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        if "merge_by" in keys:
            keys = {**keys, "merge_by": table("weights.csv", keys["merge_by"])}
        return {"file": tmp_path / name, **keys}

    def load(matrix=1, vector=1, **more):
        parameters = {"beta": table("matrix.csv", matrix), "b": table("vector.csv", vector)}
        parameters |= {"mu_S": 1, "mu_I": 1, "delta": 1}
        study = load_study({"model": "sis", "parameters": parameters, **more})
        values = batch_of(study).instances.values
        return SimpleNamespace(
            study=study,
            groups=list(study.groups),
            matrix=values["beta"][..., 0].tolist(),
            vector=values["b"][:, 0, 0].tolist(),
            notes="\n".join(study.notes),
            warnings="\n".join(study.warnings),
        )

    return load
