"""Give a run that keeps moving its label, and store its means."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epiphase.base.arrays import Booleans, Floats
from epiphase.base.outcomes import Outcome, Reason
from epiphase.observe.classification import Classification
from epiphase.observe.faces import persisting
from epiphase.observe.pending_events import fires_on_the_way


@dataclass(frozen=True)
class Summary:
    """What is stored of a run's motion."""

    #: The mean of each state; 0 for those that die out, and infinite for an accumulator that grows.
    mean: Floats
    #: The components that die out.
    dying: Booleans
    #: The least and the greatest prevalence.
    prevalence: tuple[float, float]
    #: The time mean of the share of the hosts that is infected.
    infected_share: float


def label_motion(
    classification: Classification, run: int, summary: Summary, outcome: Outcome, reason: Reason
) -> bool:
    """Whether this label was given. If infection takes no part, the run is disease-free instead."""
    chosen = np.array([run])
    runs = classification.runs.take(chosen)
    dying = runs.components.by_state(summary.dying[:, None], False)
    limit = np.where(dying, 0.0, runs.true_state())
    # What dies out or goes on counting is no part of the motion, but may yet set off an event.
    counted = np.flatnonzero(np.isinf(summary.mean))
    limit[counted, 0] = summary.mean[counted]
    if fires_on_the_way(runs, limit, on_cycle=True)[0]:
        return False
    limit[: len(summary.mean), 0] = summary.mean
    persists = persisting(runs.system, np.nan_to_num(limit, posinf=0.0, neginf=0.0), runs.t)
    classification.describe(chosen, limit, persists)
    if not persists.any():
        reason = Reason.NEVER_INFECTED if runs.never_infected()[0] else Reason.EXPONENTIAL_DECAY
        classification.label(chosen, Outcome.DISEASE_FREE, reason)
        return False
    classification.label(chosen, outcome, reason)
    seen, number = classification.seen, classification.numbers[run]
    seen.prevalence_min[number], seen.prevalence_max[number] = summary.prevalence
    seen.infected_share[number] = summary.infected_share
    return True
