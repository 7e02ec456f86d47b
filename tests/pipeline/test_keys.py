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
    "age_vaccination": "e9dca58b8cf39a8c74106edc9bf835d2",
    "backward_bifurcation": "cd70e62dc6e87dc115b76a93600c1fcd",
    "cui_condition": "b68ec79ce4ae47d7187ab981556a071c",
    "cui_cycles": "5d3205a6791fc195cc0b460b259d7005",
    "delay_kernels": "dee36cb3d771c7e3d576fa2cd06a35f5",
    "limit_cycle": "f6a5adfd7c9e62e60a7624579fad677f",
    "movement_geographic": "125162210031b868ff80d1ccdc1a17af",
    "movement_two_cities": "7075332f18c6061625a8207a0d48f91f",
    "seir_delay": "29f2fcb2d1ecc8ab35b41cf49d9c835b",
    "seir_nonlinear": "755e4e1a2ad4ef5fc89cc576eb77510f",
    "seir_nonmonotone": "0b8a3f0a992d34a91f363cf287a85f7c",
    "seir_quadratic": "d5a1d2d99fc7866cd9a27db282f99f9a",
    "sensitivity": "6c0e15eecf9758b9eb9666c0080ac670",
    "sir": "c50cf79c06d9d7de91a4350054511d79",
    "sir_fractions": "465dd9336b9ad50c92e66a8db96993cf",
    "sir_movement": "83af468861847e50cc47db85b0d4e47e",
    "sir_proportionate": "2a4e3f04f7694409f0d642f43acf86f5",
    "sis": "7c31861ffebfb15d6837b796fe4a28a1",
    "sis_age": "00533d9981f41f38d517010f9921c6f2",
    "sis_geographic": "87013b9d08b252fae48a54c40e465191",
    "sis_two_sex": "f74d53cd342a0e0d3922e3d6cdae49e1",
    "two_strains": "0ce78ff0e214b248ea9deab656b40756",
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
