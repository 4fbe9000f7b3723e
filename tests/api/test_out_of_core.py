"""Packed genotypes give what those in memory give, and leave nothing behind."""

import errno
import os
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import as_plink, haplotypes

import ckdsl
from ckdsl.compute import arrays, bits, packed, scratch
from ckdsl.compute.cells import Covariates
from ckdsl.data import open_data
from ckdsl.inference.bayes import posterior
from ckdsl.inference.lasso import counts, design
from ckdsl.runtime import sampler

CHAIN = "id IID\nresponse y\ncovariates rest ~ markov(by = chr)\ngroup blocks(7)\nselect fdr = 0.3"
ESTIMATED = (
    CHAIN.replace("by =", "order = estimated, by =") + ", statistic = mlr, copies = 3\ngiven components(2)"
)


@pytest.fixture
def data(tmp_path):
    """Its table is in another order, and lacks some responses."""
    rng = np.random.default_rng(0)
    calls = haplotypes(rng, 203, 240).astype(float)
    y = calls[:, ::40].sum(axis=1) + rng.standard_normal(203)
    calls[:, 5], calls[:, 100] = 1, calls[:, 200]
    calls[:, :90][rng.random((203, 90)) < 0.01] = np.nan
    traits = pd.DataFrame(
        {"IID": [f"s{i}" for i in range(203)], "y": np.where(rng.random(203) < 0.9, y, np.nan)}
    )
    (tmp_path / "room").mkdir()
    return [as_plink(tmp_path / "g.bed", calls, 2), traits.sample(frac=1, random_state=0)]


def pack_all(monkeypatch, columns=30):
    monkeypatch.setattr(packed, "LEAST_CELLS", 0)
    monkeypatch.setattr(packed, "_PIECE_CELLS", 2_000)
    monkeypatch.setattr(sampler, "TASK_CELLS", 203 * columns)
    monkeypatch.setattr(design, "CACHED_CELLS", 0)


