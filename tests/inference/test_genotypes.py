"""Chains of estimated order, ancestry, and the results that a geneticist reads."""

import numpy as np
import pytest
from samples import as_plink, calibration, chain, frame, haplotypes, populations, rates, with_holes

import ckdsl
from ckdsl.compiler.graph import Graph
from ckdsl.compute.cells import Covariates
from ckdsl.compute.workers import Workers
from ckdsl.genetics import flanks
from ckdsl.runtime import sampler
from ckdsl.runtime.moves import move

ESTIMATED = "covariates x[1..200] ~ markov(order = estimated)\ngroup blocks(20)"
LINKED = frame(haplotypes(np.random.default_rng(0), 600, 200))


def test_flanks_stop_at_a_chromosome_and_leave_the_group_out():
    edges = np.array([(j, j + 1) for j in range(99) if j != 69])
    found = Graph(100, edges).flanks(np.arange(100) // 10)
    assert found[0].tolist() == list(range(10, 50))
    assert found[6].tolist() == list(range(20, 60))
    assert found[8].tolist() == [*range(70, 80), *range(90, 100)]


@pytest.mark.parametrize("ordered", [True, False])
def test_strata_find_the_one_flanking_column_that_matters(ordered):
    rng = np.random.default_rng(1)
    values, given = rng.integers(3, size=(900, 30)), np.arange(900) % 2
    values[:, 0] = np.where(rng.random(900) < 0.8, values[:, 17], values[:, 0])
    cells = Covariates(np.asfortranarray(values, np.int8), np.empty((900, 0)), given)
    labels = flanks.Flanks(cells, np.full(30, ordered)).strata(np.array([0]), np.arange(1, 30))
    assert len(set(zip(labels, values[:, 17], given, strict=True))) == len(set(labels)) == 6


def test_a_rows_stratum_does_not_depend_on_which_others_are_placed():
    rng = np.random.default_rng(2)
    values, given = haplotypes(rng, 9_000, 30), rng.integers(-1, 3, 9_000)
    values[-500:], given[-500:] = values[:500], given[:500]
    cells = Covariates(np.asfortranarray(values, np.int8), np.empty((9_000, 0)), given)
    wanted, block = np.flatnonzero(rng.random(9_000) < 0.3), (np.array([15]), np.r_[:15, 16:30])
    every, some = (flanks.Flanks(cells, np.ones(30, bool), rows).strata(*block) for rows in (None, wanted))
    assert np.array_equal(every[wanted], some[wanted])
    assert np.array_equal(every[:500], every[-500:])
    assert np.array_equal(every < 0, given < 0)
    assert len(set(zip(every, given, strict=True))) == len(set(every)) > 30


def test_knockoffs_keep_the_linkage_that_a_first_order_chain_loses():
    def lost(text):
        copies = ckdsl.parse(text).compile(LINKED, copies=2).knockoffs(LINKED, seed=1, copies=2)
        real, mixed = (np.corrcoef(LINKED.T, own.T)[:200, 200:] for own in (LINKED, copies[1]))
        apart = np.arange(200)[:, None] // 20 != np.arange(200) // 20
        return np.mean(np.abs(real - mixed)[apart] > 0.1), np.diag(mixed).mean()

    (estimated, alike), first_order = lost(ESTIMATED), lost(ESTIMATED.replace("estimated", "1"))[0]
    assert estimated < first_order / 5
    assert alike < 0.9


def test_it_is_approximate_passes_its_audit_and_does_not_depend_on_the_tasks(monkeypatch):
    data = with_holes(np.random.default_rng(2), LINKED, 0.02)
    program = ckdsl.parse(ESTIMATED).compile(data)
    copy = program.knockoffs(data, seed=1)
    assert "flanks" in copy.attrs["guarantee"]["caveats"][0]
    assert program.audit(data, copy).passed
    assert "estimated order" in program.explain()
    monkeypatch.setattr(sampler, "TASK_CELLS", 20_000)
    assert program.knockoffs(data, seed=1).equals(copy)


@pytest.mark.usefixtures("no_effects", "no_screen")
def test_the_rate_holds_on_mosaic_haplotypes():
    program = ckdsl.parse(ESTIMATED + "\nselect statistic = ridge, copies = 5, fdr = 0.2").compile(LINKED)

    def one(seed):
        rng = np.random.default_rng(seed)
        causal = rng.choice(np.flatnonzero(LINKED.std() > 0.5), 3, replace=False)
        y = LINKED.iloc[:, causal] @ rng.choice([-0.6, 0.6], 3) + rng.standard_normal(600)
        return set(np.flatnonzero(program.run(LINKED, y=y, seed=seed, jobs=1).table.selected)), set(
            causal // 20
        )

    fdr, error, power = rates(map(one, range(30)))
    assert fdr < 0.2 + 2 * error
    assert power > 0.5


def test_the_check_rejects_a_low_order_and_its_advice_passes(tmp_path):
    path = as_plink(tmp_path / "g.bed", haplotypes(np.random.default_rng(3), 300, 300, switch=0.1))
    text = "covariates rest ~ {}\ngroup blocks(20)"
    first = ckdsl.parse(text.format("markov(by = chr)")).check(path, seed=1, copies=39)
    assert first.findings[0]["suggestion"] == "markov(order = estimated, by = chr)"
    assert not ckdsl.parse(text.format(first.findings[0]["suggestion"])).check(path, seed=1).rejected


def test_the_check_sees_a_dependence_beyond_the_flanks():
    data = frame(chain(np.random.default_rng(4), 300, 200, 3))
    found = ckdsl.parse(ESTIMATED).check(data.assign(x190=data.x3), seed=1)
    assert found.rejected
    assert ["x3", "x190"] in found.findings[0]["columns"]


@pytest.mark.parametrize("family", ["markov", "gaussian(chain)"])
def test_a_grouped_check_minds_only_what_crosses_a_boundary(family):
    def data(seed, source):
        """Three groups of four. The third column of the second follows `source` as well."""
        rng = np.random.default_rng(seed)
        values = rng.integers(2, size=(150, 12)) if family == "markov" else rng.standard_normal((150, 12))
        extra = np.where(rng.random(150) < 0.7, values[:, source], values[:, 6])
        return frame(values).assign(x7=extra if family == "markov" else values[:, 6] + values[:, source])

    alone, grouped = (
        ckdsl.parse(f"covariates x[1..12] ~ {family}\n{more}") for more in ("", "group blocks(4)")
    )
    assert alone.check(data(0, 4), seed=1, copies=39).rejected
    assert grouped.check(data(0, 1), seed=1, copies=39).rejected
    assert calibration(
        lambda seed: grouped.check(data(seed, 4), seed=seed, copies=19, jobs=1).p_value, least=50, level=0.2
    )[0]


def test_structure_is_named_and_components_mend_it():
    rng = np.random.default_rng(5)
    values, which = populations(rng, 300, 400)
    data = frame(values, y=3 * which + rng.standard_normal(300))
    text = "covariates x[1..400] ~ markov\nresponse y\nselect statistic = lasso, copies = 3"
    blind = ckdsl.parse(text).run(data, seed=1)
    assert len(blind.selected) > 10
    assert not blind.guarantee["exact"]
    assert "population structure" in blind.guarantee["caveats"][0]
    assert blind.guarantee["caveats"][0].endswith("given components(1)")
    assert ckdsl.parse(text).check(data, seed=1, copies=19).findings[0]["kind"] == "structure"
    for given in ("components(1)", "pc"):
        mended = ckdsl.parse(f"{text}\ngiven {given}").run(
            data.assign(pc=which + 0.05 * rng.standard_normal(300)), seed=1
        )
        assert (mended.selected, mended.guarantee["exact"], mended.guarantee["contradicted"]) == (
            [],
            False,
            [],
        )


def test_components_are_those_of_a_singular_value_decomposition():
    from ckdsl.compute.components import leading

    values = populations(np.random.default_rng(6), 200, 500, 0.25)[0].astype(np.int8)
    left, sizes, _ = np.linalg.svd((values - values.mean(axis=0)) / values.std(axis=0) / 200**0.5)
    axes, found = leading([(values, np.arange(500))], 1, Workers(2))
    assert abs(axes[:, 0] @ left[:, 0]) == pytest.approx(1, abs=1e-5)
    assert found[0] == pytest.approx(sizes[0] ** 2, rel=1e-4)


def test_components_do_not_depend_on_the_threads():
    from samples import bound_study

    from ckdsl.compute.workers import blas_threads

    data, found = frame(np.random.default_rng(9).integers(3, size=(50_000, 200))), []
    for threads in (1, 2):
        with blas_threads(threads):
            found.append(bound_study(ckdsl.parse("covariates rest ~ markov")._spec, data).components(10))
    assert np.array_equal(*found)


def test_close_relatives_are_named():
    rng = np.random.default_rng(7)
    values = populations(rng, 200, 1_000, 0)[0]
    for child in (11, 51, 91):
        values[child] = rng.binomial(1, values[child - 1] / 2) + rng.binomial(1, values[child] / 2)
    result = ckdsl.parse("covariates x[1..1000] ~ markov").run(
        frame(values), y=rng.standard_normal(200), seed=1, statistic="marginal"
    )
    assert result.guarantee["contradicted"] == ["relatives"]
    assert "3 pairs" in result.guarantee["caveats"][0]


@pytest.mark.parametrize("rule", ["window(pos, 10000)", "window(cm, 1)"])
def test_rows_have_their_place_lead_and_allele(tmp_path, rule):
    rng = np.random.default_rng(8)
    values = rng.binomial(2, np.where(np.arange(60) == 44, 0.7, 0.3), (400, 60))
    path = as_plink(tmp_path / "g.bed", values, 2, cm_position=(1 + np.arange(60) % 30) / 10)
    model = ckdsl.parse(
        f"covariates rest ~ markov(order = estimated, by = chr)\ngroup {rule}\nselect statistic = mlr, "
        "copies = 10"
    )
    y = values[:, 2] + values[:, 44] + rng.standard_normal(400)
    result = model.run(path, y=y, seed=1)
    for table in (result.table, model.pvalues(path, y=y, seed=1, permutations=999)):
        rows = table[["chr", "start", "end", "lead", "effect_allele", "direction"]].iloc[[0, 5]]
        # The rarer allele is counted, which at rs45 is G.
        assert rows.to_numpy().tolist() == [
            ["1", 1_000, 9_000, "rs3", "A", 1],
            ["2", 10_000, 19_000, "rs45", "G", -1],
        ]
    assert {"rs3", "rs45"} <= {text.get_text() for text in ckdsl.plots.importance(result).axes[0].texts}


@pytest.mark.parametrize("states", [1, 2, 3, 4, 101, 128, 129])
@pytest.mark.parametrize("rows", [5, 43])
def test_codes_that_move_together_arrive_as_they_left(states, rows):
    rng = np.random.default_rng(states)
    values = rng.integers(-1, states, (12, rows)).astype(np.min_scalar_type(-states))
    values[:, :2], members = [-1, states - 1], np.arange(1, 12)
    targets = np.flatnonzero(np.arange(rows) % 3 < 2)
    origins, out = rng.permutation(targets), values.copy()
    out[:, 2::3] = out[::-1, 2::3]  # As if drawn in another fold.
    expected = out.copy()
    expected[np.ix_(members, targets)] = values[np.ix_(members, origins)]
    move(values, out, np.full(12, states), members, targets, origins)
    assert np.array_equal(out, expected)
