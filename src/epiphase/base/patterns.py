"""Sort the points of a batch by which of their numbers are zero."""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Booleans, Integers


def alike(pattern: Booleans | Integers) -> list[Integers]:
    """The points that share each distinct column of a (feature, point) array.

    Treating each such set by itself makes a point's result independent of its batch.
    """
    varying = pattern[(pattern != pattern[:, :1]).any(axis=1)]
    if not len(varying):
        return [np.arange(pattern.shape[1])] if pattern.shape[1] else []
    if varying.dtype == np.bool_:
        varying = np.packbits(varying, axis=0)
    columns = np.ascontiguousarray(varying.T)
    keys = columns.view(np.dtype((np.void, columns.strides[0])))[:, 0]
    _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.split(np.argsort(which, kind="stable"), np.cumsum(counts)[:-1])
