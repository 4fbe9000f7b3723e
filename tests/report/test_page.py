import json
import re
import warnings

import matplotlib
import numpy as np
import pytest
from samples import with_signals

import ckdsl
from ckdsl.analysis.record import Record
from ckdsl.procedures.covariates import describe
from ckdsl.report import for_a_paper, html, mathematics

from .report_cases import HOSTILE, MODELS, frame, genome, page, read, result, run


def column_of(row):
    return row.get("Column", row.get("Group")).removesuffix(" (curved)")


def changed(name, **facts):
    return read(html.page(Record.from_dict(result(name).to_dict() | facts)))


@pytest.mark.parametrize("name", MODELS)
def test_every_family_has_its_findings_formulas_and_plan(name):
    found, report = result(name), page(name)
    assert f"Selected {len(found.selected)} of {len(found.table)} " in report.all("h1")[0].text
    assert found.guarantee["statement"] in report.get("guarantee").text
    assert [item.text for item in report.get("guarantee").all("li")] == (
        found.guarantee["caveats"] + found.guarantee["assumptions"]
    )
    assert report.get("model").all("pre")[0].raw == f"{MODELS[name][0]}\nresponse y"
    for part, section in zip(found.plan["parts"], report.all("article"), strict=True):
        formulas = section.all(of_class="math")
        assert [formula.attributes["aria-label"] for formula in formulas] == [
            one["text"] for one in [*part["statistic"]["terms"], part["conditions_on"]]
        ]
        assert all(formula.all("path") for formula in formulas)
        assert f"{part['algorithm']}: {part['reason']}" in section.text
        assert {"free", "blocked"} <= set(section.picture_texts())


@pytest.mark.parametrize(("text", "latex"), describe._CONDITIONS.values(), ids=describe._CONDITIONS)
def test_whatever_a_plan_conditions_on_can_be_typeset(text, latex):
    assert read(mathematics.typeset(latex, text)).all("path")


def test_an_unknown_formula_falls_back_on_its_text():
    assert mathematics.typeset(r"\nonsense{x}", "j < k") == "<code>j &lt; k</code>"


def test_the_findings_are_the_table_in_order_of_strength():
    table = result("chain").table.query("selected").sort_values("W", ascending=False)
    rows = page("chain").get("findings").rows()
    assert len(rows) >= 4
    assert list(map(column_of, rows)) == list(table.index)
    assert [float(row["W"]) for row in rows] == pytest.approx(list(table["W"]), rel=0.006)
    assert [float(row["q-value"]) for row in rows] == pytest.approx(list(table["q_value"]), abs=0.0006)
    for row in rows:
        assert row["Change"] == "per 1"
        assert float(row["Difference"]) == pytest.approx(1 if int(column_of(row)[1:]) % 2 else -1, abs=0.2)
    assert f"threshold {result('chain').threshold:.3g}" in page("chain").get("plot-W").picture_texts()


@pytest.mark.parametrize(
    ("response", "directions"),
    [
        ({"kind": "binary", "levels": ["well", "ill"]}, {"+ towards ill", "− towards well"}),
        ({"kind": "survival", "events": 9}, {"+ higher hazard", "− lower hazard"}),
    ],
)
def test_without_effects_directions_are_in_the_terms_of_the_response(response, directions):
    record = result("chain").to_dict()
    record["response"].update(response)
    del record["effects"]
    assert {
        row["Direction"] for row in read(html.result_fragment(Record.from_dict(record))).rows()
    } == directions


def test_groups_list_their_members():
    rows = page("known mean").get("findings").rows()
    assert rows
    members = {column_of(row): row["Members"] for row in rows if row["q-value"]}
    assert members == {
        name: ", ".join(result("known mean").groups[name]) for name in result("known mean").selected
    }


def test_an_empty_result_says_why_and_claims_nothing():
    section = page("empty").get("findings")
    assert result("empty").why_empty in section.text
    assert "These are not discoveries" in section.text
    assert not any("threshold" in text for text in page("empty").get("plot-W").picture_texts())


def test_an_approximate_guarantee_is_marked_calmly_and_with_its_reason():
    header = page("estimated").all("header")[0].text
    assert "The guarantee is approximate" in header
    assert "The graph was estimated" in header
    assert "CONTRADICTED" not in page("estimated").text
    assert "is exact" not in page("estimated").text
    assert "approximate" not in page("chain").all("header")[0].text


def test_several_draws_put_the_threshold_on_e_values():
    found, report = result("draws"), page("draws")
    assert f"threshold {found.threshold:.3g}" in report.get("plot-e_value").picture_texts()
    assert not any("threshold" in text for text in report.get("plot-W").picture_texts())
    shown = {column_of(row): float(row["e-value"]) for row in report.get("findings").rows()}
    assert shown == pytest.approx(found.table.query("selected")["e_value"].to_dict(), abs=0.06)


def test_kfwer_is_not_called_a_false_discovery_rate():
    report = page("given")
    assert "3-familywise error 0.3" in report.all("h1")[0].text
    assert not any("this run" in text for text in report.get("plot-discoveries").picture_texts())


def test_many_like_folds_are_drawn_once():
    assert "all 80 folds" in page("scip").get("plot-plan-1").picture_texts()


