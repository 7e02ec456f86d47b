"""The values along an axis, and the points of a sampled design."""

from __future__ import annotations

import math
import warnings
from fractions import Fraction

import numpy as np

from epiphase.base.arrays import Floats
from epiphase.study.settings import Sample

#: Digits kept of a logarithmic axis: fewer than `exp` gets right, so 0.01 comes out as 0.01.
_LOG_DIGITS = 13


def linear_values(low: float, high: float, count: int) -> Floats:
    """Evenly spaced values, each the float nearest to its exact value.

    So 1.9 on a grid is the 1.9 that a user types, and a finer grid repeats a coarser one's values
    exactly. `numpy.linspace` promises neither.
    """
    if count < 2:
        return np.full(count, low)
    first, last, steps = _as_meant(low), _as_meant(high), count - 1
    a, b = first.numerator * last.denominator, last.numerator * first.denominator
    divisor = first.denominator * last.denominator * steps
    return np.fromiter(((a * (steps - i) + b * i) / divisor for i in range(count)), float, count)


def _as_meant(number: float) -> Fraction:
    """The simple fraction or short decimal for which a float stands."""
    simple = Fraction(number).limit_denominator(100_000)
    return simple if float(simple) == number else Fraction(repr(number))


def log_values(low: float, high: float, count: int) -> Floats:
    powers = linear_values(math.log10(low), math.log10(high), count)
    values = np.full(count, high)
    values[1:-1] = [float(f"{10.0**power:.{_LOG_DIGITS}g}") for power in powers[1:-1].tolist()]
    values[0] = low
    return values


def unit_design(sample: Sample, for_indices: bool) -> Floats:
    """Points of the unit cube, with the axes (point, name).

    For Sobol indices they are in Saltelli's order, as `SALib.analyze.sobol` expects them when it
    is told `calc_second_order=False`.
    """
    names, count = list(sample.ranges), sample.points
    if sample.method == "random":
        return np.random.default_rng(sample.seed).random((count, len(names)))
    from scipy.stats import qmc

    if sample.method == "lhs":
        return qmc.LatinHypercube(len(names), rng=sample.seed).random(count)
    with warnings.catch_warnings():
        # The study's own warning says this, once, where the user will see it.
        warnings.filterwarnings("ignore", "The balance properties")
        if not for_indices:
            return qmc.Sobol(len(names), rng=sample.seed).random(count)
        from SALib.sample import sobol

        problem = {"num_vars": len(names), "names": names, "bounds": [[0.0, 1.0]] * len(names)}
        return sobol.sample(problem, count, calc_second_order=False, seed=sample.seed)


def stretch(unit: Floats, low: float, high: float, log: bool) -> Floats:
    """From the unit interval to a range."""
    if log:
        values = np.exp(math.log(low) + unit * (math.log(high) - math.log(low)))
    else:
        values = low * (1 - unit) + high * unit
    return np.clip(values, min(low, high), max(low, high))
