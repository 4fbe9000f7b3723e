"""The first model, for each kind of file."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from cli.commands import as_json, ckdsl
from samples import as_plink, autoregressive, chain, frame, haplotypes, populations, siblings, with_signals

from ckdsl.compiler import choices
from ckdsl.genetics import windows


@pytest.fixture
def rng(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return np.random.default_rng(0)


def first(*data, response=None, then=("run", "--seed", 1)):
    """The model's statements, and its run, or what another command makes of it."""
    paths = [
        one if not isinstance(one, pd.DataFrame) else one.to_csv(f"{i}.csv", index=False) or f"{i}.csv"
        for i, one in enumerate(data)
    ]
    ckdsl("init", *paths, "--out", "m.ck", "--force", *["--response", response] * bool(response))
    ckdsl("fmt", "--check", "m.ck")
    with open("m.ck", encoding="utf-8") as model:
        statements = [line.strip() for line in model if line.strip() and line[0] != "#"]
    return statements, as_json(*then, "m.ck", *(path for path in paths if "map" not in str(path)))


def test_every_kind_of_column_of_every_file_is_tested(rng):
    ids = [f"p{i}" for i in range(400)]
    one = frame(rng.standard_normal((400, 3)), sample=ids, smoker=rng.choice(["no", "ex", "yes"], 400))
    two = pd.DataFrame(
        {"sample": ids, "reads": rng.poisson(30, 400), "flag": rng.random(400) < 0.3, "empty": np.nan}
    )
    two = two.assign(thin=one.x1.where(one.x2 > 1.3), same=1, remark=[f"seen {i % 300}" for i in range(400)])
    one["y"] = (one.smoker == "yes") + two.reads / 5 + rng.standard_normal(400)
    _, run = first(one, two.sample(frac=1, random_state=0))
    assert run["table"]["name"] == ["x1", "x2", "x3", "smoker", "reads", "flag"]
    assert {"smoker", "reads"} <= set(run["selected"])
    assert run["left_out"] == ["empty", "thin", "same", "remark"]
    assert (run["statistic"], run["guarantee"]["rests_on"], run["guarantee"]["exact"]) == (
        "conditional tests",
        "response",
        True,
    )


def test_how_the_response_goes_with_the_columns_does_not_change_the_model(rng):
    data = with_signals(rng, rng.standard_normal((200, 30)), [1, 2])
    assert (
        first(data)[0]
        == first(data.assign(y=data.y > 0))[0]
        == first(data.assign(y=rng.permutation(data.y)))[0]
    )


def test_indicators_of_one_factor_are_one_unit(rng):
    labels = pd.DataFrame({"site": rng.choice(list("abcd"), 300), "blood_type": rng.choice(list("ABO"), 300)})
    data = pd.get_dummies(labels, dtype=int).drop(columns="blood_type_A")
    data = data.assign(has_cat=rng.integers(2, size=300), has_dog=rng.integers(2, size=300))
    _, run = first(data.assign(y=2 * data.site_d + rng.standard_normal(300)))
    assert (run["table"]["name"], run["warnings"]) == (["site", "blood_type", "has_cat", "has_dog"], [])
    assert "site" in run["selected"]


@pytest.mark.parametrize(
    ("time", "event", "codes", "asked"),
    [
        ("time", "status", [0, 1], "time"),
        ("time", "status", [1, 2], None),
        ("futime", "fustat", [0, 1], "fustat"),
        ("OS.time", "OS", [0, 1], None),
        ("os_months", "os_status", ["0:LIVING", "1:DECEASED"], None),
        ("days", "censored", [1, 0], None),
        ("t.dfs", "e.dfs", [0, 1], None),
    ],
)
def test_times_to_an_event(rng, time, event, codes, asked):
    data, happened = frame(rng.standard_normal((120, 4))), np.arange(120) % 3 > 0
    data = data.assign(**{time: rng.exponential(size=120), event: np.array(codes)[1 * happened]})
    run = first(data, response=asked)[1]
    assert (run["response"]["name"], run["response"].get("events"), len(run["table"]["name"])) == (
        time,
        80,
        4,
    )


