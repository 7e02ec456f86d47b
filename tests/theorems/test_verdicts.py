"""The four verdicts, and the second opinion on a contradiction."""

import numpy as np

from epiphase.base.outcomes import Outcome
from epiphase.predict.theorems.verdict import Verdict, after_recheck, verdicts

FREE, ENDEMIC, UNDECIDED = Outcome.DISEASE_FREE, Outcome.ENDEMIC, Outcome.UNDECIDED


def test_each_combination_has_its_verdict():
    outcome, predicted, R0, applies, expected = map(
        np.array,
        zip(
            (ENDEMIC, ENDEMIC, 2, True, Verdict.AGREES),
            (FREE, FREE, 0.5, False, Verdict.AGREES),
            (ENDEMIC, FREE, 0.5, False, Verdict.DIFFERS_OUTSIDE_HYPOTHESES),
            (Outcome.PERIODIC, ENDEMIC, 2, True, Verdict.CONTRADICTS_THEOREM),
            (FREE, ENDEMIC, 1 + 1e-15, True, Verdict.UNDECIDED),
            (UNDECIDED, ENDEMIC, 2, True, Verdict.UNDECIDED),
            (Outcome.FAILED, FREE, 0.5, True, Verdict.UNDECIDED),
            (ENDEMIC, UNDECIDED, np.nan, False, Verdict.UNDECIDED),
            strict=True,
        ),
    )
    assert verdicts(outcome, predicted, R0, applies).tolist() == expected.tolist()


def test_a_contradiction_stands_unless_the_engines_disagree():
    found = after_recheck(np.full(3, FREE), np.array([FREE, UNDECIDED, ENDEMIC]))
    assert found.tolist() == [Verdict.CONTRADICTS_THEOREM] * 2 + [Verdict.UNDECIDED]


def test_a_wrong_R0_contradicts_the_theorem_and_is_solved_again(run, builtin):
    model = builtin("sis") | {"next_generation": "2 * beta * S / (mu_I + delta)"}
    example = run("sis_two_sex", model=model, sweep={"c": [0.5, 1.5, 2.5]})
    assert [example.flag("verdict", p) for p in range(3)] == [
        "agrees",
        "contradicts_theorem",
        "agrees",
    ]
    assert example.values["rechecked_outcome"][:, 0].tolist() == [0, FREE, 0]
