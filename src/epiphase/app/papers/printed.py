"""Each number that the papers print about their examples, beside the one computed here."""

from __future__ import annotations

import csv
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path

import numpy as np

from epiphase.app.papers.examples import ABOVE, BELOW, Example
from epiphase.model.expr.evaluate import evaluate

#: A number printed as 3 or 0.5 is meant exactly, and is held to this many decimals.
EXACT_DECIMALS = 6
ROUNDED_FROM_DECIMALS = 3


@dataclass(frozen=True)
class Printed:
    """What a paper prints about one example. States go group by group, as in the papers."""

    paper: str
    example: str
    reproduction_numbers: tuple[str, str]
    compartments: str = ""
    disease_free: str = ""
    endemic: str = ""
    #: An expression, and its least value over the groups at the endemic equilibrium.
    least: tuple[str, str] | None = None


_KUNIYA, _SUN, _CUI = "Kuniya and Muroya (2015)", "Sun and Shi (2011)", "Cui (2019)"
PRINTED = {
    "sis_two_sex": Printed(_KUNIYA, "5.1", ("0.9746", "1.0259")),
    "sis_geographic": Printed(_KUNIYA, "5.2", ("0.9921", "1.0088")),
    "sis_age": Printed(_KUNIYA, "5.3", ("0.9942", "1.0340")),
    "seir_nonmonotone": Printed(
        _SUN, "first", ("0.5", "3"), "S E I", "2 0 0 3 0 0", "1.145 3.421 0.855 2.005 0.332 0.995"
    ),
    "seir_quadratic": Printed(
        _SUN,
        "second",
        ("0.75", "3.732"),
        "S E I",
        "4 0 0 2 0 0",
        "2.422 3.040 1.159 1.243 3.990 0.995",
    ),
    "movement_two_cities": Printed(
        _CUI,
        "6.1",
        ("0.9938", "1.0425"),
        "S I R",
        "0.2108 0 0.7396 0.2918 0 0.6578",
        "0.2978 0.0039 0.7485 0.2801 0.0036 0.6659",
        ("beta[k, k] * S / N - gamma", "0.0009"),
    ),
    "movement_geographic": Printed(_CUI, "6.2", ("0.9985", "1.0609")),
}

#: Evidence from a paper's own numbers that a difference is its misprint, and not our error.
MISPRINTS = {
    ("seir_quadratic", "endemic S1"): "its E1 = 3.040 and I2 = 0.995 give S1 = 2.424",
    ("seir_quadratic", "endemic I1"): "its E1 = 3.040 gives I1 = E1^2 / 8 = 1.155",
    ("movement_two_cities", "disease-free S1"): "the printed state sums to 1.9, and not to 2",
}


@dataclass(frozen=True)
class Comparison:
    paper: str
    example: str
    quantity: str
    printed: str
    computed: str
    #: matches, MISPRINT, or DIFFERS for a difference that nothing explains.
    status: str
    note: str


def matches(printed: str, computed: float) -> bool:
    """Within one unit of the last place, since some figures are cut off and not rounded."""
    decimals = len(printed.partition(".")[2])
    places = decimals if decimals >= ROUNDED_FROM_DECIMALS else EXACT_DECIMALS
    return abs(computed - float(printed)) < 10.0**-places


def compare(examples: Mapping[str, Example]) -> list[Comparison]:
    rows = []
    for name, source in PRINTED.items():
        for quantity, printed, computed in _pairs(source, examples[name]):
            note = "" if matches(printed, computed) else MISPRINTS.get((name, quantity))
            status = "DIFFERS" if note is None else "MISPRINT" if note else "matches"
            place = (source.paper, source.example, quantity)
            rows.append(Comparison(*place, printed, f"{computed:.8f}", status, note or ""))
    return rows


def _pairs(source: Printed, example: Example) -> Iterator[tuple[str, str, float]]:
    model, values = example.study.model, example.values
    for point, side in ((BELOW, "below"), (ABOVE, "above")):
        yield f"R0 {side} 1", source.reproduction_numbers[point], values["R0"][point]
    names = source.compartments.split()
    for kind, printed, state in (
        ("disease-free", source.disease_free, values["disease_free_state"][BELOW]),
        ("endemic", source.endemic, values["endemic_state"][ABOVE]),
    ):
        for place, number in enumerate(printed.split()):
            group, name = place // len(names), names[place % len(names)]
            yield f"{kind} {name}{group + 1}", number, state[model.compartments.index(name), group]
    if source.least:
        text, printed = source.least
        (batch,) = example.study.batches(np.array([ABOVE]))
        at = dict(
            zip(model.compartments, values["endemic_state"][ABOVE, ..., None, None], strict=True)
        )
        found = evaluate(
            model.scope.resolve(text), {**batch.instances.values, **at}, example.study.groups
        )
        yield f"least endemic {text}", printed, found.min()


def headline(rows: Sequence[Comparison]) -> str:
    thresholds = [row.status for row in rows if row.quantity.startswith("R0")]
    misprinted = {(row.paper, row.example) for row in rows if row.status == "MISPRINT"}
    statuses = [row.status for row in rows]
    return (
        f"{thresholds.count('matches')} of {len(thresholds)} printed reproduction numbers match. "
        f"Of all {len(rows)} printed values, {statuses.count('matches')} match, "
        f"{statuses.count('MISPRINT')} are misprints (in {len(misprinted)} equilibria) "
        f"and {statuses.count('DIFFERS')} differ without explanation."
    )


def write_csv(rows: Sequence[Comparison], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(
            [[field.name for field in fields(Comparison)], *map(astuple, rows)]
        )


def write_markdown(rows: Sequence[Comparison], examples: Mapping[str, Example], path: Path) -> None:
    runs = [
        (
            source.paper,
            source.example,
            f"{examples[name].values['R0'][point]:.4f}",
            *(examples[name].flag(flag, point) for flag in ("outcome", "failed_hypothesis")),
        )
        for name, source in PRINTED.items()
        for point in (BELOW, ABOVE)
    ]
    parts = [
        "# Printed values beside computed ones",
        f"{headline(rows)} A value matches if it is within one unit of its last printed place.",
        _table([field.name for field in fields(Comparison)], [astuple(row) for row in rows]),
        "## Observed outcomes, and the first hypothesis that each example breaks",
        _table(["paper", "example", "R0", "outcome", "failed hypothesis"], runs),
    ]
    path.write_text("\n\n".join(parts) + "\n", encoding="utf-8")


def _table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(heading, *rows, strict=True)]
    lines = [heading, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
