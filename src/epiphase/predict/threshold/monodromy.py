"""The growth over one period of a linear system x' = A(t) x.

Each step is two exponentials: the commutator-free method of order 4 of Blanes and Moan (2006).
It is exact for constant rates however fast, and growth is kept as a logarithm, so a trough may
be deeper than the smallest float. At an event, x is multiplied by the derivative of the jump.
"""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Booleans, Floats, Integers, ordered_sum
from epiphase.numerics.cache import kernel, subroutine
from epiphase.numerics.lu import plain
from epiphase.numerics.matrices import Jacobians
from epiphase.predict.threshold.orbit import Mesh, gauss

#: Up to this many states the whole matrix is carried through the period, and beyond it a vector.
_WHOLE_MATRIX = 12
#: The power method is tried this often before Arnoldi's, which takes twenty products at least.
_POWER_STEPS = 10
_CONVERGED = 1e-12
#: A Taylor series covers this spread of rates. With entries of both signs it then loses 3 digits.
_REACH = 4.0
_MOST_TERMS = 500
#: A vector cannot be carried by squaring, and beyond this many series a step would take too long.
_MOST_SERIES = 20_000


def exponents(values: Floats, mesh: Mesh) -> Floats:
    """From A's (entry, node, point) values to the (point, exponential, entry) of the method."""
    nodes, weights = gauss(mesh.nodes_per_step)
    by_step = values.reshape(len(values), len(mesh.lengths), len(nodes), values.shape[2])
    mixtures = (weights * (0.5 + tilt * (nodes - 0.5)) for tilt in (-2, 2))
    halves = [ordered_sum(by_step * mixture[:, None], axis=2) for mixture in mixtures]
    both = np.stack(halves, axis=2) * mesh.lengths[:, None]
    return plain(both.reshape(len(values), 2 * len(mesh.lengths), values.shape[2]).T)


def with_jumps(
    rows: Integers, columns: Integers, steps: Floats, jumps: Jacobians, mesh: Mesh
) -> tuple[Integers, Integers, Floats, Booleans]:
    """The rows, columns and steps with the jumps' matrices put in their places, and which they are.

    `jumps` has a column for each (jump, point). Its entries come after the others.
    """
    count, length, entries = steps.shape
    is_jump = np.insert(np.zeros(length, np.bool_), 2 * (mesh.jumps + 1), True)
    both = np.zeros((count, len(is_jump), entries + len(jumps.rows)))
    both[:, ~is_jump, :entries] = steps
    both[:, is_jump, entries:] = jumps.values.reshape(len(jumps.rows), len(mesh.jumps), count).T
    return np.append(rows, jumps.rows), np.append(columns, jumps.columns), both, is_jump


def log_radius(
    rows: Integers, columns: Integers, steps: Floats, present: Booleans, is_jump: Booleans
) -> Floats:
    """The logarithm of the greatest multiplier, on the (point, state) that are `present`.

    A step that `is_jump` is a factor itself, and any other is the logarithm of one.
    """
    count, size = present.shape
    rows, columns, steps = rows.astype(np.int64), columns.astype(np.int64), plain(steps)
    if size > _WHOLE_MATRIX:
        return np.array(
            [_by_vectors(rows, columns, steps[p], is_jump, present[p]) for p in range(count)]
        )
    matrices = plain(present[:, None] * np.eye(size))
    scales = np.array([_carry(rows, columns, steps[p], is_jump, matrices[p]) for p in range(count)])
    finite = np.isfinite(matrices.sum(axis=(1, 2)))
    multipliers = np.linalg.eigvals(np.where(finite[:, None, None], matrices, 0.0))
    radius = np.hypot(multipliers.real, multipliers.imag).max(axis=1)
    return np.where(finite, scales + np.log(radius), np.nan)


