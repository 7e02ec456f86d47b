"""The numbers on which both engines and the classifier must agree.

A component's *log size* is the logarithm of its largest member. The *population* is the largest
value that any compartment has had, and a *log share* is a log size less the logarithm of the
population. All thresholds are ratios, so that no unit matters.
"""

from math import log

#: The log size of a component that is exactly zero.
EMPTY = -1e300
#: Below this share of the population a family is stored scaled up. Terms of second order are
#: then as negligible at the stored size as at the true one.
FAMILY_FLOOR = log(1e-50)
#: A component stored below this share is scaled up by itself, so it has room to fall in a step.
COMPONENT_FLOOR = log(1e-200)

#: Errors are relative to a state's size, plus this share of its component's largest member,
COMPONENT_SHARE = 1e-10
#: which counts as at least this share of what feeds the component, so that it can rise from zero.
FEEDER_SHARE = 1e-6
#: An unscaled state's errors are relative to its size, plus this share of its own peak,
PEAK_SHARE = 1e-3
#: plus this share of the population, so that it too can rise from zero.
POPULATION_SHARE = 1e-12
#: The nodes of a chain, which stand for a delay, may cross zero, and matter only through their sum.
NODE_SHARE_OF_COMPONENT, NODE_SHARE_OF_POPULATION = 1.0, 1e-4

#: A component may be dying out if it is below this share of the population,
VANISHING_LOG_SHARE = log(1e-10)
#: and falls at least as fast as this power of time. Lower still, its rate is not asked for.
VANISHING_POWER, VANISHED_LOG_SHARE = -0.05, log(1e-100)
#: Equations are linear in a component at this share, yet ratios such as I / (E + I) have a value.
PROBING_LOG_SHARE = log(1e-40)
#: A run is stationary once, at its present speed, doubling its time would move it so little.
STATIONARY_CHANGE = 1e-6

#: The whole population may be gone below this share of its peak. Its errors are relative to its
#: present size down to the second.
DIED_OUT, FAINT = 1e-30, 1e-40
#: A compartment this far below zero, as a share of the population, is no error of the solver's.
NEGATIVE = -1e-6
#: A step this short beside the time elapsed has met a singularity.
SHORTEST_STEP = 1e-17

#: A condition sees a component as at least this large, so that it is not taken for zero.
FAINTEST_LOG_SIZE = log(1e-280)
#: A jump is worked out again at a larger scale for a component that it leaves below this size.
UNDERFLOW = 1e-250
#: Conditions are looked at after each of this many equal parts of a step.
CONDITION_PARTS = 4
#: A change of truth is located to this share of the step. The step ends as much later again, so
#: that rounding cannot undo the change.
LOCATED = 1e-10
#: The gap between two firings has shrunk if it is at most this share of the gap before,
SHRUNK_GAP = 0.99
#: or this share of the time, below which gaps are the error of locating them.
NO_GAP = 1e-9
#: Events pile up once gaps have shrunk to this share of the time, and did so this many times in a
#: row, and twice more for each trigger.
PILED_GAP, PILED_STREAK = 1e-6, 4
