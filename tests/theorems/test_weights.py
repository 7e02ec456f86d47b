"""Kirchhoff weights and Perron vectors against enumeration and closed forms."""

import itertools
import math

import numpy as np
import pytest

from epiphase.numerics.graphs import components, irreducible, kirchhoff_weights
from epiphase.numerics.perron import left_perron_vector


def tree_sum(matrix, root):
    """The total weight of the trees in which each other group has one arc, leading to the root."""
    n = len(matrix)
    others = [k for k in range(n) if k != root]
    weights = []
    for targets in itertools.product(range(n), repeat=n - 1):
        step = dict(zip(others, targets, strict=True)) | {root: root}
        reached = others
        for _ in range(n):
            reached = [step[k] for k in reached]
        if all(k == root for k in reached):
            weights.append(math.prod(matrix[k, step[k]] for k in others))
    return math.fsum(weights)


def random_irreducible(rng, n, count, orders):
    present = (rng.random((n, n, count)) < 0.6) | np.roll(np.eye(n, dtype=bool), 1, 1)[..., None]
    return present * 10 ** rng.uniform(-orders / 2, orders / 2, (n, n, count))


def chain(forward, backward, diagonal=0.0):
    n = len(forward) + 1
    return (np.diag(forward, 1) + np.diag(backward, -1) + diagonal * np.eye(n))[..., None]


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("orders", [1, 30])
def test_weights_equal_the_sums_over_spanning_trees(n, orders):
    matrices = random_irreducible(np.random.default_rng(n), n, 6, orders)
    trees = np.array([[tree_sum(matrices[..., p], k) for p in range(6)] for k in range(n)])
    np.testing.assert_allclose(kirchhoff_weights(matrices), trees / trees.sum(0), rtol=1e-14)


@pytest.mark.parametrize("orders", [1, 30])
def test_a_chain_of_a_thousand_groups_is_in_detailed_balance(orders):
    forward, backward = 10 ** np.random.default_rng(0).uniform(-orders, 0, (2, 999))
    logarithms = np.concatenate([[0], np.cumsum(np.log(forward / backward))])
    exact = np.exp(logarithms - logarithms.max())
    weights = kirchhoff_weights(chain(forward, backward))[:, 0]
    np.testing.assert_allclose(weights, exact / exact.sum(), rtol=1e-10, atol=1e-300)


def test_a_ring_of_a_thousand_groups_across_thirty_orders():
    rates = 10 ** np.random.default_rng(1).uniform(-30, 0, 1000)
    weights = kirchhoff_weights(np.roll(np.diag(rates), 1, axis=1)[..., None])[:, 0]
    np.testing.assert_allclose(weights, 1 / rates / (1 / rates).sum(), rtol=1e-12)


def test_two_wells_are_weighed_across_a_barrier_beyond_the_range_of_floats():
    uphill = np.r_[np.full(20, 1e-30), np.ones(20)]
    weights = kirchhoff_weights(chain(uphill, uphill[::-1]))[:, 0]
    np.testing.assert_allclose(weights[[0, -1]], 0.5, rtol=1e-11)


def test_components_are_numbered_by_their_first_group():
    matrix = np.zeros((4, 4, 2))
    matrix[[0, 2, 1, 3], [2, 0, 0, 1]] = 1
    matrix[0, 3, 1] = 1
    assert components(matrix).T.tolist() == [[1, 2, 1, 3], [1, 1, 1, 1]]
    assert irreducible(matrix).tolist() == [False, True]
    for weights in (kirchhoff_weights(matrix), left_perron_vector(matrix)):
        assert np.isnan(weights[:, 0]).all()
        assert (weights[:, 1] > 0).all()


@pytest.mark.parametrize("n", [1, 2, 3, 12, 70])
@pytest.mark.parametrize("orders", [1, 30])
def test_every_entry_of_a_perron_vector_satisfies_its_equation(n, orders):
    matrices = random_irreducible(np.random.default_rng(n), n, 8, orders)
    vectors = left_perron_vector(matrices)
    ratios = np.einsum("kp,kjp->jp", vectors, matrices) / vectors
    assert (vectors > 0).all()
    np.testing.assert_allclose(ratios / ratios[0], 1, rtol=1e-11)
    np.testing.assert_allclose(vectors.sum(axis=0), 1)


def test_the_perron_vector_of_a_long_one_sided_chain():
    k = np.arange(1, 1001)
    exact = 1.1**k * np.sin(np.pi * k / 1001)
    vector = left_perron_vector(chain(np.full(999, 1.21), np.ones(999), 0.5))[:, 0]
    np.testing.assert_allclose(vector, exact / exact.sum(), rtol=1e-6)


@pytest.mark.parametrize("n", [2, 5, 70])
def test_the_perron_vector_of_F_over_V(n):
    rng = np.random.default_rng(n)
    F, moves = np.diag(rng.random(n) * (np.arange(n) > 0)), rng.random((n, n))
    V = np.diag(1 + moves.sum(axis=1)) - moves.T
    values, vectors = np.linalg.eig((F @ np.linalg.inv(V)).T)
    exact = vectors[:, values.real.argmax()].real
    found = left_perron_vector(F[..., None], V[..., None])[:, 0]
    np.testing.assert_allclose(found, exact / exact.sum(), rtol=1e-9)


@pytest.mark.parametrize("weigh", [kirchhoff_weights, left_perron_vector])
def test_a_point_has_the_same_weights_in_any_batch(weigh):
    matrices = random_irreducible(np.random.default_rng(2), 11, 20, 6)
    alone = np.hstack([weigh(matrices[..., [point]]) for point in range(20)])
    np.testing.assert_array_equal(weigh(matrices), alone)
