"""Classify seeded random instances of the built-ins, and compare with their theorems.

    python benchmarks/accuracy.py [--instances 120000] [--seed 0] [--families sis sir ...]

Exits with 1 if any is wrong or failed, or if more than 0.1% are undecided.
"""

import argparse
import math
import sys
import time
from collections import Counter

import numpy as np
from random_instances import FAMILIES, NEAR_RANGE, movement_is_unstable, sample

from epiphase.base.outcomes import Outcome, Reason
from epiphase.base.solver_settings import SolverSettings
from epiphase.observe.batches import observe

GROUPS = range(1, 11)
#: Instances of one draw share their pattern of contacts, so a draw is kept small.
DRAW = 250
COLUMNS = ("instances", "near 1", "cycles", "wrong", "failed", "undecided")


def score(family, groups, count, seed):
    """The counts for one draw. Each instance that is not right is printed."""
    drawn = sample(family, groups, count, seed)
    seen = observe(drawn.instances, drawn.start, SolverSettings())
    endemic = drawn.r0 > 1
    right = seen.outcome == np.where(endemic, Outcome.ENDEMIC, Outcome.DISEASE_FREE)
    counts = Counter(instances=count)
    if family == "sir_movement":
        for point in np.flatnonzero(endemic & (seen.outcome == Outcome.PERIODIC)):
            right[point] = movement_is_unstable(drawn.instances, point, seen.limit[point])
            counts["cycles"] += int(right[point])
    right &= (seen.persists == endemic[:, None]).all(axis=1)
    counts["near 1"] = int((np.abs(drawn.r0 - 1) <= NEAR_RANGE[1]).sum())
    for point in np.flatnonzero(~right):
        outcome, reason = Outcome(seen.outcome[point]), Reason(seen.reason[point])
        counts[
            {Outcome.FAILED: "failed", Outcome.UNDECIDED: "undecided"}.get(outcome, "wrong")
        ] += 1
        print(
            f"  sample({family!r}, {groups}, {count}, {seed})[{point}]:",
            f"R0 - 1 = {drawn.r0[point] - 1:.3g}, {outcome.name.lower()} ({reason.name.lower()})",
            flush=True,
        )
    return counts


def row(label, cells):
    print(f"| {label:<18} |", " | ".join(f"{cell:>9}" for cell in cells), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--instances", type=int, default=120_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    options = parser.parse_args()
    each = math.ceil(options.instances / len(options.families) / len(GROUPS))
    draws = math.ceil(each / DRAW)

    total = Counter()
    row("family", (*COLUMNS, "CPU s"))
    for family in options.families:
        counts, began = Counter(), time.process_time()
        for groups in GROUPS:
            for draw in range(draws):
                counts += score(family, groups, math.ceil(each / draws), 1000 * options.seed + draw)
        row(family, (*(counts[name] for name in COLUMNS), round(time.process_time() - began)))
        total += counts
    row("all", (*(total[name] for name in COLUMNS), round(time.process_time())))
    return total["wrong"] + total["failed"] > 0 or total["undecided"] > 1e-3 * total["instances"]


if __name__ == "__main__":
    sys.exit(main())
