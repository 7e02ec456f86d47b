"""A row of data that lacks its number is refused, wherever it stands and whatever it has."""

import pytest

from epiphase.base.errors import InputError

MARKS = ["unknown", "<10", "x", "(D)", "[c]", "", "see annex"]
LABELS = {
    "region": ["Coast", "Hills", "Plain", "Lakes", "Marsh"],
    "county": ["Kings County", "District of Columbia", "Mexico City", "Lee County", "Bay Area"],
    "kommun": ["Ale", "Berg", "Eda", "Habo", "Kil"],
    "code": ["E01", "E02", "E03", "W01", "W02"],
    "age": ["0", "1", "2", "3", "4"],
}
PAIRS = [("a", "b"), ("b", "a"), ("a", "c"), ("c", "b"), ("c", "a")]
LONG = {"rows": 1, "columns": 2, "values": 3}


def lines(labels, faulty, mark, separator=","):
    cells = [mark if at in faulty else 310 + at for at in range(len(labels))]
    return "".join(f"{label}{separator}{cell}\n" for label, cell in zip(labels, cells, strict=True))


@pytest.mark.parametrize("heading", LABELS)
@pytest.mark.parametrize("faulty", [[0], [0, 1], [1], [4]], ids=str)
def test_under_headings(read, heading, faulty):
    for mark in MARKS:
        text = f"{heading},antal\n{lines(LABELS[heading], faulty, mark)}"
        with pytest.raises(InputError, match=f"line {faulty[0] + 2}:"):
            read(vector=text)


@pytest.mark.parametrize("mark", MARKS)
@pytest.mark.parametrize(
    "above",
    [
        "Census\n\nregion,people\n",
        "region,people\n\n",
        "region,people\n,thousands\n",
        "region,people\n# revised\n",
        "region,2021\n",
        "region,\n",
        "region,people\nDunes,1987\n",
        "region,people\nDunes,77\n\n",
    ],
)
def test_below_titles_units_and_gaps(read, above, mark):
    with pytest.raises(InputError, match=f"line {above.count(chr(10)) + 1}:"):
        read(vector=above + lines(LABELS["region"], [0], mark))


@pytest.mark.parametrize("mark", MARKS[:5])
@pytest.mark.parametrize("separator", ",; \t")
def test_without_headings(read, mark, separator):
    with pytest.raises(InputError, match="line 1:"):
        read(vector=lines(LABELS["region"], [0], mark, separator))


@pytest.mark.parametrize("mark", MARKS)
@pytest.mark.parametrize("heading", ["", "o,d,trips\n"])
@pytest.mark.parametrize("faulty", [0, 4])
def test_in_a_long_table(read, heading, faulty, mark):
    text = heading + lines([",".join(pair) for pair in PAIRS], [faulty], mark)
    with pytest.raises(InputError, match=f"line {faulty + 1 + bool(heading)}:"):
        read((text, LONG))


@pytest.mark.parametrize(
    ("text", "keys", "line"),
    [
        ("sex,people\nFemale,pending\nMale,5\n", {}, 2),
        ("area,people\nCity,x\nTown,5\nRural,6\n", {}, 2),
        ("age,people\nInfants,x\n1-4,5\n5+,6\n", {}, 2),
        ("people\nx\n5\n6\n7\n", {}, 2),
        ("people\nunknown\n5\n6\n7\n", {}, 2),
        ("people,region\n(D),Coast\n5,Hills\n6,Plain\n", {}, 2),
        ("region,m,f\nCoast,,\nHills,5,6\nPlain,7,8\nLakes,1,2\nMarsh,3,4\n", {"column": "m"}, 2),
        ("region,m,f\nCoast,x,x\nHills,5,6\nPlain,7,8\n", {"column": "m"}, 2),
        ("region,n\nHills,5\nPlain,6\n\nCoast,(D)\n", {}, 5),
        ("region,n\n\nHills,5\n\nPlain,6\n\nCoast,pending\n", {}, 7),
        ("region,n\nHills,5\nPlain,6\nLakes,7\n*Coast,x\n", {}, 5),
        ("region,n\nHills,5\nN1: Coast,pending\nPlain,6\nLakes,7\n", {}, 3),
        ("region people\nEast Coast pending\nHills 5\nPlain 6\n", {}, 2),
        ("Coast,Hills,Plain\nunknown,5,6\n", {}, 2),
        ("Coast,Hills,Plain\n5,pending,6\n", {}, 2),
        ("Coast,Hills,Plain\n5,6,\n", {}, 2),
    ],
)
def test_in_other_layouts(read, text, keys, line):
    with pytest.raises(InputError, match=f"line {line}:"):
        read(vector=(text, keys))


def test_a_matrix_whose_first_row_is_all_withheld(read):
    with pytest.raises(InputError, match="line 2: 'x'"):
        read(",a,b,c\na,x,x,x\nb,1,2,3\nc,4,5,6\n")


@pytest.mark.parametrize(
    "above",
    [
        "age,people\nyears,persons\n",
        "region,antal\n(name),(thousands)\n",
        "Population, by county\nCounty of residence,Persons\n",
        "Table 7\nkommun,antal\n",
        "Population, by region\nregion,2021\n",
        "Tabell,BE01\n\nkommun,antal\n",
        '"Group.1","x"\n',
    ],
)
def test_headings_and_units_are_not_taken_for_data(read, above):
    found = read(vector=f"{above}Ale,5\nBerg,6\nEda,8\n")
    assert (found.groups, found.vector, found.warnings) == (["Ale", "Berg", "Eda"], [5, 6, 8], "")


@pytest.mark.parametrize(
    "text",
    [
        '"x"\n5\n6\n8\n',
        "age\n5\n6\n8\n",
        "Folk,mängd\nålder,antal\n0,5\n1,6\n2,8\n",
        "age,n\n0,5\n1,6\n2,8\n\nx,suppressed\n",
    ],
)
def test_headings_and_legends_of_numbered_rows(read, text):
    assert read(vector=text).vector == [5, 6, 8]


def test_a_row_in_doubt_is_settled_by_the_key_that_the_refusal_names(read):
    text = "kommun,antal\nnamn,styck\nAle,5\nBerg,6\n"
    with pytest.raises(InputError, match=r'`where: \{"kommun": \{not: "namn"\}\}`'):
        read(vector=text)
    assert read(vector=(text, {"where": {"kommun": {"not": "namn"}}})).vector == [5, 6]
    assert read(vector=(text, {"column": "styck"})).vector == [5, 6]


def test_a_note_that_could_be_a_row_is_reported(read):
    found = read(vector="region,n\nHills,5\nPlain,6\nLakes,7\n\nCoast,pending\n")
    assert "line 6 ('Coast') was taken for a note" in found.warnings
