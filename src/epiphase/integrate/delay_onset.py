"""Pass the first interval of a fixed delay exactly, by one step of the method of steps.

A solution has a corner or a jump at t = 0, which a chain blurs on its way through. But until
a fixed delay has passed, only the history comes back. Where that is constant the chain is held
still, and is then filled from the solution so far, which is smooth.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers, ordered_sum
from epiphase.base.solver_settings import SolverSettings
from epiphase.delay.elements import NODES, SHARES, even_positions
from epiphase.integrate import window
from epiphase.integrate.runs import Runs, Status
from epiphase.integrate.steps import Steps, integral_to, integrals, powers, recorded_steps, value_at
from epiphase.integrate.thresholds import COMPONENT_FLOOR, EMPTY
from epiphase.model.instances import Start
from epiphase.system.system import System, has_constant_past

#: Each length of delay interrupts a run once. The longest have the coarsest chains, and gain most.
_MOST_LENGTHS = 4
_STEPS_AT_ONCE = 48


@dataclass(frozen=True)
class _Log:
    """What is noted while chains are held. The first axis is the run."""

    #: (run, time) and (run, time, state of a compartment).
    times: Floats
    states: Floats
    #: (run, moment), and what enters each chain then, (run, moment, chain x k), with its integral.
    moments: Floats
    inflows: Floats
    entered: Floats
    #: (run, chain x k): that integral so far.
    total: Floats


def sample(
    runs: Runs, start: Start, times: Floats, settings: SolverSettings, until: Floats
) -> Floats:
    """As `window.sample`, for runs that are at their `start`."""
    lags = _fixed_lags(runs.system, start)
    if not lags.any():
        return window.sample(runs, times, settings, until)
    ends = _longest(lags)
    lags = np.where(lags >= ends[0], lags, 0.0)
    system, fresh = runs.system, runs.data.copy()
    positions = even_positions(system.delay_refinement or 0)
    moments = np.hstack([end[:, None] * (1 - positions) for end in ends])
    log = _begin(runs, times[times <= ends.max()], moments)

    regular = np.isfinite(runs.state).all(axis=0)
    for number, end in enumerate(ends):
        runs.system = system.holding((lags >= end) & (lags > 0))
        runs.until = np.where(regular, np.minimum(end, until), 0.0)
        _follow(runs, log, settings)
        # A run that failed, or fell too low to be written down, begins again in the usual way.
        deep = (runs.log_size > EMPTY) & (runs.log_size < COMPONENT_FLOOR)
        regular &= (runs.t >= runs.until) & ~deep.any(axis=0)
        due = (lags == end) & (lags > 0) & regular & (end < until)
        chosen = np.flatnonzero(due.any(axis=(0, 1)))
        own = slice(number * len(positions), (number + 1) * len(positions))
        nodes = _nodes(log.inflows[chosen, own], log.entered[chosen, own], end[chosen])
        _fill(runs, chosen, due[..., chosen], nodes)

    runs.system = system
    runs.data[:, ~regular] = fresh[:, ~regular]
    passed = log.times <= np.where(regular, runs.t, -np.inf)[:, None]
    values = window.sample(runs, times, settings, until)
    values[:, : passed.shape[1]][passed] = log.states[passed]
    return values


def _fixed_lags(system: System, start: Start) -> Floats:
    """(chain, k, run): the delay of each chain that can be held, and 0 for the others."""
    delays = system.layout.program.delays
    lags = np.zeros((len(delays), system.states.groups, system.count))
    for row, delay in zip(lags, delays, strict=True):
        kernel = system.source.kernels[delay.kernel]
        if kernel.family == "fixed" and has_constant_past(delay.of, start):
            row[:] = kernel.take(system.points).fields["mean"][:, 0]
    return lags


def _longest(lags: Floats) -> Floats:
    """(length, run): each run's longest distinct delays, rising; 0 where it has fewer."""
    ends: list[Floats] = []
    while lags.any() and len(ends) < _MOST_LENGTHS:
        ends.insert(0, lags.max(axis=(0, 1)))
        lags = np.where(lags < ends[0], lags, 0.0)
    return np.array(ends)


