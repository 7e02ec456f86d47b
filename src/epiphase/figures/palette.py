"""The colour of each outcome, in every figure and in the report."""

from epiphase.base.outcomes import Outcome

#: Each is over nine units of CIE lightness from the next, so that they differ in grey and under
#: any colour blindness; the two commonest are also blue against orange.
OUTCOME_COLOURS = {
    Outcome.PENDING: "#ffffff",
    Outcome.DISEASE_FREE: "#cde4f5",
    Outcome.UNDECIDED: "#c1c1c1",
    Outcome.ENDEMIC: "#e58f3c",
    Outcome.PERIODIC: "#2f9990",
    Outcome.QUASI_PERIODIC: "#2f73c6",
    Outcome.UNBOUNDED: "#98395f",
    Outcome.IRREGULAR: "#443987",
    Outcome.HETEROCLINIC: "#4a2803",
    Outcome.FAILED: "#141414",
}
