"""What a delay costs: 50 x 50 grids across the threshold, beside an ODE's and beside jitcdde.

    python benchmarks/delays.py [--points 50] [--parts grids jitcdde]

Times are of one processor core, the least of three repeats, and leave out compiling.
"""

import argparse
import os
import tempfile
import time
import warnings
from contextlib import chdir
from functools import partial

if __name__ == "__main__":
    # Before any library starts its threads.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import numpy as np

from epiphase.base.outcomes import Outcome
from epiphase.base.solver_settings import SolverSettings
from epiphase.integrate.batches import trajectories
from epiphase.observe.batches import observe
from epiphase.study.load import load_study
from epiphase.sweep.batch import Results, compute
from epiphase.sweep.catalogue import layout_of

RECRUITMENT, DEATH, ONSET, RECOVERY = np.array([1, 2]), 0.1, np.array([0.5, 0.3]), 0.2
MIXING = np.array([[0.1, 0.016], [0.03, 0.04]])
SUSCEPTIBLE, EXPOSED = [10.0, 20.0], [0.1, 0.01]
#: R0 is this times the swept factor c, for any kernel of mass 1.
R0_PER_FACTOR = max(
    abs(np.linalg.eigvals(MIXING * (RECRUITMENT / DEATH / (DEATH + ONSET))[:, None]))
)

KERNELS = {
    "gamma, shape 2.5": {"kernel": "gamma", "shape": 2.5, "mean": "tau"},
    "fixed": {"kernel": "fixed", "mean": "tau"},
}
#: The ordinary SEIR model with an infectious period of tau, which has the same R0.
SEIR = {
    "compartments": ["S", "E", "I", "R"],
    "infected": ["E", "I"],
    "parameters": {"Lambda": "group", "epsilon": "group", "beta": "pair"}
    | {"d_S": "scalar", "tau": "scalar"},
    "definitions": {"incidence": "S * sum(beta[k, j] * I[j] / (epsilon[j] * tau))"},
    "equations": {
        "S": "Lambda - incidence - d_S * S",
        "E": "incidence - (d_S + epsilon) * E",
        "I": "epsilon * E - I / tau",
        "R": "(1 / tau - d_S) * I - d_S * R",
    },
    "new_infections": {"E": "incidence"},
}
#: The most that a delay may cost, in ODE grids.
TARGET = 20
#: Points of the grid that jitcdde solves.
SAMPLED = 100


def axes(points):
    """Values of R0, and mean delays."""
    return np.linspace(0.5, 2.5, points), np.linspace(0.5, 10, points)


def grid(kernel, r0, delays):
    """With no kernel, of the ordinary SEIR model."""
    parameters = {
        "Lambda": RECRUITMENT.tolist(),
        "d_S": DEATH,
        "epsilon": ONSET.tolist(),
        "mixing": MIXING.tolist(),
        "beta": "c * mixing",
    }
    return load_study(
        {
            "model": "seir_delay" if kernel else SEIR,
            "groups": 2,
            "parameters": parameters | ({"f": kernel, "gamma": RECOVERY} if kernel else {}),
            "sweep": {"c": (r0 / R0_PER_FACTOR).tolist(), "tau": delays.tolist()},
            "starts": {"seeded": {"S": SUSCEPTIBLE, "E": EXPOSED}},
            "time": {"end": 100, "points": 101},
        }
    )


def runs_of(study, points):
    (batch,) = study.batches(points)
    return batch.instances, batch.starts["seeded"]


def mistakes(study, points, outcomes):
    """How many outcomes contradict the theorem, and how many are open away from the threshold."""
    r0 = R0_PER_FACTOR * study.coordinates(points)["c"]
    is_open = np.isin(outcomes, (Outcome.UNDECIDED, Outcome.FAILED))
    wrong = ~is_open & (outcomes != np.where(r0 > 1, Outcome.ENDEMIC, Outcome.DISEASE_FREE))
    return int(wrong.sum()), int((is_open & (np.abs(r0 - 1) > 1e-3)).sum())


def timed(work):
    seconds = []
    for _ in range(3):
        began = time.process_time()
        value = work()
        seconds.append(time.process_time() - began)
    return min(seconds), value


def costs(study):
    """Seconds for the outcomes, the trajectories and all that a cube stores; and the outcomes."""
    points, layout = np.arange(study.size), layout_of(study)
    runs = runs_of(study, points)
    classifying, seen = timed(lambda: observe(*runs, study.solver))
    sampling, _ = timed(lambda: trajectories(*runs, study.times, study.solver))
    whole, _ = timed(lambda: compute(layout, points, Results.blank(layout, study.size), points))
    return np.array([classifying, sampling, classifying + sampling, whole]), seen.outcome


def compare_grids(points):
    print(f"\n{points} x {points} points; seconds, and in brackets as a multiple of the ODE's\n")
    print("| Kernel | Wrong | Undecided | Outcomes | Trajectories | Both | Whole cube |")
    print("|---|---|---|---|---|---|---|")
    ordinary, ratios = None, {}
    for name, kernel in {"none (ODE)": None, **KERNELS}.items():
        study = grid(kernel, *axes(points))
        seconds, outcomes = costs(study)
        ordinary = seconds if kernel is None else ordinary
        ratios[name] = seconds / ordinary
        cells = [f"{s:.2f} ({ratio:.1f})" for s, ratio in zip(seconds, ratios[name], strict=True)]
        wrong, undecided = mistakes(study, np.arange(study.size), outcomes)
        print(f"| {name} | {wrong} | {undecided} | {' | '.join(cells)} |", flush=True)
    print()
    for name in KERNELS:
        both, whole = ("met" if ratio <= TARGET else "MISSED" for ratio in ratios[name][2:])
        print(f"Target of {TARGET} for {name}: {both} for solving, {whole} for the whole cube")


