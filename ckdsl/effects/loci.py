"""Where in each selected window its effect lies, and which windows may only echo an overwhelming one.

A window is taken to have one variant with an effect, and each is as likely beforehand. Its Bayes factor is
Zellner's (1986), against what the confounders and the other windows' leads leave of the response. The
likeliest variants make up a credible set (Maller et al. 2012). The false discovery rate covers none of this.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from ckdsl.compute import dependence
from ckdsl.compute.arrays import Array, chunks
from ckdsl.errors import listing
from ckdsl.procedures.interface import Procedure
from ckdsl.responses import Response

CREDIBLE = 0.95
_MOST_LOCI = 200
# A variant is overwhelming if it explains this share of what the confounders leave of the response.
_OVERWHELMING = 0.3


def describe_loci(
    procedure: Procedure[Any, Any], response: Response, table: pd.DataFrame, units: Array, leads: Array
) -> list[dict[str, Any]]:
    """A record of each of the selected `units`, strongest first, if they are windows.

    It has the window's `name`, `width`, place, `lead` and `q_value`, and the wider windows that it lies
    `within`. The strongest also have their `credible` variants, each with its posterior probability, where
    those start and end, and the share of the response's variance that the best variant has `explained`.
    """
    layout = procedure.study.layout
    if layout.width is None or not len(units):
        return []
    wider = [windows for width, windows in layout.windows.items() if width > layout.width]
    places = table.iloc[units].reindex(columns=["chr", "start", "end", "lead", "q_value"]).astype(object)
    loci = [
        {
            "name": layout.units.names[unit],
            "width": layout.width,
            **{key: None if pd.isna(value) else value for key, value in place.items()},
            "within": [windows.names[windows.of[lead]] for windows in wider],
            **dict.fromkeys(("credible", "credible_start", "credible_end", "explained")),
        }
        for unit, lead, place in zip(units, leads, places.to_dict("records"), strict=True)
    ]
    posteriors = _posteriors(procedure, response, units[:_MOST_LOCI], leads[:_MOST_LOCI])
    for locus, (members, posterior, explained) in zip(loci, posteriors, strict=False):
        order = np.argsort(-posterior, kind="stable")
        likeliest = order[: 1 + np.searchsorted(np.cumsum(posterior[order]), CREDIBLE)]
        # Variants that cannot be told apart are in the set together.
        likeliest = order[posterior[order] >= posterior[likeliest[-1]] * (1 - 1e-6)]
        locus["credible"] = {layout.columns.covariates[members[k]]: float(posterior[k]) for k in likeliest}
        locus["explained"] = explained
        if locus["start"] is not None:
            positions = [layout.places["pos"][j] for j in members[likeliest]]
            if None not in positions:
                locus |= {"credible_start": float(min(positions)), "credible_end": float(max(positions))}
    return loci


def echo_warnings(loci: list[dict[str, Any]]) -> list[str]:
    """A warning for each chromosome that has an overwhelming locus, and other selected windows beside it."""
    warnings = []
    for chromosome in dict.fromkeys(locus["chr"] for locus in loci if locus["chr"] is not None):
        strongest, *others = sorted(
            (locus for locus in loci if locus["chr"] == chromosome),
            key=lambda locus: -(locus["explained"] or 0),
        )
        if others and (strongest["explained"] or 0) >= _OVERWHELMING:
            warnings.append(
                f"The locus {strongest['name']} is overwhelming: one variant explains "
                f"{strongest['explained']:.0%} of the response's variance. The others on its chromosome "
                f"({listing([locus['name'] for locus in others])}) may be its echo. To see, name "
                f"{next(iter(strongest['credible']))} in 'given', and unless the covariates are 'rest', "
                "after 'except' too."
            )
    return warnings


def _posteriors(
    procedure: Procedure[Any, Any], response: Response, units: Array, leads: Array
) -> Iterator[tuple[Array, Array, float]]:
    """For each unit, its covariates, the posterior probability of each, and what the best one explains."""
    study = procedure.study
    rows = study.labeled_rows
    basis = dependence.design_basis(np.column_stack([np.ones(rows), study.confounders.fixed(study.labeled)]))
    targets = dependence.residual(response.contrasts(), basis)
    lead_features = [_features(procedure, np.array([lead]), basis)[:, 0].T for lead in leads]
    slopes = np.linalg.lstsq(np.hstack(lead_features), targets, rcond=1e-6)[0]
    residuals = targets - np.hstack(lead_features) @ slopes
    freedom = max(rows - basis.shape[1] - len(leads), 1)
    for unit, features, lead_slopes in zip(units, lead_features, np.split(slopes, len(leads)), strict=True):
        members = np.flatnonzero(study.layout.units.of == unit)
        wanted = np.hstack([residuals + features @ lead_slopes, targets])
        wanted /= np.maximum(np.linalg.norm(wanted, axis=0), 1e-300)
        products = [
            _features(procedure, members[run], basis) @ wanted for run in chunks(len(members), 4 * rows)
        ]
        # The squared correlations (2, members, targets) of the line alone, and of the line with the bend.
        beside_others, alone = np.split(np.cumsum(np.concatenate(products, axis=1) ** 2, axis=0), 2, axis=2)
        shrunk = np.minimum(beside_others, 1) * rows / (1 + rows)
        log_factors = -freedom / 2 * np.log1p(-shrunk) - np.array([1, 2])[:, None, None] / 2 * np.log1p(rows)
        yield members, softmax(log_factors.sum(axis=2)).sum(axis=0), float(min(alone.max(), 1))


def _features(procedure: Procedure[Any, Any], covariates: Array, basis: Array) -> Array:
    """(2, covariates, rows): each one's line, and its bend, which for a genotype is dominance.

    They are orthonormal, given the `basis`. For three states, in any order, they span every effect.
    """
    columns = [procedure.regressor(j) for j in covariates.tolist()]
    lines = np.array(
        [cells if cells.dtype == float else pd.factorize(cells, sort=True)[0] for cells in columns], float
    )
    absent = np.array([cells.isna() for cells in columns])
    present = np.maximum((~absent).sum(axis=1, keepdims=True), 1)

    def centred(values: Array) -> Array:
        values = np.where(absent, 0, values)
        return np.where(absent, 0, values - values.sum(axis=1, keepdims=True) / present)

    def of_length_one(values: Array, before: Array) -> Array:
        lengths = np.linalg.norm(values, axis=1, keepdims=True)
        return values / np.where(
            lengths > 1e-8 * np.linalg.norm(before, axis=1, keepdims=True), lengths, np.inf
        )

    lines = centred(lines)
    squares = centred(lines**2)
    line, bend = (values - values @ basis @ basis.T for values in (lines, squares))
    line = of_length_one(line, lines)
    bend -= line * np.einsum("ji,ji->j", line, bend)[:, None]
    return np.array([line, of_length_one(bend, squares)])
