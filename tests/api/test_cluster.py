"""The same results from a Dask cluster on loopback as from one process."""

import os
from functools import partial

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from distributed import LocalCluster
from samples import as_plink, chain, siblings

import ckdsl
from ckdsl.compute import packed
from ckdsl.compute.workers import Workers, workers
from ckdsl.data import open_data
from ckdsl.genetics import kinship
from ckdsl.inference.lasso import design
from ckdsl.runtime import sampler
from ckdsl.study import binding

MODEL = ckdsl.parse(
    'id IID\ncovariates like("rs*") ~ markov(by = chr)\ngroup blocks(2)\nresponse y\nselect fdr = 0.3'
)


@pytest.fixture(scope="module")
def scheduler():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.setattr(sampler, "TASK_CELLS", 150 * 40)
    rng = np.random.default_rng(0)
    calls, ids = chain(rng, 150, 200, 3).astype(np.int8), [f"s{i}" for i in range(150)]
    y = calls[:, ::20].sum(axis=1) + rng.standard_normal(150)
    calls[rng.random(calls.shape) < 0.01] = -127
    to_bed(
        tmp_path / "g.bed",
        calls,
        properties={
            "iid": ids,
            "sid": [f"rs{j}" for j in range(200)],
            "chromosome": np.repeat(list("1234"), 50),
        },
    )
    return [tmp_path / "g.bed", pd.DataFrame({"IID": ids, "y": y}).sample(frac=1, random_state=0)]


def _several(data, **options):
    """Two responses with different rows: their joint table, and each one's own."""
    traits = data[1].assign(z=(data[1].y > data[1].y.median()).astype(float).mask(np.arange(150) < 20))
    model = ckdsl.parse(MODEL.text.replace("response y", "response [y, z]"))
    result = model.run([data[0], traits], seed=1, copies=2, **options)
    return pd.concat([result.table, *(own.table for own in result.responses.values())])


CALLS = {
    "knockoffs": lambda data, **where: MODEL.compile(data).knockoffs(data, seed=1, **where),
    "draws": lambda data, **where: MODEL.run(data, seed=1, draws=3, **where).table,
    "copies": lambda data, **where: MODEL.run(data, seed=1, statistic="mlr", copies=3, **where).table,
    "draws of copies": lambda data, **where: MODEL.run(data, seed=1, copies=2, draws=2, **where).table,
    "several responses": lambda data, **where: _several(
        data, method="both", statistic="ridge", draws=2, **where
    ),
    "pvalues": lambda data, **where: MODEL.pvalues(data, seed=1, permutations=500, **where),
    "check": lambda data, **where: pd.DataFrame(
        [MODEL.check(data, seed=1, copies=19, **where).to_dict()["discrepancies"]]
    ),
    "replicates": lambda data, **where: (
        MODEL.power(100, fit=data, replicates=3, signals=10, seed=1, **where).replicates
    ),
}


@pytest.mark.parametrize("call", CALLS)
def test_results_do_not_depend_on_where_they_run(scheduler, data, call):
    alone = CALLS[call](data, jobs=1)
    pd.testing.assert_frame_equal(CALLS[call](data, scheduler=scheduler), alone, check_exact=True)
    if call != "replicates":
        pd.testing.assert_frame_equal(CALLS[call](data, jobs=2), alone, check_exact=True)


def test_workers_read_their_own_columns_and_one_may_die(scheduler, data, tmp_path, monkeypatch):
    alone, original, sent = CALLS["knockoffs"](data, jobs=1), Workers.map, []

    def fatal_once(work, marker, numbered):
        number, task = numbered
        if number == 2 and not marker.exists():
            marker.write_text(str(os.getpid()))
            os._exit(1)
        return work(task)

    def spied(self, work, tasks, *rest, **options):
        if self.client is None:
            return original(self, work, tasks, *rest, **options)
        sent.extend(tasks)
        return original(self, partial(fatal_once, work, tmp_path / "died"), enumerate(sent), *rest, **options)

    monkeypatch.setattr(Workers, "map", spied)
    pd.testing.assert_frame_equal(CALLS["knockoffs"](data, scheduler=scheduler), alone)
    assert int((tmp_path / "died").read_text()) != os.getpid()
    assert [task.cells.values.size for task in sent] == [0] * 5


def test_an_address_that_is_no_scheduler(data):
    with pytest.raises(ckdsl.Error, match="No Dask scheduler answers"):
        MODEL.run(data, scheduler="nonsense://127.0.0.1")


