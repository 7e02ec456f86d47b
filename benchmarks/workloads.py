"""The three workloads of the speed benchmark, each as a study and as a plain right-hand side."""

from collections.abc import Callable
from dataclasses import dataclass
from math import log

import numpy as np


@dataclass(frozen=True)
class Workload:
    name: str
    #: A study whose `sample` has the parameters, in the order in which `rates` takes them.
    study: dict
    #: `rates(y, p, out)`, in scalar arithmetic that numba, JAX and heyoka can all follow.
    rates: Callable
    start: np.ndarray
    end: float


def _sampled(points, **ranges):
    bounds = {name: {"from": low, "to": high} for name, (low, high) in ranges.items()}
    return {"method": "random", "points": points, "seed": 0, "ranges": bounds}


def _two_sex(y, p, out):
    for k in range(2):
        net = y[k] * p[0] * ((k + 2) * y[2] + (k + 3) * y[3]) - p[1] * y[2 + k]
        out[k] = (1 - y[k]) * (1 / (85 - 5 * k)) - net
        out[2 + k] = net - y[2 + k] * (1 / (75 - 5 * k))


A = Workload(
    "A: stiff, 2 groups",
    {
        "model": "sis",
        "groups": 2,
        "parameters": {
            "beta": "c * (k + j)",
            "mu_S": ["1/85", "1/80"],
            "mu_I": ["1/75", "1/70"],
            "b": "mu_S",
        },
        "sample": _sampled(20_000, c=(0.5, 4), delta=(4, 20)),
        "starts": {"seeded": {"S": 0.99, "I": 0.01}},
    },
    _two_sex,
    np.array([0.99, 0.99, 0.01, 0.01]),
    2000.0,
)


def _nonmonotone(y, p, out):
    first, second = y[4] / (1 + y[4] * y[4]), y[5] / (1 + y[5] * y[5])
    one = p[0] * y[0] * (first / 2 + second)
    two = p[0] * y[1] * (first * (2 / 3) + second * (1 / 3))
    out[0], out[1] = 2 - y[0] - one, 3 - y[1] - two
    out[2], out[3] = one - y[2] / 4, two - 3 * y[3]
    out[4], out[5] = y[2] / 2 - 2 * y[4], y[3] - y[5] * (1 / 3)


# The built-in model also carries R, which the peers are spared.
B = Workload(
    "B: not stiff, 2 groups",
    {
        "model": "seir_nonlinear",
        "groups": 2,
        "functions": {"phi(S)": "capacity - S", "f(S, I)": "S * I / (1 + I**2)"},
        "parameters": {
            "capacity": [2, 3],
            "gamma": ["1/2", 1],
            "alpha": [2, "1/3"],
            "mu": ["1/4", 3],
            "high": [["1/2", 1], ["2/3", "1/3"]],
            "beta": "factor * high",
        },
        "sample": _sampled(20_000, factor=(0.1, 2)),
        "starts": {"paper": {"S": [7, 5], "E": [3, 2], "I": [1.5, 1]}},
    },
    _nonmonotone,
    np.array([7, 5, 3, 2, 1.5, 1.0]),
    100.0,
)


def patches(n, points):
    """The geographic example of Cui (2019), with n patches."""
    near, far, mu = -log(0.85), -log(0.9), 1 / 80

    def rates(y, p, out):
        for k in range(n):
            size = y[k] + y[n + k] + y[2 * n + k]
            force = p[0] * y[n + k] / size
            for j in (k - 1, k + 1):
                if 0 <= j < n:
                    force += 0.01 * y[n + j] / (y[j] + y[n + j] + y[2 * n + j])
            s = 0.8 * mu * size - (force + mu) * y[k]
            i = force * y[k] - (mu + 0.5) * y[n + k]
            r = 0.2 * mu * size + 0.5 * y[n + k] - mu * y[2 * n + k]
            for j, rate in ((k - 2, far), (k - 1, near), (k + 1, near), (k + 2, far)):
                if 0 <= j < n:
                    s += rate * (y[j] - y[k])
                    i += rate * (y[n + j] - y[n + k])
                    r += rate * (y[2 * n + j] - y[2 * n + k])
            out[k], out[n + k], out[2 * n + k] = s, i, r

    seed = 0.001 * np.isin(np.arange(1, n + 1), (n // 2, n // 2 + 1))
    study = {
        "model": "sir_movement",
        "groups": n,
        "parameters": {
            "mu": "1/80",
            "gamma": "1/2",
            "p": 0.2,
            "m": "-log(0.85) * (abs(k - j) == 1) - log(0.9) * (abs(k - j) == 2)",
            "beta": "within * (k == j) + 0.01 * (abs(k - j) == 1)",
            "seed": "0.001 * (k == n / 2 or k == n / 2 + 1)",
        },
        "sample": _sampled(points, within=(0.4, 1.2)),
        "starts": {"paper": {"S": "1 - seed", "I": "seed"}},
    }
    return Workload(
        f"C: {n} patches", study, rates, np.concatenate([1 - seed, seed, 0 * seed]), 3000.0
    )


C = patches(50, 512)
