"""Rows are chosen with `where`, and added up with `sum_over`."""

import pytest

from epiphase.base.errors import InputError

BY_SEX = "age,sex,n\n0,f,10\n0,m,11\n1,f,20\n1,m,22\n2,f,40\n2,m,44\n"
CODED = "SEX,AGE,POP\n" + "".join(
    f"{sex},{age},{count * share}\n"
    for sex, share in enumerate([5, 2, 3])
    for age, count in [(0, 10), (1, 20), (2, 40), (999, 70)]
)
GROUPS = ["0-1", "2+"]
SEXES = {"sum_over": "sex"}


@pytest.mark.parametrize("keys", [{}, {"column": "n"}, {"column": "n", "labels": "age"}])
def test_the_refusal_names_the_key_that_adds_rows_up(read, keys):
    with pytest.raises(InputError, match='`sum_over: "sex"`'):
        read(vector=(BY_SEX, keys), groups=GROUPS)
    found = read(vector=(BY_SEX, keys | SEXES), groups=GROUPS)
    assert (found.vector, found.warnings) == ([63, 84], "")
    assert "added up over 'sex'" in found.notes


def test_years_are_not_offered_for_adding_up(read):
    with pytest.raises(InputError, match='"year": "2019"') as refusal:
        read(vector=("year,region,n\n2019,a,1\n2019,b,1\n2020,a,2\n", {"column": "n"}))
    assert "sum_over" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("sex,0-1,2+\nf,30,40\nm,33,44\n", SEXES),
        (f"{BY_SEX}0,Total,21\n1,Total,42\n2,Total,84\n", SEXES),
        ("kön;ålder;antal\nk;0;30\nk;2;40\nm;0;33\nm;2;44\n", {"sum_over": "kön"}),
        (
            "area,sex,age,n\na,f,0-1,1\na,m,0-1,2\nb,f,0-1,20\nb,m,0-1,40\n"
            "a,f,2+,1\na,m,2+,3\nb,f,2+,30\nb,m,2+,50\n",
            {"sum_over": ["area", "sex"]},
        ),
    ],
)
def test_layouts_of_a_vector(read, text, keys):
    found = read(vector=(text, keys), groups=GROUPS)
    assert (found.vector, found.warnings) == ([63, 84], "")


def test_matrices_and_their_weights_are_added_up_too(read):
    keys = {"sum_over": "setting"}
    long = "setting,from,to,n\nhome,a,b,1\nwork,a,b,2\nwork,b,a,4\n"
    assert read((long, keys | {"rows": "from", "columns": "to"})).matrix == [[0, 3], [4, 0]]
    stacked = "setting,age,0-1,2+\nhome,0-1,1,2\nhome,2+,3,4\nwork,0-1,10,20\nwork,2+,30,40\n"
    assert read((stacked, keys)).matrix == [[11, 22], [33, 44]]
    rates = ("age,days\n0,3\n1,6\n2,4\n", {"merge_by": (BY_SEX, SEXES)})
    assert read(vector=rates, groups=GROUPS).vector == pytest.approx([5, 4])


def test_a_total_among_the_rows_is_never_counted_twice(read):
    with pytest.raises(InputError, match=r'where: \{"SEX": \{not: "0"\}\}'):
        read(vector=(CODED, SEXES), groups=GROUPS)
    with pytest.raises(InputError, match="'Both sexes' under 'sex' seems to be the total"):
        read(vector=(BY_SEX.replace(",m,", ",Both sexes,"), SEXES))
    for keys in (
        {"where": {"sex": 0}},
        {"where": {"sex": {"not": 0}}, **SEXES},
        {"where": {"sex": [1, 2], "age": {"not": [999]}}, **SEXES},
    ):
        found = read(vector=(CODED, keys), groups=GROUPS)
        assert (found.vector, found.warnings) == ([150, 200], "")


def test_rows_that_differ_in_another_column_are_not_added_up(read):
    text = "year,age,sex,n\n2019,0,f,1\n2019,0,m,2\n2020,0,f,3\n2020,0,m,4\n"
    with pytest.raises(InputError, match=r'(?s)line 4: .*"year": "2019"'):
        read(vector=(text, SEXES | {"labels": "age", "column": "n"}))


def test_doubtful_sums_are_reported(read):
    lacking = read(vector=(BY_SEX.replace("1,m,22\n", ""), SEXES))
    assert "lack a row for some 'sex', taken as 0: 1" in lacking.warnings
    assert "may not suit it" in read(vector=(BY_SEX.replace(",n\n", ",days\n"), SEXES)).warnings


def test_where_takes_lists_and_exclusions(read):
    text = "region,n\nCoast,1\nHills,2\nPlain,4\nAbroad,x\n"
    for condition in (["coast", "Plain"], {"not": ["Hills", "Abroad"]}):
        found = read(vector=(text, {"where": {"region": condition}}))
        assert (found.groups, found.vector) == (["Coast", "Plain"], [1, 4])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"where": {"sex": ["f", "w"]}}, "has 'w' under 'sex'"),
        ({"where": {"sex": {"not": "w"}}}, "has 'w' under 'sex'"),
        ({"where": {"sex": {"not": ["f", "m"]}}}, "no row .* is left"),
        ({"where": {"sex": []}}, "no row .* is left"),
        ({"where": {"sex": {"except": "f"}}}, "The keys here are: not"),
        ({"sum_over": "gender"}, "no column 'gender'"),
        ({"sum_over": "age", "labels": "age"}, "of labels or of values"),
    ],
)
def test_faulty_keys(read, keys, message):
    with pytest.raises(InputError, match=message):
        read(vector=(BY_SEX, keys))
