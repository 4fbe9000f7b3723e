"""Columns whose text spells out numbers, dates or two answers."""

import datetime
import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ckdsl.data import open_data
from ckdsl.errors import DataError

MANY = [f"{10 + i}.5 mg" for i in range(12)]
GAUSSIAN = "covariates x ~ gaussian\n"


def table(cells, separator=","):
    frame = pd.DataFrame({"x": np.arange(len(cells)) ** 2 % 7, "c": cells})
    return frame.to_csv(index=False, sep=separator)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["57.7%", "4 %", "-0.5%", "0"], [57.7, 4, -0.5, 0]),
        (["$5,770.00", "-$4.50", "($12.00)", "$ -", "$-1"], [5770, -4.5, -12, 0, -1]),
        (["$5,770", "$950"], [5770, 950]),
        (["1.234,50 €", "7,00 €"], [1234.5, 7]),
        (["1.234 €", "950 €"], [1234, 950]),
        (["CHF 1’200.50", "CHF 3"], [1200.5, 3]),
        (["58mg", "7 MG", "NA", "20"], [58, 7, np.nan, 20]),
        (["1 year", "12 years"], [1, 12]),
        (["1,5 µg/L", "2 ug/L"], [1.5, 2]),
        (["−3 °C", "21.5°C"], [-3, 21.5]),
        (["2 rooms", "3 rooms"], [2, 3]),
        (["(1.50)", *map(str, range(11))], [-1.5, *range(11)]),
        (["1970-01-02", "1970-01-03T12:00:00", "1970-01-01 03:00+03:00", ""], [1, 2.5, 0, np.nan]),
        (["13/01/1970", "01/02/1970"], [12, 31]),
        (["1/13/70", "2/1/70 6:00 PM"], [12, 31.75]),
        (["31.12.69", "01.01.70"], [-1, 0]),
        (["12/31/48", "1/13/52"], [-7671, -6563]),
        (["02JAN1970", "3-Jan-70", "January 4, 1970", "Mon, 5 Jan 1970"], [1, 2, 3, 4]),
        (["1970Q2", "1970-02", "Mar 1970"], [90, 31, 59]),
        (["1970-01-01 24:00", "1970-01-01 06:00 UTC", "1970-01-01 12:00:00.000-06"], [1, 0.25, 0.75]),
        (["1:26.4", "14:24.0"], [0.001, 0.01]),
        (["06:00", "6:00 pm"], [0.25, 0.75]),
        (["45:00", "1:30:00"], [1 / 32, 1 / 16]),
    ],
)
def test_what_is_a_number(file, load, cells, values):
    catalog = open_data(file(table(cells)))
    data = catalog.join("x", [])
    np.testing.assert_array_equal([data.column("c"), data.numbers(["c"])[:, 0]], [values] * 2)
    assert len(catalog.notes) == 1 and catalog.notes[0].startswith("data.csv, column 'c': read ")
    assert not any("either way" in warning for warning in data.warnings)


@pytest.mark.parametrize(
    "cells",
    [
        ["1A", "2A", "3A"],
        ["1st", "2nd", "3rd"],
        ["10 mg", "20 mg", "placebo"],
        ["6 months", "1 year", "2 years"],
        ["1 Yes", "2 No"],
        ["1:10", "1:20", "1:40"],
        ["3:1", "9:10"],
        ["0/0", "0/1", "1/1"],
        ["10-19", "20-29"],
        ["2010-11", "2011-12", "2012-13"],
        ["N", "Y", "F", "T"],
        ["Yes", "no"],
        ["yes", "Y", "no", "maybe"],
        ["(1)", "(2)", "3"],
        ["EUR1", "EUR2"],
        [f"{i} {street} St" for i, street in enumerate(["Main", "High", "Elm"] * 5)],
    ],
)
def test_what_stays_labels(file, load, cells):
    assert load(file(table(cells * 3))).column("c").tolist() == cells * 3


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ([*MANY, "0.2 g"], "'0.2 g' is not in the unit of the column's other cells, such as '10.5 mg'"),
        ([*MANY, "9000"], "'9000' is not in the unit"),
        ([cell.replace(" mg", "%") for cell in MANY] + ["12"], "'12' is not in the unit"),
        ([*MANY, "some"], "'some' is text in a numeric column"),
        ([*MANY, "<5 mg"], "'<5 mg' is a limit"),
        ([f"{i} mg" for i in range(12)] + ["1,234 mg"], "'1,234 mg' is ambiguous"),
        ([f"2021-02-{i + 17}" for i in range(13)], "'2021-02-29' is not a date"),
        ([f"{i + 13}/01/2021" for i in range(12)] + ["01/13/2021"], "'01/13/2021' is not a date"),
    ],
)
def test_cells_that_do_not_fit_are_refused(file, load, study, cells, cause):
    data = load(path := file(table(cells)))
    for read in (lambda: data.column("c"), lambda: data.numbers(["c"]), lambda: data.codes(["c"], None)):
        with pytest.raises(DataError, match=f"line 14, column 'c': {cause}"):
            read()
    assert study(GAUSSIAN + "given c\nlabels c", path).dataset.column("c").tolist() == cells


@pytest.mark.parametrize(("sign", "days"), [("/", [1, 31]), (".", [31, 1])])
def test_day_and_month_that_could_be_either(file, study, sign, days):
    bound = study(GAUSSIAN + "given c", file(table([f"01{sign}02{sign}1970", f"02{sign}01{sign}1970"] * 3)))
    assert bound.dataset.column("c").tolist()[:2] == days
    (warning,) = bound.warnings
    assert warning.startswith("data.csv, column 'c': day and month could be either way round")


