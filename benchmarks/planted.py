"""What the benchmarks with planted signals share: the signals, the tallies, and a store to resume from."""

import argparse
import json
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg, stats
from speed import WORK, table

import ckdsl

SEED = 2020


def standard(values):
    values = values - np.nanmean(values)
    return np.nan_to_num(values / (np.nanstd(values) or 1))


def effect_of(cells, shape, rng):
    """One column's effect, of variance 1. A label has a random value for each level."""
    if not pd.api.types.is_numeric_dtype(cells) or cells.nunique() <= 2:
        codes = pd.factorize(cells, use_na_sentinel=False)[0]
        return standard(rng.standard_normal(codes.max() + 1)[codes])
    v = standard(cells.to_numpy(float))
    if shape == "curved":
        ranks = standard(cells.rank().to_numpy(float))
        v = (np.tanh(2 * v), ranks**2, np.sin(1.5 * ranks))[rng.integers(3)]
    return standard(v) * rng.choice([-1, 1])


@dataclass
class Planting:
    """Draws signals among the `units`, each of which lists its columns of the `frame`."""

    frame: pd.DataFrame
    units: dict

    def draw(self, signals, shape, rng):
        """The units that matter, and the effect of one column of each."""
        chosen = rng.choice(list(self.units), signals, replace=False).tolist()
        names = [str(rng.choice(self.units[unit])) for unit in chosen]
        return set(chosen), {name: effect_of(self.frame[name], shape, rng) for name in names}


def tally(selected, truth):
    """The false share and the power of one selection."""
    selected = set(selected)
    return [len(selected - truth) / max(len(selected), 1), len(selected & truth) / max(len(truth), 1)]


def with_error(values):
    values = np.asarray(values, float)
    return f"{values.mean():.3f} ({values.std(ddof=1) / len(values) ** 0.5:.3f})"


def resumed(name, replicates, replicate):
    """The results of `replicate(number)`, of which those that an earlier run stored are not made again."""
    WORK.mkdir(exist_ok=True)
    path = WORK / f"{name}.jsonl"
    done = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    for number in range(len(done), replicates):
        done.append(replicate(number))
        with path.open("a") as store:
            store.write(json.dumps(done[-1]) + "\n")
    return done[:replicates]


def print_sections(description, sections, replicates):
    """The command line of a benchmark whose `sections` each have a header and a maker of rows."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("sections", nargs="*", default=list(sections))
    parser.add_argument("--replicates", type=int, default=replicates)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ckdsl.StudyWarning)
    WORK.mkdir(exist_ok=True)
    for header, rows in map(sections.get, arguments.sections):
        table(header, rows(arguments.data, arguments.replicates))


def indicators(frame, units):
    """A design with a line for each number and an indicator for each level, and the unit of each column."""
    blocks, owners = [], []
    for unit, names in units.items():
        for name in names:
            cells = frame[name]
            if pd.api.types.is_numeric_dtype(cells):
                block = np.column_stack([standard(cells.to_numpy(float)), cells.isna()])
            else:
                block = pd.get_dummies(cells.fillna(""), drop_first=True).to_numpy(float)
            blocks.append(block[:, np.ptp(block, axis=0) > 0])
            owners += [unit] * blocks[-1].shape[1]
    return np.hstack(blocks), np.array(owners)


def step_up(p_values, fdr):
    """The keys that Benjamini and Hochberg's rule selects, by statsmodels."""
    from statsmodels.stats.multitest import multipletests

    names = list(p_values)
    passed = multipletests(np.nan_to_num(list(p_values.values()), nan=1), fdr, "fdr_bh")[0]
    return [name for name, selected in zip(names, passed, strict=True) if selected]


class LeastSquares:
    """Each unit's F test in a linear model, and then Benjamini and Hochberg's rule."""

    def __init__(self, frame, units):
        design, owners = indicators(frame, units)
        design = design - design.mean(axis=0)
        self.span = linalg.orth(design, 1e-9)
        inside = self.span.T @ design
        self.axes = {unit: linalg.null_space(inside[:, owners != unit].T, 1e-9) for unit in units}
        self.freedom = len(design) - 1 - self.span.shape[1]

    def select(self, y, fdr):
        along = self.span.T @ y
        variance = (len(y) * y.var() - along @ along) / self.freedom
        p_values = {
            unit: stats.f.sf(np.mean((along @ axes) ** 2) / variance, axes.shape[1], self.freedom)
            for unit, axes in self.axes.items()
            if axes.size
        }
        return step_up(p_values, fdr)
