"""Record every step of some runs, and read between the steps through their interpolants."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Floats, Integers
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.advance import advance
from epiphase.integrate.record import NODES, WEIGHTS, Record
from epiphase.integrate.runs import Runs

#: Turns the values at the nodes into the coefficients of 1, s, ..., s**4.
_TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
#: A record holds about this many numbers, so large systems are recorded a few runs at a time.
_RECORD_SIZE = 16_000_000
#: One run's record holds at most this many steps. For a large system the bound is on the numbers
#: recorded, but is not under the last number of steps.
_MOST_STEPS, _MOST_NUMBERS, _STEPS_IF_LARGE = 32_000, 4_000_000, 2000
#: From the nearest node, Newton's method on a quartic is at rounding after this many steps.
_NEWTON_STEPS = 4


@dataclass(frozen=True)
class Steps:
    """Each array has the axes (node, step), then the run if there are several, then a column."""

    times: Floats
    #: The compartments' states.
    states: Floats
    #: The logarithm of each component's total.
    log_sizes: Floats

    def of_run(self, run: int, taken: int) -> Steps:
        """A copy with the steps adjacent in memory, along which NumPy reduces ten times as fast."""
        columns = (
            x[:, :taken, run].transpose(2, 0, 1).copy() for x in (self.states, self.log_sizes)
        )
        return Steps(self.times[:, :taken, run].copy(), *(x.transpose(1, 2, 0) for x in columns))


def recorded_steps(
    runs: Runs, steps: Floats, settings: SolverSettings, detect_events: bool
) -> Iterator[tuple[Integers, Integers, Steps]]:
    """Let each run try this many more steps.

    Yields some runs at a time: their numbers, how many steps each took, and those steps, after
    which come rows of zeros.
    """
    states = runs.system.compartment_states
    shape = (int(steps.max()), len(NODES), states + 1 + runs.components.count)
    at_once = max(1, _RECORD_SIZE // int(np.prod(shape)))
    for chosen in np.split(np.arange(runs.count), np.arange(at_once, runs.count, at_once)):
        part = runs.take(chosen)
        part.step_limit = part.steps + steps[chosen]
        values = np.zeros((len(chosen), *shape))
        advance(part, settings, detect_events, Record(values.reshape(len(chosen), -1, shape[2])))
        runs.put(chosen, part)
        taken = part.filled.astype(np.int64) // len(NODES)
        table = values[:, : max(taken.max(), 1)].transpose(2, 1, 0, 3)
        yield (
            chosen,
            taken,
            Steps(table[..., states], table[..., :states], table[..., states + 1 :]),
        )


def longest_record(runs: Runs) -> int:
    """The most steps that one record of these runs should hold."""
    fitting = _MOST_NUMBERS // (len(NODES) * runs.system.compartment_states)
    return min(_MOST_STEPS, max(fitting, _STEPS_IF_LARGE))


def next_records(
    runs: Runs, steps: Floats, settings: SolverSettings, detect_events: bool
) -> Iterator[tuple[int, Steps]]:
    """Let each run try this many more steps, or as many as one record holds.

    Yields the number and the steps of each run that took any. The others are left as they were.
    """
    going = np.flatnonzero(steps > 0)
    if not going.size:
        return
    own, lengths = runs.take(going), np.minimum(steps[going], longest_record(runs))
    for part, taken, record in recorded_steps(own, lengths, settings, detect_events):
        runs.put(going[part], own.take(part))
        for column in np.flatnonzero(taken).tolist():
            yield int(going[part[column]]), record.of_run(column, taken[column])


def bump(s: Floats) -> Floats:
    """The weight exp(-1 / (s (1 - s))) on 0 < s < 1, and 0 elsewhere.

    All its derivatives vanish at both ends. So a mean that is weighted with it converges faster
    than any power of the time on a smooth quasi-periodic signal (Das and others 2017).
    """
    return np.exp(-1 / np.maximum(s * (1 - s), 1e-3))


def _weighted(weights: Floats, values: Floats) -> Floats:
    """Unlike a matrix product, this rounds in the same way for any shape."""
    total = weights[0] * values[0]
    for weight, value in zip(weights[1:], values[1:], strict=True):
        total += weight * value
    return total


def powers(values: Floats) -> list[Floats]:
    """The coefficients of the polynomials through `values`, whose first axis is the node."""
    return [_weighted(row, values) for row in _TO_POWERS]


def value_at(coefficients: list[Floats], s: Floats) -> Floats:
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * s + coefficient
    return value


def _derivative(coefficients: list[Floats]) -> list[Floats]:
    return [power * coefficient for power, coefficient in enumerate(coefficients)][1:]


def root(coefficients: list[Floats], s: Floats) -> Floats:
    """A zero within the step, from a guess near it."""
    derivative = _derivative(coefficients)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            better = np.clip(s - value_at(coefficients, s) / value_at(derivative, s), 0.0, 1.0)
            s = np.where(np.isnan(better), s, better)
    return s


def highest(values: Floats) -> tuple[Floats, Floats]:
    """Each step's greatest value of a positive quantity, and the share of the step at it."""
    with np.errstate(all="ignore"):
        logarithm = powers(np.log(values))
        guess = NODES[values.argmax(axis=0)]
        s = root(_derivative(logarithm), guess)
        between, at_node = np.exp(value_at(logarithm, s)), values.max(axis=0)
    return np.where(between > at_node, between, at_node), np.where(between > at_node, s, guess)


def integrals(times: Floats, values: Floats) -> Floats:
    """The integral over each step, where `values` has one more axis than `times`."""
    return _weighted(WEIGHTS, values) * (times[-1] - times[0])[..., None]


def integral_to(coefficients: list[Floats], s: Floats) -> Floats:
    """From the start of a step of length 1."""
    return s * value_at([c / (power + 1) for power, c in enumerate(coefficients)], s)
