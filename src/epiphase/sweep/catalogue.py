"""Which modules fill a cube, and in what order."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING

from epiphase.cube.layout import Layout
from epiphase.cube.variables import Variable
from epiphase.sweep.analyses import observed, refine, sensitivity, sobol, theorems, threshold

if TYPE_CHECKING:
    from epiphase.study.description import Study

#: These follow `observed` and the prediction.
#: Each has `variables(study)` and `compute(context)`, and sees the results of those before it.
ANALYSES: tuple[ModuleType, ...] = (threshold, sensitivity, theorems)

#: These run once every point is solved, and read the cube. Each has `variables(study)`, and
#: either `compute(study, cube, points)`, which is a task for each block, or, for variables of the
#: whole study, `compute_whole(study, cube, map_tasks)`, where `map_tasks(function, items)` returns
#: each `function(study, item)` from the workers. `cube/store.py` knows their variables by name.
SECOND_STAGES: tuple[ModuleType, ...] = (refine, sobol)


RAISED_ERROR = Variable(
    "raised_error", (), "an error cut the computation short", "bool", on_failure=1
)
UNRESOLVED = Variable(
    "trajectory_unresolved", ("start",), "the finest delay lines disagree on the trajectory", "bool"
)
CUT_SHORT = Variable(
    "window_cut_short", ("start",), "the solver stopped before the stored window's end", "bool"
)
CUT_SHORT_WARNING = (
    "The solver did not reach the end of the window, and the rest is NaN. Unless the run failed or "
    "is unbounded, raise `solver.max_steps` or end the window earlier."
)


def layout_of(study: Study) -> Layout:
    modules = (observed, *ANALYSES, *SECOND_STAGES)
    variables = [variable for module in modules for variable in module.variables(study)]
    if study.model.kernels and len(study.times):
        variables.append(UNRESOLVED)
    if len(study.times) or study.analyses.outbreak:
        variables.append(CUT_SHORT)
    return Layout(study, [*variables, RAISED_ERROR])


def arrays_of(layout: Layout, module: ModuleType) -> list[str]:
    return [layout.names.variables[variable.name] for variable in module.variables(layout.study)]


def first_stage_arrays(layout: Layout) -> list[str]:
    later = {name for module in SECOND_STAGES for name in arrays_of(layout, module)}
    return [name for name in layout.stored_variables if name not in later]
