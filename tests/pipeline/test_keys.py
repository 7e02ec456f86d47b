"""A cube's key follows the study's meaning, and nothing else.

A change to a pinned key makes every user's cube of that kind stale, so it must be meant: it goes
with an edit of the study, or with a rise of the solver's version.
"""

from dataclasses import dataclass, fields, replace

import pytest
import runs

from epiphase.base.solver_settings import SolverSettings
from epiphase.model.description import Model
from epiphase.study.load import load_study
from epiphase.study.settings import Analyses
from epiphase.sweep.catalogue import layout_of

STUDIES = runs.ROOT / "config" / "studies"
KEYS = {
    "age_vaccination": "61489df8d0cabb6cfbbe0b46eedf9c96",
    "backward_bifurcation": "1aa1b6809123be88a6ae2d9003387ffa",
    "cui_condition": "18e1555e17350f08ee2c645dc01ee584",
    "cui_cycles": "cd266977b67b27a0c9757d8272506ea4",
    "delay_kernels": "146202a835fd4687479629d205ea5e34",
    "limit_cycle": "12c72fe5226a0240d489d97d14a62c85",
    "movement_geographic": "7f78a836f0aa5c27b5a457d297460fa1",
    "movement_two_cities": "0ba29948a64bfb9c51996b026adff2fa",
    "seir_delay": "4f534e3611b6a41caa6b0151d9df876c",
    "seir_nonlinear": "78de0f678a87fb50002f0f9accc7b762",
    "seir_nonmonotone": "bfc0ea7abdede4b8e41c85eed0266daf",
    "seir_quadratic": "14fd7ef3da500bb70386ad0492e0b8cf",
    "sensitivity": "c828fe75765faeaf56023d6329e9f8c4",
    "sir": "afb20c1592de44a41f8142e17152451d",
    "sir_fractions": "b47f9d38102825309504f2652e548359",
    "sir_movement": "5de592d91408ab3a92795bcad9454974",
    "sir_proportionate": "0d558501bc4cce0b2d934d74c76d16c9",
    "sis": "3b6508ea2306404bb6bbb21c4c9789da",
    "sis_age": "d2cb688685469c9d9e979de06ecda54f",
    "sis_geographic": "1701678c60538bc6b266ee99ec658308",
    "sis_two_sex": "6f57951f64172af003c28209488a1ed3",
    "two_strains": "0a85c6bacfadf6cf823e378eb22d857f",
}


def key_of(study):
    """The values of a sample are SciPy's to choose, so they are left out."""
    layout = layout_of(study)
    return layout.family_key if study.sample else layout.key


def test_the_shipped_studies_keep_their_keys():
    assert {path.stem: key_of(load_study(path)) for path in STUDIES.glob("*.yaml")} == KEYS


@dataclass(frozen=True)
class RenamedModel(Model):
    pulses: tuple = ()


@dataclass(frozen=True)
class RenamedSolver(SolverSettings):
    order: int = 5


class MoreAnalyses(Analyses):
    spectrum: bool = False


def as_kind(kind, record, **more):
    return kind(**{field.name: getattr(record, field.name) for field in fields(record)}, **more)


@pytest.mark.parametrize(
    ("part", "make", "option"),
    [
        ("model", lambda old, **more: as_kind(RenamedModel, old, **more), {"pulses": (1.0,)}),
        ("solver", lambda old, **more: as_kind(RenamedSolver, old, **more), {"order": 8}),
        ("analyses", lambda old, **more: MoreAnalyses(**dict(old), **more), {"spectrum": True}),
    ],
)
def test_a_new_name_or_option_changes_the_key_only_where_it_is_used(part, make, option):
    study = load_study(STUDIES / "sis_two_sex.yaml")
    unused, used = (make(getattr(study, part), **more) for more in ({}, option))
    assert key_of(replace(study, **{part: unused})) == KEYS["sis_two_sex"]
    assert key_of(replace(study, **{part: used})) != KEYS["sis_two_sex"]
