"""Seeded random instances of the built-in models, within their theorems' hypotheses.

Each comes with its R0 from the paper's closed form, worked out here with NumPy alone, so the
theorem gives the right outcome without any of the project's code. One hypothesis is not imposed:
Cui's extra condition for `sir_movement` above the threshold, without which cycles do occur.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import approx_fprime, fsolve

from epiphase.model.instances import Instances, Kernel, Start
from epiphase.study.load import load_study

RATES = (0.01, 100.0)
NEAR_SHARE, NEAR_RANGE, FAR_RANGE = 0.1, (1e-6, 1e-3), (0.1, 30.0)

_SEIR = {"phi(S)": "inflow - loss * S", "q(R)": "loss * R"}
#: For each family, its model and its replaced functions.
FAMILIES = {
    "sis": ("sis", {}),
    "sir": ("sir", {}),
    "sir_proportionate": ("sir_proportionate", {}),
    "sir_fractions": ("sir_fractions", {}),
    "sir_movement": ("sir_movement", {}),
    "seir_saturating": ("seir_nonlinear", {**_SEIR, "f(S, I)": "S * I / (1 + I / crowd[j])"}),
    "seir_quadratic": ("seir_nonlinear", {**_SEIR, "g(E)": "E**2 / crowd"}),
    "seir_delay": ("seir_delay", {}),
}


@dataclass(frozen=True)
class Sample:
    instances: Instances
    start: Start
    r0: np.ndarray


class _Draws:
    """Arrays have the axes (point, k) or (point, k, j) until they go into the instances."""

    def __init__(self, seed, groups, count):
        self.rng, self.n, self.count = np.random.default_rng(seed), groups, count
        self.time_unit = self.between(0.01, 100, (count, 1))
        self.sizes = self.between(1, 1e7, (count, 1)) * self.between(0.1, 10)

    def between(self, low, high, shape=None):
        return np.exp(self.rng.uniform(np.log(low), np.log(high), shape or (self.count, self.n)))

    def rate(self):
        return self.time_unit * self.between(*RATES)

    def share(self):
        return self.rng.uniform(0, 0.9, (self.count, self.n))

    def matrix(self):
        """Irreducible: a ring through all the groups, and any share of the other links."""
        ring = np.roll(np.eye(self.n, dtype=bool), 1, axis=1)
        links = ring | (self.rng.random((self.n, self.n)) < self.rng.random())
        return links * self.between(*RATES, (self.count, self.n, self.n))

    def r0(self):
        offset = self.rng.choice([-1, 1], self.count) * self.between(*NEAR_RANGE, self.count)
        near = self.rng.random(self.count) < NEAR_SHARE
        return np.where(near, 1 + offset, self.between(*FAR_RANGE, self.count))

    def start(self, compartments, infected):
        """Each group has its size, and one of them, or all, some infection."""
        shares = self.between(0.01, 1, (self.count, len(compartments), self.n))
        seeded = np.where(self.rng.random((self.count, 1)) < 0.5, 1.0, np.eye(self.n)[0])
        for name in infected:
            shares[:, compartments.index(name)] *= seeded * self.between(1e-8, 1, (self.count, 1))
        return shares / shares.sum(axis=1, keepdims=True) * self.sizes[:, None]


def _sis(d):
    mu_s, delta = d.rate(), d.rate()
    mu_i = mu_s + d.rate() * (d.rng.random((d.count, 1)) < 0.5)
    values = {"b": mu_s * d.sizes * d.between(0.5, 2), "mu_S": mu_s, "mu_I": mu_i, "delta": delta}
    return values, "beta", (values["b"] / mu_s / (mu_i + delta))[:, :, None]


def _sir(d):
    v = {name: d.rate() for name in ("theta", "d_S", "d_I", "d_R", "epsilon", "gamma")}
    v |= {"p": d.share(), "Lambda": v["d_S"] * d.sizes * d.between(0.5, 2)}
    free = (1 - v["p"]) * v["Lambda"] / (v["d_S"] + v["theta"])
    return v, "beta", (free / (v["d_I"] + v["epsilon"] + v["gamma"]))[:, :, None]


def _sir_proportionate(d):
    v = {"d": d.rate(), "theta": d.rate(), "gamma": d.rate(), "p": d.share()}
    free = (1 - v["p"]) * v["d"] / (v["d"] + v["theta"])
    return v, "lambda", (free / (v["d"] + v["gamma"]))[:, :, None]


def _sir_fractions(d):
    d.sizes = d.sizes / d.sizes.sum(axis=1, keepdims=True)
    v = {"b": d.rate()[:, :1] * np.ones(d.n), "theta": d.rate(), "gamma": d.rate()}
    v |= {"p": d.share(), "q": d.sizes}
    free = (1 - v["p"]) * v["b"] * v["q"] / (v["b"] + v["theta"])
    return v, "beta", (free / (v["b"] + v["gamma"]))[:, :, None]


def _sir_movement(d):
    eye = np.eye(d.n)
    v = {"mu": d.rate(), "gamma": d.rate(), "p": d.share()}
    m = v["m"] = d.matrix() * (1 - eye) * d.time_unit[:, None]
    q = eye * m.sum(axis=2)[:, None] - m.transpose(0, 2, 1)
    settled = np.linalg.solve(np.concatenate([q[:, :-1], np.ones_like(q[:, :1])], 1), eye[:, -1:])
    births = ((1 - v["p"]) * v["mu"])[:, :, None] * settled
    free = np.linalg.solve(eye * v["mu"][:, None] + q, births)
    stay = np.linalg.inv(eye * (v["mu"] + v["gamma"])[:, None] + q)
    return v, "beta", lambda beta: (beta * free / settled.transpose(0, 2, 1)) @ stay


def movement_is_unstable(instances, point, near):
    """Whether `sir_movement` has an unstable endemic equilibrium near this state."""
    v = {name: value[..., point].squeeze() for name, value in instances.values.items()}

    def rates(logarithms):
        x = s, i, r = np.exp(logarithms).reshape(3, -1)
        born, cured = v["mu"] * (s + i + r), v["gamma"] * i
        new = s * (v["beta"] @ (i / (s + i + r)))
        local = np.array([(1 - v["p"]) * born - new, new - cured, v["p"] * born + cured])
        return ((local + x @ v["m"]) / x - v["m"].sum(axis=1) - v["mu"]).ravel()

    def at_rest(logarithms):
        """The total is conserved, which makes one equation redundant."""
        return np.append(rates(logarithms)[:-1], np.exp(logarithms).sum() / near.sum() - 1)

    root = fsolve(at_rest, np.log(near.ravel()), xtol=1e-12)
    eigenvalues = np.linalg.eigvals(approx_fprime(root, rates))
    return np.abs(rates(root)).max() < 1e-8 and eigenvalues[eigenvalues.imag > 0].real.max() > 0


def _seir_nonlinear(d):
    v = {name: d.rate() for name in ("mu", "alpha", "loss", "p")}
    v |= {"gamma": v["mu"] * d.between(0.1, 2), "crowd": d.sizes * d.between(0.01, 1)}
    v["inflow"] = v["loss"] * d.sizes * d.between(0.5, 2)
    return v, "beta", (v["inflow"] / v["loss"] * v["gamma"] / (v["alpha"] * v["mu"]))[:, :, None]


def _seir_delay(d):
    v = {name: d.rate() for name in ("d_S", "d_E", "d_I", "d_R", "epsilon", "gamma")}
    v |= {"Lambda": v["d_S"] * d.sizes * d.between(0.5, 2), "mean": 1 / d.rate()}
    return v, "beta", (v["Lambda"] / v["d_S"] / (v["d_E"] + v["epsilon"]))[:, :, None]


_RECIPES = {
    "sis": _sis,
    "sir": _sir,
    "sir_proportionate": _sir_proportionate,
    "sir_fractions": _sir_fractions,
    "sir_movement": _sir_movement,
    "seir_nonlinear": _seir_nonlinear,
    "seir_delay": _seir_delay,
}


def sample(family, groups, count, seed):
    name, functions = FAMILIES[family]
    draws = _Draws([seed, groups, list(FAMILIES).index(family)], groups, count)
    values, transmission, rule = _RECIPES[name](draws)
    contacts, r0 = draws.matrix(), draws.r0()
    generation = rule(contacts) if callable(rule) else rule * contacts
    radius = np.abs(np.linalg.eigvals(generation)).max(axis=1)
    values[transmission] = contacts * (r0 / radius)[:, None, None]

    arrays = {key: np.atleast_3d(value).transpose(1, 2, 0).copy() for key, value in values.items()}
    kernels = {}
    written = dict.fromkeys(set(arrays) - {"mean"}, "1 + 0 * k")
    if "mean" in arrays:
        shape = np.full((1, 1, 1), draws.rng.choice([1, 2, 2.5, 4]))
        kernels = {"f": Kernel("gamma", {"mean": arrays.pop("mean"), "shape": shape})}
        written["f"] = {"kernel": "exponential", "mean": 1}
    study = load_study(
        {"model": name, "groups": groups, "functions": functions, "parameters": written}
    )
    (batch,) = study.batches(np.arange(1))
    instances = replace(batch.instances, count=count, values=arrays, kernels=kernels)
    state = draws.start(study.model.compartments, study.model.infected)
    return Sample(instances, Start(state.transpose(1, 2, 0).copy()), r0)
