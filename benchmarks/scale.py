"""The whole `epiphase run` command at scale: against SciPy, on two cores, and up to 10^6 points.

    python benchmarks/scale.py [--side 1000] [--times 21] [--folder DIR]

It takes a few minutes and about 1 GB of disk, and needs Linux and two idle cores. The study is a
two-group SIS model with c from 0.5 to 4 and delta from 4 to 20, which is stiff.
"""

import argparse
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

MU_S = np.array([1 / 85, 1 / 80])
MU_I = np.array([1 / 75, 1 / 70])
CONTACTS = np.array([[2.0, 3.0], [3.0, 4.0]])
SCIPY_POINTS = 500
#: A run of this side has two blocks and next to no work, so it times starting and stopping.
IDLE_SIDE = 4


@dataclass(frozen=True)
class Cost:
    points: int
    seconds: float
    #: The peak resident size of the largest process.
    megabytes: float


def study(side, times):
    return {
        "model": "sis",
        "groups": ["female", "male"],
        "parameters": {
            "beta": "c * (k + j)",
            "mu_S": MU_S.tolist(),
            "mu_I": MU_I.tolist(),
            "b": "mu_S",
        },
        "sweep": {
            "c": {"from": 0.5, "to": 4, "points": side},
            "delta": {"from": 4, "to": 20, "points": side},
        },
        "starts": {"seeded": {"S": 0.99, "I": 0.01}},
        "time": {"end": 2000, "points": times},
    }


def run(folder, side, cores, *options, times=0):
    """One run from nothing, with all its processes held to this many cores."""
    path, out = folder / "study.yaml", folder / "out"
    path.write_text(json.dumps(study(side, times)))
    command = [sys.executable, "-m", "epiphase", "run", path, "--out", out, "--cores", str(cores)]
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    with (folder / "log").open("w") as log:
        began = time.perf_counter()
        process = subprocess.Popen(
            [*command, *options],
            stdout=log,
            stderr=log,
            preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        )
        # Its greatest size includes that of the workers, for which it has waited in turn.
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
    if status:
        sys.exit((folder / "log").read_text())
    verdicts = json.loads((out / "summary.json").read_text())["verdicts"]
    shutil.rmtree(out)
    cost = Cost(side**2, seconds, usage.ru_maxrss * 1024 / 1e6)
    print(
        f"  {cost.points:>9,} points, {times:>3} times, --cores {cores} {' '.join(options):<29}"
        f"{seconds:6.1f} s {cost.megabytes:5.0f} MB; "
        f"{cost.points - verdicts['agrees']:,} do not agree with R0",
        flush=True,
    )
    return cost


def scipy_seconds_a_point():
    """A loop that only solves, as a user would write it."""

    def rates(_, state, beta, delta):
        susceptible, infected = state[:2], state[2:]
        net = susceptible * (beta @ infected) - delta * infected
        return np.concatenate([MU_S * (1 - susceptible) - net, net - MU_I * infected])

    drawn = np.random.default_rng(0).uniform([0.5, 4], [4, 20], (SCIPY_POINTS, 2))
    start = [0.99, 0.99, 0.01, 0.01]
    began = time.perf_counter()
    for c, delta in drawn:
        arguments = (c * CONTACTS, delta)
        solve_ivp(rates, (0, 2000), start, "LSODA", args=arguments, rtol=1e-6, atol=1e-10)
    return (time.perf_counter() - began) / SCIPY_POINTS


def measure(folder, side, times):
    idle = ("--no-figures", "--block-points", str(IDLE_SIDE**2 // 2))
    print("Filling the compile cache")
    run(folder, IDLE_SIDE, 2, times=times)
    print("Measuring")
    start_up = {cores: run(folder, IDLE_SIDE, cores, *idle).seconds for cores in (1, 2)}
    one, two = (run(folder, side, cores, "--no-figures") for cores in (1, 2))
    peer = scipy_seconds_a_point()
    print(f"  solve_ivp with LSODA: {peer * 1e6:,.0f} us a point")
    small, large = (run(folder, s, 2, times=times) for s in (round(side / math.sqrt(10)), side))
    gain = (one.seconds - start_up[1]) / (two.seconds - start_up[2])
    return [
        ("points a second, against SciPy's", peer * two.points / two.seconds, ">=", 100),
        ("two cores against one, start-up aside", gain, ">=", 1.7),
        ("time for ten times the points", large.seconds / small.seconds, "<=", 11),
        ("peak memory for ten times the points", large.megabytes / small.megabytes, "<=", 1.3),
        ("peak memory in GB", large.megabytes / 1000, "<=", 1.5),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=1000, help="values on each of the two axes")
    parser.add_argument("--times", type=int, default=21, help="stored times of a trajectory")
    parser.add_argument("--folder", type=Path, help="where to write (default: a temporary folder)")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        rows = measure(Path(folder), arguments.side, arguments.times)
    print("\n| Measure | Found | Target | |\n|---|---|---|---|")
    for name, found, relation, target in rows:
        met = found >= target if relation == ">=" else found <= target
        print(f"| {name} | {found:.3g} | {relation} {target} | {'met' if met else 'MISSED'} |")


if __name__ == "__main__":
    main()
