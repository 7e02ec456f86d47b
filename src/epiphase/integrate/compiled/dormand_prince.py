"""One step of the explicit method, which every run uses until it proves stiff."""

from __future__ import annotations

from epiphase.integrate.compiled.scaling import combination, prepare_factors, stage_rates
from epiphase.integrate.compiled.simd.lanes import Lanes, compiled, inlined, maximum, spread
from epiphase.integrate.compiled.tables import DormandPrince
from epiphase.integrate.compiled.work import Work

NODES, A, ERROR, DENSE = (getattr(DormandPrince, name) for name in ("NODES", "A", "ERROR", "DENSE"))


@compiled
def attempt(w: Work, scaled: bool) -> None:
    """From the rates in the first stage, fill `trial` and `error`."""
    h = w.h
    if scaled:
        prepare_factors(w, NODES)
    for stage in range(1, 7):
        for i in range(w.size):
            w.slots[i] = w.state[i] + h * combination(w, A, stage, stage, i)
        if stage >= 5:
            kept = w.trial if stage == 6 else w.scratch
            for i in range(w.size):
                kept[i] = w.slots[i]
        stage_rates(w, stage, NODES[stage], scaled, w.stages + stage * w.size)
    for i in range(w.size):
        w.error[i] = h * combination(w, ERROR, 0, 7, i)


@inlined
def stiffness(w: Work) -> Lanes:
    """The step times the fastest rate, from the last two stages (Hairer and Wanner 1996, IV.2)."""
    rates, states = spread(0.0), spread(1e-300)
    for i in range(w.size):
        difference = w.stages[6 * w.size + i] - w.stages[5 * w.size + i]
        rates = maximum(abs(difference) * w.inverse_scale[i], rates)
        states = maximum(abs(w.trial[i] - w.scratch[i]) * w.inverse_scale[i], states)
    return w.h * rates / states


@compiled
def interpolant(w: Work) -> None:
    for i in range(w.dense_states):
        for row in range(3):
            w.dense[3 * i + row] = w.h * combination(w, DENSE, row, 7, i)
