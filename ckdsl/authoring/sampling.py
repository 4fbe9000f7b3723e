"""A sample survey's design: its weights, its strata, and the clusters that were drawn within those."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from ckdsl.authoring.sets import Label
from ckdsl.diagnostics.rows import words_of
from ckdsl.study.rows import LEAST_CLUSTERS, has_fractions

# With the names that NHANES, NHIS, BRFSS, MEPS, IPUMS and the European Social Survey use.
_WEIGHT = re.compile(
    r"(p|f|s|ip|ipt|pers(on)?|per|hh|samp(le|ling)?|survey|svy|final|fnl|design|pop|base|int|exam|asec|llcp)"
    r"(weights?|wgt|wght|wt|w)\d*|wt(mec|int|saf|ssall|ss|fa|finl|dr).*|wgt\d*|wght|pwgtp|weights|"
    r"dweight|anweight|pspwght"
)
_STRATA = re.compile(r"(sdmv?|var|v|p|st|samp(le|ling)?|design|survey)?(strat(um|a)?|stra|(?<=.)str)(id|no)?")
_CLUSTERS = re.compile(r"(sdmv?|var|v|p|samp(le|ling)?|survey)?psu(id|no)?|secu")
_BOOKKEEPING = re.compile(r"fpc\d?|(rep(licate)?(weight|wgt|wt|w)p?|wt[im]rep|pwgtp|brr|jk(wt|w)?)\d+")
# The Demographic and Health Surveys number their columns, and scale their weights to a mean of a million.
_NUMBERED = {"v005": "sampleweight", "v021": "psu", "v022": "stratum"}
_EITHER = ("w", "wt", "weight")
# Sampling weights are scaled to within this of 1, vary by this share of their mean, or take one value for so
# many rows, as strata do. Bodies' weights do none of these.
_NEAR_ONE, _VARIED, _ROWS_PER_VALUE = 0.02, 0.55, 100
_SHORT = 3  # Names of so few letters, as SW beside PW, are too weak a hint to leave a column out.
_FEW_CODES = 6  # Clusters whose codes start afresh in each stratum are two or three, and seldom more.
_MOST_WITNESSES, _SURE = 30, 1e-6  # As for any other clusters.


def _plain_names(columns: Mapping[str, pd.Series]) -> dict[str, str]:
    """Each column's name in lower case, without its signs."""
    plain = {name: "".join(words_of(name)) for name in columns}
    for prefix in ("", "h", "m"):
        weights = columns.get(f"{prefix}v005")
        if weights is not None and weights.dtype == float and 5e5 < weights.mean() < 2e6:
            plain |= {prefix + name: role for name, role in _NUMBERED.items()}
    return plain


@dataclass(frozen=True)
class Weights:
    """The column of sampling weights, the `others` that are named as such, and a `doubtful` one."""

    column: str | None
    others: list[str]
    doubtful: str | None = None


def find_weights(columns: Mapping[str, pd.Series], labeled: np.ndarray) -> Weights:
    """Nothing but a name sets weights apart. Where that could as well be a body's weight, the values decide.

    Of several that cover the `labeled` rows, that of the smallest subsample is the response's own. Weights
    that were adjusted after the draw take more values, and are the ones to use.
    """
    plain = _plain_names(columns)
    named = [name for name in columns if plain[name] in _EITHER or _WEIGHT.fullmatch(plain[name])]
    named = [name for name in named if columns[name].dtype == float and columns[name].min() >= 0]
    sure = [
        name for name in named if _WEIGHT.fullmatch(plain[name]) and not _BOOKKEEPING.fullmatch(plain[name])
    ]
    usable = {
        name: cells
        for name in named
        if (name in sure or plain[name] in _EITHER)
        and (cells := columns[name][labeled]).notna().all()
        and (cells > 0).mean() >= 0.5
    }
    if ready := [name for name in sure if name in usable]:
        best = min(
            ready,
            key=lambda name: ((usable[name] == 0).sum(), (columns[name] > 0).sum(), -usable[name].nunique()),
        )
        return Weights(best, [name for name in sure if name != best and len(name) > _SHORT])
    of_bodies = any(plain[name] in ("height", "ht", "bmi", "length") for name in columns)
    for name, cells in usable.items():
        varied = cells.std() > _VARIED * cells.mean() or cells.nunique() < len(cells) / _ROWS_PER_VALUE
        if abs(cells.mean() - 1) < _NEAR_ONE or (varied and not of_bodies):
            return Weights(name, [])
    return Weights(None, [], next(iter(usable), None))


