"""Every command on dosages, in memory and out of core."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from samples import as_plink, haplotypes, rates

import ckdsl
from ckdsl.authoring.starter import starter
from ckdsl.compute import arrays, packed, scratch
from ckdsl.inference.lasso import design
from ckdsl.runtime import sampler

LAW = "covariates rest ~ markov(order = estimated, by = chr, dosages = true)"
MODEL = f"id IID\nresponse y\n{LAW}\ngroup blocks(10)\nselect fdr = 0.3, statistic = mlr, copies = 3"


def blurred(rng, calls):
    """Expected counts given a noisy look at each call, in steps of 0.02."""
    looks = calls + 0.35 * rng.standard_normal(calls.shape)
    weights = np.exp(-0.5 * ((looks[:, :, None] - np.arange(3)) / 0.35) ** 2) * [1, 2, 1]
    return np.rint(50 * (weights @ np.arange(3)) / weights.sum(axis=2)) / 50


def as_vcf(path, values, chromosomes=2):
    rows, size = values.shape
    lines = [
        "##fileformat=VCFv4.3",
        *(f"##contig=<ID={number + 1}>" for number in range(chromosomes)),
        '##FORMAT=<ID=DS,Number=A,Type=Float,Description="">',
        "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT" + "".join(f"\ts{i}" for i in range(rows)),
    ]
    for j, column in enumerate(values.T.tolist()):
        place = f"{1 + j * chromosomes // size}\t{1000 * (1 + j % (size // chromosomes))}"
        lines.append(
            f"{place}\trs{j + 1}\tG\tA\t.\t.\t.\tDS\t" + "\t".join(map(str, column)).replace("nan", ".")
        )
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """The files, with the traits in another order and some missing; the dosages; and the trait."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("cohort")
    values = blurred(rng, haplotypes(rng, 303, 240))
    y = values[:, 4::40].sum(axis=1) + 0.7 * rng.standard_normal(303)
    y[rng.random(303) < 0.05] = np.nan
    values[:, 7], values[:, 100] = 1, values[:, 200]
    values[:, 50:80][rng.random((303, 30)) < 0.01] = np.nan
    traits = pd.DataFrame({"IID": [f"s{i}" for i in range(303)], "y": y}).sample(frac=1, random_state=0)
    traits.to_csv(folder / "y.csv", index=False)
    return [as_vcf(folder / "g.vcf", values), folder / "y.csv"], values, y


def test_whole_dosages_give_what_their_calls_give(tmp_path):
    rng = np.random.default_rng(1)
    calls = haplotypes(rng, 200, 60)
    y = calls[:, 5] + calls[:, 45] + rng.standard_normal(200)
    files = as_vcf(tmp_path / "g.vcf", calls), as_plink(tmp_path / "g.bed", calls, 2)
    models = [
        ckdsl.parse(f"{law}\ngroup blocks(10)") for law in (LAW, LAW.replace("dosages = true", "states = 3"))
    ]
    ours, theirs = (
        model.compile(path).knockoffs(path, seed=1) for model, path in zip(models, files, strict=True)
    )
    assert (ours.to_numpy() != ours.to_numpy().round()).sum() == 0
    assert (ours.to_numpy() == theirs.to_numpy()).mean() > 0.99
    ours, theirs = (
        model.pvalues(path, y=y, seed=1, jobs=1) for model, path in zip(models, files, strict=True)
    )
    pd.testing.assert_frame_equal(ours, theirs, rtol=0.05)


def test_a_run_finds_the_loci_with_their_alleles_and_effects(cohort):
    data, values, y = cohort
    result = ckdsl.parse(MODEL + ", method = both").run(data, seed=1, jobs=1)
    found = result.table[result.table.selected]
    loci = {f"rs{j + 1}": j for j in range(4, 240, 40) if np.nanstd(values[:, j]) > 0.4}
    assert len(loci) > 3 and set(loci) <= set(found.lead)
    assert result.guarantee["grade"] == "approximate"
    assert "dosages" in str(ckdsl.parse(MODEL).compile(data)).partition("Markov chain")[2][:150]
    known = ~np.isnan(y)
    leads = [int(name[2:]) - 1 for name in found.lead]
    filled = np.where(np.isnan(values), np.nanmean(values, axis=0), values)
    slopes = np.linalg.lstsq(np.column_stack([filled[:, leads], np.ones(303)])[known], y[known])[0]
    signs = np.where(found.effect_allele == "A", 1, -1)
    assert np.array_equal(signs == 1, np.nanmean(values[:, leads], axis=0) < 1)
    np.testing.assert_allclose(
        result.effects.set_index("name").estimate[found.index], signs * slopes[:-1], atol=0.02
    )


