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
    "age_vaccination": "2b1d483ebfea80766e67857207fc7933",
    "backward_bifurcation": "7586b96a63096c72dd454258795804ea",
    "cui_condition": "18e1555e17350f08ee2c645dc01ee584",
    "cui_cycles": "9b5206eef5e3f2dd95158d29c62721d2",
    "delay_kernels": "5d8486fbcd043bc8cf034ea619bdac0a",
    "limit_cycle": "fd5a7172d4ac94082c44f210a01dd10b",
    "movement_geographic": "babb13c191c7e76a3f2471df1dd4cf0f",
    "movement_two_cities": "58ec6b73f169a92dd3baadb7a37bacc2",
    "seir_delay": "b616c896aef4ba8ef5a1c35c2fc1164d",
    "seir_nonlinear": "53b4e2515ec40c6c8ba18dc64228ced2",
    "seir_nonmonotone": "f6dfbe472046c0087aa352e3d59aada5",
    "seir_quadratic": "a1b6e662c3a1be724bf823120d4b77f6",
    "sensitivity": "90f34388e854ae6956f46731598cf268",
    "sir": "8857bda6619256ad3ee0ec2d138798a1",
    "sir_fractions": "656b92551bf2e84fabecddd2c20f72c7",
    "sir_movement": "d69bc7d9ceee13eb0e63aba1facb7387",
    "sir_proportionate": "28b1291ed5a0d82eabdfe8c2e20da649",
    "sis": "cda71ef0e35af159d5ded55213b8e46a",
    "sis_age": "8cdc4c1d6315d6b9be292cc3c804b7bd",
    "sis_geographic": "4a4a82155efd3740e86aef9e437cd36d",
    "sis_two_sex": "ff01707431d10abc710b5b1569b5aba9",
    "two_strains": "5d8b272a8a7078fb8e1cb3a4fb99e6f7",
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
