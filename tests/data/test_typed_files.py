"""What workbooks and Parquet files hold besides plain cells."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import ckdsl
from ckdsl.data import checksum, open_data
from ckdsl.errors import DataError


@pytest.fixture
def book(tmp_path):
    def write(rows, merged=(), edit=None):
        made = openpyxl.Workbook()
        for row in rows:
            made.active.append(row)
        for cells in merged:
            made.active.merge_cells(cells)
        made.save(path := tmp_path / "a.xlsx")
        if edit:
            with zipfile.ZipFile(path) as old:
                members = {name: old.read(name) for name in old.namelist()}
            with zipfile.ZipFile(path, "w") as new:
                for name, content in members.items():
                    new.writestr(name, content.replace(b"<v />", edit).replace(b"<v></v>", edit))
        return path

    return write


def test_error_cells_read_alike_in_a_workbook_and_its_csv(book, file, load):
    for path in (
        book([["a", "b"], ["#DIV/0!", 1], [2, "#REF!"], [3, 4]]),
        file("a,b\n#DIV/0!,1\n2,#REF!\n3,4\n"),
    ):
        data = load(path)
        np.testing.assert_array_equal(data.numbers(["a", "b"]), [[np.nan, 1], [2, np.nan], [3, 4]])
        assert "2 spreadsheet errors such as #DIV/0!, in 'a', 'b'" in data.warnings[0]


@pytest.mark.parametrize("stored", [None, b"<v>0</v>"])
def test_formulas_that_were_never_computed(book, load, stored):
    rows = [["a", "b"], [1, "=A2*2"], [3, "=A3*2"]]
    data = load(book(rows, edit=stored))
    assert data.column("a").tolist() == [1, 3]
    for read in (lambda: data.column("b"), lambda: data.numbers(["b"])):
        with pytest.raises(DataError, match=r"row 2, column 'b': the formula '=A2\*2' has no stored value"):
            read()
    assert load(book(rows, edit=b"<v>7</v>")).column("b").tolist() == [7, 7]


@pytest.mark.parametrize("expected", [[], ["site", "y"]])
def test_merged_cells(book, expected):
    rows = [
        ["Trial"],
        ["site", "Doses", None, "y"],
        [None, "a", "b"],
        ["N", 1, None, 5],
        [None, 2, 3, 6],
        ["S", 4, 5, 7],
    ]
    catalog = open_data(book(rows, ["A1:D1", "A2:A3", "B2:C2", "D2:D3", "A4:A5", "B4:C4"]), expected=expected)
    data = catalog.join("a", [])
    assert catalog.names == ["site", "a", "b", "y"]
    assert data.column("site").tolist() == ["N", "N", "S"]
    assert data.numbers(["a", "b", "y"]).tolist() == [[1, 1, 5], [2, 3, 6], [4, 5, 7]]
    tall = book([["a", "b"], [], [1, 2], [3, 4]], ["A1:A2", "B1:B2"])
    assert open_data(tall).join("a", []).numbers(["a", "b"]).tolist() == [[1, 2], [3, 4]]


def text_cell(text, more=""):
    return f'<table:table-cell office:value-type="string" {more}><text:p>{text}</text:p></table:table-cell>'


def number_cell(value):
    return f'<table:table-cell office:value-type="float" office:value="{value}"/>'


def open_document(path, rows):
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><table:table table:name="S">'
            f"{body}</table:table></office:document-content>",
        )
    return path


@pytest.mark.parametrize("name", ["a.ods", "misnamed.xlsx"])
def test_a_plain_open_document(tmp_path, load, name):
    rows = [text_cell("a") + text_cell("b"), *(number_cell(i) + number_cell(i / 2) for i in (1, 3))]
    assert load(open_document(tmp_path / name, rows)).numbers(["a", "b"]).tolist() == [[1, 0.5], [3, 1.5]]


def test_merged_cells_in_open_document(tmp_path, load):
    rows = [
        text_cell("a") + text_cell("b"),
        text_cell("N", 'table:number-rows-spanned="2"') + text_cell("u"),
        "<table:covered-table-cell/>" + text_cell("v"),
    ]
    assert load(open_document(tmp_path / "a.ods", rows)).column("a").tolist() == ["N", "N"]


@pytest.mark.filterwarnings("error::DeprecationWarning")
def test_a_workbook_is_read_without_a_default_that_its_library_will_change(book, load):
    assert load(book([["a", "b"], ["N", 1], [None, 2]], ["A2:A3"])).column("a").tolist() == ["N", "N"]


def test_dates_and_times_are_days(tmp_path, book, load):
    times = [datetime.datetime(1970, 1, 2), None, datetime.datetime(1970, 1, 11, 12)]
    frame = pd.DataFrame({"n": [1, 2, 3], "t": times})
    frame["d"], frame["span"] = frame.t.dt.date, frame.t - pd.Timestamp(0)
    frame["zoned"] = frame.t.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    frame.to_parquet(tmp_path / "a.parquet")
    for data in map(load, (frame, tmp_path / "a.parquet")):
        np.testing.assert_array_equal(data.numbers(["t", "span", "zoned"]).T, [[1, np.nan, 10.5]] * 3)
        np.testing.assert_array_equal(data.column("d"), [1, np.nan, 10])
    sheet = load(book([["n", "t"], *zip([1, 2, 3], times, strict=True)]))
    np.testing.assert_array_equal([sheet.column("t"), sheet.numbers(["t"])[:, 0]], [[1, np.nan, 10.5]] * 2)


def test_durations_and_times_of_day_are_days(tmp_path, book, load):
    rows = [[datetime.timedelta(hours=6 * i), datetime.time(3 * i)] for i in (1, 2, 5)]
    frame = pd.DataFrame(rows, columns=["span", "clock"])
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_csv(tmp_path / "a.csv", index=False)
    for data in map(load, (frame, book([list(frame), *rows]), tmp_path / "a.parquet", tmp_path / "a.csv")):
        assert data.column("span").tolist() == [0.25, 0.5, 1.25]
        assert data.numbers(["clock"]).ravel().tolist() == [0.125, 0.25, 0.625]


@pytest.mark.parametrize("form", ["parquet", "feather"])
def test_categories_stay_labels_in_a_file(tmp_path, load, form):
    frame = pd.DataFrame(
        {"site": pd.Categorical([10, 2, None]), "grade": pd.Categorical([3, 1, 2], ordered=True)}
    )
    getattr(frame, f"to_{form}")(path := tmp_path / f"a.{form}")
    data = load(path)
    assert (data.column("site").tolist(), data.column("grade").tolist()) == (["10", "2", None], list("312"))
    assert data.stated_order("grade") == (None if form == "parquet" else ["1", "2", "3"])


def test_the_categories_of_polars(tmp_path, load):
    kinds = {"site": pl.Categorical, "grade": pl.Enum(["lo", "hi"])}
    frame = pl.DataFrame({"site": ["1", None, "2"], "grade": ["hi", "lo", None]}, schema=kinds)
    frame.write_ipc(tmp_path / "a.arrow")
    frame.write_parquet(tmp_path / "a.parquet")
    for data in map(load, (frame, frame.to_arrow(), tmp_path / "a.arrow", tmp_path / "a.parquet")):
        assert [data.column(name).tolist() for name in kinds] == [["1", None, "2"], ["hi", "lo", None]]


def test_dates_as_states_come_back_as_dates():
    frame = pd.DataFrame({"t": pd.to_datetime(["2024-01-05", "2024-03-01"] * 5)})
    copy = ckdsl.parse("covariates t ~ independent").compile(frame).knockoffs(frame, seed=1)
    assert sorted(copy.t) == sorted(frame.t)


def test_dates_that_may_be_misread_are_told_of(file, load):
    frame = pd.DataFrame({"few": pd.to_datetime(["2024-01-05", "2024-03-01", "2024-04-01"] * 3)})
    frame["text"] = [f"0{day}/03/2024" for day in range(1, 10)]
    data = load(frame)
    list(data.columns(["few", "text"]))
    assert "If they name batches" in data.warnings[0] and "read as 9 labels" in data.warnings[1]


def test_the_levels_of_an_index_are_columns(tmp_path, study):
    frame = pd.DataFrame({"who": list("abcdef"), "site": list("NS") * 3, "x": np.arange(6) ** 0.5})
    indexed = frame.set_index(["who", "site"])
    indexed.to_parquet(path := tmp_path / "a.parquet")
    assert open_data(path).names == ["x", "who", "site"]
    for data in (indexed, path):
        bound = study("id who\ngiven site\ncovariates rest ~ gaussian", data)
        assert (bound.dataset.column("site").tolist(), bound.dataset.ids[1]) == (list("NS") * 3, "b")
        assert study("covariates rest ~ gaussian", data).layout.columns.covariates == ["x"]
    assert open_data(indexed, expected=["site"]).sources[0].sha256() == open_data(indexed).sources[0].sha256()


def test_a_partitioned_folder(tmp_path, load):
    frame = pd.DataFrame({"x": [1.5, 2.5, 3.5, 4.5], "site": ["01", "01", "02", "10"], "year": [9, 10, 9, 9]})
    frame.to_parquet(folder := tmp_path / "table", partition_cols=["site", "year"])
    (folder / "_SUCCESS").touch()
    data, before = load(folder), checksum(folder)
    assert {name: data.column(name).tolist() for name in frame} == frame.to_dict("list")
    (folder / "site=10").rename(folder / "site=11")
    assert checksum(folder) != before
    frame[["x"]].assign(more=1).to_parquet(folder / "site=11" / "year=9" / "z.parquet")
    with pytest.raises(DataError, match="has the column 'more'"):
        open_data(folder)


def test_a_run_on_a_folder_repeats(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)), columns=list("aby")).assign(
        site=list("NS") * 15
    )
    frame.to_parquet(folder := tmp_path / "a.parquet", partition_cols=["site"])
    result = ckdsl.parse("covariates rest ~ gaussian\ngiven site\nresponse y").run(
        folder, seed=1, statistic="marginal"
    )
    result.save(tmp_path / "run")
    pd.testing.assert_frame_equal(ckdsl.repeat(tmp_path / "run").table, result.table)
