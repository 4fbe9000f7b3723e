"""Seasons, the shocks of a panel's periods, and the visits of a cluster under a declared model."""

import numpy as np
import pandas as pd
import pytest
from samples import allowance, bound_study, frame

import ckdsl

ANY = "covariates rest ~ any\nresponse y\n"


def run(model, data):
    return ckdsl.parse(model).run(data, seed=1, jobs=1)


def null_p_values(model, draw, replicates):
    """Those of x2 to x5. Each run must find x1."""
    tables = [run(model, draw(np.random.default_rng(seed))).table for seed in range(replicates)]
    assert all(table.selected["x1"] for table in tables)
    return np.concatenate([table.p_value[["x2", "x3", "x4", "x5"]] for table in tables])


def sharing(rng, codes, size=1.0):
    """Five columns and the noise, each with its own effect for each code."""
    values = rng.standard_normal((len(codes), 6)) + size * rng.standard_normal((codes.max() + 1, 6))[codes]
    return frame(values[:, :5], y=0.6 * values[:, 0] + values[:, 5])


def dates(freq, rows=300):
    return pd.date_range("2001-01-01", periods=rows, freq=freq)


CYCLES = {
    "months": (dates("MS").astype(str), dates("MS").month),
    "quarters": (dates("QS", 160), dates("QS", 160).quarter),
    "weeks": (dates("W"), dates("W").quarter),
    "weekdays": (dates("B"), dates("B").weekday),
    "hours": (dates("h"), dates("h").hour // 6),
    "fractions of years": (np.round(2001 + np.arange(300) / 12, 3), np.arange(300) % 12),
    "no whole number of steps": (np.arange(300.0), (np.arange(300) / 17.3 % 1 * 3).astype(int)),
    "the rows' order": (None, np.arange(300) % 9),
}


@pytest.mark.parametrize("name", CYCLES)
@pytest.mark.usefixtures("no_effects", "no_screen")
def test_a_cycle_that_all_the_columns_have_is_no_finding(name):
    times, codes = CYCLES[name]
    model, when = ("rows series", {}) if times is None else ("rows series(when)", {"when": times})
    p_values = null_p_values(ANY + model, lambda rng: sharing(rng, np.array(codes)).assign(**when), 6)
    assert (p_values < 0.05).sum() <= allowance(len(p_values))


@pytest.mark.parametrize("when", [np.arange(500), dates("D", 500)], ids=["numbers", "dates"])
def test_no_cycle_is_found_in_a_series_that_has_none(when):
    spec, found = ckdsl.parse(ANY + "rows series(when)")._spec, 0
    for seed in range(40):
        steps = np.random.default_rng(seed).standard_normal((500, 6))
        values = pd.DataFrame(steps).ewm(alpha=0.3).mean().to_numpy()
        study = bound_study(spec, frame(values[:, :5], y=values[:, 5], when=when))
        found += any("a cycle of length" in note for note in study.notes)
    assert found <= allowance(40)


def test_a_tested_month_keeps_its_season_and_the_notes_name_the_cycle():
    when = dates("MS")
    data = sharing(np.random.default_rng(0), np.array(when.month)).assign(when=when, month=when.month_name())
    result = run(ANY + "rows series(when)", data)
    assert {"x1", "month"} <= set(result.selected)
    assert any("the seasons of the year" in note for note in result.to_dict()["notes"])


def test_a_column_of_the_calendar_brings_no_further_cycles():
    when = dates("h", 700)
    data = sharing(np.random.default_rng(0), np.array(when.hour)).assign(when=when, weekend=when.weekday > 4)
    notes = bound_study(ckdsl.parse(ANY + "rows series(when)")._spec, data).notes
    assert "Over when, these are allowed for: the days of the week, the hours of the day." in notes


def panel(rng, series, periods):
    who, year = np.divmod(np.arange(series * periods), periods)
    data = sharing(rng, year).assign(who=[f"s{k}" for k in who], year=1900 + year)
    return data.sample(frac=0.8, random_state=rng)


@pytest.mark.parametrize(
    ("rows", "series", "periods"),
    [("series(year, by = who)", 30, 14), ("series(year, by = who)", 6, 45), ("clustered(who)", 30, 14)],
)
@pytest.mark.usefixtures("no_effects", "no_screen")
def test_the_shocks_of_a_panels_periods_are_no_finding(rows, series, periods):
    p_values = null_p_values(f"{ANY}rows {rows}", lambda rng: panel(rng, series, periods), 4)
    assert (p_values < 0.05).sum() <= allowance(len(p_values))


def test_a_column_of_the_periods_is_named_and_effects_allow_for_them():
    data = panel(np.random.default_rng(0), 40, 12)
    result = run(ANY + "rows series(year, by = who)", data.assign(price=np.sin(data.year)))
    assert not result.table.testable["price"]
    assert any("vary only with year" in text and "price" in text for text in result.warnings)
    slope = result.effects.set_index("term").loc["x1"]
    # Within periods the column and the noise have variance 1.
    assert slope.estimate == pytest.approx(0.6, abs=3 / np.sqrt(len(data)))


def visits(seed, carried):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((40, 8, 9))
    for visit in range(1, 8):
        values[:, visit] = carried * values[:, visit - 1] + np.sqrt(1 - carried**2) * values[:, visit]
    values = (values + rng.standard_normal((40, 1, 9))).reshape(-1, 9)
    who, visit = np.divmod(np.arange(320), 8)
    data = frame(values[:, :8], y=values[:, 0] + values[:, 8], who=[f"p{k}" for k in who], visit=visit)
    return data.sample(frac=1, random_state=rng)


DECLARED = "covariates x[1..8] ~ gaussian\nresponse y\nrows clustered(who)\nselect method = tests"


@pytest.mark.parametrize(
    ("arrange", "advice"),
    [
        (lambda data: data, "rows series(visit, by = who)"),
        (lambda data: data.drop(columns="visit"), "rows series(VISIT, by = who)"),
        (lambda data: data.sort_values("visit").drop(columns="visit"), "rows series(by = who)"),
    ],
)
def test_serial_visits_contradict_a_declared_model_in_any_order(arrange, advice):
    guarantee = run(DECLARED, arrange(visits(0, 0.8))).guarantee
    assert guarantee["contradicted"][0] == "visits"
    assert f"{advice}, with '~ any'" in " ".join(guarantee["caveats"])


@pytest.mark.usefixtures("no_effects", "no_screen")
def test_the_advised_model_takes_the_files_order_for_the_visits():
    def draw(rng):
        return visits(rng, 0.8).sort_values("visit").drop(columns="visit")

    p_values = null_p_values(ANY + "rows series(by = who)", draw, 5)
    assert (p_values < 0.05).sum() <= allowance(len(p_values))


def test_exchangeable_visits_do_not():
    for seed, order in enumerate(["visit", "y", "x1", "who"]):
        data = visits(seed, 0.0).sort_values(order)
        data.loc[data.visit % 3 == 0, ["x2", "x3"]] = np.nan
        assert "visits" not in run(DECLARED, data).guarantee["contradicted"]
