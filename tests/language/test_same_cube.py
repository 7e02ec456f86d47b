"""Random models give one cube, however they are written."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

OPTIONAL = [("R", "S"), ("I", "S"), ("S", "R"), ("E", "R"), ("I", None)]
ANALYSES = {"elasticities": True, "type_reproduction": True, "outbreak": True}
TIME = {"end": 10, "points": 4}


def assert_same(first, second, names):
    assert (first["R0"] < 1).any() and (first["R0"] > 1).any()
    for name in names:
        assert_allclose(first[name], second[name], rtol=2e-5, atol=1e-8, err_msg=name)


@pytest.mark.parametrize("seed", range(3))
def test_as_flows_and_as_equations(stored, seed):
    rng = np.random.default_rng(seed)
    chosen = [OPTIONAL[i] for i in rng.choice(len(OPTIONAL), 2, replace=False)]
    moves = [("E", "I"), ("I", "R"), *chosen]
    infection = rng.choice(
        ["S * sum(C[k, j] * I[j])", "S * sum(C[k, j] * I[j] / (S + E + I + R)[j])"]
    )
    flows = [
        {"to": "S", "rate": "mu"},
        {"from": "S", "to": "E", "rate": f"b * {infection}", "infection": True},
    ]
    flows += [{"from": a, "to": b, "rate": f"p{i} * {a}"} for i, (a, b) in enumerate(moves)]
    flows += [{"from": name, "rate": f"mu * {name}"} for name in "SEIR"]
    equations = dict.fromkeys("SEIR", "0")
    for flow in flows:
        for end, sign in (("from", "-"), ("to", "+")):
            if flow.get(end):
                equations[flow[end]] += f" {sign} {flow['rate']}"
    mover, ager = rng.choice(list("SEIR"), 2)
    flows.append({"from": mover, "to": f"{mover}[j]", "rate": f"M[k, j] * {mover}"})
    equations[mover] += f" + sum(M[j, k] * {mover}[j]) - sum(M[k, j] * {mover})"
    flows.append({"from": ager, "to": f"{ager}[k + 1]", "rate": f"g * {ager}"})
    equations[ager] += f" + g[k - 1] * {ager}[k - 1] - g * {ager}"
    values = {f"p{i}": rng.uniform(0.3, 1, 3).tolist() for i in range(len(moves))}
    values |= {"g": [0.1, 0.2, 0], "mu": [0.2] * 3, "C": rng.random((3, 3)).tolist()}
    values["M"] = (0.1 * rng.random((3, 3))).tolist()
    kinds = {name: "pair" if name in "CM" else "group" for name in values} | {"b": "scalar"}
    model = {"compartments": list("SEIR"), "infected": ["E", "I"], "parameters": kinds}
    study = {
        "groups": 3,
        "parameters": values,
        "sweep": {"b": [0.1, 9]},
        "analyses": ANALYSES,
        "time": TIME,
    }
    # Each new form of equations would cost a compilation.
    study["solver"] = {"engine": "scipy"}
    primed = {
        f"d{name}/dt" if name in "SE" else f"{name}'": text for name, text in equations.items()
    }
    first = stored(study | {"model": model | {"flows": flows}})
    second = stored(
        study | {"model": model | {"equations": primed, "new_infections": {"E": flows[1]["rate"]}}}
    )
    assert_same(first, second, first)


@pytest.mark.parametrize("seed", range(4))
def test_with_index_sets_and_flattened(stored, seed):
    """S[a, r], I[a, r] and a reservoir W[a], against groups whose matrices are built with NumPy."""
    rng = np.random.default_rng(seed)
    ages, risks = rng.integers(1, 4), rng.integers(2, 4)
    C, P, w = rng.random((ages, ages)), rng.random((risks, risks)), rng.random((risks, ages))
    gamma, births = rng.uniform(0.5, 1, (ages, risks)), rng.uniform(0.5, 1, risks)
    shared = {"sweep": {"beta": [0.001, 3]}, "analyses": ANALYSES, "time": TIME}
    indexed = {
        "indices": {"age": ["a", "b"], "risk": ["r", "q"]},
        "compartments": {"S": ["age", "risk"], "I": ["age", "risk"], "W": "age"},
        "infected": ["I", "W"],
        "parameters": {
            "C": ["age", "age"],
            "P": ["risk", "risk"],
            "w": ["risk", "age"],
            "B": ["risk"],
        }
        | {"gamma": ["age", "risk"], "beta": "scalar"},
        "definitions": {"force[a, r]": "beta * (sum[b, q](C[a, b] * P[r, q] * I[b, q]) + W)"},
        "equations": {
            "S[b, q]": "B[q] * (b == 1) - (force[b, q] + 0.5) * S[b, q] + 0.3 * S[b - 1, q]",
            "I": "force * S - (gamma + 0.5) * I + 0.3 * I[a - 1, r]",
            "W": "sum[r](w[r, a] * I) - 2 * W",
        },
        "new_infections": {"I": "force * S"},
    }
    values = {"C": C, "P": P, "w": w, "gamma": gamma, "B": births}
    start = {"only": {"S": 1, "I": 0.01}}
    first = stored(
        shared
        | {"model": indexed, "groups": {"age": int(ages), "risk": int(risks)}, "starts": start}
        | {"parameters": {name: value.tolist() for name, value in values.items()}}
    )

    # Flattened, each group has a copy of its age's reservoir.
    flat = {
        "compartments": ["S", "I", "W"],
        "infected": ["I", "W"],
        "parameters": dict.fromkeys(["C", "w", "A"], "pair")
        | {"gamma": "group", "B": "group", "beta": "scalar"},
        "definitions": {"force": "beta * (sum(C[k, j] * I[j]) + W)"},
        "equations": {
            "S": "B - (force + 0.5) * S + sum(A[k, j] * S[j])",
            "I": "force * S - (gamma + 0.5) * I + sum(A[k, j] * I[j])",
            "W": "sum(w[k, j] * I[j]) - 2 * W",
        },
        "new_infections": {"I": "force * S"},
    }
    values = {
        "C": np.kron(C, P),
        "A": 0.3 * np.kron(np.eye(ages, k=-1), np.eye(risks)),
        "w": np.kron(np.eye(ages), np.ones((risks, risks))) * w.T.ravel(),
        "gamma": gamma.ravel(),
        "B": np.kron(np.eye(ages)[0], births),
    }
    second = stored(
        shared
        | {"model": flat, "groups": int(ages * risks), "starts": start}
        | {"parameters": {name: value.tolist() for name, value in values.items()}}
    )
    whole = ["R0", "outcome", "S", "I", "persists", "type_reproduction", "cumulative_infections"]
    whole += ["bifurcation", "elasticity_beta", "elasticity_gamma", "disease_free_state"]
    second["disease_free_state"][:, 2, np.arange(ages * risks) % risks > 0] = np.nan
    assert_same(first, second, whole)
    assert_allclose(first["W"][..., ::risks], second["W"][..., ::risks], rtol=2e-5, atol=1e-8)
    for a, b in itertools.product(range(ages), repeat=2):
        block = second["elasticity_C"].reshape(2, ages, risks, ages, risks)[:, a, :, b]
        assert_allclose(
            first["elasticity_C"][:, a * risks, b * risks], block.sum(axis=(1, 2)), atol=1e-8
        )
