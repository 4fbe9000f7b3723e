"""A small run of each kind, made once, with the warnings that it raised."""

import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from samples import ROOT, chain, frame
from scipy.special import expit

import ckdsl
from ckdsl.analysis.record import Record
from ckdsl.report import for_a_paper

ANY = "covariates rest ~ any\n"
STORED = sorted(path.parent for path in (ROOT / "tests/api/stored").glob("*/*/run.json"))


def clinic(rows=400, seed=0):
    """Age and dose matter, in units far from their spreads, and so does an ordered stage."""
    rng = np.random.default_rng(seed)
    stages = pd.Categorical.from_codes(rng.integers(3, size=rows), ["early", "mid", "advanced"], ordered=True)
    data = pd.DataFrame(
        {
            "age": rng.normal(60, 11, rows).round(),
            "dose": rng.normal(5e-4, 1e-4, rows),
            "stage": stages,
            "noise": rng.standard_normal(rows),
        }
    )
    return rng, data, 0.07 * (data.age - 60) + 8_000 * (data.dose - 5e-4) + 0.8 * (stages.codes - 1)


def _measured(statements="", **columns):
    rng, data, mean = clinic()
    data = data.assign(y=mean + rng.standard_normal(len(data)), **columns)
    return f"{ANY}response y\n{statements}", data


def _binary():
    rng, data, mean = clinic(600)
    return ANY + "response y", data.assign(y=np.where(rng.random(600) < expit(mean), "ill", "well"))


def _survival():
    rng, data, mean = clinic()
    times, ends = rng.exponential(np.exp(-mean)), rng.exponential(2, len(data))
    data = data.assign(time=np.minimum(times, ends), status=np.where(times < ends, 2, 0))
    data.loc[:29, "age"] = np.nan
    return ANY + "response time ~ survival(status, when = 2)", data


def _declared():
    rng = np.random.default_rng(1)
    x = rng.standard_normal((60, 80))
    data = frame(x, y=2 * x[:, :3].sum(axis=1) + rng.standard_normal(60))
    return "covariates rest ~ gaussian(precision = banded(1))\nresponse y\nselect method = tests", data


def _windows():
    rng = np.random.default_rng(2)
    x = chain(rng, 300, 24, states=3)
    model = 'covariates table("map.csv") ~ markov(by = chr)\ngroup window(pos, [8, 4])\nresponse y\n'
    data = frame(x, y=x[:, 2] - x[:, 13] + rng.standard_normal(300))
    return model + "select method = tests", data


def _modifiers():
    rng, data, mean = clinic(150)
    arm = rng.choice(["drug", "placebo"], 150)
    y = mean + (arm == "drug") * (1 + 0.25 * (data.age - 60)) + rng.standard_normal(150)
    return ANY + "response y\ntreatment arm\nselect question = modifiers", data.assign(y=y, arm=arm)


def _several():
    rng, data, mean = clinic()
    ill = np.where(rng.random(len(data)) < expit(mean), "yes", "no")
    return ANY + "response [y, ill]", data.assign(y=mean + rng.standard_normal(len(data)), ill=ill)


def _interacting():
    rng = np.random.default_rng(3)
    x = rng.standard_normal((400, 4))
    return ANY + "response y", frame(x, y=x[:, 0] + 2 * x[:, 0] * x[:, 1] + rng.standard_normal(400))


def _contradicted():
    model, data = _measured(ward=np.arange(400) // 10)
    shared = np.random.default_rng(4).standard_normal(40).repeat(10)
    return model.replace("rest", "rest except ward"), data.assign(y=data.y + 2 * shared)


def _empty():
    model, data = _measured()
    return model, data.assign(y=np.random.default_rng(5).standard_normal(len(data)))


KINDS = {
    "any": _measured,
    "binary": _binary,
    "survival": _survival,
    "clustered": lambda: _measured("rows clustered(ward)", ward=np.arange(400) // 10),
    "declared": _declared,
    "windows": _windows,
    "marginal": lambda: _measured("select question = marginal"),
    "modifiers": _modifiers,
    "several": _several,
    "summaries": _measured,
    "interacting": _interacting,
    "contradicted": _contradicted,
    "empty": _empty,
}


@cache
def _run(kind):

    text, data = KINDS[kind]()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", ckdsl.StudyWarning)
        places = pd.DataFrame({"name": [f"x{j + 1}" for j in range(24)], "chr": 1, "pos": range(24)})
        places.to_csv(Path(folder, "map.csv"), index=False)
        Path(folder, "m.ck").write_text(text)
        model = ckdsl.load(Path(folder, "m.ck"))
        if kind == "summaries":
            first = model.summarise(data[:200])
            data = [first, model.summarise(data[200:], like=first)]
        result = model.run(data, seed=1, jobs=1)
    return result, [str(one.message) for one in raised if issubclass(one.category, ckdsl.StudyWarning)]


def result(kind):
    return _run(kind)[0] if kind in KINDS else ckdsl.load_result(kind)


def raised(kind):
    return _run(kind)[1]


def paper(result):
    return for_a_paper.paragraph(Record.from_dict(result.to_dict()))


def words(text):
    return " ".join(str(text).split())


def table_rows(text):
    """The rows of the text's tables, each as its cells, after their headings."""
    return [
        [cell.strip() for cell in line.split("  ") if cell]
        for line in str(text).splitlines()
        if line[:2] == "  " != line[2:4]
    ]
