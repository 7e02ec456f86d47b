"""Labels that count rows, give lower limits, code totals, or spell one group in two ways."""

import pytest

from epiphase.base.errors import InputError

ROWS = ["4,2,1", "2,3,1", "1,1,5"]
BARE = "\n".join(ROWS)
BANDS = ["0-3", "4-7", "8+"]
YEARS = "".join(f"{age},{2000 + age}\n" for age in range(12))
CENSUS = f"age,people\n{YEARS}"
SUMS = [8006, 8022, 8038]
LONG = {"rows": "from", "columns": "to"}


def labelled(corner, labels):
    rows = (f"{label},{row}" for label, row in zip(labels, ROWS, strict=True))
    return "\n".join([",".join([corner, *labels]), *rows])


NUMBERED = {
    "no labels": BARE,
    "R": f"X1,X2,X3\n{BARE}",
    "R with row names": '"",V1,V2,V3\n1,4,2,1\n2,2,3,1\n3,1,1,5\n',
    "pandas": labelled("", "012"),
    "counted": labelled("group", "123"),
    "long": ("from,to,n\n1,1,4\n1,2,2\n2,3,1\n3,1,5\n", LONG),
}


@pytest.mark.parametrize("form", NUMBERED)
@pytest.mark.parametrize("groups", [None, 3])
@pytest.mark.parametrize("census", [CENSUS, YEARS], ids=["headed", "bare"])
def test_row_numbers_are_not_ages(read, form, groups, census):
    with pytest.raises(InputError, match="List the age bands under `groups`") as refusal:
        read(NUMBERED[form], census, groups=groups)
    assert "Leave" not in str(refusal.value)
    assert read(NUMBERED[form], census, groups=BANDS).vector == SUMS


def test_a_count_of_groups_does_not_pick_rows(read):
    with pytest.raises(InputError, match="List the age bands under `groups`"):
        read(vector=CENSUS, groups=3)


def test_invented_labels_match_no_codes_but_a_file_s_own_do(read):
    places = "region,n\n5,50\n4,40\n3,30\n2,20\n1,10\n"
    with pytest.raises(InputError, match="List the groups' labels"):
        read(BARE, places)
    assert read(NUMBERED["long"], places).vector == [10, 20, 30]
    assert read(BARE, places, groups=[1, 3, 5]).vector == [10, 30, 50]


def test_an_index_is_added_up_as_ages_only_on_request(read):
    with pytest.raises(InputError, match='If they are ages, add `labels: "1"`'):
        read(vector=f",people\n{YEARS}", groups=BANDS)
    assert read(vector=(f",people\n{YEARS}", {"labels": 1}), groups=BANDS).vector == SUMS


@pytest.mark.parametrize("groups", [["0-7", "8+"], ["8+", "4-7", "0-3"]])
def test_ages_beside_an_index_are_preferred_to_it(read, groups):
    table = (",age,n\n0,0,100\n1,4,200\n2,8,400\n", {"column": "n"})
    expected = {"0-7": 300, "0-3": 100, "4-7": 200, "8+": 400}
    assert read(vector=table, groups=groups).vector == [expected[group] for group in groups]


def test_a_numbered_matrix_is_not_merged_as_if_by_years(read):
    with pytest.raises(InputError, match="cannot tell the ages"):
        read((NUMBERED["pandas"], {"merge_by": CENSUS}), groups=["0-1", "2+"])


@pytest.mark.parametrize("census", [CENSUS, YEARS, f"alder,n\n{YEARS}", f"{CENSUS}12+,7\n"])
def test_lower_limits_could_be_single_years(read, census):
    advice = r"write `groups: \[0-3, 4-7, 8\+\]`"
    with pytest.raises(InputError, match=advice):
        read(BARE, census, groups=[0, 4, 8])
    with pytest.raises(InputError, match=advice):
        read(labelled("age", "048"), census)


def test_both_meanings_of_lower_limits_can_be_asked_for(read):
    assert read(labelled("age", "048"), CENSUS, groups=BANDS).vector == SUMS
    chosen = (CENSUS, {"where": {"age": [0, 4, 8]}})
    assert read(BARE, chosen, groups=[0, 4, 8]).vector == [2000, 2004, 2008]


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("days", (6, 6, 4, 3)),
        ("immunity", (365, 365, 730, 730)),
        ("dagar", (40, 30, 20, 10)),
        ("cases per million", (5000, 4000, 3000, 2000)),
        ("coverage", (0.1, 0.2, 0.3, 0.4)),
    ],
)
def test_what_may_not_be_people_is_not_added_up_silently(read, heading, values):
    text = "age,{}\n0-1,{}\n2-3,{}\n4-7,{}\n8+,{}\n".format(heading, *values)
    assert "add `merge_by" in read(vector=text, groups=BANDS).warnings


