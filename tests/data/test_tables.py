import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ckdsl.data import open_data, read_attributes
from ckdsl.data.tables.delimited import split
from ckdsl.errors import DataError

CLEAN = "a,b,y\n1.5,0,-2\n0.25,NA,3\n7,1,4.125\n"
VALUES = [[1.5, 0, -2], [0.25, np.nan, 3], [7, 1, 4.125]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
UNTIDY = {
    "clean": CLEAN,
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": GERMAN,
    "decimal commas with tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": 'a,b,y\n"1,5",0,-2\n"0,25",NA,3\n7,1,"4,125"\n',
    "declared separator": "sep=;\n" + GERMAN,
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "carriage returns alone": CLEAN.replace("\n", "\r"),
    "a space before quotes": 'a, "b", y\n1.5, "0", -2\n0.25, "NA", 3\n7, 1, "4.125"\n',
    "title": "Trial of 2024\n\n" + CLEAN,
    "title with a comma": "Trial, second wave\n" + CLEAN,
    "padded titles": "Trial,,\nSite:,Oslo,\n,,\n" + CLEAN,
    "many titles": "One\nTwo\nThree\nFour\nFive\nSix\n" + CLEAN,
    "title above spaces": "Trial\n" + CLEAN.replace(",", " "),
    "comments": "# it's 5\", or so, wide\n# nrow 3\n" + CLEAN + "# end\n",
    "commented header": "# " + CLEAN,
    "commented header with spaces": "# " + CLEAN.replace(",", " "),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "padding": CLEAN.replace(",", " ,\u00a0"),
    "trailing columns": CLEAN.replace("\n", ",,\n"),
    "trailing separator in rows": "a,b,y\n1.5,0,-2,\n0.25,NA,3,\n7,1,4.125,\n",
    "leading column": "".join(f",{line}\n" for line in CLEAN.split()),
    "write.csv": '"","a","b","y"\n"1",1.5,0,-2\n"2",0.25,NA,3\n"3",7,1,4.125\n',
    "write.table": '"a" "b" "y"\n"r 1" 1.5 0 -2\n"r 2" 0.25 NA 3\n"r 3" 7 1 4.125\n',
    "pandas twice": "Unnamed: 0,a,b,y\n0,1.5,0,-2\n1,0.25,,3\n2,7,1,4.125\n",
    "truth values": "a,b,y\n1.5,FALSE,−2\n.25,NA,+3\n7e0,True,4.125\n",
} | {f"missing {word}": CLEAN.replace("NA", word) for word in ["", ".", "?", "-", "NaN", "#N/A", "null"]}


@pytest.mark.parametrize("form", UNTIDY)
@pytest.mark.parametrize("expected", [[], ["y"]])
def test_untidy_files_read_like_the_clean_one(file, form, expected):
    catalog = open_data(file(UNTIDY[form]), expected=expected)
    assert catalog.names == ["a", "b", "y"]
    np.testing.assert_array_equal(catalog.join("a", []).numbers(catalog.names), VALUES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3\n5,6\n", "line 3: this row has 1 cell, but the header on line 1 has 2"),
        ("a,b\n1,2\n\n3,4,9\n5,6\n", "line 4: this row has 3 cells"),
        ("a,b\n0.5,2,1\n0.7,4,9\n", "line 2: this row has 3 cells"),
        ("a,b,c\n1,2\n3,4\n", "line 2: this row has 2 cells"),
        ("a,b\n1,7,3,4,5\n6,7,8,9,1\n", "line 2: this row has 5 cells"),
        ("a,,b\n1,2,3\n", "column 2 holds values but has no name"),
        ('a,b\n1,2\n3,"4\n5,6\n', "line 3: a quote opens"),
        ('a,b\n1,2\n3,"4', "line 3: a quote opens"),
        ('a,b\n1,"1,234"\n2,"5,678"\n', "line 2, column 'b': '1,234' is ambiguous"),
        ("a;b\n0,5;1.234\n0,7;2\n", "line 2, column 'b': '1.234' is ambiguous"),
        ("a;b\n1;35.164\n2;46.398\n", "line 2, column 'b': '35.164' is ambiguous"),
        ("a,b\n1,987\n2,1.407\n", "line 3, column 'b': '1.407' is ambiguous"),
        ('a,b\n1,"x\n2,y\n3,"z"\n4,w\n', "line 2: a quote opens"),
        ("a,b\n1,2\n3,oops\n", "line 3, column 'b': 'oops' is text in a numeric column"),
        ("# c\na,b\n1,2\n3,-Inf\n", "line 4, column 'b': '-Inf' is infinite"),
        ("a,b\n", "no rows"),
        ("1.5,0.2\n3,4\n", "line 1.*Add a header"),
        ("n,a,b\nu,1,2\nv,2,2\nw,4,1\nTotal,7,5\nx,3,9\n", "line 5.*sums up"),
    ],
)
def test_mistakes_name_their_place(file, load, text, message):
    with pytest.raises(DataError, match=message):
        load(file(text)).numbers(["a", "b"])


