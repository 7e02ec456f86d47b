"""Cycles of saddles, and the limit cycles and transients that resemble them."""

from dataclasses import fields

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from solving import observe, outcomes, reasons, study

from epiphase.observe.attractors import attractors

SADDLES = "heteroclinic"
#: May and Leonard (1975). Each saddle has the ratio (b - 1) / 0.2, so they attract if b > 1.2.
RIVALS = {x: f"{x} * (1 - {x} - 0.8 * {y} - b * {z})" for x, y, z in ("ABC", "BCA", "CAB")}
START = {"A": 0.5, "B": 0.2, "C": 0.1}


def three_strains(*b, first=0.1):
    equations = {"S": "1 - S - 3 * S * (I1 + I2 + I3)"} | {
        f"I{x}": f"I{x} * (3 * S - 1 + I{y} - b * I{z} - 0.1 * I{x})"
        for x, y, z in ("123", "231", "312")
    }
    start = {"S": 0.4, "I1": first, "I2": 0.2, "I3": 0.3}
    return study(equations, "I1 I2 I3", start, sweep={"b": list(b)})


def test_three_strains_take_ever_longer_turns():
    """The saddles' ratio is (b - 0.1) / 1.1. At each, (1 + 3 I) (1 + 0.1 I) = 3."""
    source = three_strains(1.1, 1.21, 1.6, 10)
    seen = observe(source)
    assert outcomes(seen) == ["endemic"] + [SADDLES] * 3
    assert reasons(seen)[1] == "deepening_troughs"
    alone = np.roots([0.3, 3.1, -2]).max()
    assert_allclose(seen.limit[1:, 1:].sum(axis=(1, 2)), alone, rtol=1e-3)
    assert_allclose(seen.infected_share[1:], alone / (alone + 1 / (1 + 3 * alone)), rtol=1e-3)

    single = observe(source, points=[2])
    for part in fields(seen):
        assert_array_equal(getattr(single, part.name)[0], getattr(seen, part.name)[2])


def test_two_starts_reach_one_cycle_of_saddles():
    seen = [observe(three_strains(1.6, first=first)) for first in (0.1, 0.9)]
    assert attractors(seen, [1, 2, 3]).tolist() == [[0, 0]]


def test_infection_among_hosts_that_take_turns():
    """Each stay is 3 times the last, so I loses 1 / 3 + 1 / 9 for each g - 1 that it gains."""
    equations = RIVALS | {"I": "I * (g * A - 1 - I)"}
    seen = observe(study(equations, "I", START | {"I": 0.1}, b=1.6, sweep={"g": [0.5, 1.05, 6]}))
    assert outcomes(seen) == ["disease_free", "disease_free", SADDLES]


def test_troughs_that_deepen_only_while_a_slow_state_lasts():
    equations = RIVALS | {"A": "A * (1 - A - 0.8 * B - (1.01 + Z) * C)", "Z": "-q * Z"}
    source = study(equations, "A B C", START | {"Z": 1}, b=1.21, sweep={"q": [1e-3, 1e-6]})
    assert outcomes(observe(source)) == ["endemic"] * 2


def test_a_large_limit_cycle_beside_a_cycle_of_saddles():
    """Each saddle has the ratio 0.19 / 0.2, and repels. The last term makes the centre repel."""
    equations = {
        x: f"{x} * (1 - {x} - 0.8 * {y} - 1.19 * {z} - s * {z} * ({x} + {y}))"
        for x, y, z in ("ABC", "BCA", "CAB")
    }
    seen = observe(study(equations, "A B C", START, s=2))
    assert outcomes(seen) == ["periodic"]
    assert seen.prevalence_min > 0