def test_names_stay_text():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        report = changed("hostile", warnings=["About <script>a</script> and \u202eb"])
    assert not [one.tag for one in report.all() if one.tag in ("b", "i", "script")]
    assert set(HOSTILE[:-1]) <= {column_of(row) for row in report.get("findings").rows()}
    assert set(HOSTILE[:-1]) <= set(report.get("plot-W").picture_texts())
    assert report.get("warnings").all("li")[0].text == r"About <script>a</script> and \u202eb"
    assert report.all("title")[0].text.startswith("<i>y")


def test_the_page_refers_to_nothing_outside_itself():
    report = page("estimated")
    links = [value for one in report.all() for key, value in one.attributes.items() if key in ("src", "href")]
    assert len(links) > 5
    assert all(link.startswith("data:") or report.get(link.removeprefix("#")) for link in links)
    assert not re.search(r"url\(|@import", report.all("style")[0].raw)


def test_a_saved_result_gives_the_same_page_under_any_style_and_shows_no_folder(tmp_path):
    frame(["x1", "x2", "x3"]).to_csv(tmp_path / "cohort.csv", index=False)
    (tmp_path / "study.ck").write_text("covariates x[1..3] ~ gaussian\nresponse y\n")
    run(ckdsl.load(tmp_path / "study.ck"), tmp_path / "cohort.csv", seed=0).save(tmp_path / "out")
    saved = (tmp_path / "out" / "report.html").read_text("utf-8")
    record = ckdsl.load_result(tmp_path / "out").to_dict()
    before = json.dumps(record)
    with matplotlib.rc_context({"axes.facecolor": "black", "font.size": 30}):
        assert html.page(Record.from_dict(record)) == saved
        assert matplotlib.rcParams["font.size"] == 30
    assert json.dumps(record) == before
    assert tmp_path.name not in saved
    section = read(saved).get("repeat")
    assert section.rows() == [{"Input": "cohort.csv", "Role": "data", "SHA-256": record["data"][0]["sha256"]}]
    assert section.all("pre")[0].text == "ckdsl repeat DIR"
    assert [one.text for one in section.all("dd")][:2] == ["0", "study.ck"]


def test_a_run_on_a_frame_is_repeated_from_python():
    assert page("chain").get("repeat").all("pre")[0].text == "ckdsl.repeat(DIR, data=data)"


def test_a_hundred_thousand_columns_make_a_small_page():
    record = genome(100_000)
    text = html.page(Record.from_dict(record))
    report = read(text)
    assert len(text.encode()) < 1_000_000
    assert len(report.get("findings").rows()) == 200
    assert f"selection.csv has the other {len(record['selected']) - 200}" in report.text
    assert {"chromosome", "1", "22"} <= set(report.get("plot-W").picture_texts())
    assert "70 of 100,000 columns" in report.get("plot-plan-1").text


def test_a_notebook_shows_a_result_and_a_program():
    shown = read(result("hostile")._repr_html_())
    assert set(HOSTILE[:-1]) <= {column_of(row) for row in shown.rows()}
    assert result("empty").why_empty in read(result("empty")._repr_html_()).text
    assert "guarantee is approximate" in read(result("estimated")._repr_html_()).text
    assert "guarantee is approximate" in read(html.program_fragment(result("estimated").plan)).text
    program = read(ckdsl.parse("covariates x[1..5] ~ gaussian").compile(rows=50)._repr_html_())
    assert "5 columns, 50 rows" in program.text
    assert len(program.all(of_class="math")) == 4


def test_notebook_styles_are_scoped_and_leave_the_text_colour_to_the_theme():
    css = read(result("chain")._repr_html_()).all("style")[0].raw
    selectors = [one.strip() for rule in re.findall(r"([^{}]+)\{", css) for one in rule.split(",")]
    assert {selector.split()[0] for selector in selectors} == {".ckdsl"}
    assert set(re.findall(r"[ ;]color: ([^;]+)", css)) == {"inherit"}


@pytest.mark.parametrize(
    ("statements", "said", "cited"),
    [
        (
            "covariates x[1..6] ~ any\nselect method = tests",
            ["6 variables", "in 200 observations", "exact in finite samples"],
            ["Benjamini and Hochberg", "Benjamini and Yekutieli", "Fithian and Lei"],
        ),
        (
            "covariates x[1..6] ~ any\nrows clustered(ward)\nselect fdr = 0.05",
            ["Clustering by ward", "rate of 0.05", "is approximate"],
            ["Benjamini and Hochberg", "Benjamini and Yekutieli"],
        ),
        (
            "covariates x[1..6] ~ gaussian\ngiven ward\nselect copies = 10, statistic = marginal",
            ["and on ward", "10 simultaneous", "(seed 1)"],
            ["Benjamini and Yekutieli", "Candès, Fan, Janson and Lv", "Gimenez and Zou", "Huang and Janson"],
        ),
    ],
)
def test_the_paragraph_for_a_paper_has_the_runs_facts_and_only_its_references(statements, said, cited):
    rng = np.random.default_rng(0)
    data = with_signals(rng, rng.standard_normal((200, 6)), [1, 2]).assign(ward=np.arange(200) // 5)
    record = Record.from_dict(ckdsl.parse(f"response y\n{statements}").run(data, seed=1).to_dict())
    assert [phrase for phrase in said if phrase not in for_a_paper.paragraph(record)] == []
    assert [work.partition(" (")[0] for work in for_a_paper.references(record)] == cited
