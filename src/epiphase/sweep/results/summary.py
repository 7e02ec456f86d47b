"""summary.json, counted a block at a time, and the table of agreement."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Booleans, Integers
from epiphase.base.errors import InputError, Place
from epiphase.base.outcomes import OPEN, Outcome
from epiphase.cube.store import Cube
from epiphase.study.description import Study
from epiphase.study.load import load_study
from epiphase.sweep.analyses.notes import Notes
from epiphase.sweep.progress import counted_in_words
from epiphase.sweep.results.table import axis_names, coordinates_at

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
_COUNTED = (
    "theorem_applies",
    "multistable",
    "raised_error",
    "trajectory_unresolved",
    "threshold_holds",
)
_CUT_SHORT = "window_cut_short"
_OF_THEOREMS = ("rechecked_outcome", "lyapunov_rises", "lyapunov_counterexample")


def results_of(cube: Cube) -> set[str]:
    """The arrays that we named: an axis or a compartment may be called anything."""
    return cube.arrays.keys() - {*axis_names(cube), *cube.trajectory_arrays}


def stored_study(cube: Cube) -> Study:
    try:
        return replace(load_study(cube.decoded("study")), name=cube.attributes["name"])
    except InputError as error:
        cause = f"the study stored in this cube cannot be read: {error.cause}"
        raise InputError(cause, Place(str(cube.path)), error.fix) from None


class _Tally:
    def __init__(self, cube: Cube) -> None:
        self.cube = cube
        self.flags: dict[str, Counter[str]] = defaultdict(Counter)
        self.counts: Counter[str] = Counter()
        results = results_of(cube)
        self.conditions = sorted(name for name in results if name.startswith("condition_"))
        self.names = {*_FLAG_VARIABLES, "R0", *self.conditions}
        self.names |= results & {*_COUNTED, *_OF_THEOREMS, _CUT_SHORT, *Notes.NAMES}
        self.notes = Notes(cube.flags)
        self.least_R0 = self.greatest_R0 = math.nan
        self.contradictions: list[dict[str, Any]] = []

    def add(self, block: int) -> None:
        cube = self.cube
        values = {name: cube.read_block(name, block) for name in self.names}
        for name in _FLAG_VARIABLES:
            self.flags[name].update(self._count(name, values[name]))
        self.counts.update({name: int(values[name].sum()) for name in _COUNTED if name in values})
        self.counts.update({name: int(runs.sum()) for name, runs in _theorem_checks(values)})
        if _CUT_SHORT in values:
            # These outcomes already say that the solution ends.
            ends = np.isin(values["outcome"], [Outcome.UNBOUNDED, Outcome.FAILED])
            self.counts[_CUT_SHORT] += int((values[_CUT_SHORT] & ~ends).sum())
        for name in self.conditions:
            for side, points in (("holds", values[name] > 0), ("fails", values[name] <= 0)):
                counts = self._count("outcome", values["outcome"][points])
                self.flags[f"{name} {side}"].update(counts)
                self.counts[f"{name} {side}"] += int(values["multistable"][points].sum())
        self.least_R0 = np.fmin.reduce(values["R0"], initial=self.least_R0)
        self.greatest_R0 = np.fmax.reduce(values["R0"], initial=self.greatest_R0)
        contradicts = values["verdict"] == cube.flags("verdict").index("contradicts_theorem")
        self.notes.add(values)
        if "R0_suspect" in values:
            suspect = values["R0_suspect"]
            self.flags["suspect"].update(self._count("verdict", values["verdict"][suspect]))
        self._list_contradictions(cube.blocks.points(block), contradicts, values)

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
                    "rechecked_outcome": outcomes[values["rechecked_outcome"][row, start]],
                    "predicted": outcomes[cube.read("predicted", points[[row]])[0]],
                    "R0": _json_number(values["R0"][row]),
                }
            )

    def in_flag_order(self, name: str, key: str = "") -> dict[str, int]:
        counts = self.flags[key or name]
        return {flag: counts[flag] for flag in self.cube.flags(name) if flag in counts}

    def condition(self, name: str) -> dict[str, Any]:
        """What was observed where a condition holds, and where it fails."""
        return {
            side: {
                "outcomes": self.in_flag_order("outcome", f"{name} {side}"),
                "multistable": self.counts[f"{name} {side}"],
            }
            for side in ("holds", "fails")
        }


def _theorem_checks(values: Mapping[str, NDArray]) -> Iterator[tuple[str, Booleans]]:
    """Outside its hypotheses a Lyapunov function may well rise, so that is counted apart."""
    applies = values["theorem_applies"]
    if (again := values.get("rechecked_outcome")) is not None:
        decided = ~np.isin(again, OPEN)
        yield "engines_disagree", decided & (again != values["outcome"])
    if (rises := values.get("lyapunov_rises")) is not None:
        yield "rises_within_hypotheses", rises & applies
        yield "rises_outside_hypotheses", rises & ~applies
    if (states := values.get("lyapunov_counterexample")) is not None:
        found, covered = np.isfinite(states).any(axis=(1, 2)), applies.any(axis=1)
        yield "counterexamples_within_hypotheses", found & covered
        yield "counterexamples_outside_hypotheses", found & ~covered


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
        tally.add(block)
    verdicts = {name: tally.flags["verdict"][name] for name in VERDICTS}
    runs = tally.flags["outcome"].total()
    notes = tally.notes
    decided = runs - verdicts["undecided"]
    model = cache(lambda: stored_study(cube).model)
    del tally.flags["failed_hypothesis"]["none"]
    return heading(cube) | {
        "points": cube.blocks.size,
        "starts": cube.read_whole("start").tolist(),
        "runs": runs,
        "warnings": [*_warnings(tally), *notes.warnings(model), *_sobol_warnings(cube)],
        "verdicts": verdicts,
        "agreement": verdicts["agrees"] / decided if decided else None,
        **_later_counts(tally),
        "outcomes": {name: tally.flags["outcome"][name] for name in cube.flags("outcome")[1:]},
        "reasons": tally.in_flag_order("reason"),
        "R0": {"min": _json_number(tally.least_R0), "max": _json_number(tally.greatest_R0)},
        "multistable": tally.counts["multistable"],
        "theorem_applies": tally.counts["theorem_applies"],
        "failed_hypotheses": tally.in_flag_order("failed_hypothesis"),
        "conditions": {
            name.removeprefix("condition_"): tally.condition(name) for name in tally.conditions
        },
        "lyapunov": {
            name: count for name, count in tally.counts.items() if name.endswith("_hypotheses")
        },
        "contradictions": tally.contradictions,
    }


def _later_counts(tally: _Tally) -> Summary:
    """Return the counts of those variables that the cube has, and the first release's lack."""
    notes = tally.notes
    counts = (
        ("threshold_holds", "threshold_holds", tally.counts["threshold_holds"]),
        ("R0_suspect", "R0_suspect", notes.suspect),
        ("R0_suspect", "suspect_verdicts", tally.in_flag_order("verdict", "suspect")),
        ("R0_note", "R0_notes", dict(sorted(notes.on_R0.items()))),
        ("start_note", "start_notes", dict(sorted(notes.on_starts.items()))),
    )
    return {key: count for variable, key, count in counts if variable in tally.names}


