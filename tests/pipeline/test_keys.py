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
    "age_vaccination": "87ab33f4ab0476c52fcef6efa9d5ae63",
    "backward_bifurcation": "3091641737cd0aafb96b37622da6e21a",
    "cui_condition": "fb9100d22721cf2a08e8d7651d0deb20",
    "cui_cycles": "177afd3aebc6a675acd7cae3493778ac",
    "delay_kernels": "c6b75f9774740b013475b3beda3cb861",
    "limit_cycle": "fefa3ff1d94bb3ff921bc3ad1c6119cb",
    "movement_geographic": "6c183404940656f7697232cfb9cd4b8c",
    "movement_two_cities": "2a1842865667bb13262992fe18f6623f",
    "seir_delay": "0b580693c59f00fe0a33bd5ad0041d44",
    "seir_nonlinear": "7ea5e64fbac5f40e2a88cceeeed7d33c",
    "seir_nonmonotone": "62e72cd3d4d02cdc7df2d8a90b428637",
    "seir_quadratic": "fb410798d97255d8e7a59c88ca58c2af",
    "sensitivity": "06173486251df531f73f3c40748219d0",
    "sir": "c5c5d275f32b7b2a18d1b9585cbb4b34",
    "sir_fractions": "f86445b4a3827eeb5b7ea80967071362",
    "sir_movement": "91eb310cf2610fdd7af1fd960fac4414",
    "sir_proportionate": "68c8d2b6cedf82339976f1b28f355cb5",
    "sis": "d433d66a95bd4b22667fb6521720e341",
    "sis_age": "28028a3d8f4871615b96e289a8de8501",
    "sis_geographic": "625ed411c696e87ba187ee0149eb21a3",
    "sis_two_sex": "c9ee9f34a7d55ddc9324091e7b54eb22",
    "two_strains": "452286693698653aa408c23cbe087447",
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