@pytest.mark.parametrize("table", ["age,population\n0-1,6\n2-3,6\n4-7,4\n8+,3\n", YEARS])
def test_people_are_added_up_without_a_warning(read, table):
    assert read(vector=table, groups=BANDS).warnings == ""


@pytest.mark.parametrize("stray", ["East End.", "East-End", "EastEnd", "'East End'", "East End*"])
def test_a_stray_sign_makes_no_group(read, stray):
    text = f"from,to,n\nEast End,Docks,1\nDocks,{stray},2\nDocks,Park,3\nPark,East End,4\n"
    found = read((text, LONG))
    assert found.groups == ["East End", "Docks", "Park"]
    assert found.matrix == [[0, 1, 0], [2, 0, 3], [4, 0, 0]]
    assert f"'{stray}' as 'East End'" in found.warnings


@pytest.mark.parametrize("stray", ["Dokcs", "Dock", "Doccks", "Dacks", "Döcks"])
def test_near_twins_are_named(read, stray):
    text = f"from,to,n\nPark,Docks,1\nDocks,Park,2\nMill,{stray},3\nPark,Mill,4\n"
    assert f"different groups: 'Docks' and '{stray}'" in read((text, LONG)).warnings


def test_twins_in_a_vector_are_named(read):
    assert "'Park' and 'Park.'" in read(vector="x,n\nPark,1\nMill,2\nPark.,5\n").warnings


@pytest.mark.parametrize("pair", ["<5|5+", "A+|A-", "1.1|11", "1.05|1.5", "Zone A|Zone B", "NY|NJ"])
def test_labels_that_differ_in_meaning_stay_apart(read, pair):
    one, other = pair.split("|")
    found = read((f"from,to,n\n{one},{one},1\n{one},{other},2\n", LONG))
    assert (found.groups, found.warnings) == ([one, other], "")


@pytest.mark.parametrize("form", ["{:03}", "{}", "{}.0"])
def test_padding_makes_no_group(read, form):
    seven, nine = form.format(7), form.format(9)
    text = f"from,to,n\n07,{nine},1\n09,{seven},2\n07,{seven},3\n"
    found = read((text, LONG), f"code,n\n{nine},10\n{seven},20\n")
    assert (found.groups, found.matrix) == (["07", "09"], [[3, 1], [2, 0]])
    assert (found.vector, found.warnings) == ([20, 10], "")


def test_padding_in_a_wide_matrix_and_after_letters(read):
    assert read(",R002,R001\nR1,1,2\nR2,3,4\n").matrix == [[2, 1], [4, 3]]


@pytest.mark.parametrize("total", [sum(SUMS), sum(SUMS) + 3])
@pytest.mark.parametrize("form", ["AGE,POP\n{years}999,{total}\n", "age,n\n9999,{total}\n{years}"])
def test_a_total_coded_as_an_age(read, form, total):
    text = form.format(years=YEARS, total=total)
    found = read(vector=text, groups=BANDS)
    assert (found.vector, found.warnings, "the total, coded" in found.notes) == (SUMS, "", True)
    assert len(read(vector=text).groups) == 12


def test_another_impossible_age_is_reported(read):
    found = read(vector=f"{CENSUS}998,17\n", groups=BANDS)
    assert (found.vector, "left out: 998" in found.warnings) == (SUMS, True)


@pytest.mark.parametrize("last", ["[8,100)", "8-99", "8-120"])
@pytest.mark.parametrize("oldest", ["90+", "90-109"])
def test_a_last_group_that_is_closed_for_form(read, last, oldest):
    found = read(vector=f"age,n\n0-7,100\n8-89,900\n{oldest},5\n", groups=["0-7", last])
    assert (found.vector, found.warnings) == ([100, 905], "")
    assert f"last band '{oldest}' counted in the group" in found.notes


def test_a_last_group_that_ends_young_is_not_opened(read):
    with pytest.raises(InputError, match=r"write it as 8\+"):
        read(vector="age,n\n0-7,100\n8-59,900\n60+,300\n", groups=["0-7", "8-69"])