@pytest.mark.parametrize(
    "text",
    [
        'b,a\nx,"1,234.5"\ny,"2,000"\n',
        "b;a\nx;1.234,5\ny;2.000\n",
        "a\n1234,5\n2000\n",
        "a;b\n1 234,5;x\n2000;y",
    ],
)
def test_numbers_whose_notation_the_file_settles(file, load, text):
    assert load(file(text)).numbers(["a"]).ravel().tolist() == [1234.5, 2000]


@pytest.mark.parametrize(
    ("cells", "separator"),
    [
        (["1.407", "987", "25.300", "120", "5", "430"], ";"),
        (["1.407", "987", "25.300", "120", "5", "430"], "\t"),
        (["1,407", "987", "25,300", "120", "5", "430"], ";"),
        (["1.407", "2.500.000"], ","),
        (['"35,16,400"', '"1,200"', "7"], ","),
    ],
)
def test_thousands_among_whole_numbers(file, load, cells, separator):
    data = load(file(f"a{separator}b\n" + "".join(f"{cell}{separator}x\n" for cell in cells)))
    values = [int("".join(filter(str.isdigit, cell))) for cell in cells]
    assert data.numbers(["a"])[:, 0].tolist() == data.column("a").tolist() == values


@pytest.mark.parametrize(
    "cells",
    [["170", "165", "171.234", "180"], ["1.407", "2.310", "999"], ["1.407", "120", "0.5", "430", "987"]],
)
def test_three_decimals_that_are_no_thousands(file, load, cells):
    assert load(file("a\n" + "\n".join(cells))).column("a").tolist() == list(map(float, cells))


def test_a_long_cell_and_one_past_the_limit(file, load, monkeypatch):
    note = 'a"b\n' * 40_000 + "c"
    text = pd.DataFrame({"a": [1, 2, 3], "note": ["x", note, "y"]}).to_csv(index=False)
    data = load(file(text))
    assert data.column("note")[1] == note and data.place(2, "a") == "data.csv, line 40004, column 'a'"
    monkeypatch.setattr("ckdsl.data.tables.delimited.LONGEST_CELL", 10_000)
    with pytest.raises(DataError, match="has a cell or a row of over"):
        load(file(text))


CELLS = st.text('ab1 ,;"\né', max_size=5).map(str.strip)


@given(rows=st.lists(st.lists(CELLS, min_size=1, max_size=4), min_size=1, max_size=8), crlf=st.booleans())
@settings(max_examples=200)
def test_cells_are_cut_as_the_csv_module_wrote_them(rows, crlf):
    text, lines = io.StringIO(), []
    for row in (rows := [["h"], *rows]):
        lines.append(text.getvalue().count("\n") + 1)
        csv.writer(text, lineterminator="\r\n" if crlf else "\n").writerow(row)
    grid = split(text.getvalue().encode(), "a.csv", ",")
    read = [(line, grid.row(i)) for i, line in enumerate(grid.lines)]
    assert read == [(line, row) for line, row in zip(lines, rows, strict=True) if any(row)]


def test_a_table_of_many_blocks(file, load, monkeypatch):
    monkeypatch.setattr("ckdsl.data.tables.delimited.LONGEST_CELL", 10_000)
    values = np.random.default_rng(8).normal(size=(3_000, 2)).round(3)
    rows = [f"{a}, {b},{i % 90:02}" for i, (a, b) in enumerate(values)]
    rows[1_500:1_501] = ["# note", "", f"NA,{values[1_500, 1]},60"]
    values[1_500, 0] = np.nan
    data = load(file("Trial\na,b,site\n" + "\n".join(rows)))
    np.testing.assert_array_equal(data.numbers(["a", "b"]), values)
    np.testing.assert_array_equal(np.column_stack(list(data.columns(["a", "b"]))), values)
    assert data.column("site")[2_971] == "01" and data.place(2_999, "a") == "data.csv, line 3004, column 'a'"


def test_a_table_that_is_too_wide_for_the_parsers_columns(file, load, monkeypatch):
    monkeypatch.setattr("ckdsl.data.tables.delimited._MOST_COLUMNS", 2)
    data = load(file('a,b,c\n1,"u,\nv",\n\n2,w,0.5\n'))
    assert (
        data.column("b").tolist() == ["u,\nv", "w"] and data.place(1, "c") == "data.csv, line 5, column 'c'"
    )
    np.testing.assert_array_equal(data.numbers(["a", "c"]), [[1, np.nan], [2, 0.5]])