def test_the_model_has_the_last_word(file, study):
    path = file(table(["5 mg", "10 mg", "-9 mg", "n.d."] * 3))
    bound = study(GAUSSIAN + 'given c\nmissing [-9, "n.d."]', path)
    np.testing.assert_array_equal(bound.dataset.column("c")[:4], [5, 10, np.nan, np.nan])
    assert (
        bound.notes[0] == "data.csv, column 'c': read as numbers, in 'mg'." and "6 in 'c'" in bound.notes[1]
    )
    path = file(table(["5 mg", "10 mg", "20 mg"] * 4))
    assert study(GAUSSIAN, path).notes == ()
    ordinal = study(GAUSSIAN + 'response c ~ ordinal(levels = ["20 mg", "10 mg", "5 mg"])', path)
    assert ordinal.response().response.values[:3].tolist() == [2, 1, 0]
    for family in ("independent", 'markov(states = ["5 mg", "10 mg", "20 mg"])'):
        assert study(f"covariates c ~ {family}", path).labels[0][0].tolist() == ["5 mg", "10 mg", "20 mg"]


def test_text_in_a_frame(load):
    dates = pd.date_range("1970-01-01", periods=24).astype(str)
    frame = pd.DataFrame({"dose": ["5 mg", "10 mg"] * 12, "day": dates, "batch": dates[:3].repeat(8)})
    data = load(frame.assign(arm=frame.dose.astype("category")))
    first = [data.column(name)[1] for name in ("dose", "day", "batch", "arm")]
    assert first == [10, 1, "1970-01-01", "10 mg"]


@pytest.mark.parametrize("form", ["{}.5", "1.{:03},5", "1\u00a0{:03},5"])
def test_measurements_that_are_stored_as_text(load, form):
    frame = pd.DataFrame({"size": [form.format(i) for i in range(40)], "code": ["250.1", "401.9"] * 20})
    data = load(frame.assign(zone=[str(9_000 + i) for i in range(40)]))
    assert (data.column("size") % 1_000).tolist() == [i + 0.5 for i in range(40)]
    assert (data.column("code")[0], data.column("zone")[0]) == ("250.1", "9000")


def test_amounts_and_dates_are_no_ids_unless_they_are_in_order():
    order = np.random.default_rng(0).permutation(30)
    days = pd.Timestamp(0) + pd.to_timedelta(np.arange(30) ** 2, "D")
    frame = pd.DataFrame({"share": [f"{i}.5%" for i in order], "born": days[order], "week": days}).astype(str)
    assert list(open_data(frame).identifiers(list(frame))) == ["week"]


@pytest.mark.parametrize(
    ("cells", "kind", "levels"),
    [
        (["yes", "Y", "no", "N", "No"], "binary", ["no", "yes"]),
        (["M", "male", "Female", "f"], "binary", ["female", "male"]),
        (["9", "10", ">10", *["8"] * 20], "ordinal", ["8", "9", "10", ">10"]),
        (["<0.5", "0.5", "1", "16", "2"], "ordinal", ["<0.5", "0.5", "1", "2", "16"]),
        (["19 kg", "21 kg", "30 kg"], "continuous", None),
    ],
)
def test_an_untidy_response(file, study, cells, kind, levels):
    described = study(GAUSSIAN + "response c", file(table(cells * 4))).response().description
    assert (described["kind"], described.get("levels")) == (kind, levels)


AMOUNTS = ["{}", "{}%", "{} %", "${}", "{} €", "EUR {}", "{} mg", "{}kg", "{} mmol/L", "{} kg/m²"]
DATES = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y", "%d%b%Y", "%B %d, %Y"]
ROWS = st.tuples(
    st.none() | st.integers(-(10**9), 10**9),
    st.none() | st.dates(datetime.date(1700, 1, 1), datetime.date(2199, 1, 1)),
    st.booleans(),
    st.integers(0, 2),
)


@given(
    rows=st.lists(ROWS, min_size=5, max_size=12),
    amount=st.sampled_from(AMOUNTS),
    date=st.sampled_from(DATES),
    marks=st.sampled_from(
        [(",", ".", ""), (",", ".", ","), (";", ",", "."), (";", ",", " "), ("\t", ".", "")]
    ),
    units_row=st.booleans(),
    total_row=st.booleans(),
)
def test_a_table_in_any_of_these_spellings_reads_back(rows, amount, date, marks, units_row, total_row):
    # The first row tells day from month, and has an amount.
    rows = [(12_345, datetime.date(2021, 7, 31), True, 0), *rows, (1, None, False, 0)]
    separator, decimal, thousands = marks

    def number(cents):
        return amount.format(f"{cents / 100:,.2f}".translate({ord(","): thousands, ord("."): decimal}))

    answers = {True: ["yes", "Y", "Yes"], False: ["no", "N", "NO"]}
    cells = [
        [
            f"p{i}",
            "" if cents is None else number(cents),
            day.strftime(date) if day else "",
            answers[yes][k],
            i,
        ]
        for i, (cents, day, yes, k) in enumerate(rows)
    ]
    total = ["Total", number(sum(row[0] or 0 for row in rows)), "", "", sum(range(len(rows)))]
    cells = [["", "unit", "date", "", "count"]] * units_row + cells + [total] * total_row
    text = io.StringIO()
    pd.DataFrame(cells, columns=["id", "a", "d", "b", "n"]).to_csv(text, index=False, sep=separator)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "a.csv")).write_text(text.getvalue(), "utf-8")
        data = open_data(path).join("a", [])
    epoch = datetime.date(1970, 1, 1)
    expected = [[np.nan if c is None else c / 100, (d - epoch).days if d else np.nan] for c, d, _, _ in rows]
    np.testing.assert_array_equal(data.numbers(["a", "d"]), expected)
    assert data.column("b").tolist() == ["yes" if row[2] else "no" for row in rows]
