"""Nothing about one person leaves a site."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from summaries.site_cases import CURVED, GAUSSIAN, LINEAR, site_tables

import ckdsl

TABLE = site_tables([400])[0]


@pytest.mark.parametrize("text", [CURVED, GAUSSIAN.replace("[site, age]", "smooth(age)")])
def test_the_file_has_no_id_path_or_value_of_a_row(text, tmp_path):
    table = TABLE.assign(patient=[f"P{7_000 + i}" for i in range(400)], x2=np.exp(TABLE.x2).round(1))
    table.loc[3, "x4"] = np.nan
    table.to_csv(path := tmp_path / "secret_ward.csv", index=False)
    summary = ckdsl.parse(f"{text}id patient\nrows where patient != P7001").summarise(path)
    summary.save(out := tmp_path / "out.json")
    written = out.read_text()
    assert not re.search(r"P7\d\d\d|secret|" + re.escape(tmp_path.name), written)
    numbers = []
    json.loads(written, parse_float=lambda text: numbers.append(float(text)))
    cells = table.drop(columns="smokes").select_dtypes("number").to_numpy().ravel()
    assert not np.isin([number for number in numbers if number not in (0, 1)], cells).any()
    curves = [column for column in summary.columns if column.knots]
    assert curves and all(not re.search(r"\d\.\d", finding.message) for finding in summary.checks.findings)


def test_the_most_extreme_rows_do_not_place_a_knot():
    model, table = ckdsl.parse("response y\ncovariates x1 ~ any"), TABLE[:60].sort_values("x1")
    moved = table.assign(x1=table.x1 + np.r_[[-0.5] * 4, np.zeros(52), [0.5] * 4])
    assert model.summarise(table).columns[0].knots == model.summarise(moved).columns[0].knots != ()


def test_there_are_three_rows_for_each_feature():
    rng, model = np.random.default_rng(0), ckdsl.parse("response y\ncovariates rest ~ gaussian")
    table = pd.DataFrame(rng.standard_normal((60, 21)), columns=[*(f"x{j}" for j in range(20)), "y"])
    assert model.run(model.summarise(table), seed=1).plan["rows"] == 60
    with pytest.raises(ckdsl.DataError, match=r"59 complete rows.* 20 features needs 60.*Test fewer columns"):
        model.summarise(table[1:])
    with pytest.raises(ckdsl.DataError, match="needs 60 rows"):
        ckdsl.Summary.from_covariance(table.cov(), rows=59)


def test_a_small_site_has_fewer_knots_and_is_told_to_go_first():
    model, small = ckdsl.parse(CURVED), site_tables([80], seed=1)[0]
    with pytest.raises(ckdsl.DataError, match="Summarise this site first"):
        model.summarise(small, like=model.summarise(TABLE))
    first = model.summarise(small)
    assert (
        len(first.columns[0].knots) == 4 and model.run([first, model.summarise(TABLE, like=first)]).selected
    )


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"ward": TABLE.ward.mask(TABLE.index < 4, "isolation")}, r"'isolation' \(4\)\. Merge it"),
        ({"site": TABLE.site.mask(TABLE.index < 1, "annexe")}, r"'annexe' \(1\)"),
        ({"smokes": 1 * (TABLE.index < 4)}, "feature of smokes rests on under 5 rows"),
        ({"x2": TABLE.x2.where(TABLE.index < 3, 0)}, "feature of x2 rests"),
        ({"quit": TABLE.smokes.mask(TABLE.index < 2, 1 - TABLE.smokes)}, "feature of smokes, quit rests"),
        ({"total": TABLE.x1 + TABLE.x2 + (TABLE.index == 7)}, "feature of x1, x2, total rests"),
    ],
)
def test_what_rests_on_under_five_rows_is_refused(changed, message):
    with pytest.raises(ckdsl.DataError, match=message):
        ckdsl.parse(LINEAR).summarise(TABLE.assign(**changed))


def test_five_rows_are_enough():
    table = TABLE.assign(ward=TABLE.ward.mask(TABLE.index < 5, "isolation"), smokes=1 * (TABLE.index >= 395))
    assert ckdsl.parse(CURVED).summarise(table).rows == 400


def test_a_rare_class_of_the_response_is_refused():
    with pytest.raises(ckdsl.DataError, match=r"'died' \(3\)"):
        ckdsl.parse(GAUSSIAN).summarise(TABLE.assign(y=np.where(TABLE.index < 3, "died", "lived")))


def test_a_curve_does_not_single_out_a_rare_value():
    model, rng = ckdsl.parse("response y\ncovariates dose ~ any"), np.random.default_rng(0)
    common, rare = (
        TABLE.assign(dose=rng.permutation(np.repeat([0, 1, 2], [300, 100 - n, n]))) for n in (30, 2)
    )
    assert model.summarise(common).columns[0].knots and not model.summarise(rare).columns[0].knots
    with pytest.warns(ckdsl.StudyWarning, match="knots for dose .* leave out 2 rows"):
        following = model.summarise(rare, like=model.summarise(common))
    assert following.means[-1] == pytest.approx(rare.y[rare.dose < 2].mean())


def test_a_site_at_the_edge_of_the_knots_leaves_out_its_few_rows_there():
    model = ckdsl.parse("response y\ncovariates [x1, x2] ~ any")
    first, older = model.summarise(TABLE), TABLE.assign(x1=TABLE.x1 + 2.3)
    following = model.summarise(older, like=first)
    kept = older.nlargest(following.rows, "x1")
    assert 380 < following.rows < 400 and following.means[-1] == pytest.approx(kept.y.mean())
    assert not 0 < (kept.x1 < first.columns[0].knots[2]).sum() < 5


def test_a_row_is_found_among_many():
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((60_000, 2)), columns=["x", "y"])
    with pytest.raises(ckdsl.DataError, match="feature of x, copy rests"):
        ckdsl.parse("response y\ncovariates rest ~ gaussian").summarise(
            table.assign(copy=table.x.mask(table.index == 41_234, 3))
        )