def _begin(runs: Runs, times: Floats, moments: Floats) -> _Log:
    """A log that has the values of t = 0 throughout."""
    first = runs.state[: runs.system.compartment_states].T
    inflow = runs.system.inflows(first, np.arange(runs.count))
    inflows = np.repeat(inflow[:, None], moments.shape[1], axis=1)
    states = np.repeat(first[:, None], len(times), axis=1)
    every = np.tile(times, (runs.count, 1))
    return _Log(every, states, moments, inflows, np.zeros_like(inflows), np.zeros_like(inflow))


def _follow(runs: Runs, log: _Log, settings: SolverSettings) -> None:
    """Take the runs to their `until`, and note the times and moments that they pass."""
    going = np.flatnonzero(runs.t < runs.until)
    while going.size:
        part = runs.take(going)
        lengths = np.full(part.count, _STEPS_AT_ONCE)
        for chosen, taken, steps in recorded_steps(part, lengths, settings, detect_events=False):
            _note(log, runs.system, going[chosen], taken, part.t[chosen], steps)
        runs.put(going, part)
        going = going[(part.status == Status.SPENT) & (part.steps < settings.max_steps)]


def _note(
    log: _Log, system: System, numbers: Integers, taken: Integers, reached: Floats, steps: Steps
) -> None:
    run, at, step, share = _locate(log.times[numbers], steps, taken, reached)
    log.states[numbers[run], at] = value_at(powers(steps.states[:, step, run]), share)

    inflows = system.inflows(steps.states, numbers)
    is_real = np.arange(inflows.shape[1])[:, None, None] < taken[:, None]
    by_step = np.where(is_real, integrals(steps.times, inflows), 0.0)
    before = np.cumsum(np.concatenate([log.total[None, numbers], by_step]), axis=0)
    log.total[numbers] = before[-1]

    run, at, step, share = _locate(log.moments[numbers], steps, taken, reached)
    polynomials = [power[step, run] for power in powers(inflows)]
    length = (steps.times[-1] - steps.times[0])[step, run, None]
    log.inflows[numbers[run], at] = value_at(polynomials, share)
    log.entered[numbers[run], at] = before[step, run] + length * integral_to(polynomials, share)


def _locate(
    wanted: Floats, steps: Steps, taken: Integers, reached: Floats
) -> tuple[Integers, Integers, Integers, Floats]:
    """Which entries of `wanted` these steps pass; and for each, in which step and how far in."""
    began, ended = steps.times[0], steps.times[-1]
    within = (wanted > began[0, :, None]) & (wanted <= reached[:, None]) & (taken > 0)[:, None]
    run, at = np.nonzero(within)
    t, step, beyond = wanted[run, at], np.zeros_like(run), taken[run]
    for _ in range(len(began).bit_length()):
        middle = (step + beyond) // 2
        before = began[middle, run] < t
        step, beyond = np.where(before, middle, step), np.where(before, beyond, middle)
    share = (t - began[step, run]) / (ended[step, run] - began[step, run])
    return run, at, step, share[:, None]


def _nodes(inflows: Floats, entered: Floats, lag: Floats) -> Floats:
    """(node, chain x k, run), from the log at `even_positions`.

    Each element is shifted to hold exactly what entered during its time. A balance such as
    R' = I - delayed(I, f) would keep for ever any part of an epidemic that fell between nodes.
    """
    inflows, edges = inflows.transpose(1, 2, 0), entered.transpose(1, 2, 0)[::NODES]
    count = len(edges) - 1
    nodes = inflows[1:].reshape(count, NODES, *inflows.shape[1:])
    means = (edges[:-1] - edges[1:]) * count / lag
    shifts = means - ordered_sum(nodes * SHARES[:, None, None], axis=1)
    return (nodes + shifts[:, None]).reshape(count * NODES, *inflows.shape[1:])


def _fill(runs: Runs, chosen: Integers, due: Booleans, nodes: Floats) -> None:
    if not chosen.size:
        return
    part = runs.take(chosen)
    state, table = part.true_state(), part.system.states
    for chain, values in enumerate(np.split(nodes, len(table.chains), axis=1)):
        if due[chain].any():
            rows = table.chain_rows(chain)[: len(nodes)]
            state[rows] = np.where(due[chain], values, state[rows])
    part.log_scale = 0.0
    part.move_to(state)
    part.peak = np.maximum(part.peak, np.abs(state))
    part.step, part.stiffness, part.growth = 0.0, 0.0, np.nan
    runs.put(chosen, part)
