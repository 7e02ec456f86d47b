"""One step of the stiff method. With F the rates and s the time within the step, stage i solves

    (I / (h gamma) - J) k[i] = F(y + sum A[i, j] k[j]) + sum C[i, j] k[j] / h + h D[i] dF/ds.

The model's intermediate values, such as each force of infection, are further unknowns of these
equations. So J is never multiplied out, and the matrix is as sparse as the model.
"""

from __future__ import annotations

from epiphase.integrate.compiled.lu import factorise, solve
from epiphase.integrate.compiled.scaling import combination, prepare_factors, stage_rates
from epiphase.integrate.compiled.simd.lanes import Lanes, compiled, inlined
from epiphase.integrate.compiled.simd.struct import call
from epiphase.integrate.compiled.tables import Rodas
from epiphase.integrate.compiled.work import Work

GAMMA, NODES, A, C, D, DENSE = Rodas.GAMMA, Rodas.NODES, Rodas.A, Rodas.C, Rodas.D, Rodas.DENSE


@compiled
def attempt(w: Work, scaled: bool) -> None:
    """From the rates in the first stage, fill `trial` and `error`."""
    h, inverse_h, x = w.h, 1.0 / w.h, w.scratch
    driven = scaled or w.timed
    if scaled:
        prepare_factors(w, NODES)
    _form_matrix(w, inverse_h * (1 / GAMMA), driven)
    factorise(w)

    for stage in range(8):
        if stage == 0:
            for i in range(w.size):
                x[i] = w.stages[i]
        else:
            for i in range(w.size):
                w.trial[i] = w.slots[i] = w.state[i] + combination(w, A, stage, stage, i)
            stage_rates(w, stage, NODES[stage], scaled, x)
            for i in range(w.size):
                x[i] += inverse_h * combination(w, C, stage, stage, i)
        for i in range(w.size, w.unknowns):
            x[i] = 0.0
        k = w.stages + stage * w.size
        if driven and D[stage] != 0:
            weight = D[stage] * h
            for i in range(w.unknowns):
                x[i] += weight * w.slope[i]
            solve(w, x)
            for i in range(w.size):
                k[i] = x[i] - weight * w.drift[i]
        else:
            solve(w, x)
            for i in range(w.size):
                k[i] = x[i]

    for i in range(w.size):
        w.error[i] = x[i]
        w.trial[i] += x[i]


@inlined
def _form_matrix(w: Work, shift: Lanes, driven: bool) -> None:
    """Also dF/ds, as `slope` and `drift`.

    Scaling puts J (carry y) into dF/ds. That product is never formed: with v = carry y, adding
    J v to the right side is the same as adding v times the matrix's shift, and then taking v, the
    `drift`, from the solution.
    """
    by_time = w.matrix + w.entries
    for e in range(w.entries + w.unknowns):
        w.matrix[e] = 0.0
    call(w.partials, w.slots, w.partials_plan, w.matrix)
    for i in range(w.size):
        w.matrix[w.diagonal[i]] += shift
    for i in range(w.size, w.unknowns):
        w.matrix[w.diagonal[i]] += 1.0
    if not driven:
        return
    for i in range(w.unknowns):
        w.slope[i] = -by_time[i]
    for c in range(w.components):
        for m in range(w.member_starts[c], w.member_starts[c + 1]):
            i = w.members[m]
            w.matrix[w.diagonal[i]] += w.rate[c]
            w.drift[i] = w.carry[c] * w.state[i]
            w.slope[i] += shift * w.drift[i] - w.carry[c] * w.stages[i]


@compiled
def interpolant(w: Work) -> None:
    for i in range(w.dense_states):
        for row in range(3):
            w.dense[3 * i + row] = combination(w, DENSE, row, 8, i)