def _by_vectors(
    rows: Integers, columns: Integers, steps: Floats, is_jump: Booleans, present: Booleans
) -> float:
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    vector, growth = present[None].astype(float), np.nan
    for _ in range(_POWER_STEPS):
        before = vector.copy()
        growth = _carry(rows, columns, steps, is_jump, vector)
        if not np.abs(vector - before).max() > _CONVERGED:
            return growth

    def product(x: Floats) -> Floats:
        carried = np.array(x.reshape(1, -1) * present)
        return np.exp(_carry(rows, columns, steps, is_jump, carried) - growth) * carried[0]

    operator = LinearOperator((len(present),) * 2, product, dtype=np.float64)
    try:
        (multiplier,) = eigs(operator, 1, v0=vector[0], tol=_CONVERGED, return_eigenvectors=False)
    except ArpackError:
        return np.nan
    return growth + np.log(abs(multiplier))


@kernel("int64[::1], int64[::1], float64[:, ::1], boolean[::1], float64[:, ::1]")
def _carry(
    rows: Integers, columns: Integers, steps: Floats, is_jump: Booleans, vectors: Floats
) -> float:
    """Carry each row of `vectors` through the period, and return the log of the scale taken out."""
    count, size = vectors.shape
    diagonal, work, power = np.empty(size), np.empty((2, size)), np.empty((count, size))
    product = np.empty((count, size))
    scale = 0.0
    for number in range(len(steps)):
        entries = steps[number]
        if is_jump[number]:
            product[:] = 0.0
            for i in range(count):
                for e in range(len(rows)):
                    product[i, rows[e]] += entries[e] * vectors[i, columns[e]]
            scale += _rescale(product, vectors)
            if not product.any():
                return -np.inf
            continue
        diagonal[:] = 0.0
        for e in range(len(rows)):
            if rows[e] == columns[e]:
                diagonal[rows[e]] += entries[e]
        lift = -diagonal.min()
        spread = diagonal.max() + lift
        series = max(1.0, np.ceil(spread / _REACH))
        scale -= lift
        if count == size and 4 < series < np.inf:
            squarings = int(np.ceil(np.log2(series)))
            power[:] = np.eye(size)
            for row in power:
                _exponential(rows, columns, entries, lift, spread, 0.5**squarings, row, work)
            own = 0.0
            for _ in range(squarings):
                _multiply(power, power, product)
                own = 2 * own + _rescale(product, power)
            _multiply(vectors, power, product)
            scale += own + _rescale(product, vectors)
        elif series <= _MOST_SERIES:
            for _ in range(int(series)):
                for row in vectors:
                    _exponential(rows, columns, entries, lift, spread, 1 / series, row, work)
                scale += _rescale(vectors, vectors)
        else:
            vectors[:] = np.nan
            return np.nan
    return scale


@subroutine
def _exponential(
    rows: Integers,
    columns: Integers,
    entries: Floats,
    lift: float,
    spread: float,
    share: float,
    x: Floats,
    work: Floats,
) -> None:
    """x becomes exp(share (A + lift I)) x. The lift leaves no negative entry, so none cancels."""
    size, bound = len(x), 1.0
    for i in range(size):
        work[0, i] = x[i]
    small_terms = 0
    for order in range(1, _MOST_TERMS):
        for i in range(size):
            work[1, i] = lift * work[0, i]
        for e in range(len(rows)):
            work[1, rows[e]] += entries[e] * work[0, columns[e]]
        factor, term, total = share / order, 0.0, 0.0
        for i in range(size):
            work[0, i] = work[1, i] * factor
            x[i] += work[0, i]
            term, total = max(term, abs(work[0, i])), max(total, abs(x[i]))
        bound *= spread * factor
        # A state in small units hides behind the largest, until it has acted on that one.
        small_terms = small_terms + 1 if term <= 1e-15 * total else 0
        if small_terms >= 2 and bound <= 1e-15:
            return
    x[:] = np.nan


@subroutine
def _multiply(a: Floats, b: Floats, product: Floats) -> None:
    product[:] = 0.0
    for i in range(len(a)):
        for k in range(len(b)):
            for j in range(len(b)):
                product[i, j] += a[i, k] * b[k, j]


@subroutine
def _rescale(source: Floats, target: Floats) -> float:
    largest = 1e-300
    for value in source.flat:
        largest = max(largest, abs(value))
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j] / largest
    return np.log(largest)
