"""A search for studies on which `init`'s model breaks its rate.

    python benchmarks/validity.py [--seed 1] [--settings 100] [--confirmed 6]

It draws whole settings at random, gives each a few replicates and the worse ones more, and confirms the worst
on fresh replicates. It prints those, and resumes from benchmarks/.work if interrupted.
"""

import argparse
import warnings
import zlib
from dataclasses import astuple, dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
from planted import resumed, standard, with_error
from scipy import signal
from shapes import SHAPES, covariates, shaped
from speed import table

import ckdsl
from ckdsl.responses import KINDS, Binomial

DESIGNS = ("independent", "clustered", "series", "panel", "weighted", "matched", "survey", "subjects")
MADE_UP, REAL = ("Gaussian", "skewed", "mixed"), ("Boston", "concrete", "College", "Hitters")
# What is asked, with its share of the settings. "several" is the conditional question of three responses.
QUESTIONS = {"conditional": 0.4, "several": 0.3, "marginal": 0.15, "modifiers": 0.15}
SISTERS = {"score": "continuous", "flag": "binary"}
VISITS, MOST_ROWS = 8, 1_200
# The replicates of each round, and the share of the settings that go on to the next.
ROUNDS, KEPT = (4, 12), 0.25
CONFIRMED, FRESH = 6, 40


