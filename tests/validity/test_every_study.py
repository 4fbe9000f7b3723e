"""What every kind of response must pass, under every `rows` statement and method.

The kinds come from `KINDS`, and their values from `from_latent`, so a new kind joins by itself.
"""

import numpy as np
import pandas as pd
import pytest
from samples import frame
from scipy import signal, stats

import ckdsl
from ckdsl.language.checker import METHODS
from ckdsl.language.questions import QUESTIONS
from ckdsl.responses import KINDS

ROWS = {
    "independent": "",
    "clustered": "rows clustered(unit)",
    "series": "rows series(day)",
    "panel": "rows series(visit, by = unit)",
    "weighted": "rows weighted(pweight)",
    "matched": "rows matched(unit)",
    "survey": "rows clustered(psu, within = stratum)\nrows weighted(pweight)",
}
VISITS, SAMPLED = 5, 4
# Only tests under `any` allow for every statement, and a declared model for clusters and sets.
ANALYSES = [
    *(("any", "tests", rows) for rows in ROWS),
    *(("any", method, "independent") for method in METHODS if method != "tests"),
    *(("gaussian", method, rows) for method in METHODS for rows in ("independent", "clustered")),
    ("gaussian", "both", "matched"),
]
TESTS = [(law, rows) for law, method, rows in ANALYSES if method == "tests"]


