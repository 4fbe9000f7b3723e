"""The text of a run: one table, and then only what is particular to that run."""

import math

import numpy as np
import pytest
from cli.commands import ckdsl as command
from rich.cells import cell_len
from samples import frame

import ckdsl

from . import studies
from .report_cases import read
from .studies import ANY, KINDS, STORED, clinic, result, table_rows, words

EVERY_RUN = pytest.mark.parametrize(
    "kind", [*KINDS, *STORED], ids=lambda kind: "-".join(str(kind).split("/")[-2:])
)


def beside_the_rows(text):
    """The lines that a terminal of 100 columns shows, but for the table's rows."""
    shown = sum(max(1, math.ceil(cell_len(line) / 100)) for line in text.splitlines())
    return shown - len([row for row in table_rows(text)[1:] if not row[0].startswith("and ")])


def run_files(tmp_path, model, data, *options):
    (tmp_path / "m.ck").write_text(model)
    data.to_csv(tmp_path / "d.csv", index=False)
    return command("run", tmp_path / "m.ck", tmp_path / "d.csv", "--seed", 1, *options)


@EVERY_RUN
def test_a_run_has_one_table_and_at_most_16_lines_beside_it(kind):
    found = result(kind)
    text = str(found)
    assert text.startswith(f"Selected {len(found.selected)} of ")
    assert beside_the_rows("\n".join([*(f"warning: {one}" for one in found.warnings), text])) <= 16
    rows = table_rows(text)
    assert [row[0] for row in rows].count("name") == bool(found.selected)
    assert set(found.selected) <= {row[0].removesuffix(" (curved)") for row in rows}
    labels = [line.split()[0] for line in text.splitlines() if line[:1].isalpha()]
    assert {"Question", "Rows", "Guarantee", "Next"} <= set(labels)
    grade = words(text).partition("Guarantee ")[2].partition(" Next ")[0]
    assert grade.lower().startswith(found.guarantee["grade"]) and len(grade.split()) > 4


@EVERY_RUN
def test_the_details_and_the_notebook_have_the_rest(kind):
    found = result(kind)
    details, shown = words(found.summary(details=True)), read(found._repr_html_())
    for text in [*found.guarantee["conditions"], *found.guarantee["caveats"], *found.to_dict()["notes"]]:
        assert text in details and text in shown.text
    assert all(warning in details for warning in found.warnings)
    assert "is null" in shown.all("details")[-1].text and "is null" not in str(found)
    assert len(shown.all("table")) == bool(found.selected)


@pytest.mark.parametrize(
    ("kind", "said"),
    [
        ("any", ["Which columns matter for y (continuous, inferred), given all the others?", "Rows 400."]),
        (
            "clustered",
            ["In 40 clusters of ward.", "approximate. The dependence between the rows is estimated."],
        ),
        ("marginal", ["are related to y (continuous, inferred), each by itself?"]),
        ("modifiers", ["change the effect of arm on y", "arm drug vs placebo"]),
        ("several", ["for any of y and ill", "3 for y"]),
        ("summaries", ["400 at 2 sites"]),
        ("windows", ["> 1:0-4", "their mix has none"]),
        (
            "contradicted",
            ["CONTRADICTED. The rows are not independent", "Try: rows clustered(ward) Next Mend"],
        ),
    ],
)
def test_the_text_has_what_is_particular(kind, said):
    assert [phrase for phrase in said if phrase not in words(result(kind))] == []


def test_the_events_are_named_and_counted():
    survival, binary = (KINDS[kind]()[1] for kind in ("survival", "binary"))
    assert f"400; {sum(survival.status == 2)} events where status is 2." in words(result("survival"))
    assert f"600; {sum(binary.y == 'ill')} events where y is ill." in words(result("binary"))


