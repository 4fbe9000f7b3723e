"""A seeded table and a model for each kind of response, design and question, at any size. See corners.py."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

RESPONSES = {
    "continuous": "y",
    "binary": "y ~ binary",
    "count": "y ~ count",
    "binomial": "y ~ binomial(trials = trials)",
    "ordinal": "y ~ ordinal",
    "categorical": "y ~ categorical",
    "survival": "y ~ survival(event = event)",
    "entry": "y ~ survival(event = event, entry = entry)",
    "several": 'like("y*")',
}
# What a design adds to the model. The labels `a`, `b` and `xg` have more levels as the rows grow.
DESIGNS = {
    "": "",
    "label": "",
    "gaps": "",
    "given": "given a\nlabels a",
    "two given": "given [a, b]\nlabels [a, b]",
    "clustered": "rows clustered(a)",
    "crossed": "rows clustered(a, b)",
    "series": "rows series(time)",
    "panel": "rows series(time, by = a)",
    "survey": "rows clustered(a, within = stratum)\nrows weighted(weight)",
    "matched": "rows matched(a)",
    "marginal": "select question = marginal",
    "marginal, clustered": "rows clustered(a)\nselect question = marginal",
    "modifiers": "treatment arm\nselect question = modifiers",
    "lasso": "select statistic = lasso",
    "knockoffs": "select method = knockoffs",
}
FAMILIES = {
    "any": "any",
    "dense": "gaussian",
    "chain": "gaussian(precision = chain)",
    "tree": "gaussian(precision = tree)",
    "estimated": "gaussian(precision = estimated)",
    "markov": "markov(states = 3)",
}
WITH_LABELS = {"label", "given", "two given", "clustered", "crossed", "panel", "survey", "matched"} | {
    "marginal, clustered"
}
ROWS_TO_A_LEVEL, CLASSES, SIGNALS = 20, 4, 4


@dataclass(frozen=True)
class Study:
    family: str
    response: str
    design: str = ""
    rows: int = 2_000
    columns: int = 15

    @property
    def name(self):
        return ", ".join(filter(None, [self.family, self.response, self.design]))

    @property
    def has_levels(self):
        return self.design in WITH_LABELS or self.response in ("ordinal", "categorical", "several")

    @property
    def text(self):
        return (
            f'response {RESPONSES[self.response]}\ncovariates like("x*") ~ {FAMILIES[self.family]}\n'
            f"{DESIGNS[self.design]}\n"
        )

    def table(self, seed, rows=1.0, columns=1.0, levels=1):
        """With so many times the usual rows, columns and levels (or classes, or responses)."""
        rng, rows, columns = np.random.default_rng(seed), int(self.rows * rows), int(self.columns * columns)
        x = rng.standard_normal((columns, rows))
        for j in range(1, columns):
            x[j] = 0.4 * x[j - 1] + 0.84**0.5 * x[j]
        x = np.digitize(x, [-0.3, 0.9]) if self.family == "markov" else x.round(4)
        signals = x[rng.choice(columns, SIGNALS, replace=False)]
        mean = 0.35 * (signals - signals.mean(axis=1, keepdims=True)).sum(axis=0)
        if self.design == "gaps":
            x[rng.random(x.shape) < 0.03] = np.nan
        further, shared = self._design(rng, rows, ROWS_TO_A_LEVEL // levels)
        frame = pd.DataFrame(x.T, columns=[f"x{j + 1}" for j in range(columns)])
        outcome = self._response(rng, mean + shared, CLASSES * levels)
        return pd.concat([frame, pd.DataFrame(further | outcome)], axis=1)

    def _design(self, rng, rows, size):
        """The design's columns, and what the rows share through them."""
        text, places, levels = DESIGNS[self.design], np.arange(rows), rows // size + 1
        columns, shared = {}, np.zeros(rows)
        if self.design in WITH_LABELS:
            columns["xg" if self.design == "label" else "a"] = np.char.add("a", (places // size).astype(str))
            shared += 0.5 * rng.standard_normal(levels)[places // size]
        if "a, b" in text:
            codes = rng.integers(max(levels // 2, 10), size=rows)
            columns["b"] = np.char.add("b", codes.astype(str))
            shared += 0.3 * rng.standard_normal(rows)[codes]
        if "time" in text:
            columns["time"] = places % size if self.design == "panel" else places
            shared += np.convolve(rng.standard_normal(rows), np.full(5, 0.3), "same")
        if self.design == "survey":
            columns |= {"stratum": places // size // 5, "weight": rng.lognormal(0, 0.5, rows).round(3)}
        if self.design == "modifiers":
            columns["arm"] = rng.integers(2, size=rows)
        return columns, shared

    def _response(self, rng, mean, classes):
        rows, noisy = len(mean), mean + rng.logistic(size=len(mean))
        if self.response in ("survival", "entry"):
            times, ends = rng.exponential(100 * np.exp(-mean)), rng.exponential(200, rows)
            columns = {"y": np.ceil(np.minimum(times, ends)), "event": 1 * (times < ends)}
            if self.response == "entry":
                columns["entry"] = rng.uniform(0, 50, rows).round(2)
                columns["y"] += columns["entry"]
            return columns
        if self.response == "binomial":
            trials = rng.integers(2, 30, rows)
            return {"y": rng.binomial(trials, expit(mean)), "trials": trials}
        if self.response == "categorical":
            liking = mean[:, None] * np.linspace(-1, 1, classes) + rng.gumbel(size=(rows, classes))
            return {"y": np.char.add("c", liking.argmax(axis=1).astype(str))}
        if self.response == "several":
            return {f"y{k + 1}": mean + rng.standard_normal(rows) for k in range(classes)}
        return {
            "y": {
                "continuous": mean + rng.standard_normal(rows),
                "binary": 1 * (noisy > 0),
                "count": rng.poisson(np.exp(0.5 * mean) * rng.gamma(3, 0.6, rows)),
                "ordinal": np.digitize(noisy, np.quantile(noisy, np.arange(1, classes) / classes)),
            }[self.response]
        }


STUDIES = [
    *(Study("any", response) for response in RESPONSES),
    *(Study("any", "continuous", design) for design in DESIGNS if design not in ("", "lasso")),
    *(Study("any", "binary", design) for design in DESIGNS if design not in ("", "lasso", "knockoffs")),
    *(Study("any", "survival", design) for design in ("label", "clustered", "matched")),
    Study("any", "categorical", "marginal", rows=200, columns=1_000),
    *(Study("chain", response, rows=500, columns=100) for response in RESPONSES),
    *(Study("chain", response, "lasso", 500, 50) for response in ("binary", "categorical", "survival")),
    *(Study(family, "continuous", rows=300, columns=300) for family in ("tree", "estimated", "markov")),
    *(Study("dense", "continuous", design) for design in ("", "gaps", "given", "clustered", "matched")),
    *(Study("dense", response, "matched") for response in ("binary", "survival")),
    *(Study(family, "continuous", "clustered", columns=30) for family in ("chain", "markov")),
]