def is_summary_of(cube: Cube, stored: Summary) -> bool:
    """Return whether a summary has this cube's counts. Its words may be another version's."""
    counted = summarise(cube)
    compared = (counted.keys() & stored.keys()) - {*heading(cube), "warnings"}
    return stored.get("content_key") == cube.key and all(stored[k] == counted[k] for k in compared)


def _warnings(tally: _Tally) -> list[str]:
    counted = (
        (
            tally.flags["verdict"]["contradicts_theorem"],
            "CONTRADICTS A THEOREM in {runs}: its hypotheses hold, yet the outcome is not the one "
            "that R0 predicts, and the SciPy engine finds no other. "
            "See `contradictions` in summary.json.",
        ),
        (
            tally.counts["engines_disagree"],
            "The two engines disagree on {runs}, counted as undecided. "
            "See `rechecked_outcome` in the cube.",
        ),
        (
            tally.counts["rises_within_hypotheses"],
            "The Lyapunov function rises along {runs} within the hypotheses. "
            "See `lyapunov_rises` in the cube.",
        ),
        (
            tally.counts["counterexamples_within_hypotheses"],
            "The Lyapunov function has a positive derivative at {points} within the hypotheses. "
            "See `lyapunov_counterexample` in the cube.",
        ),
        (
            tally.counts["trajectory_unresolved"],
            "The stored trajectory is less accurate than asked in {runs}: a delay is too sharp to "
            "resolve. Outcomes are checked apart. See `trajectory_unresolved` in the cube.",
        ),
        (
            tally.counts[_CUT_SHORT],
            "The solver did not reach the end of the stored window in {runs}, and the rest is NaN. "
            "Raise `solver.max_steps`, or lower `time.end`. See `window_cut_short` in the cube.",
        ),
        (tally.flags["outcome"]["failed"], "{runs} failed. See `reason` in points.csv."),
        (
            tally.counts["raised_error"],
            "An error cut the computation short at {points}. See `raised_error` in the cube.",
        ),
    )
    return [
        text.format(runs=counted_in_words(count, "run"), points=counted_in_words(count, "point"))
        for count, text in counted
        if count
    ]


def _sobol_warnings(cube: Cube) -> Iterator[str]:
    if "sobol_dropped" in results_of(cube):
        shares = zip(cube.read_whole("quantity"), cube.read_whole("sobol_dropped"), strict=True)
        for quantity, share in shares:
            if share > 0:
                yield (
                    f"The Sobol indices of {quantity} leave out {100 * share:.3g}% of the design's "
                    "rows, each for a point that failed, is undecided or has no finite value."
                )


def _failing_conditions(summary: Summary) -> Iterator[str]:
    for name, sides in summary["conditions"].items():
        if outcomes := sides["fails"]["outcomes"]:
            seen = ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.items())
            yield (
                f"{summary['study']}: the condition {name} fails in "
                f"{counted_in_words(sum(outcomes.values()), 'run')}: {seen}; "
                f"{counted_in_words(sides['fails']['multistable'], 'point')} multistable"
            )


def agreement_table(summaries: Sequence[Summary]) -> str:
    """Return a line for each study, with its runs by verdict, and then the studies' warnings.

    Runs at points where R0 is suspect are counted in a column of their own, and in no other.
    """
    any_suspect = any(each.get("suspect_verdicts") for each in summaries)
    rows = [["study", "runs", *VERDICTS.values(), *["R0 suspect"] * any_suspect]]
    for each in summaries:
        suspect: Counter[str] = Counter(each.get("suspect_verdicts", {}))
        counts = [each["runs"], *(each["verdicts"][name] - suspect[name] for name in VERDICTS)]
        counts += [suspect.total()] * any_suspect
        rows.append([each["study"], *(f"{count:,}" for count in counts)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, counts, widths[1:])])
        for name, *counts in rows
    ]
    notes = [line for each in summaries for line in _failing_conditions(each)]
    notes += [f"! {each['study']}: {text}" for each in summaries for text in each["warnings"]]
    return "\n".join([*lines, "", *notes] if notes else lines)
