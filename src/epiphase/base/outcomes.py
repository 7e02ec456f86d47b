"""The labels of a run. Their numbers are stored in cubes: append, and never renumber."""

from enum import IntEnum


class Outcome(IntEnum):
    """What a run was seen to do in the long term."""

    PENDING = 0
    DISEASE_FREE = 1
    ENDEMIC = 2
    PERIODIC = 3
    IRREGULAR = 4
    UNBOUNDED = 5
    UNDECIDED = 6
    FAILED = 7
    QUASI_PERIODIC = 8
    HETEROCLINIC = 9


#: The outcomes that say nothing of what the run does.
OPEN = (Outcome.PENDING, Outcome.UNDECIDED, Outcome.FAILED)
#: Those in which infection stays and keeps changing.
MOVING = (Outcome.PERIODIC, Outcome.IRREGULAR, Outcome.QUASI_PERIODIC, Outcome.HETEROCLINIC)


class Reason(IntEnum):
    """The evidence for an outcome, or the cause of `undecided` or `failed`."""

    PENDING = 0
    NEVER_INFECTED = 1
    EXPONENTIAL_DECAY = 2
    ALGEBRAIC_DECAY = 3
    STABLE_EQUILIBRIUM = 4
    STABLE_CYCLE = 5
    POSITIVE_LYAPUNOV_EXPONENT = 6
    SUSTAINED_GROWTH = 7
    BLOW_UP = 8
    BUDGET_SPENT = 9
    UNSTABLE_REST = 10
    FORCING_NEVER_SETTLES = 11
    DELAY_UNRESOLVED = 12
    STEP_TOO_SMALL = 13
    NOT_FINITE = 14
    NEGATIVE_STATE = 15
    NO_START = 16
    ERROR = 17
    EVENTS_PILE_UP = 18
    STABLE_TORUS = 19
    DEEPENING_TROUGHS = 20


class Bifurcation(IntEnum):
    """The side of R0 = 1 on which endemic equilibria leave the disease-free state."""

    UNKNOWN = 0
    FORWARD = 1
    BACKWARD = 2


class R0Note(IntEnum):
    """What limits the meaning of a point's R0."""

    NONE = 0
    NO_SUSCEPTIBLES = 1
    NEEDS_DISEASE_FREE = 2
    PERIOD_NOT_KEPT = 3
