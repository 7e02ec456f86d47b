"""The memory that a worker needs for a study, and the refusal of a study that would not fit.

The constants are fitted to the peak resident memory of the built-in models, and err on the high
side. `make test-faults` measures it again.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from epiphase.base.errors import InputError, Place
from epiphase.cube.layout import Layout
from epiphase.model.expr.evaluate import evaluate
from epiphase.model.expr.tree import Per
from epiphase.model.instances import Instances
from epiphase.sweep.execution import Execution
from epiphase.sweep.sizing import choose_blocks, size_in_words

#: Python, the libraries and the compiled kernels.
START_BYTES = 300 * 10**6
#: For each term of a sum over pairs of groups: its entries in the Jacobians, their factors, the
#: index arrays of both, and the solver's lanes. Further points of a block share most of these.
TERM_BYTES, FURTHER_TERM_BYTES = 1500, 150
#: For each pair of groups, coupled or not, in each per-pair parameter and what is derived from it.
PAIR_BYTES = 40
#: Results are held as computed and as stored. One start's or one array's are copied this many
#: times more, by the Lyapunov function or by compression, and more again to compare delay chains.
WHOLE_COPIES, PART_COPIES, DELAY_COPIES = 2, 3.5, 4
#: A discretised delay makes each term depend on all its nodes, and adds to each group's states.
#: How finely it will be discretised is not known beforehand, so these are the least certain.
DELAY_FACTOR, DELAY_GROUP_BYTES = 10, 10**6
#: Any machine has this much, and asking for its limit takes a slow import.
SURELY_AVAILABLE_BYTES = 10**9


def worker_bytes(layout: Layout, block_points: int) -> int:
    """Return the likely peak memory of a process that solves a block of this many points."""
    return START_BYTES + sum(_needs(layout, block_points))


@np.errstate(all="ignore")
def _needs(layout: Layout, block_points: int) -> tuple[int, int]:
    """Return the bytes for the block's results, and for the coupling between its groups."""
    study, model = layout.study, layout.study.model
    parts = min(len(study.start_labels), len(model.compartments))
    copies = WHOLE_COPIES + PART_COPIES / parts
    copies += DELAY_COPIES / len(study.start_labels) if model.kernels else 0
    # The first point alone would often have a swept rate of 0.
    points = {0, study.size // 2, study.size - 1}
    coupling = max(
        _coupling_bytes(batch.instances, block_points)
        for point in points
        for batch in study.batches(np.array([point]))
    )
    return int(copies * layout.point_bytes * block_points), coupling


def _coupling_bytes(instances: Instances, block_points: int) -> int:
    # These imports load SciPy, which a workflow with nothing to do should not wait for.
    from epiphase.delay.chains import has_exact_chains

    model, groups = instances.model, len(instances.groups)
    sums = _terms(instances) * (TERM_BYTES + FURTHER_TERM_BYTES * (block_points - 1))
    # A term that reads a staged compartment depends on each of its stages.
    sums *= max(map(len, model.stages.values()), default=1)
    if model.kernels and not has_exact_chains(instances).all():
        sums = DELAY_FACTOR * sums + DELAY_GROUP_BYTES * groups
    matrices = max(1, sum(parameter.per is Per.PAIR for parameter in model.parameters.values()))
    # A written next-generation matrix is a limit, whose series has several terms for each pair.
    matrices += 0 if model.next_generation is None else 2
    return sums + PAIR_BYTES * matrices * groups**2 * block_points


def _terms(instances: Instances) -> int:
    """Return how many terms of the sums over groups are not zero, at a single point.

    A total over all groups couples each of its terms to every group, and totals share those places.
    """
    from epiphase.system.bodies import may_be_nonzero
    from epiphase.system.program import constant_symbol, program_of
    from epiphase.system.system import parameters_and_masses

    values, n = parameters_and_masses(instances), len(instances.groups)
    counts = {"sum": [0], "total": [0]}
    for assignment in program_of(instances.model, False).assignments:
        if assignment.kind in counts:
            nonzero = {
                constant_symbol(i).name: evaluate(node, values, instances.groups)[..., 0] != 0
                for i, node in enumerate(assignment.constants)
            }
            present = np.broadcast_to(may_be_nonzero(assignment.bodies[0], nonzero), (n, n))
            counts[assignment.kind].append(int(np.count_nonzero(present)))
    return sum(counts["sum"]) + max(counts["total"])


def require_enough(layout: Layout, execution: Execution) -> None:
    """Refuse a new study if a block of it would not fit in a worker."""
    workers_that_fit(layout, choose_blocks(layout, execution.block_points).tile_points, execution)


def workers_that_fit(layout: Layout, block_points: int, execution: Execution) -> int | None:
    """Return how many workers the memory holds, or None if it sets no limit that we know.

    The study is refused if it would not hold one.
    """
    results, coupling = _needs(layout, block_points)
    needed = START_BYTES + results + coupling
    available, holder, more = _available(execution, needed)
    if available is None:
        return None
    if needed <= available:
        return available // needed
    study = layout.study
    less = "Store fewer times or starts."
    if coupling > results:
        less = f"Use fewer than {len(study.groups):,} groups, or couple fewer pairs of them."
    raise InputError(
        f"a worker needs about {size_in_words(needed)} of memory for this study, "
        f"and {holder} {size_in_words(available)}",
        Place(study.place.file) if study.place else None,
        f"{less if needed > 2 * START_BYTES else ''} {more}".strip(),
    )


def _available(execution: Execution, needed: int) -> tuple[int | None, str, str]:
    """Return the bytes that there are, whose they are, and how to get more."""
    megabytes = -(-needed // 10**8) * 100
    if execution.is_local and execution.memory_mb:
        more = (
            f"To allow it, give Snakemake `--set-resources solve:mem_mb={megabytes}`, "
            f"or `epiphase run` the option `--memory-mb {megabytes}`."
        )
        return execution.memory_mb * 10**6, "the run is allowed", more
    if execution.is_local and needed * execution.local_workers > SURELY_AVAILABLE_BYTES:
        from distributed.system import MEMORY_LIMIT

        more = (
            "It can run on a cluster with larger nodes; to try it here all the same, give "
            f"`epiphase run` the option `--memory-mb {megabytes}`."
        )
        return MEMORY_LIMIT, "this machine has", more
    if execution.client is None and not (execution.is_local or execution.is_address):
        from dask.utils import parse_bytes

        from epiphase.sweep.dask.job_settings import settings_of

        job = settings_of(execution)
        # dask-jobqueue says what is wrong with a setting that cannot be read.
        with suppress(ValueError, TypeError, AttributeError):
            more = f"To allow it, raise the job's `memory` to {megabytes} MB for each process."
            return parse_bytes(job["memory"]) // job["processes"], "a job gives each", more
    return None, "", ""
