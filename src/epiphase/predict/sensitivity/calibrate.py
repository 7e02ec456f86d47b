"""The value of a parameter, or the factor on it, at which R0 has a wanted value."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers
from epiphase.base.errors import InputError
from epiphase.model.timing.series import extremes
from epiphase.numerics.scalar_roots import nearest_root
from epiphase.predict.threshold.reproduction import reproduction_number

if TYPE_CHECKING:
    from epiphase.study.description import Batch, Study

#: R0 is itself good to about a hundredth of this.
_ON_TARGET = 1e-12


@dataclass(frozen=True)
class Variation:
    """Points of a study, with some quantities replaced or multiplied, point by point."""

    study: Study
    points: Integers
    overrides: Mapping[str, Floats] = field(default_factory=dict)
    factors: Mapping[str, Floats] = field(default_factory=dict)

    def take(self, chosen: Integers) -> Variation:
        overrides, factors = (
            {name: values[chosen] for name, values in part.items()}
            for part in (self.overrides, self.factors)
        )
        return Variation(self.study, self.points[chosen], overrides, factors)

    def scaled(self, name: str, factor: Floats) -> Variation:
        return replace(self, factors={**self.factors, name: self.factors.get(name, 1.0) * factor})

    def replaced(self, name: str, value: Floats) -> Variation:
        factors = {other: factor for other, factor in self.factors.items() if other != name}
        return replace(self, overrides={**self.overrides, name: value}, factors=factors)

    def batches(self) -> Iterator[Batch]:
        return self.study.batches(self.points, self.overrides, self.factors)

    def reproduction_number(self) -> Floats:
        """NaN where a parameter has left the range that the model allows it."""
        found = np.full(len(self.points), np.nan)
        for batch in self.batches():
            allowed = np.flatnonzero(_is_allowed(batch))
            instances, start = batch.instances, batch.theory_start
            if len(allowed) < instances.count:
                instances, start = instances.take(allowed), start and start.take(allowed)
            if len(allowed):
                found[batch.positions[allowed]] = reproduction_number(instances, start)
        return found

    def single_value(self, name: str) -> Floats:
        """The value of a quantity that is one number."""
        found = np.empty(len(self.points))
        for positions, setting in self.study.settings(self.points, self.overrides, self.factors):
            found[positions] = self.study.quantities.evaluate([name], setting)[name][0, 0]
        return found


def shape_of(study: Study, name: str) -> tuple[int, ...]:
    """The lengths over k and j of a quantity, as the study writes it."""
    _, setting = next(study.settings(np.zeros(1, np.int64), {}, {}))
    return study.quantities.evaluate([name], setting)[name].shape[:2]


def calibrated_batches(
    study: Study, points: Integers, overrides: Mapping[str, Floats] | None = None
) -> Iterator[tuple[Batch, Floats | None]]:
    """The study's batches after any calibration, each with the factors that it took.

    Where no factor gives the target it is NaN, as is the parameter, so that the point fails.
    """
    variation = Variation(study, np.asarray(points, dtype=np.int64), overrides or {})
    if study.calibrate is None:
        yield from ((batch, None) for batch in variation.batches())
        return
    factor = _calibration(variation, study.calibrate.parameter)
    for batch in variation.scaled(study.calibrate.parameter, factor).batches():
        yield batch, factor[batch.positions]


def require_calibration(study: Study) -> None:
    """Refuse a calibration that succeeds at none of some points spread over the study."""
    if study.calibrate is None:
        return
    name = study.calibrate.parameter
    points = np.unique(np.linspace(0, study.size - 1, 7).astype(np.int64))
    if np.isnan(_calibration(Variation(study, points), name)).all():
        raise InputError(
            f"`calibrate` finds no multiple of '{name}' that gives the target R0",
            study.place,
            "Choose a parameter that is not 0 and on which R0 depends, such as transmission.",
        )


def critical_value(variation: Variation, name: str) -> Floats:
    """The value at which R0 = 1; for a quantity with several entries, the factor on them all."""
    ones = np.ones(len(variation.points))
    if shape_of(variation.study, name) != (1, 1):
        return _factor(variation, name, ones)
    value = variation.single_value(name)
    return _solve(lambda x, at: variation.take(at).replaced(name, x), value, ones, signed=True)


def _calibration(variation: Variation, name: str) -> Floats:
    target = np.empty(len(variation.points))
    for batch in variation.batches():
        target[batch.positions] = batch.target_R0
    return _factor(variation, name, target)


def _factor(variation: Variation, name: str, target: Floats) -> Floats:
    ones = np.ones(len(target))
    return _solve(lambda x, at: variation.take(at).scaled(name, x), ones, target, signed=False)


def _solve(
    varied: Callable[[Floats, Integers], Variation], start: Floats, target: Floats, signed: bool
) -> Floats:
    def excess(x: Floats, at: Integers) -> Floats:
        r0 = varied(x, at).reproduction_number()
        return np.where(r0 == target[at], 0.0, np.where(r0 == np.inf, 1e300, r0 / target[at] - 1))

    with np.errstate(all="ignore"):
        everywhere = np.arange(len(start))
        at_start = excess(start, everywhere)
        # R0 is most often proportional to the parameter, and then this is the answer.
        guess = np.where(target == 0, 0.0, start / (1 + at_start))
        guess = np.where(np.isfinite(guess), guess, start)
        found = np.where(np.abs(excess(guess, everywhere)) <= _ON_TARGET, guess, np.nan)
        rest = np.flatnonzero(np.isnan(found) & ~np.isnan(at_start))
        if len(rest):
            found[rest] = nearest_root(
                lambda x, at: excess(x, rest[at]), start[rest], at_start[rest], signed
            )
    return found


def _is_allowed(batch: Batch) -> Booleans:
    instances = batch.instances
    allowed = np.ones(instances.count, np.bool_)
    for name, parameter in instances.model.parameters.items():
        low = -np.inf if parameter.minimum is None else parameter.minimum
        high = np.inf if parameter.maximum is None else parameter.maximum
        for value in extremes(instances.values[name], batch.series.get(name)):
            allowed &= (np.isfinite(value) & (value >= low) & (value <= high)).all(axis=(0, 1))
    for kernel in instances.kernels.values():
        for value in kernel.fields.values():
            allowed &= (value >= 0).all(axis=(0, 1))
    return allowed