def jitcdde_solver(longest):
    """Compiled once, with c and tau as control parameters. It is spared I and R."""
    import symengine
    from jitcdde import jitcdde, t, y

    c, tau = symengine.symbols("c tau")
    new = [c * y(k) * sum(MIXING[k, j] * y(2 + j, t - tau) for j in range(2)) for k in range(2)]
    rates = [RECRUITMENT[k] - new[k] - DEATH * y(k) for k in range(2)]
    rates += [new[k] - (DEATH + ONSET[k]) * y(2 + k) for k in range(2)]
    dde = jitcdde(rates, control_pars=[c, tau], max_delay=longest, verbose=False)
    # Its build would otherwise read this project's pyproject.toml.
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        dde.compile_C(simplify=False)

    def one(parameters, times, rtol):
        dde.purge_past()
        dde.constant_past(SUSCEPTIBLE + EXPOSED)
        dde.set_parameters(*parameters)
        dde.set_integration_parameters(rtol=rtol, atol=1e-3 * rtol, first_step=0.01, min_step=1e-14)
        dde.adjust_diff(1e-8)
        return [dde.integrate(moment) for moment in times]

    def solver(parameters, times, rtol):
        with warnings.catch_warnings():
            # It remarks on each stored time that one step has already passed.
            warnings.simplefilter("ignore")
            return np.array([one(row, times, rtol) for row in parameters])

    return solver


def compare_jitcdde(points):
    study = grid(KERNELS["fixed"], *axes(points))
    chosen = np.random.default_rng(0).permutation(study.size)[:SAMPLED]
    parameters = np.stack(list(study.coordinates(chosen).values()), axis=1)
    try:
        peer = partial(jitcdde_solver(parameters[:, 1].max()), parameters)
    except (ImportError, SystemExit) as error:  # the latter is from a missing C compiler
        print(f"\njitcdde NOT MEASURED: {error}")
        return
    print(f"\nThe fixed delay beside jitcdde, which solves {len(chosen)} of the points")
    compare_outcomes(study, chosen, peer)
    compare_trajectories(study, chosen, peer)


def verdict(speed_up):
    return f"{speed_up:.1f} (target 1: {'met' if speed_up > 1 else 'MISSED'})"


def compare_outcomes(study, chosen, peer):
    """jitcdde has no classifier, so it gets the usual rule: is E above 1e-6 at a late time?"""
    everything = np.arange(study.size)
    ours, seen = timed(partial(observe, *runs_of(study, everything), study.solver))
    ours /= study.size
    print("\n| Outcomes | ms a point | Wrong | Speed-up |\n|---|---|---|---|")
    print(f"| epiphase | {ours * 1e3:.2f} | {mistakes(study, chosen, seen.outcome[chosen])[0]} | |")
    for end in (300, 1000):
        seconds, last = timed(partial(peer, [end], 1e-6))
        seconds /= len(chosen)
        persists = last[:, 0, 2:].max(axis=1) > 1e-6
        wrong, _ = mistakes(
            study, chosen, np.where(persists, Outcome.ENDEMIC, Outcome.DISEASE_FREE)
        )
        print(
            f"| jitcdde to t = {end} | {seconds * 1e3:.2f} | {wrong} | {verdict(seconds / ours)} |"
        )


def compare_trajectories(study, chosen, peer):
    """Errors are in S and E, beside jitcdde at rtol 1e-11, and relative down to 1 % of the peak."""
    runs, times = runs_of(study, np.arange(study.size)), study.times[1:]
    reference = peer(times, 1e-11)
    scale = np.maximum(np.abs(reference), 0.01 * np.abs(reference).max(axis=1, keepdims=True))

    def error(values):
        return (np.abs(values.reshape(reference.shape) - reference) / scale).max()

    print("\n| Trajectories | ms a point | Error | Speed-up at no more error |\n|---|---|---|---|")
    ours = []
    for rtol in (1e-5, 3e-6, 1e-6, 3e-7, SolverSettings.rtol, 1e-8):
        seconds, values = timed(partial(trajectories, *runs, times, SolverSettings(rtol)))
        seconds, reached = seconds / study.size, error(values[chosen, :, :2])
        ours.append((seconds, reached))
        print(f"| epiphase, rtol {rtol:g} | {seconds * 1e3:.2f} | {reached:.0e} | |", flush=True)
    for rtol in (1e-5, 1e-6, 1e-7, 1e-8):
        seconds, values = timed(partial(peer, times, rtol))
        seconds, reached = seconds / len(chosen), error(values)
        match = min((cost for cost, own in ours if own <= reached), default=None)
        ratio = verdict(seconds / match) if match else "none is as accurate"
        print(f"| jitcdde, rtol {rtol:g} | {seconds * 1e3:.2f} | {reached:.0e} | {ratio} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parts = {"grids": compare_grids, "jitcdde": compare_jitcdde}
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--points", type=int, default=50, help="on each axis")
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options.points)


if __name__ == "__main__":
    main()
