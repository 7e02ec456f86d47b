"""Whether an event may still fire in a run that seems to have reached its limit."""

from __future__ import annotations

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.integrate.events import seen_state
from epiphase.integrate.runs import RISEN, Runs
from epiphase.integrate.thresholds import FAINTEST_LOG_SIZE
from epiphase.system.events.jumps import margins

#: On its way in, a run may swing this many times further from an equilibrium than it is now.
_SWING = 100.0
#: What dies out, or counts for ever, is tried at sizes that differ from its own by these factors.
_LADDER = 10.0 ** np.concatenate([np.arange(1, 20), np.arange(20, 301, 10)])
#: Nearer than this, the run's distance from its limit is lost in rounding.
_ROUNDING = 1e-14


def fires_on_the_way(
    runs: Runs, limit: Floats, distance: Floats | float = 0.0, on_cycle: bool = False
) -> Booleans:
    """Whether a condition has, on the way to the (state, run) `limit`, another truth than now.

    States whose limit is zero or infinite are followed there, by factors of ten. A run that is at
    the relative `distance` from an equilibrium may spiral in, so all the others are also moved up
    and down by `_SWING` times that, together and one at a time. A run that is refused goes on, and
    either sets off the event or comes nearer.

    A run `on_cycle` may have stopped just before one of the cycle's own firings. That counts only
    if the dying or counting states brought it about, as a look one rung back on their way shows.
    """
    risen = (runs.holds == RISEN).any(axis=0)
    fires = risen & (not on_cycle)
    if not runs.system.margins:
        return fires
    size, distance = runs.system.compartment_states, np.broadcast_to(distance, runs.count)
    now = seen_state(runs.components, runs.state, runs.log_scale)[:size]
    floors = runs.error_floor(now if size == len(limit) else runs.true_state())[:size]
    for run in np.flatnonzero(~fires).tolist():
        with np.errstate(all="ignore"):
            states = _on_the_way(now[:, run], limit[:size, run], floors[:, run], distance[run])
        if risen[run]:
            back = np.where(limit[:size, run] == 0, _LADDER[0], 1.0)
            back[np.isinf(limit[:size, run])] = 1 / _LADDER[0]
            states = np.column_stack([states, now[:, run] * back])
        truths = margins(runs.system.take(np.array([run])), states, runs.t[run]) > 0
        fires[run] = (truths != truths[:, :1]).any()
    return fires


def _on_the_way(now: Floats, limit: Floats, floor: Floats, distance: float) -> Floats:
    """(state, sample), of which the first is the present state."""
    dies, counts = (limit == 0) & (now != 0), np.isinf(limit)
    centre = np.where(dies | counts, now, limit)[:, None]
    faded = np.maximum(np.abs(centre) / _LADDER, np.exp(FAINTEST_LOG_SIZE))
    counted = centre + np.sign(limit)[:, None] * np.minimum(
        (np.abs(centre) + floor[:, None]) * _LADDER, 1e300
    )
    samples = [
        now[:, None],
        centre,
        np.where(dies[:, None], faded, centre),
        np.where(counts[:, None], counted, centre),
        np.where(dies[:, None], faded, np.where(counts[:, None], counted, centre)),
    ]
    if distance > 0:
        swing = (
            _SWING * max(distance, _ROUNDING) * (np.abs(centre[:, 0]) + floor) * (centre[:, 0] != 0)
        )
        moves = np.hstack([np.diag(np.ones(len(now))), np.ones((len(now), 1))])
        rise = np.where(dies, _SWING * np.abs(now), swing)[:, None]
        fall = np.where(dies | counts, 0.0, np.minimum(swing, 0.999 * np.abs(centre[:, 0])))[
            :, None
        ]
        samples += [centre + moves * rise, centre - moves * fall]
    return np.hstack(samples)
