"""How tables are matched to groups and to each other."""

import json
import math

import pytest
from support import batch_of

from epiphase.base.errors import InputError
from epiphase.files.labels import age_bands
from epiphase.study.load import load_study

MATRIX = ",0-9,10+\n0-9,1,2\n10+,3,4\n"
FINE = ",0-4,5-9,10+\n0-4,1,2,3\n5-9,4,5,6\n10+,7,8,9\n"
PEOPLE = "age,n\n0-4,100\n5-9,300\n10+,600\n"
LONG = {"rows": "from", "columns": "to"}


@pytest.mark.parametrize(
    "labels",
    [
        "0-4|5-9|10+",
        "0 to 4|5 to 9|10 and over",
        "[0,5)|[5,10)|[10,Inf)",
        "contact_[0,5)|contact_[5,10)|contact_10+",
        "00–04|05–09|≥10",
        "Under 5 years|5 to 9 years|10 years and older",
        "<5|5-9|>9",
        "0-4|5-9|>10",
        "0-5|5-10|10+",
        "age_0_4|age_5_9|age_10plus",
        "Y_LT5|Y5-9|Y_GE10",
        "[0,4]|[5,9]|>=10",
    ],
)
def test_spellings_of_age_bands(labels):
    assert age_bands(labels.split("|")) == [(0, 5), (5, 10), (10, math.inf)]


@pytest.mark.parametrize("labels", ["m 0-4|f 0-4", "0-9|5-14", "1|2", "a|b", "2019-2020|2021-2022"])
def test_other_labels_are_not_age_bands(labels):
    assert age_bands(labels.split("|")) is None


def test_groups_are_matched_by_label_and_not_by_position(read):
    found = read(MATRIX, "age,n\n10 plus,7\n0 to 9,5\n", groups=["10+", "[0,10)"])
    assert (found.matrix, found.vector) == ([[4, 3], [2, 1]], [7, 5])
    assert read(vector="x,n\nMALMO,1\nlund,2\n", groups=["Lund", "Malmö"]).vector == [2, 1]


def test_counted_groups_still_match_the_tables_to_each_other(read):
    found = read(",a,b\na,1,2\nb,3,4\n", "x,n\nb,7\na,5\n", groups=2)
    assert (found.groups, found.vector) == (["1", "2"], [5, 7])


def test_codes_stay_as_typed(read):
    assert read(vector="x,n\n01000,5\n1000,6\n02,7\n").groups == ["01000", "1000", "02"]
    assert read(vector="x,n\nNO,5\nNA,6\nno,7\n").groups == ["NO", "NA", "no"]
    codes = read(",01000,02000\n02000,3,4\n01000,1,2\n", groups=["01000", "02000"])
    assert codes.matrix == [[1, 2], [3, 4]]


def test_codes_or_names_whichever_match(read):
    text = "code,name,n\n03,Uppsala,2\n01,Stockholm,1\n"
    assert read(vector=text, groups=["01", "03"]).vector == [1, 2]
    assert read(vector=text, groups=["Stockholm", "Uppsala"]).vector == [1, 2]
    assert read(vector=(text, {"labels": "CODE"})).groups == ["03", "01"]


def test_plain_numbers_are_codes_only_if_they_match(read):
    table = ("kommun,n\n114,1\n115,2\n", {"column": "n"})
    assert read(vector=table, groups=[115, 114]).vector == [2, 1]
    assert read(vector=table, groups=["a", "b"]).vector == [1, 2]


def test_rows_that_are_no_band(read):
    found = read(MATRIX, f"{PEOPLE}Not stated,7\n")
    assert (found.vector, "left out: Not stated" in found.warnings) == ([400, 600], True)
    with pytest.raises(InputError, match="bands overlap"):
        read(MATRIX, f"{PEOPLE}0-14,500\n")


def test_bands_sorted_as_text_are_put_in_order_of_age(read):
    found = read(vector="age,n\n0-4,1\n10+,3\n5-9,2\n")
    assert (found.groups, found.vector) == (["0-4", "5-9", "10+"], [1, 2, 3])


def test_a_group_without_a_row_is_refused_and_a_row_without_a_group_is_reported(read):
    with pytest.raises(InputError, match=r"(?s)nothing for the group 'Lund'.*'Lundd'"):
        read(vector="x,n\nMalmö,1\nLundd,2\n", groups=["Malmö", "Lund"])
    found = read(vector="x,n\na,1\nb,2\nc,4\n", groups=["c", "a"])
    assert (found.vector, "left out: b" in found.warnings) == ([4, 1], True)
    with pytest.raises(InputError, match="no labels and 2 rows, but there are 3 groups"):
        read("1,2\n3,4\n", groups=3)


