"""summary.json, counted a block at a time, and the table of agreement."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiphase.arrays import Booleans, Integers
from epiphase.cube.store import Cube
from epiphase.sweep.table import coordinates_at

Summary = dict[str, Any]

VERDICTS = {
    "agrees": "agree",
    "differs_outside_hypotheses": "differ, no theorem",
    "contradicts_theorem": "contradict a theorem",
    "undecided": "undecided",
}
#: The summary names this many contradictions; points.csv has them all.
LISTED_CONTRADICTIONS = 20

_FLAG_VARIABLES = ("outcome", "reason", "verdict", "failed_hypothesis")
_COUNTED = ("theorem_applies", "multistable", "lyapunov_rises", "raised_error")


class _Tally:
    def __init__(self, cube: Cube) -> None:
        self.cube = cube
        self.flags: dict[str, Counter[str]] = defaultdict(Counter)
        self.counts: Counter[str] = Counter()
        self.conditions: dict[str, dict[str, Counter[str]]] = {
            name: {"holds": Counter(), "fails": Counter()}
            for name in cube.arrays
            if name.startswith("condition_")
            and name not in cube.decoded("trajectory_variables").values()
            and cube.arrays[name].dimensions == cube.arrays["R0"].dimensions
            and "parameter" not in cube.arrays[name].attributes
        }
        self.least_R0 = self.greatest_R0 = math.nan
        self.contradictions: list[dict[str, Any]] = []

    def add(self, points: Integers) -> None:
        cube = self.cube
        values = {name: cube.read(name, points) for name in (*_FLAG_VARIABLES, "R0")}
        for name in _FLAG_VARIABLES:
            self.flags[name].update(self._count(name, values[name]))
        for name in cube.arrays.keys() & set(_COUNTED):
            self.counts[name] += int(np.count_nonzero(cube.read(name, points)))
        if "lyapunov_counterexample" in cube.arrays:
            states = cube.read("lyapunov_counterexample", points)
            self.counts["counterexamples"] += int(np.isfinite(states).any(axis=(1, 2)).sum())
        for name, sides in self.conditions.items():
            margin = cube.read(name, points)
            sides["holds"].update(self._count("outcome", values["outcome"][margin > 0]))
            sides["fails"].update(self._count("outcome", values["outcome"][margin <= 0]))
        self.least_R0 = np.fmin.reduce(values["R0"], initial=self.least_R0)
        self.greatest_R0 = np.fmax.reduce(values["R0"], initial=self.greatest_R0)
        contradicts = values["verdict"] == cube.flags("verdict").index("contradicts_theorem")
        self._list_contradictions(points, contradicts, values)

    def _count(self, name: str, values: NDArray) -> dict[str, int]:
        counts = np.bincount(values.ravel()).tolist()
        return {flag: n for flag, n in zip(self.cube.flags(name), counts, strict=False) if n}

    def _list_contradictions(
        self, points: Integers, contradicts: Booleans, values: Mapping[str, NDArray]
    ) -> None:
        cube, outcomes = self.cube, self.cube.flags("outcome")
        room = LISTED_CONTRADICTIONS - len(self.contradictions)
        for row, start in np.argwhere(contradicts)[:room]:
            self.contradictions.append(
                {
                    "point": point_coordinates(cube, points[row]),
                    "start": str(cube.coordinate("start")[start]),
                    "outcome": outcomes[values["outcome"][row, start]],
                    "predicted": outcomes[cube.read("predicted", points[[row]])[0]],
                    "R0": _json_number(values["R0"][row]),
                }
            )

    def in_flag_order(self, name: str, counts: Mapping[str, int]) -> dict[str, int]:
        return {flag: counts[flag] for flag in self.cube.flags(name) if flag in counts}


def point_coordinates(cube: Cube, point: int) -> dict[str, Any]:
    found = coordinates_at(cube, np.array([point]))
    return {name: values[0].item() for name, (values, _) in found.items()}


def describe_point(cube: Cube, point: int) -> str:
    coordinates = point_coordinates(cube, point)
    return ", ".join(f"{name} = {value}" for name, value in coordinates.items()) or "the only point"


def _json_number(value: float) -> float | str | None:
    """JSON has neither NaN nor infinity."""
    if math.isnan(value):
        return None
    return float(value) if math.isfinite(value) else str(value)


def heading(cube: Cube) -> Summary:
    """The part of a summary that says what it is a summary of."""
    attributes = cube.attributes
    return {
        "study": attributes["name"],
        "title": attributes["title"],
        "model": attributes["model_name"],
        "content_key": cube.key,
    }


def summarise(cube: Cube) -> Summary:
    tally = _Tally(cube)
    for block in range(cube.blocks.count):
        tally.add(cube.blocks.points(block))
    verdicts = {name: tally.flags["verdict"][name] for name in VERDICTS}
    runs = tally.flags["outcome"].total()
    decided = runs - verdicts["undecided"]
    del tally.flags["failed_hypothesis"]["none"]
    return heading(cube) | {
        "points": cube.blocks.size,
        "starts": cube.read_whole("start").tolist(),
        "runs": runs,
        "warnings": _warnings(tally),
        "verdicts": verdicts,
        "agreement": verdicts["agrees"] / decided if decided else None,
        "outcomes": {name: tally.flags["outcome"][name] for name in cube.flags("outcome")[1:]},
        "reasons": tally.in_flag_order("reason", tally.flags["reason"]),
        "R0": {"min": _json_number(tally.least_R0), "max": _json_number(tally.greatest_R0)},
        "multistable": tally.counts["multistable"],
        "theorem_applies": tally.counts["theorem_applies"],
        "failed_hypotheses": tally.in_flag_order(
            "failed_hypothesis", tally.flags["failed_hypothesis"]
        ),
        "conditions": {
            name.removeprefix("condition_"): {
                side: tally.in_flag_order("outcome", counts) for side, counts in sides.items()
            }
            for name, sides in tally.conditions.items()
        },
        "contradictions": tally.contradictions,
    }


def _warnings(tally: _Tally) -> list[str]:
    counted = (
        (
            tally.flags["verdict"]["contradicts_theorem"],
            "CONTRADICTS A THEOREM in {} runs: its hypotheses hold, yet the outcome is not the "
            "one that R0 predicts. See `contradictions` in summary.json.",
        ),
        (
            tally.counts["lyapunov_rises"],
            "The Lyapunov function rises along {} runs. See `lyapunov_rises` in the cube.",
        ),
        (
            tally.counts["counterexamples"],
            "The Lyapunov function has a positive derivative at {} points. "
            "See `lyapunov_counterexample` in the cube.",
        ),
        (tally.flags["outcome"]["failed"], "{} runs failed. See `reason` in points.csv."),
        (
            tally.counts["raised_error"],
            "An error cut the computation short at {} points. See `raised_error` in the cube.",
        ),
    )
    return [text.format(f"{count:,}") for count, text in counted if count]


def agreement_table(summaries: Sequence[Summary]) -> str:
    """A line for each study, with its runs by verdict, and then the studies' warnings."""
    rows = [["study", "runs", *VERDICTS.values()]]
    for each in summaries:
        counts = [each["runs"], *(each["verdicts"][name] for name in VERDICTS)]
        rows.append([each["study"], *(f"{count:,}" for count in counts)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, counts, widths[1:])])
        for name, *counts in rows
    ]
    notes = [f"! {each['study']}: {text}" for each in summaries for text in each["warnings"]]
    return "\n".join([*lines, *notes])
