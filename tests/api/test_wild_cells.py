"""Wild cells are named and hide nothing, honest tails are left alone, and magnitudes do not matter."""

import numpy as np
import pytest
from samples import allowance, frame

import ckdsl
from ckdsl.study.wild import wild_cells

ROWS = 300
_RNG = np.random.default_rng(0)
X = _RNG.standard_normal((ROWS, 5))
DATA = frame(X[:, :4], age=X[:, 4], y=0.5 * X[:, [0, 1, 4]].sum(axis=1) + _RNG.standard_normal(ROWS))
COUNTS = DATA.assign(y=_RNG.poisson(np.exp(1 + 0.5 * X[:, :2].sum(axis=1))))


def run(data, law="any", kind="continuous"):
    model = f"covariates x[1..4] ~ {law}\ngiven age\nresponse y ~ {kind}"
    return ckdsl.parse(model).run(data, seed=1, jobs=1)


@pytest.mark.parametrize(
    ("column", "law", "kind"),
    [
        ("x1", "any", "continuous"),
        ("age", "any", "continuous"),
        ("y", "any", "continuous"),
        ("y", "any", "count"),
        ("y", "gaussian", "continuous"),
        ("y", "gaussian", "count"),
    ],
)
def test_wild_cells_are_named_and_hide_nothing(column, law, kind, tmp_path):
    data = (COUNTS if kind == "count" else DATA).astype(float)
    data.loc[[3, 70], column] = 99_999, 1e100
    data.to_csv(tmp_path / "d.csv", index=False)
    with pytest.warns(ckdsl.StudyWarning, match=f"d.csv, line 5, column '{column}': 99999; "):
        result = run(tmp_path / "d.csv", law, kind)
    assert {"x1", "x2"} <= set(result.selected)
    assert sum(f"d.csv, line 5, column '{column}'; " in text for text in result.warnings) == 1
    slope = result.effects.set_index("term").estimate["x1"]
    assert (np.log(slope) if kind == "count" else slope) == pytest.approx(0.5, abs=3 / np.sqrt(ROWS))


TAILS = {
    "lognormal": lambda rng: rng.lognormal(0, 2, 500),
    "Pareto": lambda rng: rng.pareto(1, 500),
    "Cauchy": lambda rng: rng.standard_cauchy(100),
    "overdispersed": lambda rng: rng.negative_binomial(0.05, 0.01, 500),
    "sparse counts": lambda rng: rng.negative_binomial(0.1, 0.5, 500),
    "a rare level": lambda rng: np.arange(500) < 2,
    "a huge effect": lambda rng: rng.standard_normal(500) + 1e4 * (np.arange(500) < 6),
}


@pytest.mark.parametrize("name", TAILS)
def test_honest_tails_are_left_alone(name):
    rng = np.random.default_rng(1)
    flagged = sum(len(wild_cells(1.0 * TAILS[name](rng))) > 0 for _ in range(500))
    # Each of up to four gaps is tested at 0.001.
    assert flagged <= allowance(500, 0.004)


def test_a_code_may_repeat():
    values = np.append(np.full(20, -9999.0), np.random.default_rng(2).normal(50, 10, 980))
    assert wild_cells(values).tolist() == list(range(20))


@pytest.mark.parametrize("law", ["any", "gaussian"])
@pytest.mark.parametrize("size", [1e-300, 1e300])
@pytest.mark.parametrize("column", ["y", "x1", "age"])
def test_magnitudes_change_only_the_units(column, size, law):
    plain, scaled = run(DATA, law), run(DATA.assign(**{column: DATA[column] * size}), law)
    assert (scaled.selected, scaled.guarantee["grade"]) == (plain.selected, plain.guarantee["grade"])
    factor = {"y": size, "x1": 1 / size, "age": 1}[column]
    first, second = (one.effects.set_index("term").loc["x1", ["estimate", "low"]] for one in (plain, scaled))
    assert list(second / factor) == pytest.approx(list(first), rel=1e-6)


@pytest.mark.parametrize("law", ["gaussian", "gaussian(precision = tree)"])
def test_knockoffs_of_a_huge_column_are_in_its_own_units(law):
    model, size = ckdsl.parse(f"covariates x[1..4] ~ {law}"), 2.0**900
    plain, scaled = (
        model.compile(data).knockoffs(data, seed=1) for data in (DATA, DATA.assign(x1=DATA.x1 * size))
    )
    assert np.allclose(scaled.to_numpy() / [size, 1, 1, 1], plain.to_numpy())
