import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import batch_of

from epiphase.base.errors import InputError
from epiphase.predict.starts import default_starts, random_starts

NEW = {"I": "beta * S * I"}


def test_default_starts_seed_every_group_and_keep_its_size():
    rates = {"Lambda": [1e4, 2], "d_S": 0.01, "p": 0.25, "gamma": 1, "beta": 1}
    starts = default_starts(batch_of({"model": "sir", "groups": 2, "parameters": rates}).instances)
    assert list(starts) == ["small", "large"]
    for start, share in zip(starts.values(), (1e-4, 0.5), strict=True):
        expected = np.outer([0.75 * (1 - share), share, 0.25 * (1 - share)], [1e6, 200])
        assert_allclose(start.state[..., 0], expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("hosts", "cause"),
    [
        ("0", "depends on the start"),
        ("S * (S - 0.2) * (2 - S)", "depends on the start"),
        ("1", "not settle"),
    ],
)
def test_no_default_without_one_disease_free_state(hosts, cause, written):
    study = written({"S": f"{hosts} - beta * S * I", "I": "beta * S * I - I"}, NEW, {"beta": 2})
    with pytest.raises(InputError, match=f"(?s){cause}.*starts:"):
        default_starts(batch_of(study).instances)


def test_a_conserved_total_needs_a_start():
    with pytest.raises(InputError, match="depends on the start"):
        default_starts(batch_of("movement_two_cities").instances)


def test_one_point_without_a_default_fails_alone():
    rates = {"Lambda": "d_S", "gamma": 1, "beta": 1}
    study = {"model": "sir", "groups": 1, "parameters": rates, "sweep": {"d_S": [0.1, 0, 0.2]}}
    state = default_starts(batch_of(study).instances, strict=False)["large"].state
    assert_allclose(state[1, 0], [0.5, np.nan, 0.5])


def test_an_accumulator_starts_at_zero(written):
    equations = {"S": "1 - S - beta * S * I", "I": "beta * S * I - I", "C": "beta * S * I"}
    state = default_starts(batch_of(written(equations, NEW, {"beta": 2})).instances)["large"].state
    assert_allclose(state.ravel(), [0.5, 0.5, 0])


def test_random_starts_are_seeded_and_keep_each_group_s_size():
    batch = batch_of("movement_two_cities")
    first = batch.starts["paper"]
    states = np.stack([start.state for start in random_starts(batch.instances, first, 40, 3)])
    assert_allclose(states.sum(axis=1), 1, rtol=1e-14)
    assert states.min() > 0 and states[:, 1].min() < 1e-4 and states[:, 1].max() > 0.7
    one = np.array([1])
    for seed in (3, 4):
        (again,) = random_starts(batch.instances.take(one), first.take(one), 1, seed)
        assert np.array_equal(again.state, states[0][..., one]) == (seed == 3)
    assert_array_equal(states[..., 0], states[..., 1])
