"""Responses with known signals, on covariates that are real."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ckdsl.compute.arrays import Array, Ragged
from ckdsl.compute.sampling import fixed_sample
from ckdsl.errors import DataError
from ckdsl.procedures.interface import Procedure, Signal
from ckdsl.study.rows import RowDesign

SCENARIOS = ("linear", "curved", "interactions", "confounded", "shared", "unequal")
# These need genotypes.
GENETIC_SCENARIOS = ("families", "recessive")
# These sizes are judgements: a weaker misfit would pass unseen, and a stronger one would drown the signals.
# Of the variance that is explained: what pairs of signals have, and what the leading components have.
_INTERACTING, _CONFOUNDED = 0.5, 0.4
# The share of the noise that clusters have in common, and the correlation of neighbours in a series.
_SHARED, _SERIAL = 0.4, 0.8
# Unequal noise has this spread at a column's mean, and grows out to so many standard deviations from it.
_LEAST_SPREAD, _FARTHEST = 0.3, 4
_MOST_CANDIDATES = 2_000  # So many columns can carry a signal. Each is held in memory.


@dataclass(frozen=True, eq=False)
class Sites:
    """The `units` that can carry a signal, and the `candidates` of each, as places among the `columns`."""

    units: Array
    candidates: Ragged
    columns: Sequence[Signal]

    @classmethod
    def of(cls, procedure: Procedure[Any, Any]) -> Sites:
        """The procedure's covariates that vary, or a sample of them."""
        unit_of = procedure.study.layout.units.of
        sampled = {j: procedure.signal(j) for j in fixed_sample(len(unit_of), _MOST_CANDIDATES).tolist()}
        if not (varied := [j for j, signal in sampled.items() if _varies(signal)]):
            raise DataError("No covariate varies, so there is nowhere to plant a signal. Check the columns.")
        units, owners = np.unique(unit_of[varied], return_inverse=True)
        return cls(units, Ragged.from_labels(owners), [sampled[j] for j in varied])

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, list[Signal]]:
        """So many units, and one column of each."""
        chosen = rng.choice(len(self.units), count, replace=False)
        return self.units[chosen], [self.columns[rng.choice(self.candidates[u])] for u in chosen]


def _varies(signal: Signal) -> bool:
    """Whether it has two values that are not missing."""
    return bool(np.count_nonzero(pd.unique(signal.values) >= (0 if signal.labels else -np.inf)) > 1)


def _standard(values: Array) -> Array:
    values = np.nan_to_num(values - np.nanmean(values))
    return values / (values.std() or 1)


def predictor(signals: Sequence[Signal], scenario: str, components: Array, rng: np.random.Generator) -> Array:
    """The mean of a planted response, with variance 1.

    A number has a random sign, and a label a random effect for each level. If `curved`, the numbers go in
    turn through tanh(2v), |v| and a step at the median. If `mixed`, each is at random one of those
    curves, straight as it is recorded, or straight in its normal scores.
    """
    effects = []
    numeric_signals = 0
    for signal in signals:
        if signal.labels:
            v = np.append(rng.standard_normal(signal.values.max() + 1), np.nan)[signal.values]
        else:
            v = _standard(signal.values)
            numeric_signals += 1
            curved = (np.tanh(2 * v), np.abs(v), 1.0 * (v > np.median(v)))[numeric_signals % 3]
            curved = curved if np.ptp(curved) > 1e-9 else v
            if scenario == "mixed":
                v = (curved, v, ndtri((pd.Series(v).rank().to_numpy() - 0.5) / len(v)))[rng.integers(3)]
            elif scenario == "curved":
                v = curved
        effects.append(_standard(v) * rng.choice([-1, 1]))
    total = _standard(np.sum(effects, axis=0)) if effects else np.zeros(len(components))
    if scenario == "interactions" and len(effects) > 1:
        pairs = np.sum([_standard(a * b) for a, b in zip(effects[::2], effects[1::2], strict=False)], axis=0)
        total = np.sqrt(1 - _INTERACTING) * total + np.sqrt(_INTERACTING) * _standard(pairs)
    elif scenario == "confounded":
        confounder = _standard(components @ rng.choice([-1, 1], components.shape[1]))
        total = np.sqrt(1 - _CONFOUNDED) * total + np.sqrt(_CONFOUNDED) * confounder
    return _standard(total)


def recessive(signal: Signal) -> Array:
    """The effect of a genotype's rarer homozygote, with variance 1."""
    low, high = np.nanmin(signal.values), np.nanmax(signal.values)
    homozygotes = signal.values < low + (high - low) / 4, signal.values > high - (high - low) / 4
    return _standard(1.0 * min(homozygotes, key=np.count_nonzero))


def noise(scenario: str, rows: RowDesign, column: Signal, rng: np.random.Generator) -> Array:
    """Normal noise of variance 1.

    If `shared` or in `families`, it is alike within the clusters of the `rows` and along their series. If
    `unequal`, its spread grows with the `column`, most of all in its tails.
    """
    white = rng.standard_normal(len(column.values))
    if scenario == "unequal":
        values = _standard(1.0 * (column.values == column.values.max()) if column.labels else column.values)
        return _standard(white * (_LEAST_SPREAD + np.minimum(np.abs(values), _FARTHEST)))
    if scenario not in ("shared", "families"):
        return white
    clusters = list(rows.clusters.values())
    if rows.times is not None:
        from scipy.signal import lfilter

        white[np.lexsort((rows.times, *clusters))] = lfilter([np.sqrt(1 - _SERIAL**2)], [1, -_SERIAL], white)
    if not clusters:
        return white
    intercepts = np.sum([rng.standard_normal(codes.max() + 1)[codes] for codes in clusters], axis=0)
    return np.sqrt(1 - _SHARED) * white + np.sqrt(_SHARED / len(clusters)) * intercepts
