"""The same table, however it was saved, gives the same numbers or a message with the cause."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest

from epiphase.base.errors import InputError
from epiphase.files import sheet, table, workbook

AGES = ["0-4", "5-17", "18+"]
NUMBERS = [[2.25, 1.5, 1200.5], [0.5, 7.125, 3], [0.25, 1, 6]]
BARE = "2.25,1.5,1200.5\n0.5,7.125,3\n0.25,1,6\n"
ROWS = "0-4,2.25,1.5,1200.5\n5-17,0.5,7.125,3\n18+,0.25,1,6\n"
MATRIX = f"age,0-4,5-17,18+\n{ROWS}"
EUROPEAN = MATRIX.replace(",", ";").replace(".", ",")

PLACES, PEOPLE = ["Malmö", "Västra Götaland", "NO"], [1234567, 45000, 812]
COUNTS = "Malmö,1234567\nVästra Götaland,45000\nNO,812\n"
CENSUS = f"region,population\n{COUNTS}"


def xlsx(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(saved)
    return saved.getvalue()


def npy(array):
    np.save(saved := io.BytesIO(), array)
    return saved.getvalue()


CELLS = [["age", *AGES], *([age, *row] for age, row in zip(AGES, NUMBERS, strict=True))]
MATRICES = {
    "clean": MATRIX,
    "byte-order mark": MATRIX.encode("utf-8-sig"),
    "Excel's Unicode text": MATRIX.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": MATRIX.encode("utf-16-le"),
    "CRLF": MATRIX.replace("\n", "\r\n"),
    "CR": MATRIX.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1200", "1\u00a0200"),
    "thousands commas": MATRIX.replace("1200.5", '"1,200.5"'),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "declared separator": f"sep=;\n{EUROPEAN}",
    "stray spaces": MATRIX.replace(",", " , "),
    "titles": f"Contacts per day, 2020\nExported:,2024\n\n{MATRIX}",
    "comments": f'# the "all" setting, 3 bands\n{MATRIX}# end\n',
    "footnotes": f"{MATRIX}\nSource: survey, 2020\n* weekdays only\n",
    "a sentence below": f"{MATRIX}Numbers are rounded,,,\n",
    "empty rows": MATRIX.replace("\n", "\n\n,,,\n"),
    "empty columns": "".join(f",{line},\n" for line in MATRIX.splitlines()),
    "units": MATRIX.replace("18+\n", "18+\n,per day,per day,per day\n", 1),
    "two rows of headings": f",contact,contact,contact\n{MATRIX}",
    "totals": "age,0-4,5-17,18+,Total\n" + ROWS.replace("\n", ",9\n") + "Total,3,9,1209,27\n",
    "shuffled": "x,18+,0-4,5-17\n5-17,3,0.5,7.125\n18+,6,0.25,1\n0-4,1200.5,2.25,1.5\n",
    "R's write.table": '"0-4" "5-17" "18+"\n' + ROWS.replace(",", " "),
    "R's headings": f",X0.4,X5.17,X18.\n{ROWS}",
    "intervals without quotes": f"age,[0,5),[5,18),[18,Inf)\n{ROWS}",
    "row labels only": ROWS,
    "headings only": f"0-4,5-17,18+\n{BARE}",
    "numpy's heading": "# 0-4 5-17 18+\n" + BARE.replace(",", " "),
    "a row that names the rows": f"contact,0-4,5-17,18+\nparticipant,,,\n{ROWS}",
    "Markdown": MATRIX.replace(",", " | ").replace("18+\n", "18+\n--- | --- | --- | ---\n", 1),
    "code fence": f"```csv\n{MATRIX}```\n",
    "workbook": xlsx(Notes=[["Read me"], ["Year", 2020]], Data=[["Title"], [], *CELLS]),
}


@pytest.mark.parametrize("form", MATRICES)
def test_labelled_matrix(read, form):
    found = read(MATRICES[form])
    assert (found.groups, found.matrix, found.warnings) == (AGES, NUMBERS, "")


UNLABELLED = {
    "commas": BARE,
    "spaces": BARE.replace(",", "   "),
    "title": f"Contacts 2020\n\n{BARE}",
    "pandas": ",0,1,2\n0,2.25,1.5,1200.5\n1,0.5,7.125,3\n2,0.25,1,6\n",
    "pandas without its index": f"0,1,2\n{BARE}",
    "R": '"","V1","V2","V3"\n"1",2.25,1.5,1200.5\n"2",0.5,7.125,3\n"3",0.25,1,6\n',
    "with totals": "k,1,2,3\n1,2.25,1.5,1200.5\n2,0.5,7.125,3\n3,0.25,1,6\nSum,3,9,1209\n",
    "npy": npy(np.array(NUMBERS)),
    "workbook": xlsx(Data=NUMBERS),
}


@pytest.mark.parametrize("form", UNLABELLED)
def test_unlabelled_matrix_is_taken_in_order(read, form):
    found = read(UNLABELLED[form], groups=AGES)
    assert (found.matrix, found.warnings) == (NUMBERS, "")
    assert "in the order of the groups" in found.notes


def test_lower_age_limits_as_headings(read):
    assert read(f"0,5,18\n{BARE}", groups=AGES).matrix == NUMBERS


def test_a_square_of_small_whole_numbers_is_not_mistaken_for_labels(read):
    assert read("0,1,2\n1,0,1\n2,1,0\n").matrix == [[0, 1, 2], [1, 0, 1], [2, 1, 0]]


POPULATIONS = {
    "clean": CENSUS,
    "no headings": COUNTS,
    "cp1252": CENSUS.encode("cp1252"),
    "Mac Roman": CENSUS.encode("mac_roman"),
    "two encodings": CENSUS.encode().replace("ä".encode(), b"\xe4"),
    "decomposed accents": CENSUS.replace("ö", "o\u0308"),
    "unnamed values": f"region,\n{COUNTS}",
    "a year as heading": f"region,2018\n{COUNTS}",
    "details above": f"Table,BE01\nRows,3\n\n{CENSUS}",
    "a title with a year": f"Population, 2018\nregion,\n{COUNTS}",
    "a total first": f"region,population\nTotal,1280379\n{COUNTS}",
    "a footnote with a year": f"{CENSUS}\nFrom the census office, 2018\n",
    "spaces, a title and a year": "Table 3\n\nregion in 2020\n" + COUNTS.replace(",", " "),
    "spaces": CENSUS.replace(",", " "),
    "aligned with tabs": "Malmö\t\t\t1234567\nVästra Götaland\t45000\nNO\t\t\t812\n",
    "thousands": 'region,n\nMalmö,"1,234,567"\nVästra Götaland,"45,000"\nNO,812\n',
    "labels last": "n,region\n1234567,Malmö\n45000,Västra Götaland\n812,NO\n",
    "across": "Malmö,Västra Götaland,NO\n1234567,45000,812\n",
    "a column of remarks": "region,n,note\nMalmö,1234567,\nVästra Götaland,45000,new\nNO,812,\n",
}


@pytest.mark.parametrize("form", POPULATIONS)
def test_population(read, form):
    found = read(vector=POPULATIONS[form])
    assert (found.groups, found.vector, found.warnings) == (PLACES, PEOPLE, "")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MATRIX.replace("2.25", "NA"), "line 2: .*missing: it is 'NA'"),
        (MATRIX.replace("2.25", ""), "line 2: there is no value in column '0-4'"),
        (MATRIX.replace("2.25", "about 2"), "line 2: 'about 2' .* not a number"),
        (MATRIX.replace("7.125", "#DIV/0!"), "line 3: .*#DIV/0!"),
        (MATRIX.replace("7.125", "1e999"), "line 3: '1e999' .* not a number"),
        (MATRIX.replace("1200.5", "1,200.5"), "line 2: this row has 5 cells"),
        (MATRIX.replace("5-17,0.5", '"5-17,0.5'), "line 3: a quotation mark is not closed"),
        (EUROPEAN.replace("0,5;", "0.5;"), "line 3: '0.5' .* decimal sign"),
        (MATRIX.replace("18+,0.25,1,6\n", ""), "the column '18\\+' has no row"),
        (MATRIX.replace("age,0-4", "age,0-3"), "the row '0-4' has no column"),
        (BARE + BARE, "6 rows and 3 columns of numbers"),
        ("age,0-4,5-17\n", "no numbers"),
        ("", "the file is empty"),
        ("1," * 20_000, "over 16,384 cells"),
        ("a,1\n" * 100_001, "the limit is 100,000"),
        (npy(np.ones((2, 3))), "neither a vector nor a square matrix"),
        (npy(np.array([{}, {}])), "not an array of numbers"),
        (npy(np.array([1, np.nan])), r"the entry at \[1\] is nan"),
        (xlsx(Data=CELLS)[:900], "the workbook is damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or password-protected Excel workbook"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_faulty_matrix_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("value", ["", "NA", "-", "about 12", "12*", "unknown"])
@pytest.mark.parametrize("row", range(3))
def test_a_faulty_row_never_passes_for_a_heading_or_a_footnote(read, value, row):
    lines = [f"{age},{value if at == row else 100}\n" for at, age in enumerate(AGES)]
    with pytest.raises(InputError, match=f"line {row + 2}:"):
        read(vector="age,people\n" + "".join(lines))


def test_commas_without_quotes_do_not_shift_the_headings(read):
    with pytest.raises(InputError, match="3 cells, but there are 2 headings"):
        read(vector=("age,n\n0-4,921,172\n5-9,906,470\n10+,750,879\n", {"column": "n"}))


def test_an_open_decimal_sign_is_asked_for(read):
    text = "age;n\n0-4;921.172\n5+;906.470\n"
    with pytest.raises(InputError, match=r"'921\.172' could be 921\.172 or 921172"):
        read(vector=text)
    assert read(vector=(text, {"decimal": ","})).vector == [921172, 906470]
    assert read(vector=(text, {"decimal": "."})).vector == [921.172, 906.47]
    quoted = read(vector='age,n\n0-4,"921,172"\n5+,"906,470"\n')
    assert quoted.vector == [921172, 906470]
    assert "'921,172' on line 2 was read as 921172" in quoted.warnings


def test_an_encoding_can_be_named(read):
    content = "region,n\nŁódź,1\nGdańsk,2\n".encode("cp1250")
    assert read(vector=(content, {"encoding": "cp1250"})).groups == ["Łódź", "Gdańsk"]
    with pytest.raises(InputError, match="there is no encoding 'polish'"):
        read(vector=(content, {"encoding": "polish"}))


def test_a_band_turned_into_a_date_is_recognised(read):
    rows = [["age", "n"], ["0-4", 1], [datetime.datetime(2024, 5, 17), 2], ["18+", 3]]
    with pytest.raises(InputError, match="turned an age band into the date"):
        read(MATRIX, xlsx(Data=rows))


def test_limits(read, monkeypatch):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(3_000_000))
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 2_000_000)
    with pytest.raises(InputError, match="unpacked, the workbook has 3 MB; the limit is 2 MB"):
        read(packed.getvalue())
    monkeypatch.setattr(sheet, "MAX_CELLS", 10)
    with pytest.raises(InputError, match="more than 10 cells"):
        read(MATRIX)
    monkeypatch.setattr(table, "MAX_BYTES", 1_000_000)
    with pytest.raises(InputError, match=r"has 2\.0 MB; the limit is 1 MB"):
        read("1," * 1_000_000)


@pytest.mark.parametrize("label", ["*Lund", "SE22: Lund", "Source Lake"])
def test_a_label_that_looks_like_a_note_is_kept(read, label):
    assert read(vector=f"region,n\n{label},5\n{COUNTS}").vector == [5, *PEOPLE]


def test_one_column_with_decimal_commas_is_not_split(read):
    with pytest.raises(InputError, match="one number with a decimal comma, or two"):
        read(vector="rate\n0,5\n1,25\n")
    assert read(vector=("rate\n0,5\n1,25\n", {"decimal": ","})).vector == [0.5, 1.25]


def test_a_last_row_in_doubt_is_reported(read):
    assert "Isle of Wight" in read(vector=f"{CENSUS}Isle of Wight,\n").warnings
