import pytest

import ckdsl
from ckdsl.language.columns import Schema, resolve
from ckdsl.language.formatter import format_source
from ckdsl.language.syntax import ModelText

NAMES = ["y", "a", "b", "q1", "q2", "set", "psu", "stratum", "w", "kind", "where", "in"]


def resolved(text):
    return resolve(ckdsl.parse(text)._spec, Schema(NAMES))


def test_the_columns_of_a_design_are_labels_and_are_not_tested():
    columns = resolved(
        "covariates rest ~ any\nresponse y\nrows matched(set)\nrows clustered(psu, within = stratum)\n"
        "rows weighted(w)\nrows where kind != blank\nrows where kind != pool"
    )
    assert columns.covariates == ["a", "b", "q1", "q2", "where", "in"]
    assert set(columns.labels) == {"set", "psu", "stratum"}
    assert columns.given == ()


def test_a_declared_model_is_given_the_sets_once():
    assert resolved("covariates [a, b] ~ gaussian\nrows matched(set)\nrows clustered(set)").given == ("set",)


def test_a_column_that_chooses_rows_may_have_a_role_as_well():
    columns = resolved("covariates [a, b] ~ any\nresponse y\nrows where y = [1, 2]\nrows where a != 0")
    assert columns.covariates == ["a", "b"]


def test_missing_codes_gather_by_column():
    text = 'covariates rest ~ any\nmissing -9\nmissing [77, 99] in like("q*")\nmissing "n.d." in [q2, in]'
    assert ckdsl.parse(text)._spec.missing == ("-9",)
    assert resolved(text).missing == {"q1": ("77", "99"), "q2": ("77", "99", "n.d."), "in": ("n.d.",)}


def test_layout():
    messy = "rows  where kind=[ case,'a b' ]\nrows where where!=0\nmissing[77,99]in[a,b]\n"
    tidy = 'rows where kind = [case, "a b"]\nrows where where != 0\nmissing [77, 99] in [a, b]\n'
    assert format_source(ModelText(messy)) == tidy


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("rows matched(set, psu)", "Name the one column"),
        ("rows matched(set)\nrows matched(psu)", "Line 2 already names the matched sets"),
        ("rows clustered(psu, set, within = stratum)", "only the clusters that were drawn first"),
        ("rows clustered(psu, withn = stratum)", "Did you mean 'within'"),
        ("rows clustered(within = stratum)", "Name the columns whose labels"),
        ("rows clustered(psu, within = stratum)", "no sound method for a survey's strata. Use '~ any'"),
        ("rows where w > 3", "List the values to keep"),
        ("rows where kind = []", "Expected values of the column"),
        ("rows where knd = 1", "no column 'knd'.*Did you mean 'kind'"),
        ("missing 77 in q3", "no column 'q3'"),
        ("missing not known", "goes in double quotes"),
    ],
)
def test_mistakes(line, cause):
    with pytest.raises(ckdsl.ModelError, match=cause):
        resolved(f"covariates [a, b] ~ gaussian\n{line}")


def test_only_tests_allow_for_matched_sets_under_any():
    with pytest.raises(ckdsl.ModelError, match="Use method = tests"):
        ckdsl.parse("covariates rest ~ any\nrows matched(set)\nselect method = knockoffs")
