"""The colour of each outcome, in every figure and in the report."""

from epiphase.base.outcomes import Outcome

#: Each is about ten units of CIE lightness from the next, so that they differ in grey and under
#: any colour blindness; the two commonest are also blue against orange.
OUTCOME_COLOURS = {
    Outcome.PENDING: "#ffffff",
    Outcome.DISEASE_FREE: "#cde4f5",
    Outcome.UNDECIDED: "#c1c1c1",
    Outcome.ENDEMIC: "#e58f3c",
    Outcome.PERIODIC: "#27938a",
    Outcome.QUASI_PERIODIC: "#8fce7a",
    Outcome.HETEROCLINIC: "#7a4a12",
    Outcome.UNBOUNDED: "#a8456b",
    Outcome.IRREGULAR: "#453a8a",
    Outcome.FAILED: "#222222",
}
