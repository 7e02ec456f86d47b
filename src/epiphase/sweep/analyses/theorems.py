"""What the model's theorem says of each run, and the numerical checks of its Lyapunov functions."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from epiphase.base.arrays import Integers
from epiphase.base.outcomes import Outcome
from epiphase.cube.variables import Variable, flags_of
from epiphase.model.theorem import Theorem, causes
from epiphase.predict.theorems.verdict import Verdict, after_recheck, verdicts
from epiphase.sweep.context import Context

if TYPE_CHECKING:
    from epiphase.predict.theorems.points import TheoremPoints
    from epiphase.study.description import Study

RUN = ("start",)
STATE = ("compartment", "group")
#: A contradiction is solved again to at least this tolerance, to rule out the solver's error.
RECHECK_RTOL = 1e-9

Values = dict[str, NDArray]


def variables(study: Study) -> list[Variable]:
    theorem = study.model.theorem
    reasons = causes(theorem)
    found = [
        Variable("theorem_applies", RUN, "the model's theorem covers this run", "bool"),
        Variable(
            "failed_hypothesis",
            RUN,
            "first hypothesis that fails",
            "int8",
            reasons,
            on_failure=reasons.index("no_theorem" if theorem is None else "no_R0"),
        ),
        Variable(
            "verdict",
            RUN,
            "observation against theory",
            "int8",
            flags_of(Verdict),
            on_failure=Verdict.UNDECIDED,
        ),
    ]
    if theorem is not None:
        found += _theorem_variables(theorem) + _lyapunov_variables(theorem, study)
    return found


def _theorem_variables(theorem: Theorem) -> list[Variable]:
    again = "outcome by the SciPy engine, of a run that contradicted the theorem"
    found = [Variable("rechecked_outcome", RUN, again, "int8", flags_of(Outcome))]
    if any(claim.graphs for claim in theorem.claims):
        meaning = "strongly connected component, numbered from 1"
        found.append(Variable("strong_component", ("group",), meaning, "int32"))
    for name in dict.fromkeys(name for claim in theorem.claims for name in claim.report):
        found.append(Variable(f"condition_{name}", (), f"least margin of the condition {name}"))
    if any(claim.is_weighted for claim in theorem.claims):
        found.append(Variable("lyapunov_weights", ("group",), "weight in the Lyapunov function"))
    return found


def _lyapunov_variables(theorem: Theorem, study: Study) -> list[Variable]:
    if all(claim.lyapunov is None for claim in theorem.claims):
        return []
    found = []
    if len(study.times):
        found += [
            Variable("lyapunov", (*RUN, "time"), "Lyapunov function"),
            Variable("lyapunov_increase", RUN, "largest increase of the Lyapunov function"),
            Variable("lyapunov_rises", RUN, "Lyapunov function rises beyond tolerance", "bool"),
            Variable("lyapunov_rise_time", RUN, "start of the largest rise", units=study.time_unit),
        ]
    if study.analyses.lyapunov_search:
        found += [
            Variable("lyapunov_derivative", (), "Lyapunov derivative at the worst state found"),
            Variable("lyapunov_counterexample", STATE, "state with a positive Lyapunov derivative"),
        ]
        if study.model.kernels:
            found.append(Variable("lyapunov_counterexample_past", STATE, "its constant past"))
    return found


def compute(context: Context) -> Values:
    study, known = context.study, context.values
    values = _blank(context)
    reasons = causes(study.model.theorem)
    values["failed_hypothesis"][:] = reasons.index("no_theorem")
    if study.model.theorem is not None:
        from epiphase.predict.theorems.points import settings

        values["failed_hypothesis"][np.isnan(known["R0"])] = reasons.index("no_R0")
        states = (known["disease_free_state"], known["endemic_state"])
        with np.errstate(all="ignore"):
            for points, setting in settings(
                context.instances, known["R0"], *states, study.time_end
            ):
                _check_hypotheses(context, points, setting, values)
                if setting.claim.lyapunov is not None:
                    _check_candidate(context, points, setting, values)
    values["theorem_applies"] = values["failed_hypothesis"] == 0
    _judge(context, values)
    return values


def _blank(context: Context) -> Values:
    study = context.study
    sizes = {
        "start": len(context.starts),
        "time": len(study.times),
        "compartment": len(study.model.compartments),
        "group": len(study.groups),
    }
    return {
        each.name: each.blank((context.instances.count, *(sizes[d] for d in each.dimensions)))
        for each in variables(study)
    }


def _check_hypotheses(
    context: Context, points: Integers, setting: TheoremPoints, values: Values
) -> None:
    from epiphase.predict.theorems.candidate import weights_of
    from epiphase.predict.theorems.hypotheses import first_failures, strong_components

    starts = [start.state.take(points, axis=-1) for start in context.starts.values()]
    values["failed_hypothesis"][points] = first_failures(setting, starts)
    if setting.claim.graphs:
        values["strong_component"][points] = strong_components(setting).T
    for name, margin in setting.claim.report.items():
        values[f"condition_{name}"][points] = setting.constant(margin).min(axis=(0, 1))
    if setting.claim.is_weighted:
        values["lyapunov_weights"][points] = weights_of(setting)[:, 0].T


def _check_candidate(
    context: Context, points: Integers, setting: TheoremPoints, values: Values
) -> None:
    from epiphase.predict.theorems.candidate import follow
    from epiphase.predict.theorems.search import search

    study = context.study
    for place, (label, paths) in enumerate(context.trajectories.items()):
        start = context.starts[label].take(points)
        course = follow(setting, start, paths[points], study.times, study.solver)
        values["lyapunov"][points, place] = course.values
        values["lyapunov_increase"][points, place] = course.increase
        values["lyapunov_rises"][points, place] = ~np.isnan(course.rise_time)
        values["lyapunov_rise_time"][points, place] = course.rise_time
    if study.analyses.lyapunov_search:
        finding = search(setting, study.analyses.lyapunov_search)
        values["lyapunov_derivative"][points] = finding.derivative
        values["lyapunov_counterexample"][points] = finding.state
        if study.model.kernels:
            values["lyapunov_counterexample_past"][points] = finding.past


def _judge(context: Context, values: Values) -> None:
    from epiphase.observe.batches import observe

    solver, known = context.study.solver, context.values
    second_opinion = replace(solver, engine="scipy", rtol=min(solver.rtol, RECHECK_RTOL))
    for place, start in enumerate(context.starts.values()):
        outcome, applies = known["outcome"][:, place], values["theorem_applies"][:, place]
        verdict = verdicts(outcome, known["predicted"], known["R0"], applies)
        points = np.flatnonzero(verdict == Verdict.CONTRADICTS_THEOREM)
        if points.size:
            again = observe(context.instances.take(points), start.take(points), second_opinion)
            values["rechecked_outcome"][points, place] = again.outcome
            verdict[points] = after_recheck(outcome[points], again.outcome)
        values["verdict"][:, place] = verdict
