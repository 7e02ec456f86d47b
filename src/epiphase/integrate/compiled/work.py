"""Everything that the integrators read and write. `engine.py` lays it out in memory."""

from __future__ import annotations

from epiphase.integrate.compiled.simd.lanes import Indices, Lanes, Numbers, Rows
from epiphase.integrate.compiled.simd.struct import Routine, Struct


class Work:
    # The task.
    rtol: float
    implicit: bool
    detect_events: bool
    #: Whether states may be negative, as where a delayed term is subtracted.
    signed: bool

    # All runs, each array with the run as its last axis.
    count: int
    data: Numbers
    data_rows: int
    #: The constants that differ between runs, and the slot of each row.
    constants: Numbers
    constant_slots: Indices
    constant_rows: int
    periods: Numbers
    #: Each of these has a column for each run, or one for all.
    switches: Numbers
    switch_rows: int
    switch_columns: int
    phases: Numbers
    phase_rows: int
    phase_columns: int

    # The `Record`, if it has any rows. It is of steps if there are no times.
    record: Numbers
    record_rows: int
    record_columns: int
    times: Numbers
    time_count: int

    # The model. Its slots hold the states, intermediate values, zero, the time and the constants.
    rates: Routine
    rates_plan: Indices
    partials: Routine
    partials_plan: Indices
    timed: bool
    size: int
    compartment_states: int
    #: The states and the intermediate values.
    unknowns: int

    # The `Components`.
    components: int
    families: int
    family_of: Indices
    #: The states in order of component, and then the unscaled ones.
    members: Indices
    member_starts: Indices
    links: Indices
    link_count: int
    is_accumulator: Indices
    #: Each state's share of its component or of the population, in the scale of its errors.
    shares: Numbers

    # The events. Each of their routines has four numbers: its address, that of its plan, its first
    # slot, and the place of the time among its slots. The actions come first, then the margins.
    events: int
    routines: Numbers
    #: The addresses of the two functions of `events/`, which only models with events compile.
    fire: int
    end_at_crossing: int
    clocks: int
    clock_events: Indices
    conditions: int
    condition_events: Indices
    #: The triggers of each condition are adjacent.
    triggers: int
    trigger_starts: Indices
    trigger_rows: Indices
    #: The states that have an interpolant. Only a step that may be cut short needs the chains'.
    dense_states: int

    # The `Elimination`.
    order: Indices
    row_starts: Indices
    row_ends: Indices
    diagonal: Indices
    columns: Indices
    entries: int
    forward: Indices
    backward: Indices

    # The runs in the lanes: the rows of `Runs.data`, of which `state` is the first.
    state: Rows
    peak: Rows
    lowest: Rows
    log_scale: Rows
    log_size: Rows
    growth: Rows
    highest_log_size: Rows
    t: Lanes
    step: Lanes
    steps: Lanes
    stiffness: Lanes
    population: Lanes
    status: Lanes
    filled: Lanes
    until: Lanes
    step_limit: Lanes
    longest_step: Lanes
    stationary_after: Lanes
    growth_bound: Lanes
    extinction_bound: Lanes
    next_strike: Rows
    first_strike: Rows
    interval: Rows
    strikes: Rows
    holds: Rows
    last_firing: Lanes
    last_gap: Lanes
    streak: Lanes
    horizon: Lanes
    firings: Lanes

    #: Which run is in each lane, or -1; when it must next land; when its next sample is due.
    run: Lanes
    stop: Lanes
    due: Lanes

    # The step being tried: its length, its end, and the bound on it from the components' rates.
    h: Lanes
    end: Lanes
    reach: Lanes
    #: Its error in units of the tolerance, its relative change, and the largest compartment.
    error_norm: Lanes
    change: Lanes
    present: Lanes
    slots: Rows
    stages: Rows
    trial: Rows
    error: Rows
    inverse_scale: Rows
    dense: Rows
    matrix: Rows
    scratch: Rows
    slope: Rows
    drift: Rows

    # For each component during the step; see `scaling.py`.
    rate: Rows
    carry: Rows
    factors: Rows
    largest: Rows
    feeders: Rows
    family_log_size: Rows
    family_rate: Rows

    # For events: the state that a routine is shown, what it returns, and the rows to be set; each
    # component's log scale after a jump; and the triggers' margins at several shares of the step.
    shown: Rows
    returned: Rows
    chosen: Rows
    new_log_scale: Rows
    margins: Rows


WORK = Struct(Work)
