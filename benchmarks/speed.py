"""The solver beside other libraries, on one core and in one run; then its cost with many patches.

    python benchmarks/speed.py [--workloads A B C] [--peers numbalsoda ...] [--parts ...]

Times are of the processor, and the least of three repeats. Errors are the largest over the first
instances of |y - reference| / (|reference| + 1e-4), which is how the peers' tolerances weigh them.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

if __name__ == "__main__":
    # Before any library starts its threads.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import numpy as np
import workloads
from peers import ATOL, PEERS, RTOL, scipy_solver

from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.batches import trajectories
from epiphase.study.load import load_study
from epiphase.sweep.batch import Results, compute
from epiphase.sweep.catalogue import layout_of

#: Instances whose error is measured; every solver is given at least these.
CHECKED = {"A": 256, "B": 256, "C": 32}
#: A repeat is made about this long, if the workload has enough instances.
SECONDS = 0.5
TOLERANCES = (
    *(m * 10.0**e for e in (-4, -5, -6) for m in (5, 2, 1)),
    SolverSettings.rtol,
    1e-8,
    1e-9,
)
TARGETS = {"A": 10, "B": 5, "C": 2}
PATCH_POINTS = 32


@dataclass(frozen=True)
class Result:
    library: str
    method: str
    seconds: float
    error: float
    compiling: float


def timed(work):
    began = time.process_time()
    value = work()
    return time.process_time() - began, value


def measure(library, method, prepare, total, reference):
    """`prepare()` gives `solver(count)`, which gives the end states of the first instances."""
    checked = len(reference)
    preparing, solver = timed(prepare)
    first, ends = timed(lambda: solver(checked))
    again, _ = timed(lambda: solver(checked))
    count = checked * int(np.clip(SECONDS / again, 1, total // checked))
    seconds = (
        again if again > 4 * SECONDS else min(timed(lambda: solver(count))[0] for _ in range(3))
    )
    error = np.abs(ends[:, : reference.shape[1]] - reference) / (np.abs(reference) + ATOL / RTOL)
    return Result(library, method, seconds / count, error.max(), max(preparing + first - again, 0))


def compare(key, libraries):
    workload = getattr(workloads, key)
    study = load_study(workload.study)
    everything = np.arange(study.size)
    parameters = np.stack(list(study.coordinates(everything).values()), axis=1)
    reference = scipy_solver(workload, "LSODA", 1e-12, 1e-18)(parameters[: CHECKED[key]])
    (batch,) = study.batches(everything)
    (start,) = batch.starts.values()

    def own(rtol):
        def solver(count):
            points = everything[:count]
            chosen = (batch.instances.take(points), start.take(points))
            ends = trajectories(*chosen, [workload.end], SolverSettings(rtol=rtol))
            return ends.reshape(count, -1)

        return measure("epiphase", f"rtol {rtol:g}", lambda: solver, study.size, reference)

    def peer(library, method):
        def prepare():
            solver = PEERS[library][0](workload, method)
            return lambda count: solver(parameters[:count])

        return measure(library, method, prepare, study.size, reference)

    ours = [own(rtol) for rtol in TOLERANCES]
    default = ours[TOLERANCES.index(SolverSettings.rtol)]
    print(f"\n{workload.name}\n")
    print(
        "| Solver | µs an instance | Error | Compiling, s | epiphase at no more error | Speed-up |"
    )
    print("|---|---|---|---|---|---|")
    print(f"| epiphase, default | {default.seconds * 1e6:,.2f} | {default.error:.0e} | | | |")
    for library in libraries:
        try:
            best = min((peer(library, m) for m in PEERS[library][1][key]), key=lambda r: r.seconds)
        except ImportError as error:
            print(f"| {library} | NOT MEASURED: {error} | | | | |")
            continue
        match = min(
            (r for r in ours if r.error <= best.error), key=lambda r: r.seconds, default=None
        )
        cells = ["none is as accurate", ""]
        if match is not None:
            ratio = best.seconds / match.seconds
            verdict = f" (target {TARGETS[key]}: {'met' if ratio >= TARGETS[key] else 'MISSED'})"
            cells = [
                f"{match.seconds * 1e6:,.2f} µs, {match.error:.0e} ({match.method})",
                f"{ratio:,.1f}{verdict * (library == 'numbalsoda')}",
            ]
        print(
            f"| {library}, {best.method} | {best.seconds * 1e6:,.1f} | {best.error:.0e} |",
            f"{best.compiling:.1f} | {' | '.join(cells)} |",
            flush=True,
        )


def whole_points(n, points):
    """Seconds for all that a cube stores of a point: the outcome, R0, equilibria and theorem."""
    study = load_study(workloads.patches(n, points).study | {"time": {"end": 3000, "points": 0}})
    layout, chosen = layout_of(study), np.arange(points)
    results = Results.blank(layout, points)
    seconds, _ = timed(lambda: compute(layout, chosen, results, chosen))
    assert results.values["agrees"].all(), results.errors
    return seconds / points


def first_compile(n):
    """From an empty cache, less the time that the same takes from a full one."""
    script = f"import speed; speed.whole_points({n}, 1); print(speed.time.process_time())"
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"EPIPHASE_CACHE": folder, "NUMBA_CACHE_DIR": folder}
        cold, warm = (
            subprocess.check_output(
                [sys.executable, "-c", script], env=environment, cwd=Path(__file__).parent
            )
            for _ in range(2)
        )
    return float(cold) - float(warm)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parts = ("peers", "patches", "compile")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--workloads", nargs="+", choices=list(TARGETS), default=list(TARGETS))
    parser.add_argument("--peers", nargs="*", choices=list(PEERS), default=list(PEERS))
    options = parser.parse_args()
    for key in options.workloads if "peers" in options.parts else ():
        compare(key, options.peers)
    if "patches" in options.parts:
        print("\nC with R0, equilibria and classification\n")
        costs = []
        for n in (100, 1000):
            whole_points(n, 1)
            costs.append(whole_points(n, PATCH_POINTS))
            print(f"{n:>5} patches: {costs[-1] * 1e3:.1f} ms an instance", flush=True)
        print(f"Ratio {costs[1] / costs[0]:.1f} (target: at most 30)")
    if "compile" in options.parts:
        print("\nFirst compile of sir_movement with all shared kernels (target: at most 20 s)\n")
        for n in (100, 1000):
            print(f"{n:>5} patches: {first_compile(n):.1f} s", flush=True)


if __name__ == "__main__":
    main()
