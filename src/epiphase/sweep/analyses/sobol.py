"""Sobol indices of R0 and of long-run prevalence, over the ranges of a sample."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Floats
from epiphase.base.outcomes import OPEN, Outcome
from epiphase.cube.store import Cube
from epiphase.cube.variables import Variable

if TYPE_CHECKING:
    from epiphase.study.description import Study

#: Each index under its name here, its name in SALib, and in words.
_INDICES = (
    ("sobol_first", "S1", "first-order Sobol index"),
    ("sobol_total", "ST", "total Sobol index"),
    ("sobol_first_conf", "S1_conf", "half-width of the first-order index's 95% interval"),
    ("sobol_total_conf", "ST_conf", "half-width of the total index's 95% interval"),
)
_QUANTITIES = ("R0", "prevalence")
#: With more rows than this share dropped, the rest would describe other ranges than the study's.
MOST_DROPPED = 0.5
#: A quantity that varies by less than this share of itself is constant but for its errors.
_CONSTANT = 1e-9


def variables(study: Study) -> list[Variable]:
    if not study.analyses.sobol:
        return []
    labels = {"quantity": _QUANTITIES, "factor": tuple(axis.name for axis in study.axes)}
    dropped = "share of the design's rows left out because a point in them has no value"
    return [
        *(
            Variable(name, ("quantity", "factor"), about, labels=labels, per_point=False)
            for name, _, about in _INDICES
        ),
        Variable("sobol_dropped", ("quantity",), dropped, per_point=False),
    ]


def compute_whole(study: Study, cube: Cube, map_tasks: object) -> dict[str, NDArray]:
    """Prevalence is that of the first start."""
    assert study.sample is not None
    quantities = np.empty((len(_QUANTITIES), study.size))
    for block in range(cube.blocks.count):
        points = cube.blocks.points(block)
        unknown = (*OPEN, Outcome.UNBOUNDED)
        missing = np.isin(cube.read("outcome", points)[:, 0], unknown)
        prevalence = np.where(missing, np.nan, cube.read("prevalence", points)[:, 0])
        quantities[:, points] = cube.read("R0", points), prevalence
    found = [indices(values, len(study.axes), study.sample.seed) for values in quantities]
    return {name: np.stack([each[name] for each in found]) for name in found[0]}


def indices(values: Floats, factors: int, seed: int) -> dict[str, Floats]:
    """From values in Saltelli's order: rows of `factors + 2` points that belong together.

    A row with a missing value is left out whole, since each estimate compares its points.
    """
    from SALib.analyze.sobol import analyze

    rows = values.reshape(-1, factors + 2)
    kept = rows[np.isfinite(rows).all(axis=1)]
    dropped = 1 - len(kept) / len(rows)
    found = {name: np.full(factors, np.nan) for name, _, _ in _INDICES}
    if dropped <= MOST_DROPPED and len(kept) > 1 and np.ptp(kept) > _CONSTANT * np.abs(kept).max():
        problem = {"num_vars": factors, "names": [f"x{i}" for i in range(factors)]}
        with warnings.catch_warnings(action="ignore"):
            # SALib takes a seed of 0 for none.
            result = analyze(problem, kept.ravel(), calc_second_order=False, seed=seed + 1)
        found = {name: np.asarray(result[key]) for name, key, _ in _INDICES}
    return found | {"sobol_dropped": np.array(dropped)}
