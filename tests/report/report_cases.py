"""Runs to report on, each made once, and a small reader of HTML."""

import base64
import copy
import warnings
from dataclasses import dataclass, field
from functools import cache
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd

import ckdsl
from ckdsl.analysis.record import Record
from ckdsl.report import html

HOSTILE = ["<b>", "a_$b", "$x$", "</script>", "=1+1", r"$\frac$", "遺伝子", "ген", "{{7*7}}", "w" * 300]

CHAIN = "covariates x[1..10] ~ gaussian(precision = banded(1))"
# Name: the model, its number of columns, and its number of states (none if Gaussian).
MODELS = {
    "chain": (f"{CHAIN}\nplan blocking = [[x4, x8], [x2, x6]]", 10, None),
    "known mean": ("covariates x[1..10] ~ gaussian(mean = 0)\ngroup blocks(2)", 10, None),
    "given": ("covariates x[1..10] ~ gaussian\ngiven sex\nselect kfwer = 3", 10, None),
    "draws": ("covariates x[1..10] ~ gaussian\nselect draws = 3", 10, None),
    "empty": ("covariates x[1..3] ~ gaussian\nselect copies = 1, method = knockoffs", 3, None),
    "estimated": (
        "covariates x[1..6] ~ gaussian(precision = estimated)\ncovariates x[7..10] ~ independent",
        10,
        None,
    ),
    "ising": ("covariates x[1..12] ~ ising(graph = lattice(3, 4))\nplan preset = paper", 12, 2),
    "potts": (
        "covariates x[1..8] ~ potts(graph = lattice(2, 2, 2))\nplan algorithm = refined, preset = paper",
        8,
        3,
    ),
    "mrf": (
        "covariates x[1..7] ~ mrf(graph = cycle)\ngiven sex\nplan algorithm = expanding, preset = paper",
        7,
        2,
    ),
    "scip": ("covariates x[1..6] ~ markov\nplan algorithm = scip, fold_rows = 5", 6, 2),
}


def frame(names, states=None):
    rng = np.random.default_rng(5)
    shape = (400, len(names))
    x = rng.integers(states, size=shape) if states else rng.normal(size=shape)
    y = x @ np.resize([1.0, -1.0], len(names)) + rng.normal(size=len(x))
    return pd.DataFrame(x, columns=names).assign(y=y, sex=rng.choice(["f", "m"], len(x)))


def run(model, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ckdsl.StudyWarning)
        return model.run(data, **{"seed": 1, "fdr": 0.3, "statistic": "marginal", "jobs": 1} | options)


@cache
def result(name):
    if name == "hostile":
        model = ckdsl.parse('# </pre><b>\ncovariates rest except sex ~ gaussian\nresponse "<i>y"')
        return run(model, frame(HOSTILE).rename(columns={"y": "<i>y"}))
    text, size, states = MODELS[name]
    return run(ckdsl.parse(f"{text}\nresponse y"), frame([f"x{j + 1}" for j in range(size)], states))


@cache
def page(name):
    return read(html.page(Record.from_dict(result(name).to_dict())))


def genome(size, chromosomes=22, folds=2):
    """The record of a run along a genome, made up: every 97th marker is selected."""
    rng = np.random.default_rng(2)
    record = copy.deepcopy(result("chain").to_dict())
    names, places = np.array([f"rs{j}" for j in range(size)]), np.arange(size)
    chosen = places % 97 == 0
    w = np.where(chosen, 0.3 + rng.exponential(0.2, size), rng.laplace(0, 0.03, size).clip(-0.29, 0.29))
    length = -(-size // chromosomes)
    table = {
        "name": names,
        "selected": chosen,
        "W": w,
        "q_value": np.where(w > 0, np.exp(-4 * w), 1),
        "knockoff_correlation": rng.beta(2, 4, size),
        "direction": rng.choice([-1, 1], size),
        "testable": np.ones(size, bool),
        "chr": (places // length + 1).astype(str),
        "pos": places % length * 25_000.0,
    }
    record.update(table={key: column.tolist() for key, column in table.items()})
    record.update(selected=names[chosen].tolist(), threshold=0.3)
    part = record["plan"]["parts"][0]
    part["columns"] = names.tolist()
    part["graph"].update(edges=size - 1, edge_list=None)
    part["folds"] = [
        part["folds"][0] | {"blocked": names[places % (5 * folds) == 5 * f + 2].tolist()}
        for f in range(folds)
    ]
    return record


def as_result(record):
    return ckdsl.Result(Record.from_dict(record))


@dataclass
class Element:
    tag: str
    attributes: dict
    children: list = field(default_factory=list)

    def all(self, tag=None, of_class=None):
        found = []
        for child in (child for child in self.children if isinstance(child, Element)):
            if tag in (None, child.tag) and of_class in (None, *child.attributes.get("class", "").split()):
                found.append(child)
            found += child.all(tag, of_class)
        return found

    def get(self, identifier):
        return next((one for one in self.all() if one.attributes.get("id") == identifier), None)

    @property
    def raw(self):
        return "".join(child if isinstance(child, str) else child.raw for child in self.children)

    @property
    def text(self):
        return " ".join(self.raw.split())

    def rows(self):
        """Each row of the tables inside, as a dict from heading to text."""
        return [
            {head.text: cell.text for head, cell in zip(table.all("th"), row.all("td"), strict=True)}
            for table in self.all("table")
            if table.attributes.get("class") != "effects"
            for row in table.all("tr")[1:]
        ]

    def picture_texts(self):
        svg = base64.b64decode(self.all("img")[0].attributes["src"].partition(",")[2])
        return [one.text for one in ElementTree.fromstring(svg).findall(".//{*}text")]


class _Reader(HTMLParser):
    def __init__(self):
        super().__init__()
        self.open = [Element("", {})]

    def handle_starttag(self, tag, attrs):
        element = Element(tag, dict(attrs))
        self.open[-1].children.append(element)
        if tag not in ("meta", "img"):
            self.open.append(element)

    def handle_endtag(self, tag):
        assert self.open.pop().tag == tag

    def handle_data(self, data):
        self.open[-1].children.append(data)


def read(text):
    """The tree of a text in which every tag is closed in order."""
    reader = _Reader()
    reader.feed(text)
    (root,) = reader.open
    return root
