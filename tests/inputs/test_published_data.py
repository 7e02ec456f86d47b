"""Published contact, census and commuting files, read as they are."""

import numpy as np
import pytest
from support import batch_of, shared_data

from epiphase.base.errors import InputError
from epiphase.study.load import load_study

PREM = {"rows": "age_contactor", "columns": "age_cotactee", "values": "mean_number_of_contacts"}
SWEDEN = {"rows": "County of residence", "columns": "County of work", "values": "2018"}


def table(filename, **keys):
    return {"file": shared_data(filename), **keys}


def read(matrix=1, vector=1, **more):
    parameters = {"beta": matrix, "b": vector, "mu_S": 1, "mu_I": 1, "delta": 1}
    study = load_study({"model": "sis", "parameters": parameters, **more})
    values = batch_of(study).instances.values
    return study, values["beta"][..., 0], values["b"][:, 0, 0]


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


@pytest.mark.parametrize(
    ("filename", "keys", "size", "expected"),
    [
        ("mistry_massachusetts_85.csv", {}, 85, 14.36258662),
        ("prem_indonesia_urban_long.csv", PREM, 16, 18.40059584),
        ("polymod_uk_socrates_quoted.csv", {}, 9, 12.12363418),
        ("comix_uk_20200327.xlsx", {"sheet": "All_contacts_imputed"}, 8, 3.40241810),
        ("memilio_germany_home_6.txt", {}, 6, 1.99900648),
    ],
)
def test_spectral_radius(filename, keys, size, expected):
    study, matrix, _ = read(table(filename, **keys))
    assert matrix.shape == (size, size)
    assert radius(matrix) == pytest.approx(expected, abs=1e-8)
    assert study.warnings == ()


@pytest.mark.parametrize(
    ("filename", "keys", "size", "total"),
    [
        ("mistry_massachusetts_pop_85.csv", {}, 85, 6_892_503),
        ("jakarta_pop.csv", {}, 13, 10_374_235),
        ("uk_pop_5y_by_sex.csv", {"column": ["M", "F"]}, 21, 67_530_161),
    ],
)
def test_population_total(filename, keys, size, total):
    study, _, people = read(vector=table(filename, **keys))
    assert (len(study.groups), people.sum(), study.warnings) == (size, total, ())


def test_massachusetts_is_reciprocal_and_its_transpose_draws_a_warning():
    people = table("mistry_massachusetts_pop_85.csv")
    study, matrix, counts = read(table("mistry_massachusetts_85.csv"), people)
    total = counts[:, None] * matrix
    assert study.groups == tuple(map(str, range(85)))
    assert np.abs(total - total.T).sum() < 5e-6 * total.sum()
    assert study.warnings == ()
    turned, _, _ = read(table("mistry_massachusetts_85.csv", transpose=True), people)
    assert "remove `transpose: true`" in turned.warnings[0]


def test_massachusetts_merged_keeps_every_contact():
    people = table("mistry_massachusetts_pop_85.csv")
    _, fine, ages = read(table("mistry_massachusetts_85.csv"), people)
    merged = table("mistry_massachusetts_85.csv", merge_by=people)
    study, coarse, counts = read(merged, people, groups=["0-17", "18-64", "65+"])
    assert counts.tolist() == [ages[:18].sum(), ages[18:65].sum(), ages[65:].sum()]
    assert counts[0] * coarse[0, 2] == pytest.approx((ages[:18] @ fine[:18, 65:]).sum())
    assert study.warnings == ()


def test_the_long_indonesian_file_in_words():
    study, matrix, _ = read(table("prem_indonesia_urban_long.csv", **PREM))
    assert matrix[1, 0] == 1.62102
    assert "one person in 0-4 has 2.2 contacts with 0-4" in "\n".join(study.notes)


def test_a_long_file_is_not_turned_by_guessing():
    with pytest.raises(InputError, match='rows: "age_contactor", columns: "age_cotactee"'):
        read(table("prem_indonesia_urban_long.csv"))


def test_jakarta_is_coarser_than_the_matrix():
    with pytest.raises(InputError, match=r"coarser than .* '>=60' covers 60 to 64, 65 to 69"):
        read(table("prem_indonesia_urban_long.csv", **PREM), table("jakarta_pop.csv"))


def test_the_uk_census_is_summed_into_the_indonesian_bands():
    people = table("uk_pop_5y_by_sex.csv", column=["M", "F"])
    _, _, counts = read(table("prem_indonesia_urban_long.csv", **PREM), people)
    assert (len(counts), counts[0], counts.sum()) == (16, 2022994 + 1928052, 67_530_161)


def test_the_edge_at_79_cuts_a_band():
    people = table("uk_pop_5y_by_sex.csv", column=["M", "F"])
    with pytest.raises(InputError, match=r"edge at 79 .* cuts the band '75-79'"):
        read(table("polymod_uk_socrates_quoted.csv"), people)


def test_two_columns_of_people_need_a_choice():
    with pytest.raises(InputError, match="add `column:` with one of M, F"):
        read(vector=table("uk_pop_5y_by_sex.csv"))


def test_comix_sheets():
    with pytest.raises(InputError, match=r"(?s)tables on 8 sheets.*All_contacts_imputed"):
        read(table("comix_uk_20200327.xlsx"))
    with pytest.raises(InputError, match=r"sheet All_contacts, line 2: .* missing: it is 'NA'"):
        read(table("comix_uk_20200327.xlsx", sheet="All_contacts"))
    with pytest.raises(InputError, match=r"sheet Detail.* no numbers"):
        read(table("comix_uk_20200327.xlsx", sheet="Detail"))
    _, stored, _ = read(table("comix_uk_20200327.xlsx", sheet="All_contacts_imputed"))
    _, turned, _ = read(
        table("comix_uk_20200327.xlsx", sheet="all contacts imputed", transpose=True)
    )
    assert stored[0, 1] == pytest.approx(0.40, abs=0.005)
    assert np.array_equal(turned, stored.T)


def test_swedish_commuters_wide_and_long():
    people = table("sweden_pop_21.csv")
    study, wide, counts = read(table("sweden_commuters_21.csv"), people)
    assert (wide.shape, wide.sum(), wide[1, 0]) == ((21, 21), 4_971_919, 33350)
    assert (study.groups[0], counts[0], study.warnings) == ("Stockholm", 2_344_124, ())
    raw, long, same_counts = read(table("sweden_commuters_long_raw.csv", **SWEDEN), people)
    assert np.array_equal(long, wide)
    assert np.array_equal(same_counts, counts)
    assert raw.groups[2] == "04 Södermanland county"
    assert raw.warnings == ()
