"""Whether a small seed invades a model of `random_models`, and its R0, by NumPy and SciPy alone.

The uninfected are integrated to their attractor. The flows are differentiated there by complex
steps, which gives dx/dt = (F(t) - V(t)) x for a vanishingly small seed x. At an equilibrium the
seed invades if F - V has an eigenvalue with a positive real part, and R0 is the spectral radius
of F V^-1. On a cycle it invades if it is larger after one period, and R0 is the number by which
F must be divided to stop that. A period is crossed by the Magnus method of order 4.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from math import prod

import numpy as np
from random_models import Flow, Force
from scipy.integrate import odeint, solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

TOLERANCES = {"rtol": 1e-10, "atol": 1e-13}
#: The longest Magnus step, in the generator's unit of time, and the fewest in one smooth piece.
STEP, FEWEST_STEPS = 0.08, 32
GAUSS = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6
#: A narrow pulse is centred on this share of the period, and is nothing this many widths away.
CENTRE, REACH = 0.5, 8


class Equations:
    """A model's flows at phase 0. A state has the axes (compartment, ..., group).

    A gamma delay becomes a chain of further infected compartments. A fixed delay occurs only
    where the uninfected are at rest, and there the threshold does not depend on the kernel.
    """

    def __init__(self, model):
        family = self.family = model.family
        self.values, self.forces = dict(model.values), dict(family.forces)
        self.flows, self.infected = list(family.flows), list(family.infected)
        for name, force in family.forces.items():
            if force.delayed:
                self._add_chain(name, force, model)
        self.uninfected = [name for name in family.compartments if name not in self.infected]
        vanishing = {*self.infected, *self.forces}
        self.healthy_flows = [flow for flow in self.flows if vanishing.isdisjoint(flow.factors)]
        self.hosts = [row for row, name in enumerate(self.uninfected) if name in family.hosts]

    def _add_chain(self, name, force, model):
        stages = [f"stage{i}" for i in range(model.shape)]
        self.values |= {"stage_rate": model.shape / model.delay, "one": 1.0}
        self.flows += [Flow(None, stages[0], ("stage_rate", *pair)) for pair in force.carriers]
        self.flows += [Flow(a, b, ("stage_rate", a)) for a, b in pairwise([*stages, None])]
        self.forces[name] = Force(force.contacts, (("one", stages[-1]),))
        self.infected += stages

    def _factors(self, state, hosts, t):
        """Return every factor but the forces. With t = None the forcing is left out."""
        v, forcing = self.values, self.family.forcing
        known = v | state | {"N": hosts, "season": 1.0, "campaign": 0.0}
        if "handling" in v:
            known["hunger"] = 1 / (1 + v["handling"] * hosts)
        if t is None:
            return known
        if forcing in ("seasons", "births"):
            known["season"] = 1 + v["amplitude"] * np.cos(2 * np.pi * t / v["T"])
        elif forcing == "terms":
            known["season"] = 1 + v["amplitude"] * np.where(t / v["T"] < v["term"], 1, -1)
        elif forcing == "narrow":
            distance = np.sin(np.pi * (t / v["T"] - CENTRE)) / (np.pi * v["width"])
            height = 1 / (v["width"] * v["T"] * np.sqrt(2 * np.pi))
            known["campaign"] = height * np.exp(-(distance**2) / 2)
        return known

    def healthy(self, t, flat):
        """Return the rates of the uninfected, or in a growing population of their proportions."""
        x = flat.reshape(len(self.uninfected), -1)
        state = dict(zip(self.uninfected, x, strict=True))
        change = np.zeros_like(x)
        rows = dict(zip(self.uninfected, change, strict=True))
        known = self._factors(state, x[self.hosts].sum(axis=0), t)
        for flow in self.healthy_flows:
            _apply(flow, known, rows)
        if self.family.demography == "growth":
            change -= x * change.sum() / x.sum()
        return change.ravel()

    def linearised(self, times, states):
        """Return F and V, each (time, infected, infected), at these states of the uninfected."""
        healthy = states.reshape(len(states), len(self.uninfected), 1, -1).swapaxes(0, 1)
        size, tiny = len(self.infected) * healthy.shape[-1], 1e-40
        seeds = 1j * tiny * np.eye(size).reshape(size, len(self.infected), -1).swapaxes(0, 1)
        state = dict(zip(self.uninfected + self.infected, [*healthy, *seeds], strict=True))
        hosts = sum(state[name] for name in self.family.hosts)
        known = self._factors(state, hosts, None if times is None else times[:, None, None])
        known |= {name: self._force(force, known) for name, force in self.forces.items()}
        new, total = np.zeros((2, len(seeds), len(states), *seeds.shape[1:]), complex)
        for flow in self.flows:
            _apply(flow, known, dict(zip(self.infected, total, strict=True)))
            if flow.infection:
                _apply(
                    replace(flow, source=None), known, dict(zip(self.infected, new, strict=True))
                )
        f, both = (
            part.imag.transpose(1, 0, 3, 2).reshape(-1, size, size) / tiny for part in (new, total)
        )
        return f, f - both

    def _force(self, force, known):
        load = sum(known[weight] * known[carrier] for weight, carrier in force.carriers)
        if self.family.incidence == "standard":
            load = load / known["N"]
        elif self.family.incidence == "saturating":
            load = load / (1 + known["saturation"] * load)
        season = known["season"] if self.family.seasonal_contacts else 1
        return season * (load @ known[force.contacts].T)


def _apply(flow, known, rows):
    rate = prod(known[name] for name in flow.factors)
    if flow.source in rows:
        rows[flow.source] -= rate
    if flow.target in rows:
        rows[flow.target] += rate


@dataclass(frozen=True)
class Invasion:
    """The linearised infection at an equilibrium, or at two Gauss points per step of a cycle."""

    f: np.ndarray
    v: np.ndarray
    #: The lengths of the steps, or None at an equilibrium.
    steps: np.ndarray | None
    #: The uninfected at time 0, and at the share `later_phase` of the period.
    state: dict[str, np.ndarray]
    later_state: dict[str, np.ndarray]
    later_phase: float

    def growth(self, transmission=1.0):
        """Return the mean growth rate of a small seed when F is multiplied by `transmission`."""
        a = transmission * self.f - self.v
        if self.steps is None:
            return np.linalg.eigvals(a[0]).real.max()
        early, late, h = a[0::2], a[1::2], self.steps[:, None, None]
        exponents = h / 2 * (early + late) + np.sqrt(3) / 12 * h**2 * (late @ early - early @ late)
        monodromy = _product(expm(exponents))
        return np.log(np.abs(np.linalg.eigvals(monodromy)).max()) / self.steps.sum()

    def r0(self):
        weights = None if self.steps is None else np.repeat(self.steps, 2)
        f, v = (np.average(part, axis=0, weights=weights) for part in (self.f, self.v))
        averaged = np.abs(np.linalg.eigvals(f @ np.linalg.inv(v))).max()
        if self.steps is None:
            return averaged
        return 1 / brentq(self.growth, 0.5 / averaged, 4 / averaged, rtol=1e-9, xtol=1e-14)


def _product(matrices):
    total = matrices[0]
    for matrix in matrices[1:]:
        total = matrix @ total
    return total


def invasion_of(model):
    equations = Equations(model)
    start = {name: model.start[name] for name in equations.uninfected}
    start["S"] = start["S"] + sum(
        model.start[name] for name in model.family.hosts if name in equations.infected
    )
    x, period = _unforced_attractor(equations, np.concatenate(list(start.values())))

    def named(flat):
        return dict(zip(start, np.maximum(flat, 0).reshape(len(start), -1), strict=True))

    if model.family.forcing != "none":
        edges = float(model.values["T"]) * np.array(_smooth_pieces(model))
        x = _fixed_point(lambda y: _after_period(equations, edges, y), x)
    elif period:
        edges = np.array([0, period])
    else:
        return Invasion(*equations.linearised(None, x[None]), None, named(x), named(x), 0.0)
    steps, times, states = _along_cycle(equations, edges, x)
    later = np.searchsorted(times, 0.37 * edges[-1])
    f, v = equations.linearised(times, states)
    return Invasion(f, v, steps, named(x), named(states[later]), times[later] / edges[-1])


def _solve(rates, x, times):
    return odeint(rates, x, times, tfirst=True, mxstep=100_000, **TOLERANCES)


def _unforced_attractor(equations, x):
    """Return a state on the attractor without forcing, and its period, or None if it is at rest."""

    def rates(_, y):
        return equations.healthy(None, y)

    def predator_peaks(_, y):
        return rates(None, y)[equations.uninfected.index("P")]

    predator_peaks.direction = -1
    for _ in range(100):
        x = _solve(rates, x, [0, 300])[-1]
        speed = np.abs(rates(None, x)).max()
        if speed < 1e-11:
            return x, None
        if "handling" in equations.values and speed > 1e-3:
            predator_peaks.terminal = 2
            run = solve_ivp(rates, (0, 300), x, "DOP853", events=predator_peaks, **TOLERANCES)
            (times,), (states,) = run.t_events, run.y_events
            if len(times) == 2 and np.abs(states[1] - states[0]).max() < 1e-8:
                return states[1], times[1] - times[0]
    raise RuntimeError("the uninfected did not settle")


def _smooth_pieces(model):
    """Return the shares of the period between which the rates change slowly."""
    if model.family.forcing == "terms":
        return [0, model.values["term"], 1]
    if model.family.forcing == "narrow":
        return [0, *(CENTRE + REACH * model.values["width"] * np.array([-1, 0, 1])), 1]
    return [0, 1]


def _after_period(equations, edges, x):
    for piece in pairwise(edges):
        x = odeint(equations.healthy, x, piece, tfirst=True, tcrit=piece[1:], **TOLERANCES)[-1]
    if equations.family.forcing == "pulses":
        state = dict(
            zip(equations.uninfected, x.reshape(len(equations.uninfected), -1), strict=True)
        )
        vaccinated = equations.values["coverage"] * state["S"]
        state["S"] -= vaccinated
        state["V"] += vaccinated
    return x


def _fixed_point(step, x):
    """Iterate a contracting map with Anderson's acceleration, which keeps conserved totals."""
    images, residuals = [], []
    for _ in range(200):
        images.append(step(x))
        residuals.append(images[-1] - x)
        if np.abs(residuals[-1]).max() < 2e-9:
            return images[-1]
        changes = np.diff(residuals[-8:], axis=0).T
        weights = np.linalg.lstsq(changes, residuals[-1], rcond=1e-7)[0]
        x = images[-1] - weights @ np.diff(images[-8:], axis=0)
    raise RuntimeError("the uninfected reached no forced cycle")


def _along_cycle(equations, edges, x):
    """Return the lengths of the steps, their Gauss points, and the uninfected at those."""
    steps, times, states = [], [], []
    for begin, end in pairwise(edges):
        count = max(FEWEST_STEPS, int((end - begin) / STEP))
        steps.append(np.full(count, (end - begin) / count))
        times.append(begin + steps[-1][0] * (np.arange(count)[:, None] + GAUSS).ravel())
        path = _solve(equations.healthy, x, [begin, *times[-1], end])
        states.append(path[1:-1])
        x = path[-1]
    return np.concatenate(steps), np.concatenate(times), np.concatenate(states)