def test_a_chart_and_a_stray_cell_far_away(tmp_path, load):
    book = openpyxl.Workbook()
    for row in ([], ["a", "b"], [1.5, "u"], [], [2.5, None], [3.5, "v"]):
        book.active.append(row)
    book.active.merge_cells("B3:B5")
    book.active["XFD1048576"] = " "
    book.create_chartsheet().add_chart(openpyxl.chart.BarChart())
    book.save(path := tmp_path / "book.xlsx")
    catalog = open_data(path)
    data = catalog.join("a", [])
    assert data.column("a").dropna().tolist() == [1.5, 2.5, 3.5] and data.column("b").tolist()[-2:] == [
        "u",
        "v",
    ]
    assert data.place(data.rows - 1, "a") == "book.xlsx, row 6, column 'a'" and not catalog.notes


def test_floats_are_exact(file, load):
    values = np.random.default_rng(1).normal(size=200) * 10.0 ** np.arange(-100, 100)
    text = "a\n" + "\n".join(map(repr, values.tolist()))
    np.testing.assert_array_equal(load(file(text)).numbers(["a"])[:, 0], values)


def test_line_numbers_count_line_breaks_in_cells(file, load):
    data = load(file('a,b\n"two\nlines, ""quoted""",1\nplain,2\n'))
    assert data.column("a").tolist() == ['two\nlines, "quoted"', "plain"]
    assert data.place(1, "b") == "data.csv, line 4, column 'b'"


def test_names_may_be_numbers_in_order(file):
    assert open_data(file("400,402,404,406\n1,5,2,4\n")).names == ["400", "402", "404", "406"]


@pytest.mark.parametrize(
    ("first", "expected", "name"),
    [
        ("# of pills", [], "# of pills"),
        ("# of pills", ["y"], "# of pills"),
        ("# of pills", ["of pills"], "of pills"),
        ("# pills", ["# pills"], "# pills"),
        ("#id", [], "id"),
        ('"Daily \r\ndose"', [], "Daily dose"),
    ],
)
def test_odd_first_names(file, first, expected, name):
    catalog = open_data(file(f"{first},site,y\n7,N,1.5\n2,S,0.5\n4,N,2\n"), expected=expected)
    assert (catalog.names, catalog.sources[0].rows) == ([name, "site", "y"], 3)


def test_a_value_that_equals_an_expected_name_is_not_the_header(file):
    assert open_data(file("a,b\nn,1\ny,2\nn,3\n"), expected=["y"]).names == ["a", "b"]


def test_expected_names_find_the_header_below_a_full_title(file):
    catalog = open_data(file("Study,Oslo\na,y\n1,2\n3,4\n"), expected=["y"])
    assert catalog.names == ["a", "y"]
    assert "line 2 was read as the header" in catalog.notes[0]


def test_row_names_label_the_rows(file, load):
    assert load(file(UNTIDY["write.table"])).index.tolist() == ["r 1", "r 2", "r 3"]


def test_the_sheet_with_the_expected_names_is_read(tmp_path, load):
    book = openpyxl.Workbook()
    for row in (["name", "meaning"], ["a", "age"], ["y", "yield"]):
        book.active.append(row)
    sheet = book.create_sheet("values")
    for row in (["Trial"], [], ["a", "b", "y"], [1.5, False, -2], [0.25, None, 3], [7, True, 4.125]):
        sheet.append([None, *row])
    book.save(path := tmp_path / "book.xlsx")
    data = load(path, expected=["a", "y"])
    np.testing.assert_array_equal(data.numbers(["a", "b", "y"]), VALUES)
    assert data.place(0, "y") == "book.xlsx, row 4, column 'y'"
    assert open_data(path).names == ["a", "b", "y"]
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(DataError, match="several sheets"):
        open_data(path)


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet", "a.npy", "a.vcf"])
def test_a_file_that_is_not_what_its_ending_says(file, name):
    with pytest.raises(DataError, match="cannot be read as"):
        open_data(file(CLEAN, name))


@pytest.mark.parametrize(
    "text",
    [
        "marker,chr,pos\nm2,1,0.5\nm1,X,3\n",
        '"","chr","pos"\n"m2","1",0.5\n"m1","X",3\n',
        '"","marker","chr","pos"\n"1","m2","1",0.5\n"2","m1","X",3\n',
    ],
)
def test_attributes(file, text):
    table = read_attributes(file(text))
    assert table.to_dict("index") == {"m2": {"chr": "1", "pos": 0.5}, "m1": {"chr": "X", "pos": 3}}
    assert table.index.tolist() == ["m2", "m1"]
    assert pd.api.types.is_float_dtype(table["pos"])


def test_attributes_refuse_text_among_positions(file):
    with pytest.raises(DataError, match="line 4, column 'pos': 'nd' is text"):
        read_attributes(file("marker,pos\nk,0.5\nl,2\nm,nd\n"))


def test_attributes_refuse_a_repeated_name(file):
    with pytest.raises(DataError, match="line 3: 'm' is a duplicate"):
        read_attributes(file("marker,chr\nm,1\nm,2\n"))
