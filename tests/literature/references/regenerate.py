"""Compute the reference values of the studies in ../studies, and store them in values.json.

    python tests/literature/references/regenerate.py [NAME ...]

The scripts of this folder restate each model, and use nothing of epiphase or of the study's file.
"""

import importlib
import itertools
import json
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
VALUES = FOLDER / "values.json"


def references(name):
    script = importlib.import_module(name)
    for values in itertools.product(*script.SWEEP.values()):
        point = dict(zip(script.SWEEP, values, strict=True))
        r0, runs = script.reference(**point)
        print(name, point, f"R0 = {r0:.6g}", *(run["outcome"] for run in runs.values()), flush=True)
        yield {"point": point, "R0": float(r0), "runs": runs}


def main():
    names = sorted(path.stem for path in (FOLDER.parent / "studies").glob("*.yaml"))
    for name in sys.argv[1:] or names:
        stored = json.loads(VALUES.read_text("utf-8")) if VALUES.exists() else []
        rows = [row for row in stored if row["study"] != name]
        rows += [{"study": name, **row} for row in references(name)]
        lines = (json.dumps(row) for row in sorted(rows, key=lambda row: row["study"]))
        VALUES.write_text("[\n" + ",\n".join(lines) + "\n]\n", "utf-8")


if __name__ == "__main__":
    main()
