"""The file, the commands, and all that is refused."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli.commands import as_json
from cli.commands import ckdsl as command
from summaries.site_cases import CURVED, GAUSSIAN, LINEAR, site_tables, summaries

import ckdsl

TABLES = site_tables((300, 200))
STORED = Path(__file__).parents[1] / "api/stored/0.3.0/summaries"


@pytest.fixture(scope="module")
def sums():
    return summaries(LINEAR, TABLES)[1]


@pytest.mark.rendered
def test_the_commands_go_from_two_tables_to_a_report_and_repeat_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.ck").write_text(CURVED)
    for name, table, like in zip(("leeds", "<b>york"), TABLES, ([], ["--like", "leeds.json"]), strict=True):
        table.to_csv("rows.csv", index=False)
        assert "Reveals" in command("summarise", "m.ck", "rows.csv", "--out", f"{name}.json", *like).stdout
    Path("rows.csv").unlink()
    files = ["leeds.json", "<b>york.json"]
    assert "500 rows" in command("explain", "m.ck", *files).stdout
    assert command("explain", "m.ck", *files, "--format", "latex").stdout
    assert as_json("pvalues", "m.ck", *files)["table"]["p_holm"][0] < 0.001
    printed = command("run", "m.ck", *files, "--method", "both", "--out", "result", "--details").stdout
    assert "pooled" in printed and printed == command("repeat", "result", "--details").stdout
    page = Path("result/report.html").read_text()
    assert "&lt;b&gt;york" in page and "<b>york" not in page and 'id="plot-sites"' in page
    stored = ckdsl.load_result("result").site_effects
    assert pd.read_csv("result/sites.csv")["estimate"].tolist() == pytest.approx(stored["estimate"].tolist())
    shutil.copytree("result", "one")
    command("run", "m.ck", "leeds.json", "--out", "one", "--force")
    assert not Path("one/sites.csv").exists()
    ckdsl.parse(CURVED).summarise(TABLES[1][1:], like="leeds.json").save(files[1], overwrite=True)
    assert "checksum" in command("repeat", "result", code=2).output


def test_a_run_from_python_repeats_with_its_summaries(sums, tmp_path):
    result = ckdsl.parse(LINEAR).compile(sums).run(sums, method="knockoffs", draws=2, seed=1)
    result.save(tmp_path / "run")
    assert ckdsl.repeat(tmp_path / "run", sums).table.equals(result.table)


def test_a_program_from_summaries_runs_on_rows_and_the_reverse():
    model, sums = summaries(GAUSSIAN, TABLES[:1])
    assert "x1" in model.compile(sums).run(TABLES[0], seed=1).selected
    assert "x1" in model.compile(TABLES[0]).run(sums, seed=1).selected


def test_stored_summaries_run_and_can_be_followed():
    model, files = ckdsl.load(STORED / "model.ck"), [STORED / "leeds.json", STORED / "york.json"]
    assert ckdsl.load_summary(files[0]).to_dict() == json.loads(files[0].read_text("utf-8"))
    stored = ckdsl.load_result(STORED)
    assert model.pvalues(files)["p_value"].tolist() == pytest.approx(stored.table["p_value"].tolist())
    assert model.run([*files, model.summarise(TABLES[1], like=files[0])]).selected


def test_a_file_that_was_laid_out_afresh_is_the_same(sums, tmp_path):
    text = (
        json.dumps(sums[0].to_dict(), indent=4, sort_keys=True).replace("\n", "\r\n").replace(" 0.0,", " 0,")
    )
    (path := tmp_path / "a.JSON").write_text(text, "utf-8-sig")
    assert ckdsl.load_summary(path).to_dict() == sums[0].to_dict()


def test_a_level_survives_the_file_however_its_accents_are_written(tmp_path):
    summary = ckdsl.parse(LINEAR).summarise(TABLES[0].replace({"ward": {"west": "Ze\u0301lie 西"}}))
    summary.save(path := tmp_path / "a.json")
    assert ckdsl.load_summary(path).columns == summary.columns


def signed(stored):
    from ckdsl.summaries.file import _digest

    return json.dumps(stored | {"sha256": _digest(stored)})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda stored: json.dumps(stored)[:-40], "line 1: this is not JSON"),
        (lambda stored: "", "not JSON|empty"),
        (lambda stored: "[1, 2]", "is not a summary"),
        (lambda stored: json.dumps(stored | {"rows": 3_000}), "damaged, or was edited"),
        (lambda stored: json.dumps(stored | {"format": 2}), "format 2.*Upgrade"),
        (lambda stored: signed(stored | {"means": stored["means"][1:]}), "its means are not"),
        (lambda stored: signed(stored | {"columns": None}), "not a complete summary"),
        (lambda stored: signed(stored | {"columns": [{"name": 3, "role": None}]}), "not a complete summary"),
        (lambda stored: signed(stored | {"checks": []}), "not a complete summary"),
        (lambda stored: signed(stored | {"rows": 5}), "no rows could have.*rank"),
        (
            lambda stored: signed(stored | {"correlations": [[-0.9] * i for i in range(13)]}),
            "negative variance",
        ),
    ],
)
def test_a_damaged_file_is_refused(sums, damage, message, tmp_path):
    (path := tmp_path / "leeds.json").write_text(damage(sums[0].to_dict()))
    with pytest.raises(ckdsl.DataError, match=f"leeds.json.*({message})"):
        ckdsl.parse(LINEAR).run(path)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (TABLES[1].rename(columns={"x2": "X2"}), "columns differ.*Did you mean 'X2'"),
        (TABLES[1].replace({"ward": {"west": "West"}}), "level.*'West'"),
        (TABLES[1].assign(smokes=np.where(TABLES[1].smokes, "often", "never")), "'smokes' is a label"),
    ],
)
@pytest.mark.parametrize("like", [False, True])
def test_sites_with_other_columns_or_levels_are_refused(sums, other, message, like):
    model = ckdsl.parse(LINEAR)
    with pytest.raises(ckdsl.DataError, match=message):
        model.run([sums[0], model.summarise(other, like=sums[0] if like else None)])


def test_other_knots_and_other_classes_are_refused():
    model = ckdsl.parse(CURVED)
    with pytest.raises(ckdsl.DataError, match=r"other knots in summary 2.*--like"):
        model.run([model.summarise(table) for table in TABLES])
    tables = [
        table.assign(y=np.where(table.y > 2, ill, "well"))
        for table, ill in zip(TABLES, ("ill", "worse"), strict=True)
    ]
    with pytest.raises(ckdsl.DataError, match=r"binary \(well, worse\)"):
        summaries(GAUSSIAN, tables)


def test_the_same_rows_count_once(sums):
    model = ckdsl.parse(LINEAR)
    for again in (sums[0], model.summarise(TABLES[0][::-1].assign(site="elsewhere"))):
        with pytest.raises(ckdsl.DataError, match="summary 1 and summary 3 are the sums of the same rows"):
            model.run([*sums, again])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GAUSSIAN, "summed and screened for '~ any'"),
        (CURVED, "'x1' is a number .* with a curve"),
        (LINEAR.replace("rest", "rest except x2"), "columns differ.*x2"),
        (LINEAR.replace("[site, age]", "[site, age, x2]"), r"'x2' is a number \(covariate\)"),
        (LINEAR + "labels smokes", "'smokes' is a number"),
        (LINEAR + "rows where site = s0", "without this filter"),
        (LINEAR.replace("response y", "response y ~ continuous(scale = log)"), r"as log\(x\)"),
    ],
)
def test_a_run_has_the_model_that_the_sites_had(sums, text, message):
    with pytest.raises(ckdsl.Error, match=message):
        ckdsl.parse(text).run(sums)


@pytest.mark.parametrize(
    ("text", "nearest"),
    [
        (LINEAR + "rows clustered(ward)", "one row of each cluster"),
        (LINEAR + "rows matched(ward)", "given ward"),
        (LINEAR + "rows weighted(x6)", "the columns by which the sample was drawn"),
        (LINEAR + "select question = marginal", "conditional"),
        (LINEAR + "treatment ward", "given ward"),
        (GAUSSIAN + "given components(2)", "Remove it"),
        (GAUSSIAN.replace("gaussian", "gaussian(scale = ranks)"), "gaussian or lognormal"),
        (LINEAR.replace("effects = linear", "scale = shares"), "logarithms of the shares"),
        ("response y\ncovariates [ward, smokes] ~ mrf(graph = complete)", "~ any"),
        ("response y\ncovariates [x1, x2] ~ independent", "~ any"),
        ("response smokes\ncovariates x[1..6] ~ any", "response smokes ~ continuous"),
        ("response ward\ncovariates x[1..6] ~ gaussian", "one class against the others"),
        ("response age ~ survival(event = smokes)\ncovariates x[1..6] ~ gaussian", "by a fixed time"),
        ("response y ~ continuous(scale = ranks)\ncovariates x[1..6] ~ any", "scale = log"),
    ],
)
def test_a_model_that_needs_the_rows_is_refused_with_the_nearest(text, nearest):
    with pytest.raises(ckdsl.ModelError, match=f"(?s)needs the rows.*{nearest}"):
        ckdsl.parse(text).summarise(TABLES[0])


def test_what_needs_the_rows_is_refused(tmp_path):
    model, sums = summaries(GAUSSIAN, TABLES)
    for call in (
        lambda: model.check(sums),
        lambda: model.calibrate(sums),
        lambda: model.write_knockoffs(sums, tmp_path / "k.csv"),
        lambda: model.run(sums, statistic="forest"),
        lambda: model.run(sums, statistic="lasso"),
        lambda: model.run(sums, statistic=lambda X, X_knockoff, y: X.sum(axis=0)),
    ):
        with pytest.raises(ckdsl.Error, match="needs the rows"):
            call()
    for call, message in (
        (lambda: model.run(sums, y=TABLES[0].y), "takes no y"),
        (lambda: model.run([sums[0], TABLES[1]]), "mixed with rows"),
        (lambda: model.run(sums, copies=100), "room for"),
        (lambda: model.summarise(sums[0]), "this is a summary"),
        (lambda: sums[0].save(tmp_path / "a.csv"), "must end in .json"),
    ):
        with pytest.raises(ckdsl.Error, match=message):
            call()


def matrix(values):
    return pd.DataFrame(values, list("aby"), list("aby"))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (matrix([[1, 0.9, 0.9], [0.9, 1, 0], [0.9, 0, 1]]), "negative variance.*reference panel"),
        (matrix([[1, 0.2, 0], [0.3, 1, 0], [0, 0, 1]]), "'a' and 'b' .* differs"),
        (matrix([[1, 2, 0], [2, 1, 0], [0, 0, 1]]), "beyond 1"),
        (matrix(np.diag([1, 0, 1])), "'b' a variance of 0"),
        (matrix([[1, "0.2*", 0], [0.2, 1, 0], [0, 0, 1]]), "no number for 'a' and 'b'"),
        (matrix(np.eye(3)).set_axis(list("abz")), "other names"),
        (TABLES[0][["x1", "y"]], "must be square"),
        (np.eye(3), "pandas frame"),
    ],
)
def test_a_matrix_that_no_rows_could_have_is_refused(frame, message):
    with pytest.raises(ckdsl.DataError, match=message):
        ckdsl.Summary.from_covariance(frame, rows=100)
