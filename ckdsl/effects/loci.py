"""Where in each selected window its effect lies, and which windows may only echo an overwhelming one.

The false discovery rate covers none of this.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array
from ckdsl.errors import listing
from ckdsl.genetics.loci import credible_set, posteriors
from ckdsl.procedures.interface import Procedure
from ckdsl.responses import Response

# Each credible set reads its window's cells again, so only the strongest windows get one.
_MOST_LOCI = 200
# A variant is overwhelming if it explains this share of what the confounders leave of the response. Even the
# little linkage that strata leave in can then get other windows selected.
_OVERWHELMING = 0.3


def describe_loci(
    procedure: Procedure[Any, Any], response: Response, table: pd.DataFrame, units: Array, leads: Array
) -> list[dict[str, Any]]:
    """A record of each of the selected `units`, strongest first, if they are windows.

    It has the window's `name`, `width`, place, `lead` and `q_value`, and the wider windows that it lies
    `within`. The strongest also have their `credible` variants, each with its posterior probability, where
    those start and end, and the share of the response's variance that the best variant has `explained`.
    """
    study, layout = procedure.study, procedure.study.layout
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
    variants = [np.flatnonzero(layout.units.of == unit) for unit in units[:_MOST_LOCI]]
    read, confounders = partial(_values, procedure), study.confounders.fixed(study.labeled)
    found = posteriors(read, variants, leads[:_MOST_LOCI], response.contrasts(), confounders, response.rows)
    for locus, members, (posterior, explained) in zip(loci, variants, found, strict=False):
        likeliest = credible_set(posterior)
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


def _values(procedure: Procedure[Any, Any], covariates: Array) -> Array:
    """(covariates, rows): numbers as they are and labels numbered in order, with NaN where missing."""
    columns = (procedure.regressor(j) for j in covariates.tolist())
    return np.array([cells if cells.dtype == float else _numbered(cells) for cells in columns])


def _numbered(labels: pd.Series) -> Array:
    return np.where(labels.isna(), np.nan, pd.factorize(labels, sort=True)[0])