def test_sites_count_their_events_too():
    model, data = ckdsl.parse("covariates [age, dose, noise] ~ gaussian\nresponse y"), KINDS["binary"]()[1]
    found = model.run(model.summarise(data), seed=1)
    assert f"{sum(data.y == 'ill')} events where y is ill" in words(found)


@pytest.mark.parametrize("kind", KINDS)
def test_only_what_calls_for_action_is_a_warning(kind):
    guarantee = result(kind).guarantee
    assert studies.raised(kind) == [
        text for text in guarantee["caveats"] if text not in guarantee["approximations"]
    ]


def test_a_statistics_remarks_are_notes():
    rng = np.random.default_rng(0)
    data = frame(rng.standard_normal((100, 30)), y=rng.standard_normal(100))
    found = ckdsl.parse("covariates rest ~ gaussian\nresponse y").run(data, statistic="lasso", seed=1)
    assert "chose the empty model" in words(found.summary(details=True))
    assert not any("empty model" in text for text in found.warnings)


def test_the_command_counts_its_warnings_and_holds_back_those_that_do_not_fit(tmp_path):
    model, data = KINDS["contradicted"]()
    rng = np.random.default_rng(1)
    for code in (-999, 9999, -99, 99999, -9999):
        data[f"measurement_with_a_long_name_{abs(code)}"] = np.append([code] * 4, rng.standard_normal(396))
    brief = run_files(tmp_path, model, data, "--out", tmp_path / "out")
    warnings = ckdsl.load_result(tmp_path / "out").warnings
    assert len(warnings) >= 5 and "more warnings" in brief.stderr
    assert beside_the_rows(brief.stderr + brief.stdout) <= 16
    assert "CONTRADICTED. The rows are not independent" in brief.stdout
    for options in (["--details"], ["--format", "json"]):
        assert run_files(tmp_path, model, data, *options).stderr.count("warning: ") == len(warnings) + 1
    assert "Assumes" in command("repeat", tmp_path / "out", "--details").stdout


def test_a_contradiction_is_flagged_on_standard_error_and_explained_once(tmp_path):
    printed = run_files(tmp_path, *KINDS["contradicted"]())
    assert "warning: The data contradict the model" in printed.stderr
    assert words(printed.stderr + printed.stdout).count("rows clustered(ward)") == 1


def test_long_and_wide_names_fit_the_terminal():
    data = KINDS["any"]()[1]
    names = {"age": "年齢" * 30, "dose": "d" * 200, "y": "応答" * 40}
    text = str(ckdsl.parse(f'{ANY}response "{names["y"]}"').run(data.rename(columns=names)))
    assert len(table_rows(text)) == 5 and max(map(cell_len, text.splitlines())) <= 100
    assert beside_the_rows(text) <= 16


def test_a_summary_takes_the_lines_that_it_is_given():
    found = result("survival")
    assert beside_the_rows(found.summary(lines=7)) == 7 < beside_the_rows(found.summary())
    for options in ({"lines": 3}, {"lines": 9, "details": True}):
        with pytest.raises(ckdsl.Error, match="at least 7"):
            found.summary(**options)


def test_few_findings_among_many_related_columns_point_to_the_marginal_question():
    rng = np.random.default_rng(0)
    x, shared = rng.standard_normal((2, 200, 40))
    x[:, 1:] = shared[:, :1] + 0.02 * x[:, 1:]
    data = frame(x, y=x[:, 0] + shared[:, 0] + rng.standard_normal(200))
    model = ckdsl.parse(ANY + "response y\ngroup blocks(1)")
    assert "Next 40 columns are related to the response by themselves" in words(model.run(data))
    assert "question = marginal" not in words(model.run(data, question="marginal")).partition("Next")[2]


def test_how_the_data_were_read_is_said():
    model, data = KINDS["any"]()
    found = ckdsl.parse(model + "missing [60] in age").run(data)
    assert f"{sum(data.age == 60)} in 'age'" in words(found)