@pytest.mark.usefixtures("no_effects", "no_screen")
def test_the_rate_holds_where_the_trait_follows_the_unseen_calls(tmp_path):
    rng = np.random.default_rng(2)
    calls = haplotypes(rng, 300, 400)
    frame = pd.DataFrame(blurred(rng, calls)).add_prefix("rs")
    model = ckdsl.parse(
        LAW.replace("by = chr, ", "") + "\ngroup blocks(20)\nselect fdr = 0.2, statistic = mlr, copies = 2"
    )
    program, selections = model.compile(frame), []
    for seed in range(12):
        loci = rng.choice(np.flatnonzero(calls.std(axis=0) > 0.5), 7, replace=False)
        y = calls[:, loci] @ rng.choice([-0.6, 0.6], 7) + rng.standard_normal(300)
        table = program.run(frame, y=y, seed=seed, jobs=1).table
        selections.append((set(np.flatnonzero(table.selected)), set(loci // 20)))
    false, error, power = rates(selections)
    assert false < 0.2 + 2 * error and power > 0.5


def test_knockoffs_move_each_windows_rows_and_pass_the_audit(cohort, tmp_path):
    data, values, _ = cohort
    model = ckdsl.parse(MODEL.replace(", copies = 3", ""))
    model.write_knockoffs(data, tmp_path / "k.csv", seed=1, jobs=1)
    drawn = pd.read_csv(tmp_path / "k.csv", index_col=0).to_numpy()
    minor = np.where(np.nanmean(values, axis=0) > 1, 2 - values, values).round(2)
    for start in range(0, 240, 10):
        ours, theirs = (
            sorted(np.nan_to_num(m[:, start : start + 10], nan=-1).tolist()) for m in (drawn, minor)
        )
        assert ours == theirs
    assert (drawn != minor).mean() > 0.2
    assert model.compile(data).audit(data, tmp_path / "k.csv").passed
    with pytest.raises(ckdsl.Error, match="holds only the allele counts"):
        model.write_knockoffs(data, tmp_path / "k.bed", seed=1, jobs=1)
    assert not list(tmp_path.glob("*k.b*"))


def test_the_check_sees_ancestry_and_relatives_in_dosages(tmp_path):
    rng = np.random.default_rng(3)
    shares = (rng.uniform(0.3, 0.7, 600) + rng.uniform(-0.2, 0.2, (2, 600)))[np.arange(200) % 2]
    calls = rng.binomial(2, shares)
    calls[:20] = np.where(rng.random((20, 600)) < 0.7, calls[20:40], calls[:20])
    path = as_vcf(tmp_path / "g.vcf", blurred(rng, calls))
    assert ckdsl.parse(LAW).check(path, seed=1, jobs=1).rejected
    text = starter([path], None, tmp_path)[0]
    assert (
        "markov(order = estimated, by = chr)" in text
        and "given components(1)" in text
        and "rows related" in text
    )
    result = ckdsl.parse(text).run(path, y=rng.standard_normal(200), seed=1, jobs=1)
    assert result.plan["parts"][0]["states"]["dosages"]
    assert "40 rows of 200 have relatives" in result.summary(details=True)
    assert result.guarantee["grade"] == "approximate"


def test_calibrate_runs_and_simulate_refuses(cohort):
    model = ckdsl.parse(MODEL)
    found = model.calibrate(cohort[0], replicates=2, scenarios=["linear"], signals=6, seed=1, jobs=1)
    assert found.replicates.power.mean() > 0.5
    with pytest.raises(ckdsl.Error, match="Dosages cannot be simulated"):
        model.simulate(100, fit=cohort[0])


@pytest.mark.parametrize("form", ["raw", "table"])
def test_init_takes_a_table_of_dosages_for_markers_and_leaves_out_other_traits(cohort, tmp_path, form):
    _, values, y = cohort
    ids = {"FID": 0, "IID": [f"s{i}" for i in range(303)]}
    markers = pd.DataFrame(values).add_prefix("rs")
    if form == "raw":
        markers = pd.DataFrame({"PAT": 0, "MAT": 0, "SEX": 0, "PHENOTYPE": -9}, markers.index).join(
            markers.add_suffix("_A")
        )
    paths = [tmp_path / f"g.{form}", tmp_path / "traits.txt"]
    for path, table in zip(paths, (markers, pd.DataFrame({"y": y, "weight": y + values[:, 0]})), strict=True):
        pd.DataFrame(ids).join(table).to_csv(path, sep="\t", index=False, na_rep="NA")
    text = starter(paths, "y", tmp_path)[0]
    assert "group blocks" in text
    result = ckdsl.parse(text).run(paths, seed=1, jobs=1)
    groups = result.groups
    assert {"setting": "dosages", "value": True}.items() <= result.plan["selection"]["choices"][-1].items()
    assert {name for names in groups.values() for name in names} | {"rs7"} == {f"rs{j}" for j in range(240)}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("dosages = true", r"Write markov\(order = estimated"),
        ("order = estimated, dosages = true, states = 3", "Remove 'states'"),
    ],
)
def test_dosages_go_with_an_estimated_order_alone(arguments, message):
    with pytest.raises(ckdsl.Error, match=message):
        ckdsl.parse(f"covariates rest ~ markov({arguments})")


def test_out_of_core_gives_what_memory_gives(cohort, tmp_path, monkeypatch):
    model, room = ckdsl.parse(MODEL + "\ngiven components(2)"), tmp_path / "room"
    room.mkdir()

    def everything():
        where = {"seed": 1, "jobs": 1, "scratch": room}
        result = model.run(cohort[0], **where)
        model.write_knockoffs(cohort[0], tmp_path / "k.npy", overwrite=True, **where)
        tables = [result.table, result.effects, model.pvalues(cohort[0], permutations=99, **where)]
        return tables, [(tmp_path / "k.npy").read_bytes(), result.warnings, result.plan]

    monkeypatch.setattr(design, "CACHED_CELLS", 0)
    tables, others = everything()
    sizes, file = [], scratch.Scratch.file
    monkeypatch.setattr(scratch.Scratch, "file", lambda self, size: sizes.append(size) or file(self, size))
    monkeypatch.setattr(packed, "LEAST_CELLS", 10_000)
    monkeypatch.setattr(packed, "_PIECE_CELLS", 2_000)
    monkeypatch.setattr(sampler, "TASK_CELLS", 303 * 30)
    found = everything()
    assert found[1] == others
    for ours, theirs in zip(found[0], tables, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    # The VCF's own cells, and then the matrix and its three copies at a byte a cell.
    assert (sizes[:5], list(room.iterdir())) == ([0] + [304 * 240] * 4, [])


def test_dosages_out_of_core_are_never_held(tmp_path, monkeypatch):
    pgenlib = pytest.importorskip("pgenlib")
    rng = np.random.default_rng(1)
    values = 2 * rng.random((2_000, 6_000), np.float32)
    path = as_plink(tmp_path / "g.bed", np.zeros(values.shape[::-1], np.int8)).with_suffix(".pgen")
    with pgenlib.PgenWriter(bytes(path), 6_000, 2_000, True, dosage_present=True) as writer:
        writer.append_dosages_batch(values)
    y = values[7] + rng.standard_normal(6_000)
    # The search for twins holds a sample of a fixed size, which here would be most of the data.
    model = ckdsl.parse(
        f"{LAW[:-1]}, twins = false)\ngroup blocks(10)\nselect statistic = marginal, copies = 4"
    )
    monkeypatch.setattr(packed, "LEAST_CELLS", 0)
    monkeypatch.setattr(design, "CACHED_CELLS", 0)
    monkeypatch.setattr(sampler, "TASK_CELLS", 1)
    monkeypatch.setattr(arrays, "CHUNK_CELLS", 2**18)
    model.run(as_vcf(tmp_path / "small.vcf", values[:100, :100].T), y=y[:100], jobs=1)
    tracemalloc.start()
    result = model.run(path, y=y, seed=1, jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.table.W.idxmax() == "rs1..rs10"
    # In memory, the columns and their copies alone take five bytes a cell.
    assert peak < 2.5 * values.size