def bookkeeping(columns: Mapping[str, pd.Series]) -> list[str]:
    """The columns that serve other ways to a survey's variance: replicate weights and population sizes."""
    return [
        name
        for name, plain in _plain_names(columns).items()
        if name in columns and _BOOKKEEPING.fullmatch(plain)
    ]


@dataclass(frozen=True)
class Stages:
    """The columns of a survey's `strata` and `clusters`, of which it may lack one, and how many each has."""

    strata: str | None
    clusters: str | None
    n_strata: int = 0
    n_clusters: int = 0


def find_stages(columns: Mapping[str, pd.Series], labels: list[Label], *, weighted: bool) -> Stages | None:
    """One of the two has to be named as such. The other may then be known by how it lies in the first."""
    plain = _plain_names(columns)
    strata, clusters = (
        next(
            (name for name in columns if pattern.fullmatch(plain[name]) and not has_fractions(columns[name])),
            None,
        )
        for pattern in (_STRATA, _CLUSTERS)
    )
    if clusters and not strata:
        strata = _strata_of(columns[clusters], labels, columns)
    elif strata and weighted and not clusters:
        clusters = _clusters_in(columns[strata], labels, columns)
    if not (clusters or (strata and weighted)):
        return None
    n_strata = columns[strata].nunique() if strata else 0
    stages = [columns[name] for name in (strata, clusters) if name]
    n_clusters = len(pd.concat(stages, axis=1).dropna().drop_duplicates()) if clusters else 0
    if not LEAST_CLUSTERS <= n_clusters < len(stages[0]) or n_clusters == n_strata:
        return Stages(strata, None, n_strata) if strata and weighted else None
    return Stages(strata, clusters, n_strata, n_clusters)


def _strata_of(clusters: pd.Series, labels: list[Label], columns: Mapping[str, pd.Series]) -> str | None:
    """The label within which clusters of a few codes start afresh. Those with their own codes need none."""
    if clusters.nunique() > _FEW_CODES:
        return None
    names, found = list(columns), []
    for label in labels:
        if label.name != clusters.name and (clusters.groupby(label.codes).nunique() > 1).mean() > 0.8:
            beside = abs(names.index(label.name) - names.index(str(clusters.name))) == 1
            found.append(
                (_alike_in_cells(label.cells, clusters, columns), beside, len(label.sizes), label.name)
            )
    return max(found)[-1] if found and any(max(found)[:2]) else None


def _clusters_in(strata: pd.Series, labels: list[Label], columns: Mapping[str, pd.Series]) -> str | None:
    """The coarsest label that lies within the strata, or one of a few codes that starts afresh in each."""
    inner = [label for label in labels if len(label.sizes) >= 1.5 * strata.nunique() and label.fixes(strata)]
    # A weight that is a whole number may lie within the strata too, as may an age within its bands.
    if inner := [
        label
        for label in inner
        if label.hinted or label.cells.dtype != float or _beside(label.name, strata, columns)
    ]:
        return min(inner, key=lambda label: len(label.sizes)).name
    few = (
        name for name, cells in columns.items() if name != strata.name and 2 <= cells.nunique() <= _FEW_CODES
    )
    named = ("cluster", "clusterid", "unit", "varunit")
    return next(
        (
            name
            for name in few
            if "".join(words_of(name)) in named
            or (_beside(name, strata, columns) and _alike_in_cells(strata, columns[name], columns))
        ),
        None,
    )


def _beside(name: str, other: pd.Series, columns: Mapping[str, pd.Series]) -> bool:
    names = list(columns)
    return abs(names.index(name) - names.index(str(other.name))) == 1


def _alike_in_cells(first: pd.Series, second: pd.Series, columns: Mapping[str, pd.Series]) -> bool:
    """Whether some number is alike within the cells of two labels, beyond what each label does by itself."""
    cells = pd.factorize(first)[0] * (second.nunique() + 1) + pd.factorize(second)[0]
    freedom = len(np.unique(cells)) - first.nunique() - second.nunique() + 1
    left = len(cells) - len(np.unique(cells))
    numbers = [
        column
        for name, column in columns.items()
        if column.dtype == float and name not in (first.name, second.name)
    ]
    for column in numbers[:_MOST_WITNESSES] if min(freedom, left) > 0 else ():
        values = column.rank().fillna(column.count() / 2)
        # The two labels are nearly balanced, so a few sweeps take out both.
        for label in (first, second) * 3:
            values = values - values.groupby(label).transform("mean").fillna(0)
        means = values.groupby(cells).transform("mean")
        between, within = float(means @ means) / freedom, float((values - means) @ (values - means)) / left
        if between > 1e-9 and fdtrc(freedom, left, between / max(within, 1e-9)) < _SURE:
            return True
    return False
