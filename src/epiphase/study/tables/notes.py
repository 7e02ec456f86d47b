"""Say in words how each table was read, and what about it looks wrong."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.files.labels import age_bands
from epiphase.model.description import Model
from epiphase.model.expr import tree
from epiphase.study.quantities import Listed, Quantities, expressions
from epiphase.study.settings import KernelSettings, SeriesSettings, TableSettings
from epiphase.study.tables.alignment import looks_like_people
from epiphase.study.tables.reading import Reading, Tables

#: Nobody has more contacts than this in a unit of time; larger entries count people or trips.
_MOST_CONTACTS = 1000
#: The transpose must fit this many times better. Raw survey matrices are not reciprocal either
#: way, but transposing one that is in the wrong order still gains about this much.
_BETTER = 2.0
#: Below this imbalance a matrix is as reciprocal as rounding to two digits leaves it.
_BALANCED = 0.02


def notes(tables: Tables, quantities: Quantities, model: Model) -> Iterator[str]:
    infecting = [*model.new_infections.values(), *filter(None, [model.next_generation])]
    names = {name for node in infecting for name in tree.names(node)}
    contacts = set(quantities.needed_for(names))
    bands = age_bands(tables.labels) or tables.labels
    labels = [f"group {band}" if str(band).isdigit() else str(band) for band in bands]
    for reading in tables.readings:
        values, sheet = reading.values, reading.settings.sheet
        if isinstance(reading.settings, KernelSettings):
            size = f"a kernel at {len(values)} ages"
            meaning = f"from age {values[0, 0]:g} to {values[-1, 0]:g}"
        elif isinstance(reading.settings, SeriesSettings):
            size = f"a series at {len(values)} time{'s' * (len(values) > 1)}"
            meaning = (
                f"from t = {values[0, 0]:g} to {values[-1, 0]:g}, "
                f"with values from {values[:, 1:].min():g} to {values[:, 1:].max():g}"
            )
        elif values.ndim == 1:
            size = f"{len(values)} value{'s' * (len(values) > 1)}"
            meaning = f"{labels[0]} has {_number(values[0], 4)}; in all {_number(values.sum(), 4)}"
        elif reading.columns:
            size = " x ".join(map(str, values.shape))
            meaning = f"{labels[0]} and {reading.columns[-1]} have {_number(values[0, -1], 4)}"
        else:
            size = f"{len(values)} x {len(values)}"
            in_person = reading.name in contacts and values.max() <= _MOST_CONTACTS
            meaning = (_contacts if in_person else _flows)(values, labels)
        source = f"{reading.settings.file}{f', sheet {sheet}' if sheet else ''}"
        yield f"{reading.name}: {'; '.join([f'{size} from {source}', *reading.remarks])}"
        yield f"  {meaning}"


def _number(value: float, digits: int = 2) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:.{digits}g}"


def _telling_pair(matrix: Floats) -> tuple[int, int]:
    """The pair whose two directions differ most, which shows best how the matrix was turned."""
    k, j = divmod(int(np.argmax(np.abs(matrix - matrix.T))), len(matrix))
    return (k, j) if k != j else (0, len(matrix) - 1)


def _contacts(matrix: Floats, labels: Sequence[str]) -> str:
    k, j = _telling_pair(matrix)
    return (
        f"one person in {labels[0]} has {_number(matrix[0, 0])} contacts with {labels[0]}; "
        f"one in {labels[k]} has {_number(matrix[k, j])} with {labels[j]}, "
        f"and one in {labels[j]} has {_number(matrix[j, k])} with {labels[k]}"
    )


def _flows(matrix: Floats, labels: Sequence[str]) -> str:
    k, j = _telling_pair(matrix)
    return (
        f"from {labels[k]} (k) to {labels[j]} (j): {_number(matrix[k, j], 3)}; "
        f"from {labels[j]} to {labels[k]}: {_number(matrix[j, k], 3)}"
    )


def warnings(tables: Tables, quantities: Quantities) -> Iterator[str]:
    populations = _populations(tables, quantities)
    for reading in tables.readings:
        subject = f"{reading.name} ({reading.settings.file})"
        yield from (f"{subject}: {text}." for text in reading.warnings)
        is_matrix = reading.values.ndim == 2 and isinstance(reading.settings, TableSettings)
        if (
            not is_matrix
            or reading.columns
            or not populations
            or _used_transposed(reading.name, quantities)
        ):
            continue
        if doubt := _reciprocity(reading, populations):
            yield f"{subject}: {doubt}"


def _populations(tables: Tables, quantities: Quantities) -> dict[str, Floats]:
    vectors = {r.name: r.values for r in tables.readings if r.values.ndim == 1}
    # With two groups there is one pair, which almost any list fits by chance one way round.
    for name, quantity in quantities.named.items() if len(tables.groups) > 2 else ():
        value = quantity.value
        if (
            isinstance(value, Listed)
            and not value.entries
            and value.numbers.shape[:2] == (len(tables.groups), 1)
        ):
            vectors.setdefault(name, value.numbers.ravel())
    return {name: v for name, v in vectors.items() if looks_like_people(v) and v.min() > 0}


def _used_transposed(name: str, quantities: Quantities) -> bool:
    """Whether the study turns the matrix round itself, by writing C[j, k]."""
    turned = tree.Index(tree.Symbol(name, tree.Per.PAIR), (tree.J, tree.K))
    trees = (node for q in quantities.named.values() for node in expressions(q.value))
    return any(part == turned for node in trees for part in tree.walk(node))


def imbalance(matrix: Floats, people: Floats) -> float:
    """How far N[k] C[k, j] is from N[j] C[j, k], as a share of all contacts between groups."""
    with np.errstate(all="ignore"):
        total = people[:, None] * matrix
        np.fill_diagonal(total, 0)
        return float(np.nan_to_num(np.abs(total - total.T).sum() / np.abs(total + total.T).sum()))


def _reciprocity(reading: Reading, populations: dict[str, Floats]) -> str | None:
    as_read = min(imbalance(reading.values, people) for people in populations.values())
    turned, name = min((imbalance(reading.values.T, p), name) for name, p in populations.items())
    if as_read < max(_BALANCED, _BETTER * turned):
        return None
    change = "remove" if getattr(reading.settings, "transpose", False) else "add"
    return (
        f"the matrix may be transposed. With the population {name}, contacts from k to j and "
        f"from j to k differ by {as_read:.0%} as it was read, but by {turned:.0%} in its "
        f"transpose. If the file means it the other way round, {change} `transpose: true`."
    )