def empty_run(cause):
    rng = np.random.default_rng(0)
    x, noise = rng.standard_normal((300, 6)), rng.standard_normal(300)
    model = ANY + "response y\n"
    if cause == "alike":
        return model, frame(x[:, :1] + 0.01 * x, y=x[:, 0] + noise)
    if cause == "floor":
        return model + "select copies = 1", frame(x, y=x[:, 0] + x[:, 1] + noise)
    if cause == "constant":
        return model, frame(x * [1, 1, 0, 0, 0, 0], y=noise)
    total = x[:, 0] + x[:, 1]
    return model, frame(x, total=total, y=noise + total * (cause == "dependence"))


@pytest.mark.parametrize(
    ("cause", "start"),
    [
        ("alike", "6 columns are related to the response by themselves, but they stand in"),
        ("floor", "Knockoff+ at q = 0.1 cannot select fewer than 10"),
        ("constant", "Only 2 of the 6 could be tested"),
        ("dependence", "x1, x2, total depend on one another exactly"),
        ("idle dependence", "No evidence is strong enough."),
    ],
)
def test_an_empty_result_leads_with_its_main_cause(cause, start):
    model, data = empty_run(cause)
    found = ckdsl.parse(model).run(data, seed=1)
    assert words(found).startswith(f"Selected 0 of {len(found.table)} columns at FDR 0.1 {start}")
    assert read(found._repr_html_()).all("p")[1].text.startswith(start)


def assumed(found):
    return " ".join(found.guarantee["assumptions"])


def test_no_assumption_denies_the_interactions_that_were_allowed_for():
    model, data = KINDS["interacting"]()
    binary = ckdsl.parse(model).run(data.assign(y=data.y > 0))
    for found in (result("interacting"), binary):
        assert "allow for interactions" in words(found)
        assert not any(claim in assumed(found) for claim in ("No columns interact", " is a sum", "additive"))
        assert "The rows are independent." in assumed(found)
    assert "No columns interact." in assumed(result("any"))
    both = ckdsl.parse(model).run(data, method="both", seed=1)
    assert "For the knockoff filter alone, no columns interact." in both.guarantee["assumptions"]
    assert "No columns interact" not in assumed(both)


def test_nor_does_that_of_an_earlier_release():
    record = result("any").to_dict()
    record["guarantee"]["approximations"] = [
        "The residuals showed interactions, so these products are allowed for, and not tested: age × dose."
    ]
    stored = ckdsl.Result(studies.Record.from_dict(record))
    assert "No other columns interact." in words(stored.summary(details=True))


def test_no_assumption_denies_a_curve_that_was_added():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((200, 90))
    found = ckdsl.parse(ANY + "response y").run(
        frame(x, y=2 * x[:, 0] + x[:, 0] ** 2 + rng.standard_normal(200))
    )
    assert "curves in x1" in " ".join(found.guarantee["approximations"])
    assert "a straight line for a number (but a smooth curve (4 degrees of freedom) for x1" in assumed(found)


def test_no_assumption_denies_the_clusters_of_a_declared_model():
    rng = np.random.default_rng(0)
    data = frame(rng.standard_normal((200, 3)), y=rng.standard_normal(200), ward=np.arange(200) // 10)
    model = "covariates x[1..3] ~ gaussian\nresponse y\nrows clustered(ward)\nselect method = tests"
    assert "The rows are independent" not in assumed(ckdsl.parse(model).run(data, seed=1))


def test_the_check_of_a_marginal_screen_says_what_it_looked_for():
    statements = "\nselect question = marginal"
    model, data = KINDS["contradicted"]()
    assert ckdsl.parse(model + statements).check(data).rejected
    _, data, mean = clinic()
    passed = ckdsl.parse(ANY + "response y" + statements).check(data.assign(y=mean))
    assert passed.to_dict()["tested"] and "found no dependence between the rows" in words(passed)
    assert "Nothing could be tested" not in str(passed)