@dataclass(frozen=True)
class Setting:
    question: str
    kind: str
    design: str
    source: str
    rows: int
    columns: int
    gaps: float
    shape: str
    signals: int

    @classmethod
    def drawn(cls, rng):
        """Real covariates have rows that are alike in ways of their own, so they get no design."""
        source = str(rng.choice(MADE_UP if rng.random() < 0.65 else REAL))
        question = str(rng.choice(list(QUESTIONS), p=list(QUESTIONS.values())))
        # Modifiers need rows for each column's own effect too, and so are not sought among subjects.
        rows_per_column = np.exp(rng.uniform(np.log(12 if question == "modifiers" else 3), np.log(100)))
        if source in REAL:
            most, columns = real(source).shape
            design = str(rng.choice(["independent", "weighted"], p=[0.8, 0.2]))
        else:
            most, design = MOST_ROWS, str(rng.choice(DESIGNS, p=[0.2, 0.1, 0.1, 0.1, 0.05, 0.15, 0.15, 0.15]))
            columns = int(np.clip(rng.uniform(150, most) / rows_per_column, 8, 50))
        design = "clustered" if (question, design) == ("modifiers", "subjects") else design
        rows = int(min(max(rows_per_column * columns, 48), most)) // VISITS * VISITS
        signals = int(rng.choice([0, 2, max(4, columns // 6 * 2)], p=[0.2, 0.4, 0.4]))
        shape = str(rng.choice([*SHAPES, "curved"])) if signals else "additive"
        kind, gaps = str(rng.choice(list(KINDS))), float(rng.choice([0, 0, 0.03, 0.12]))
        return cls(question, kind, design, source, rows, columns, gaps, shape, signals)

    def dependent(self, rng, columns):
        """Noise of variance about 1 that follows the design. Series have a season, and panels shocks."""
        values, subjects = rng.standard_normal((self.rows, columns)), self.rows // VISITS
        if self.design == "series":
            season = np.sin(np.pi * np.arange(self.rows)[:, None] / 6 + rng.uniform(0, 2 * np.pi, columns))
            return signal.lfilter([0.6], [1, -0.7], values, axis=0) + 0.7 * season
        if self.design == "panel":
            visits = signal.lfilter([0.8], [1, -0.6], values.reshape(subjects, VISITS, -1), axis=1)
            values = (0.9 * visits + 0.45 * rng.standard_normal((VISITS, columns))).reshape(self.rows, -1)
        if self.design in ("clustered", "panel", "matched", "survey", "subjects"):
            return 0.8 * values + 0.6 * rng.standard_normal((subjects, columns)).repeat(VISITS, axis=0)
        return values

    def covariates(self, rng):
        """Their values as numbers, and the table, in which some may be labels."""
        if self.source in REAL:
            values = real(self.source).to_numpy()[rng.permutation(len(real(self.source)))[: self.rows]]
        else:
            values = signal.lfilter([0.8], [1, -0.6], self.dependent(rng, self.columns), axis=1)
        if self.source == "skewed":
            values = np.exp(values)
        if self.source == "mixed":
            values[:, ::3], values[:, 1::6] = values[:, ::3] > 0.8, np.digitize(values[:, 1::6], [-0.5, 0.7])
        frame = pd.DataFrame(values, columns=[f"x{j + 1}" for j in range(self.columns)])
        for name in frame.columns[1::6] if self.source == "mixed" else ():
            frame[name] = frame[name].map({0: "oak", 1: "ash", 2: "elm"})
        return values, frame.mask(rng.random(values.shape) < self.gaps)

    def effect(self, rng, values, shape):
        """That of all these `values` (rows, k), with random signs."""
        if not values.size:
            return 0.0
        causes = np.array([np.clip(standard(column), -4, 4) for column in values.T])
        if shape == "curved":
            causes = np.array([standard(np.tanh(2 * cause) + cause**2 / 2) for cause in causes])
        return shaped(causes, rng.choice([-1, 1], len(causes)), shape)

    def response(self, rng, kind, latent):
        like, subject = (
            None if kind.directed else kind(np.arange(self.rows) % 3),
            np.arange(self.rows) // VISITS,
        )
        if self.design == "subjects":
            return kind.from_latent(standard(np.bincount(subject, latent)), rng, like).on(subject)
        if self.design == "matched" and kind.two_classes:
            return kind(1.0 * (pd.Series(latent).groupby(subject).rank() > VISITS - 2).to_numpy())
        return kind.from_latent(latent, rng, like)

    def study(self, rng):
        """The table, the names of its responses, and the columns that matter."""
        values, frame = self.covariates(rng)
        chosen, noise = rng.choice(self.columns, self.signals, replace=False), self.dependent(rng, 1)[:, 0]
        latent, further = noise + 1.3 * self.effect(rng, values[:, chosen], self.shape), {}
        if self.question == "marginal":
            # A response that depended on some columns would be related to many, so it shifts them instead.
            measured = np.flatnonzero(frame.nunique() > 10)
            latent, chosen = noise, rng.permutation(measured)[: self.signals]
            for name in frame.columns[chosen]:
                frame[name] = frame[name] + 0.4 * frame[name].std() * noise
        elif self.question == "modifiers":
            further["arm"], prognostic = (
                rng.integers(2, size=self.rows),
                rng.choice(self.columns, 4, replace=False),
            )
            change = self.effect(rng, values[:, chosen], "curved" if self.shape == "curved" else "additive")
            latent = (
                noise
                + self.effect(rng, values[:, prognostic], self.shape)
                + 1.5 * (further["arm"] - 0.5) * change
            )
        # The sisters share the causes and half of the noise's variance, and each lacks a fifth of the rows.
        for name, kind in SISTERS.items() if self.question == "several" else ():
            own = (noise + self.dependent(rng, 1)[:, 0]) / 2**0.5 + self.effect(
                rng, values[:, chosen], self.shape
            )
            sister = self.response(rng, KINDS[kind], standard(own)).values
            further[name] = np.where(rng.random(self.rows) < 0.2, np.nan, sister)
        kind, (subject, visit) = KINDS[self.kind], np.divmod(np.arange(self.rows), VISITS)
        response = self.response(rng, kind, standard(latent))
        weights = rng.lognormal(0, 0.6, self.rows)
        about = {
            "clustered": {"school": [f"s{k}" for k in subject]},
            "panel": {"firm": [f"f{k}" for k in subject], "year": 2001 + visit},
            "series": {"date": pd.date_range("1920-01-01", periods=self.rows, freq="MS").astype(str)},
            "weighted": {"pweight": weights},
            "matched": {"matched_set": subject + 1},
            "survey": {"stratum": subject // 2 + 1, "psu": subject % 2 + 1, "pweight": weights},
            "subjects": {"subject": [f"p{k}" for k in subject]},
        }.get(self.design, {})
        if response.event is not None:
            outcome = {"time": response.values, "status": response.event}
        elif isinstance(response, Binomial):
            outcome = {"successes": np.rint(response.values * response.trials), "trials": response.trials}
        else:
            outcome = {"y": response.values if kind.directed else [f"type {k}" for k in response.values]}
        names = [next(iter(outcome)), *(name for name in SISTERS if name in further)]
        return frame.assign(**about, **outcome, **further), names, set(frame.columns[chosen])

    def replicate(self, seed, number):
        """The false share, the power, and whether the run was contradicted."""
        frame, responses, truth = self.study(np.random.default_rng([seed, number]))
        model = ckdsl.init(frame, responses, treatment="arm" if "arm" in frame else None)
        question = self.question.replace("several", "conditional")
        result = model.run(frame, question=question, seed=number, jobs=1)
        units = [set((result.groups or {}).get(name, [name])) for name in result.selected]
        false = np.mean([not unit & truth for unit in units]) if units else 0.0
        power = len(truth & set().union(*units)) / max(len(truth), 1)
        return [false, power, result.guarantee["grade"] == "contradicted"]

    def runs(self, stage, replicates):
        seed = zlib.crc32(repr((self, stage)).encode())
        return np.array(resumed(f"validity-{seed}", replicates, partial(self.replicate, seed)))


@cache
def real(name):
    return covariates(None, name)


def search(seed, count, confirmed):
    rng = np.random.default_rng(seed)
    settings = [Setting.drawn(rng) for _ in range(count)]
    first = np.array([setting.runs("search", ROUNDS[0]) for setting in settings])
    rate, contradicted = with_error(first[:, :, 0].mean(axis=1)), first[:, :, 2].mean()
    print(f"All {count} settings: FDR {rate}, contradicted {contradicted:.1%}")
    for question in QUESTIONS:
        if len(own := first[[setting.question == question for setting in settings]]) > 1:
            print(f"  {len(own)} {question}: FDR {with_error(own[:, :, 0].mean(axis=1))}")
    for replicates in ROUNDS:
        settings.sort(key=lambda setting: -setting.runs("search", replicates)[:, 0].mean())
        settings = settings[: max(confirmed, int(KEPT * len(settings)))]
    for setting in settings[:confirmed]:
        fresh = setting.runs("fresh", FRESH)
        yield [
            *map(str, astuple(setting)),
            with_error(fresh[:, 0]),
            f"{fresh[:, 1].mean():.2f}",
            f"{fresh[:, 2].mean():.0%}",
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--settings", type=int, default=100)
    parser.add_argument("--confirmed", type=int, default=CONFIRMED)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ckdsl.StudyWarning)
    header = [
        "Question",
        "Response",
        "Rows",
        "Covariates",
        "n",
        "p",
        "Gaps",
        "Shape",
        "Signals",
        "FDR",
        "Power",
        "Contradicted",
    ]
    table(header, search(arguments.seed, arguments.settings, arguments.confirmed))