def dependent(rng, rows, size, columns):
    """(size, columns) of variance about 1, which depend on one another as the `rows` say."""
    values = rng.standard_normal((size, columns))
    if rows == "series":
        return signal.lfilter([0.8], [1, -0.6], values, axis=0)
    if rows == "panel":
        values = signal.lfilter([0.85], [1, -0.5], values.reshape(-1, VISITS, columns), axis=1).reshape(
            size, -1
        )
    if rows in ("clustered", "panel", "matched", "survey"):
        return 0.8 * values + 0.6 * rng.standard_normal((size // VISITS, columns)).repeat(VISITS, axis=0)
    return values


def study(kind, rows, seed, size, columns, effect=0.0, second=0.0):
    """A table in which x1 has this `effect` and x2 the `second`, in standard deviations of the noise."""
    rng = np.random.default_rng(seed)
    values = dependent(rng, rows, size, columns + 1)
    latent = (effect * values[:, 0] + second * values[:, 1] + values[:, -1]) / np.hypot(np.max(effect), 1)
    like = KINDS[kind](np.arange(size) % 3) if not KINDS[kind].directed else None
    response = KINDS[kind].from_latent(latent, rng, like)
    unit, visit = np.divmod(np.arange(size), VISITS)
    about = {
        "unit": [f"u{k}" for k in unit],
        "visit": visit,
        "stratum": unit // SAMPLED,
        "psu": unit % SAMPLED,
        "day": np.arange(size),
        "pweight": rng.uniform(1, 4, size),
    }
    others = {key: getattr(response, key) for key in needed(kind)}
    return frame(values[:, :-1], y=response.values, **others, **about)


def needed(kind):
    """The keys of the further columns that a planted response of this kind has."""
    response = KINDS[kind].from_latent(np.arange(8.0), np.random.default_rng(0))
    return [key for key in KINDS[kind].other_columns if getattr(response, key, None) is not None]


def model_of(kind, law, method, rows):
    required = ", ".join(f"{key} = {key}" for key in needed(kind))
    response = f"{kind}({required})" if required else kind
    return ckdsl.parse(
        f'covariates like("x*") ~ {law}\nresponse y ~ {response}\n{ROWS[rows]}\nselect method = {method}'
    )


@pytest.mark.parametrize(("law", "rows"), TESTS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.usefixtures("no_screen")
def test_order_units_and_spelling_do_not_matter(kind, law, rows):
    rng, data = np.random.default_rng(1), study(kind, rows, 0, 300, 5, effect=0.6)
    # A product makes the flexible fits take part.
    data["x2"] += 0.7 * data.x3 * stats.zscore(data.y.rank())
    other = data.assign(
        x1=3 * data.x1 + 100, x3=data.x3 / 1e6, unit=data.unit.str[::-1], day=7 * data.day + 5
    )
    if law == "any":
        levels = rng.choice(3, 300, p=[0.5, 0.3, 0.2])
        data["x6"], other["x6"] = (np.array(names)[levels] for names in (["a", "b", "c"], ["z", "K", "m"]))
    other = other.sample(frac=1, random_state=0).iloc[:, ::-1]
    model = model_of(kind, law, "tests", rows)
    before, after = (model.pvalues(table, seed=1, jobs=1).p_value for table in (data, other))
    pd.testing.assert_series_equal(np.log(after[before.index]), np.log(before), rtol=0.01, atol=0.01)


@pytest.mark.parametrize(("law", "method", "rows"), ANALYSES)
@pytest.mark.parametrize("kind", KINDS)
def test_a_stronger_effect_never_loses_its_finding(kind, law, method, rows, request):
    if law == "any" and method != "tests" and len(needed(kind)) >= KINDS[kind].columns:
        with pytest.raises(ckdsl.ModelError, match="Use method = tests"):
            model_of(kind, law, method, rows)
        return
    model = model_of(kind, law, method, rows)
    # The screen and the effects are the same whichever method selects, so one of them has those.
    if (law, rows) in TESTS and method != "tests":
        request.getfixturevalue("no_screen")
        request.getfixturevalue("no_effects")
    size = 150 if law == "gaussian" and rows != "independent" else 300
    for effect in (1.5, 1_000):
        assert "x1" in model.run(study(kind, rows, 2, size, 4, effect), seed=1, jobs=1).selected


@pytest.mark.parametrize(("law", "rows"), TESTS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.usefixtures("no_screen")
def test_p_values_are_uniform_with_no_signal_at_ten_rows_a_column(kind, law, rows):
    model = model_of(kind, law, "tests", rows)
    runs = (model.pvalues(study(kind, rows, seed, 200, 20), seed=1, jobs=1) for seed in range(6))
    assert_uniform(np.concatenate([run.p_value for run in runs]), kind)


def assert_uniform(p_values, kind):
    for level in (0.01, 0.1, 0.5):
        # Among so many checks, one in a thousand may fail by chance.
        assert np.count_nonzero(p_values <= level) <= stats.binom.ppf(1 - 1e-5, len(p_values), level)
    # Bonferroni's correction for three classes can leave as few as a sixth of them below a half.
    assert np.mean(p_values <= 0.5) > (0.25 if KINDS[kind].directed else 1 / 6)


def asking(question, kind, rows):
    return ckdsl.parse(
        f"{model_of(kind, 'any', 'tests', rows).text}\ntreatment arm\nselect question = {question}"
    )


def trial(question, kind, rows, seed, size, columns, effect=0.0):
    """x1 has this `effect`. For modifiers it has that in one arm only, and x2 has a steady one in both."""
    arm = np.random.default_rng([1, seed]).permutation(size) % 2
    modified = question == "modifiers"
    return study(kind, rows, seed, size, columns, effect * (arm if modified else 1), 0.5 * modified).assign(
        arm=arm
    )


# To be quick, each question has every kind under two of the statements, and each statement under two kinds or
# more.
ASKED = [
    (question, kind, list(ROWS)[(place + step + 2 * number) % len(ROWS)])
    for number, question in enumerate(QUESTIONS[1:])
    for place, kind in enumerate(KINDS)
    for step in (0, 1)
]


@pytest.mark.parametrize(("question", "kind", "rows"), ASKED)
class TestTheOtherQuestions:
    def test_a_strong_effect_is_found_in_any_order_and_units(self, kind, rows, question):
        model, data = asking(question, kind, rows), trial(question, kind, rows, 2, 400, 4, effect=3)
        other = data.assign(x1=3 * data.x1 + 100, x3=data.x3 / 1e6, unit=data.unit.str[::-1])
        result = model.run(data, jobs=1)
        after = model.pvalues(other.sample(frac=1, random_state=0).iloc[:, ::-1], jobs=1).p_value
        assert "x1" in result.selected
        assert "x1" in set(result.effects.name)
        np.testing.assert_allclose(
            np.log(after[result.table.index]), np.log(result.table.p_value), 0.01, 0.01
        )

    @pytest.mark.usefixtures("no_screen")
    def test_p_values_are_uniform_with_no_signal(self, kind, rows, question):
        model = asking(question, kind, rows)
        tables = [trial(question, kind, rows, seed, 180, 10) for seed in range(4)]
        assert_uniform(np.concatenate([model.pvalues(table, jobs=1).p_value for table in tables]), kind)


def with_sisters(kind, rows, seed, size, columns, effect=0.0):
    """Beside y, a number that follows it and lacks a fifth of the rows. x2 has the `effect` on that alone."""
    data, rng = study(kind, rows, seed, size, columns, effect), np.random.default_rng([2, seed])
    z = stats.zscore(data.y.rank()) + dependent(rng, rows, size, 1)[:, 0] + effect * data.x2
    return data.assign(z=z.mask(rng.random(size) < 0.2))


# To be quick, the kinds take turns among the analyses. Knockoffs under `any` refuse some, and get a binary
# one.
TOGETHER = [
    (list(KINDS)[place % len(KINDS)] if law != "any" or method == "tests" else "binary", law, method, rows)
    for place, (law, method, rows) in enumerate(ANALYSES)
]


class TestSeveralResponses:
    @pytest.mark.parametrize(("kind", "law", "method", "rows"), TOGETHER)
    def test_a_strong_effect_on_either_is_found(self, kind, law, method, rows):
        model = ckdsl.parse(f"{model_of(kind, law, method, rows).text}\nresponse z")
        result = model.run(with_sisters(kind, rows, 2, 250, 4, 1.5), seed=1, jobs=1)
        assert {"x1", "x2"} <= set(result.selected)
        assert "x1" in result.responses["y"].selected
        assert "x2" in result.responses["z"].selected

    @pytest.mark.parametrize(
        ("kind", "law", "rows"),
        [(kind, law, rows) for kind, law, method, rows in TOGETHER if method == "tests"],
    )
    @pytest.mark.usefixtures("no_screen")
    def test_p_values_are_valid_with_no_signal(self, kind, law, rows):
        model = ckdsl.parse(f"{model_of(kind, law, 'tests', rows).text}\nresponse z")
        runs = (model.pvalues(with_sisters(kind, rows, seed, 200, 15), seed=1, jobs=1) for seed in range(3))
        p_values = np.concatenate([run.p_value for run in runs])
        for level in (0.01, 0.1, 0.5):
            assert np.count_nonzero(p_values <= level) <= stats.binom.ppf(1 - 1e-4, len(p_values), level)