def test_a_repeating_id_makes_clusters(rng):
    data = with_signals(rng, np.repeat(rng.standard_normal((40, 5)), 5, axis=0), [1])
    statements, run = first(data.assign(patient_id=np.arange(200) // 5))
    assert "rows clustered(patient_id)" in statements
    assert (run["left_out"], run["guarantee"]["grade"]) == ([], "approximate")


@pytest.mark.usefixtures("no_tuning")
def test_a_wide_table_gets_a_band_only_if_it_has_an_order(rng):
    values, states = autoregressive(rng, 100, 120, 0.3, 0.5), chain(rng, 100, 120, 3, 0.7)

    def law(values, **more):
        statements = first(frame(values, y=rng.standard_normal(100), **more), then=["explain"])[0]
        return [line.split(" ~ ")[-1] for line in statements[1:-1]]

    assert law(values) == ["gaussian(precision = banded(2))"]
    assert law(np.exp(values), arm=["a", "b"] * 50) == ["lognormal(precision = banded(2))", "given arm"]
    shuffled = rng.permutation(autoregressive(rng, 100, 120, 0.75), axis=1)
    tree = ["gaussian(precision = tree)", "given components(2)", "group correlated(0.7)"]
    assert law(shuffled) == tree[::2]
    assert law(shuffled + rng.standard_normal((100, 1))) == tree
    assert law(states) == ["markov(order = 1)"]
    assert law(rng.permutation(states, axis=1))[0] == "mrf(graph = tree)"


def test_markers_are_tested_beside_many_traits_and_their_map_is_used(rng):
    codes, names = chain(rng, 200, 24, 3, 0.9), [f"D1Mit{j}" for j in range(24)]
    calls = pd.DataFrame(np.array(["BB", "BS", "SS"])[codes], columns=names).assign(id=range(200))
    traits = frame(rng.standard_normal((200, 40)), id=range(200), sex=["f", "m"] * 100)
    traits["x1"] += 2 * codes[:, 15]
    pd.DataFrame({"marker": names, "chr": [1] * 12 + [2] * 12, "pos": [*range(0, 60, 5)] * 2}).to_csv(
        "map.csv", index=False
    )
    for more in ([], ["map.csv"]):
        statements, run = first(calls, traits, *more, response="x1")
        best = pd.DataFrame(run["table"]).sort_values("W").iloc[-1]
        assert (best.lead, best.direction, len(run["left_out"])) == ("D1Mit15", 1, 39)
        assert "adjust sex" in statements
    assert (best.chr, best.effect_allele) == ("2", "SS")
    pd.read_csv("map.csv").sort_values("marker").to_csv("map.csv", index=False)
    assert "Sort the file" in ckdsl("init", "0.csv", "1.csv", "map.csv", code=2).output


def test_windows_follow_the_decay_of_linkage(rng):
    def window(switch):
        path = as_plink("g.bed", haplotypes(rng, 200, 400, switch=switch), pheno=rng.standard_normal(200))
        return [window["width"] for window in first(path, then=["explain"])[1]["windows"]]

    assert window(1) == []
    narrow, wide = window(0.1), window(0.02)
    assert 2_000 <= narrow[0] < wide[0] <= 100_000
    assert len(wide) in (2, 3)


def test_families_come_from_labels_or_else_from_the_genotypes(rng):
    calls, family = siblings([6] * 40, 1_000)
    genotypes, order = as_plink("g.bed", calls, 4), rng.permutation(240)
    traits = pd.DataFrame({"IID": [f"s{i}" for i in range(240)], "y": rng.standard_normal(240)})
    traits["pups"] = rng.integers(30, size=240)

    def rows(**labels):
        traits.assign(**labels).to_csv("traits.csv", index=False)
        lines = ckdsl("init", genotypes, "traits.csv", "--response", "y").stdout.splitlines()
        return [line for line in lines if line.startswith(("rows", "adjust", "labels"))]

    assert rows() == ["rows related"]
    assert rows(q=family, box=np.arange(240) // 3) == ["rows clustered(q, box)"]
    assert rows(tray=[f"t{i // 8}" for i in order]) == ["rows related", "adjust tray"]


def test_large_genotypes_get_tests_beside_fewer_copies(rng, monkeypatch):
    path = as_plink("g.bed", haplotypes(rng, 100, 100), pheno=rng.standard_normal(100))
    assert ckdsl("init", path, "--out", "m.ck").exit_code == 0

    def chosen():
        plan = json.loads(ckdsl("explain", "m.ck", path, "--format", "json").stdout)
        return {choice["setting"]: choice["value"] for choice in plan["selection"]["choices"]}

    assert chosen() == {
        "method": "knockoffs",
        "statistic": "mlr",
        "copies": 10,
        "min_w": 0.5,
        "dominance": True,
    }
    monkeypatch.setattr(choices, "_CHEAP_CELLS", 1_000)
    assert chosen() == {"method": "both", "statistic": "mlr", "copies": 5, "min_w": 0.3}


def test_large_genotypes_get_wider_windows_in_place_of_finer(rng, monkeypatch):
    path = as_plink("g.bed", haplotypes(rng, 100, 400), pheno=rng.standard_normal(100))

    def widths():
        return json.loads(re.search(r"window\(pos, (.*)\)", ckdsl("init", path).stdout)[1])

    usual = widths()
    monkeypatch.setattr(windows, "_MOST_WORK", 1)
    widest, wider, finest = widths()
    assert finest == usual[0]
    assert wider % finest == widest % wider == 0


def test_ancestry_is_allowed_for_with_or_without_labels(rng):
    values, which = populations(rng, 200, 400)
    traits = pd.DataFrame({"IID": [f"s{i}" for i in range(200)], "y": 3 * which + rng.standard_normal(200)})
    for more, given in (({}, "given components(1)"), ({"pop": np.array(["N", "S"])[which]}, "given pop")):
        statements, run = first(as_plink("g.bed", values, 4), traits.assign(**more))
        assert [line for line in statements if line.startswith("given")] == [given]
        assert (run["selected"], run["guarantee"]["contradicted"]) == ([], [])