@pytest.mark.parametrize(
    ("kind", "states"), [(packed.Packed, [1, 2, 3]), (packed.PackedDosages, [0, 1, 101])]
)
@given(st.integers(1, 70), st.integers(1, 9), st.integers(0, 99))
def test_a_packed_matrix_reads_as_the_array_does(kind, states, rows, width, seed):
    rng = np.random.default_rng(seed)
    codes = rng.integers(-1, rng.choice(states, width), (rows, width)).astype(np.int8)
    some, columns = rng.integers(rows, size=5), rng.integers(width, size=6)
    with scratch.using(None):
        scratch.current().open(1, 1, Path())
        matrix = kind.empty(rows, width)
        matrix.write(width // 2, codes[:, width // 2 :])
        matrix.write(0, codes[:, : width // 2])
        assert np.array_equal(matrix, codes)
        assert np.array_equal(matrix[np.ix_(some, columns)], codes[np.ix_(some, columns)])
        assert np.array_equal(matrix.of_rows(some).T[columns, 1:3], codes[some].T[columns, 1:3])
        ours, theirs = (Covariates(one, np.empty((rows, 0)), np.zeros(rows, int)) for one in (matrix, codes))
        for fact in ("states", "missing_counts", "constant"):
            assert np.array_equal(getattr(ours, fact), getattr(theirs, fact))
        assert ours.duplicates() == theirs.duplicates()


@pytest.mark.parametrize("text", [CHAIN, ESTIMATED], ids=["chain", "estimated"])
def test_every_command_gives_what_it_gives_in_memory(text, data, tmp_path, monkeypatch):
    model, room = ckdsl.parse(text), tmp_path / "room"
    # The working set is small, so that mlr has to screen.
    monkeypatch.setattr(posterior, "CELLS", 1)
    monkeypatch.setattr(posterior, "GRAM_WIDTH", 120)

    def everything(jobs):
        where = {"seed": 1, "jobs": jobs, "scratch": room}
        result = model.run(data, draws=2, **where)
        model.write_knockoffs(data, tmp_path / "k.bed", overwrite=True, **where)
        model.write_knockoffs(data, tmp_path / "k.csv", overwrite=True, **where)
        written = [(tmp_path / name).read_bytes() for name in ("k.bed", "k.csv")]
        return [result.table, model.pvalues(data, permutations=99, **where)], [
            written,
            result.warnings,
            result.guarantee,
            result.plan,
        ]

    small = everything(1)[0]
    # A large design has passes of its own, whether it is in memory or not.
    monkeypatch.setattr(design, "CACHED_CELLS", 0)
    (tables, others), made = everything(1), []
    assert tables[0].W.max() > 0
    for ours, theirs in zip(tables, small, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, atol=1e-4)
    monkeypatch.setattr(
        scratch.tempfile,
        "mkdtemp",
        lambda make=scratch.tempfile.mkdtemp, **o: made.append(o["dir"]) or make(**o),
    )
    # Neither the packing, nor the small tasks, nor the second thread may change anything.
    pack_all(monkeypatch)
    found = everything(2)
    assert found[1] == others
    for ours, theirs in zip(found[0], tables, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    assert (made, list(room.iterdir())) == ([room] * 4, [])


def test_the_matrix_is_never_held(tmp_path, monkeypatch):
    rng = np.random.default_rng(1)
    calls = rng.integers(3, size=(8_000, 2_000), dtype=np.int8)
    path, y = as_plink(tmp_path / "g.bed", calls), calls[:, 7] + rng.standard_normal(8_000)
    model = ckdsl.parse("covariates rest ~ markov\ngroup blocks(10)\nselect statistic = marginal, copies = 4")
    pack_all(monkeypatch, 2_000)
    monkeypatch.setattr(arrays, "CHUNK_CELLS", 2**18)
    model.run(as_plink(tmp_path / "small.bed", calls[:100, :100]), y=y[:100])
    tracemalloc.start()
    result = model.run(path, y=y, seed=1, jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.table.W.idxmax() == "rs1..rs10"
    # In memory, the columns and their copies alone take five bytes a cell.
    assert peak < 2 * calls.size


def test_too_little_room_is_refused_before_the_work(data, tmp_path, monkeypatch):
    pack_all(monkeypatch)
    model = ckdsl.parse(ESTIMATED)
    usage = shutil.disk_usage(tmp_path)._replace(free=3 * 240 * packed.Packed.column_bytes(203))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(ckdsl.Error, match=r"GB of scratch space, and .*room has .* free.*--scratch"):
        model.run(data, scratch=tmp_path / "room")
    assert model.run(data, scratch=tmp_path / "room", copies=2, seed=1).table.equals(
        model.run(data, copies=2, seed=1).table
    )
    # With no folder named, what fits in memory stays there.
    assert model.run(data, seed=1).table.W.any()
    with pytest.raises(ckdsl.Error, match="does not exist"):
        model.run(data, scratch=tmp_path / "nowhere")


@pytest.mark.parametrize("problem", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_nothing_is_left_after_a_full_disk_or_an_interrupt(problem, data, tmp_path, monkeypatch):
    pack_all(monkeypatch)
    writes = []

    def failing(path, mode, **options):
        writes.extend([path] * (mode == "r+b"))
        if len(writes) > 3:
            assert list((tmp_path / "room").iterdir())
            raise problem
        return open(path, mode, **options)

    monkeypatch.setattr(packed, "open", failing, raising=False)
    with pytest.raises((ckdsl.Error, KeyboardInterrupt)) as caught:
        ckdsl.parse(CHAIN).run(data, jobs=1, scratch=tmp_path / "room")
    assert caught.value is problem or "No space left on device. Make room" in str(caught.value)
    assert not list((tmp_path / "room").iterdir())


@pytest.mark.parametrize("rows", [1, 31, 32, 33, 203])
def test_the_words_of_a_bed_file_are_its_counts(rows, tmp_path):
    rng = np.random.default_rng(rows)
    calls = rng.binomial(2, rng.random(12), (rows, 12)).astype(float)
    calls[rng.random(calls.shape) < 0.1] = np.nan
    names = [f"rs{j + 1}" for j in (7, 8, 9, 0, 11, 2, 3)]
    dataset = open_data(as_plink(tmp_path / "g.bed", calls)).join(names[0], names)
    dataset.holder(names[0]).source.count_minor_alleles()
    assert dataset.holder(names[0]).source.flipped.any()
    assert np.array_equal(dataset.words(names), bits.pack(dataset.codes(names, None).values.T))


def test_any_columns_and_rows_are_read_back_and_a_short_file_is_an_error(monkeypatch):
    monkeypatch.setattr(packed, "_WINDOW", 10_000)
    rng = np.random.default_rng(0)
    codes = rng.integers(-1, 3, (203, 900), np.int8)
    with scratch.using(None):
        scratch.current().open(1, 1, Path())
        matrix = packed.Packed.empty(*codes.shape)
        matrix.write(0, codes)
        for columns in np.arange(900), np.flatnonzero(rng.random(900) < 0.3), rng.integers(900, size=400):
            for rows in np.arange(203), np.arange(33), np.array([64, 2]):
                assert np.array_equal(matrix[rows, columns], codes[np.ix_(rows, columns)])
        reading = matrix.words(np.array([1, 3, 800, 802]), 2)
        next(reading)
        os.truncate(matrix.path, 5_000)
        with pytest.raises(ckdsl.Error, match="it is cut short"):
            next(reading)
        with pytest.raises(ckdsl.Error, match=r"cannot be read: it is cut short.*--scratch"):
            matrix[:, [1, 800]]


def test_rows_in_another_order_and_missing_codes_are_read_the_long_way(data, monkeypatch):
    cases = [(CHAIN, data[::-1]), (CHAIN + "\nmissing [2]", data)]
    monkeypatch.setattr(design, "CACHED_CELLS", 0)
    expected = [ckdsl.parse(text).run(own, seed=1).table for text, own in cases]
    pack_all(monkeypatch)
    for (text, own), table in zip(cases, expected, strict=True):
        assert ckdsl.parse(text).run(own, seed=1).table.equals(table)


@given(st.integers(1, 150), st.sampled_from([1, 2, 16, 17, 19]), st.integers(0, 99))
def test_passes_on_the_bits_equal_the_matrix_products(rows, vectors, seed):
    rng = np.random.default_rng(seed)
    codes, kept = rng.integers(-1, 3, (rows, 9), np.int8), np.flatnonzero(rng.random(rows) < 0.8)
    codes[:, 0], kept, columns = 2, np.union1d(kept, [0]), np.array([0, 1, 2, 8, 5, 5, 7])
    recipes, right = rng.standard_normal((7, 4)), rng.standard_normal((vectors, len(kept)), np.float32)
    # The first column and vector make the largest sums that there can be.
    right[0], right[1:2] = 1, 0
    own = np.where(codes < 0, np.nan, codes)[np.ix_(kept, columns)]
    seen = (~np.isnan(own)).sum(axis=0)
    means = np.nansum(own, axis=0) / np.maximum(seen, 1)
    expected = right @ ((np.where(np.isnan(own), recipes[:, 1], own) - recipes[:, 2]) * recipes[:, 3])
    with scratch.using(None):
        scratch.current().open(1, 1, Path())
        matrix = packed.Packed.empty(rows, 9)
        matrix.write(0, codes)
        sources = matrix.of_rows(kept).T, codes[kept].T
        on_disk, in_memory = (counts.products(source, columns, recipes, right) for source in sources)
        moments = counts.moments(sources[0], columns)
    assert np.array_equal(on_disk, in_memory)
    assert np.allclose(on_disk, expected, atol=2e-5)
    assert np.allclose(moments, [seen, means, np.nansum((own - means) ** 2, axis=0)])


def test_only_products_below_the_bar_are_rough():
    rng = np.random.default_rng(0)
    codes, vectors = rng.integers(3, size=(300, 5_000), dtype=np.int8), rng.standard_normal((5, 5_000))
    # A long run of the largest terms, and a wild value, which coarsens its vector's rounding.
    codes[0, :4_000], vectors[0, :4_000], vectors[1, 0] = 2, 4, 60
    means, scales = codes.mean(axis=1), 1 / codes.std(axis=1)
    recipes = np.column_stack([0 * means, means, means, scales])
    expected = vectors @ ((codes.T - means) * scales)
    bar = np.quantile(np.abs(expected).max(axis=0), 0.9)
    errors = np.abs(counts.products(codes, np.arange(300), recipes, vectors, bar) - expected).max(axis=0)
    assert errors[np.abs(expected).max(axis=0) >= bar].max() < 1e-3 < errors.max() < bar / 5


def test_several_responses_of_different_rows_share_packed_knockoffs(data, monkeypatch):
    genotypes, traits = data
    data = [genotypes, traits.assign(z=traits.y.fillna(0).mask(np.arange(203) < 40))]
    model = ckdsl.parse(CHAIN.replace("response y", "response [y, z]"))
    options = {"statistic": "marginal", "copies": 2, "draws": 2, "seed": 1, "jobs": 1}
    in_memory = model.run(data, **options).table
    pack_all(monkeypatch)
    pd.testing.assert_frame_equal(model.run(data, **options).table, in_memory, atol=1e-5)