@pytest.mark.parametrize(
    "people",
    [
        PEOPLE,
        "lower.age.limit,population\n0,100\n5,300\n10,500\n15,100\n",
        "age,n\n" + "".join(f"{age},40\n" for age in range(10)) + "10+,600\n",
        ("Age,M,F\n0-9,150,250\n10-99,290,310\n", {"column": ["m", "F"]}),
        (
            "year,age,n\n2019,0-9,1\n2019,10+,2\n2020,0-9,400\n2020,10+,600\n",
            {"where": {"year": 2020}},
        ),
        ("area,code,0-4,5-9,10+\nA,7,100,300,600\nB,8,1,2,3\n", {"where": {"area": "A"}}),
    ],
)
def test_a_population_is_summed_into_the_bands_of_the_matrix(read, people):
    found = read(MATRIX, people)
    assert (found.groups, found.vector) == (["0-9", "10+"], [400, 600])


def test_a_census_that_stops_early_is_reported(read):
    assert "stops before age 60" in read(MATRIX, "age,n\n0-9,1\n10-59,2\n").warnings


def test_bands_that_do_not_nest(read):
    with pytest.raises(InputError, match="nothing for age 5, in the group '0-9'"):
        read(MATRIX, "age,n\n0-4,1\n10+,2\n")
    with pytest.raises(InputError, match=r"edge at 10 .* cuts the band '5-14'"):
        read(MATRIX, "age,n\n0-4,1\n5-14,2\n15+,3\n")
    with pytest.raises(InputError, match="coarser"):
        read(FINE, "age,n\n0-9,1\n10+,2\n")


def test_a_matrix_is_merged_only_on_request(read):
    with pytest.raises(InputError, match="merge_by"):
        read(FINE, groups=["0-9", "10+"])
    expected = [[0.25 * 3 + 0.75 * 9, 0.25 * 3 + 0.75 * 6], [15, 9]]
    assert read((FINE, {"merge_by": PEOPLE}), groups=["0-9", "10+"]).matrix == expected
    unlabelled = ("1,4,7\n2,5,8\n3,6,9\n", {"merge_by": PEOPLE, "transpose": True})
    assert read(unlabelled, "age,n\n0-9,400\n10+,600\n").matrix == expected


def test_a_rate_is_averaged_on_request_and_never_summed_silently(read):
    rates = "age,ifr\n0-4,0.1\n5-9,0.2\n10+,0.4\n"
    assert "to average a rate" in read(MATRIX, rates).warnings
    assert read(MATRIX, (rates, {"merge_by": PEOPLE})).vector == pytest.approx([0.175, 0.4])


def test_long_file(read):
    found = read(("from,to,n\na,a,1\na,B,2\nb,a,3\nTotal,a,4\n", LONG))
    assert (found.groups, found.matrix) == (["a", "b"], [[1, 2], [3, 0]])
    assert "1 of 4 pairs is absent and taken as 0, such as (b, b)" in found.notes
    isolated = read(("from,to,n\na,b,2\n", LONG), groups=["a", "b", "c"])
    assert isolated.matrix == [[0, 2, 0], [0, 0, 0], [0, 0, 0]]
    assert "they get 0: c" in isolated.warnings


def test_a_repeated_pair_is_refused_with_the_column_that_tells_them_apart(read):
    text = "setting,from,to,n\nhome,1,1,5\nwork,1,1,6\nwork,1,2,7\n"
    with pytest.raises(InputError, match=r'(?s)line 3: the pair \(1, 1\).*"setting": "home"'):
        read((text, LONG))
    assert read((text, LONG | {"where": {"setting": "Work"}})).matrix == [[6, 7], [0, 0]]


def test_reciprocity(read):
    reciprocal = ",0-4,5-9,10+\n0-4,1,3,6\n5-9,1,5,4\n10+,1,2,9\n"
    assert read(reciprocal, PEOPLE).warnings == ""
    turned = read((reciprocal, {"transpose": True}), [100, 300, 600])
    assert turned.matrix[1][0] == 3
    assert "may be transposed" in turned.warnings


def test_tables_in_cases_and_starts_and_the_resolved_study(tmp_path):
    for name, text in {"a.csv": MATRIX, "b.csv": FINE, "n.csv": PEOPLE}.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "study.yaml").write_text(
        "model: sis\nparameters: {b: 1, mu_S: 1, mu_I: 1, delta: 1}\n"
        "sweep:\n  beta:\n    cases:\n      a: {file: a.csv}\n"
        "      b: {file: b.csv, merge_by: {file: n.csv}}\n"
        "starts:\n  census: {S: {file: n.csv}, I: S / 100}\n"
    )
    study = load_study(tmp_path / "study.yaml")
    batch = batch_of(study)
    assert batch.instances.values["beta"][1, 0].tolist() == [3, 15]
    assert batch.starts["census"].state[..., 0].tolist() == [[400, 600], [4, 6]]
    assert len(study.input_files) == 4
    again = load_study(json.loads(json.dumps(study.resolved())))
    assert again.content_hash() == study.content_hash()
    (tmp_path / "n.csv").write_text(PEOPLE.replace("600", "601"))
    assert load_study(tmp_path / "study.yaml").content_hash() != study.content_hash()
