"""The default tests under `any`, where the likelihood is overfitted or the response is not additive."""

import numpy as np
import pytest
from samples import frame
from scipy import stats

import ckdsl

ANY = 'covariates like("x*") ~ any\n'
CONTINUOUS = ckdsl.parse(ANY + "response y")
SURVIVAL = ckdsl.parse(ANY + "response y ~ survival(event = event)")


def at_most_by_chance(hits, chance):
    return sum(hits) <= stats.binom.ppf(0.999, len(hits), chance)


@pytest.mark.usefixtures("no_effects", "no_screen")
def test_cox_tests_hold_their_rate_on_noise_at_five_rows_a_column():
    def selects(rng):
        data = frame(rng.standard_normal((200, 40)), y=rng.exponential(size=200), event=rng.random(200) < 0.7)
        return bool(SURVIVAL.run(data, seed=1, jobs=1).selected)

    assert at_most_by_chance([selects(np.random.default_rng(seed)) for seed in range(20)], 0.1)


def test_hazards_that_cross_are_named():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.random(600) < 0.5, rng.standard_normal((600, 4))])
    data = frame(x, y=rng.weibull(np.where(x[:, 0], 3, 0.7)), event=rng.random(600) < 0.9)
    guarantee = SURVIVAL.run(data, seed=1, jobs=1).guarantee
    assert "not proportional in x1" in " ".join(guarantee["approximations"])
    assert [text for text in guarantee["conditions"] if "proportional" in text] == [
        "The hazards are proportional within the strata. Censoring is independent."
    ]


def test_a_pure_product_is_found():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((500, 12))
    result = CONTINUOUS.run(frame(x, y=x[:, 0] * x[:, 1] + rng.standard_normal(500)), seed=1, jobs=1)
    assert {"x1", "x2"} <= set(result.selected)
    assert result.guarantee["grade"] == "approximate"


@pytest.mark.parametrize(
    "shape",
    [lambda a, b: a * b, lambda a, b: 2.0 * (a > 0.3), lambda a, b: np.logaddexp(0, 2 * (a + b))],
    ids=["product", "step", "link"],
)
@pytest.mark.usefixtures("no_screen")
def test_a_null_column_does_not_stand_in_for_what_an_additive_fit_misses(shape):
    def rejects(rng):
        x = rng.standard_normal((400, 5))
        missed = shape(x[:, 0], x[:, 1])
        x[:, 4] += missed
        data = frame(x, y=x[:, 0] + x[:, 1] + missed + 0.5 * rng.standard_normal(400))
        return CONTINUOUS.pvalues(data, seed=1, jobs=1).p_value["x5"] <= 0.05

    assert at_most_by_chance([rejects(np.random.default_rng(seed)) for seed in range(15)], 0.05)