def test_a_worker_that_cannot_open_a_file_is_named(scheduler, data):
    read = open_data(data[0]).join("rs0", []).remote(["rs0"], None)
    data[0].unlink()
    message = r"worker at tcp://127\.0\.0\.1:\d+ cannot read the data.*g\.bed' does not exist"
    with workers(1, scheduler) as pool, pytest.raises(ckdsl.Error, match=message):
        list(pool.map(lambda task: task(), [read], 1, "Reading"))


def test_waiting_for_workers_and_losing_the_scheduler(monkeypatch):
    monkeypatch.setattr("ckdsl.compute.cluster._POLL_SECONDS", 0.05)
    monkeypatch.setattr("ckdsl.compute.cluster._CONNECT_SECONDS", 1)
    with LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    ) as empty:

        def tasks():
            yield 1
            empty.close()

        with (
            pytest.warns(ckdsl.StudyWarning, match="Waiting for workers"),
            pytest.raises(ckdsl.Error, match=r"scheduler at 'tcp://127.* was lost"),
            workers(1, empty.scheduler_address) as pool,
        ):
            list(pool.map(abs, tasks(), 1, "Working"))


def test_workers_draw_and_score_packed_columns_and_one_may_die(scheduler, data, tmp_path, monkeypatch):
    model = ckdsl.parse(
        MODEL.text.replace("by =", "order = estimated, by =") + ", statistic = mlr, copies = 2"
    )
    monkeypatch.setattr(design, "CACHED_CELLS", 0)
    alone, original, stages = model.run(data, seed=1, jobs=1).table, Workers.map, set()
    monkeypatch.setattr(packed, "LEAST_CELLS", 0)

    def fatal_once(work, marker, task):
        outcome = work(task)
        if not marker.exists():
            marker.touch()
            os._exit(1)
        return outcome

    def spied(self, work, tasks, total, stage):
        if self.client is None:
            return original(self, work, tasks, total, stage)
        stages.add(stage)
        return original(self, partial(fatal_once, work, tmp_path / "died"), tasks, total, stage)

    monkeypatch.setattr(Workers, "map", spied)
    pd.testing.assert_frame_equal(model.run(data, seed=1, scheduler=scheduler).table, alone, check_exact=True)
    assert stages == {"Drawing knockoffs", "Comparing knockoffs", "Scoring columns"}
    assert (tmp_path / "died").exists()
    assert not list(tmp_path.glob("ckdsl-scratch-*"))


def test_workers_find_the_same_components_and_relatives(scheduler, tmp_path, monkeypatch):
    calls, truth = siblings([2] * 40 + [1] * 520, 1_200)
    path, y = as_plink(tmp_path / "g.bed", calls), np.random.default_rng(0).standard_normal(600)
    model = ckdsl.parse(
        "covariates rest ~ markov(order = estimated)\ngiven components(2)\nrows related\ngroup blocks(100)\n"
        "select statistic = marginal"
    )
    for name, value in ("_MOST_UNSIFTED", 0), ("_TILES_SKETCHED", 1), ("_TILES_SIFTED", 1):
        monkeypatch.setattr(kinship, name, value)
    monkeypatch.setattr(design, "CACHED_CELLS", 0)
    original, stages, found = Workers.map, set(), []

    def spied(self, work, tasks, total, stage):
        stages.add((stage, self.client is not None))
        return original(self, work, tasks, total, stage)

    def families(codes, labels, components, pool):
        found.append((components, kinship.families(codes, labels, components, pool)))
        return found[-1][1]

    monkeypatch.setattr(binding, "families", families)
    alone = model.run(path, y=y, seed=1, jobs=1).table
    monkeypatch.setattr(packed, "LEAST_CELLS", 0)
    monkeypatch.setattr(Workers, "map", spied)
    shared = model.run(path, y=y, seed=1, scheduler=scheduler).table
    pd.testing.assert_frame_equal(shared, alone, check_exact=True)
    assert all(map(np.array_equal, *found))
    assert np.array_equal(found[1][1], np.where(truth < 40, truth, -1))
    searches = "Finding components", "Allowing for ancestry", "Sketching rows", "Finding relatives"
    assert stages >= {(stage, True) for stage in (*searches, "Measuring kinship")}
    assert not list(tmp_path.glob("ckdsl-scratch-*"))
