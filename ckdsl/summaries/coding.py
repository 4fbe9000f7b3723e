"""How a site codes its columns: the levels, and knots that are no row's own value."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array
from ckdsl.compute.threads import runs
from ckdsl.data import levels_of
from ckdsl.data.genotypes.variants import GenotypeSource
from ckdsl.design.gaps import OFTEN_EMPTY
from ckdsl.design.splines import FREEDOM, Spline, usual_knots
from ckdsl.design.terms import MOST_FREEDOM
from ckdsl.errors import DataError, listing
from ckdsl.study.study import Study
from ckdsl.summaries.models import as_asked, is_additive
from ckdsl.summaries.reading import Cells, SiteRows
from ckdsl.summaries.sums import (
    COVARIATE,
    CURVE,
    FEWEST_ROWS,
    LABEL,
    RESPONSE,
    ROWS_PER_FEATURE,
    CodedColumn,
    feature_count,
    spans,
)

Coding = tuple[CodedColumn, ...]

# A knot lies this far along a cell of a decimal grid. The number is irrational, so no record has it.
_OFF_THE_GRID = 2**0.5 - 1
# As in a run on the rows, splines get their most freedom only if the features stay few enough to be quick.
# It also has to leave twice the rows that are needed, so that a smaller site can follow.
_MOST_AMPLE_FEATURES, _SPARE_ROWS = 1_500, 2
_MOST_COPIES_OF_ALLELE = 2


def own_coding(rows: SiteRows) -> Coding:
    """The coding that suits these rows: curves get as much freedom as the rows allow."""
    study, cells = rows.sample.procedure.study, rows.sample.cells
    columns = tuple(
        _plain(study, column, cells[column.name]) for column in as_asked(study.spec, study.layout.columns)
    )
    response = rows.sample.response
    columns += (CodedColumn(response["name"], RESPONSE, scale=response.get("scale") and "log(x)"),)
    whole = complete(columns, cells)
    columns = tuple(_with_values(column, cells[column.name][whole]) for column in columns)
    ordered = {
        each.name: np.sort(cells[each.name].to_numpy()[whole]) for each in columns if each.shape == CURVE
    }
    available = whole.sum() / rows.share
    for freedom in (MOST_FREEDOM,) * is_additive(study.spec) + tuple(range(FREEDOM, 0, -1)):
        coding = tuple(
            replace(each, knots=knots(ordered[each.name], freedom)) if each.name in ordered else each
            for each in columns
        )
        size, ample = feature_count(coding), freedom > FREEDOM
        if ROWS_PER_FEATURE * size * (_SPARE_ROWS if ample else 1) <= available and not (
            ample and size > _MOST_AMPLE_FEATURES
        ):
            break
    return coding


def _plain(study: Study, column: CodedColumn, cells: pd.Series) -> CodedColumn:
    """The column as a label if it is one, with a marker's alleles and place.

    As in a run on the rows, a label that is often empty has that as a level.
    """
    name = column.name
    if cells.dtype != float:
        ordered = isinstance(cells.dtype, pd.CategoricalDtype) and bool(cells.cat.ordered)
        often_empty = cells.isna().mean() > OFTEN_EMPTY
        return replace(column, shape=LABEL, ordered=ordered, levels=(None,) if often_empty else ())
    if column.role != COVARIATE:
        return column
    j = study.layout.columns.covariates.index(name) if study.layout.places else 0
    place = {key: values[j] for key, values in study.layout.places.items() if values[j] is not None}
    if not isinstance(source := study.dataset.holder(name).source, GenotypeSource):
        return replace(column, place=place)
    position = source.position[name]
    other = source.variants[position][4:][0 if source.flipped[position] else 1]
    return replace(column, place=place, alleles=(source.counted_allele(name), other))


def _with_values(column: CodedColumn, cells: pd.Series) -> CodedColumn:
    if column.shape != LABEL:
        return replace(column, measured=bool(cells.nunique() > 2))
    codes, labels = levels_of(cells)
    return replace(
        column, levels=(*(str(labels[code]) for code in np.unique(codes[codes >= 0])), *column.levels)
    )


def knots(ordered: Array, freedom: int) -> tuple[float, ...]:
    """Those of a spline of up to this `freedom` for sorted values. There are none if only a line is allowed.

    Each knot has five rows to itself, and none is placed by the four rows at either end. It is then moved to
    a fixed point within its cell of a decimal grid, whose step is from a twentieth to a half of the way to
    the next knot.
    """
    ties = np.unique(ordered, return_counts=True)[1]
    freedom = min(freedom, int(np.minimum(ties, FEWEST_ROWS).sum()) // FEWEST_ROWS - 1)
    if freedom < 2:
        return ()
    places = usual_knots(np.clip(ordered, ordered[FEWEST_ROWS - 1], ordered[-FEWEST_ROWS]), freedom)
    if len(places) < 3:
        return ()
    gaps = np.diff(places)
    steps = 10 ** np.floor(np.log10(np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)) / 2))
    return tuple(((np.floor(places / steps) + _OFF_THE_GRID) * steps).tolist())


def following(own: Coding, first: Coding) -> Coding:
    """A site's `own` coding, with the knots, the alleles and the tested levels of the `first` site's.

    A label that is only allowed for keeps its own levels, as a site's wards are its own.
    """
    by_name = {column.name: column for column in own}
    coding = []
    for theirs in first:
        ours = by_name[theirs.name]
        if ours.shape != LABEL:
            ours = replace(ours, knots=theirs.knots, alleles=theirs.alleles or ours.alleles)
        elif ours.role == COVARIATE:
            ours = replace(ours, levels=theirs.levels, ordered=theirs.ordered)
        coding.append(ours)
    return tuple(coding)


def counted_otherwise(own: Coding, first: Coding, label: str) -> list[str]:
    """The markers of which this site counts the other allele than the `first`, whose summary is `label`."""
    theirs, names = {column.name: column.alleles for column in first}, []
    for ours in own:
        if not ours.alleles or not (other := theirs[ours.name]) or ours.alleles[0] == other[0]:
            continue
        if ours.alleles[0] != other[1] and ours.alleles[1] != other[0]:
            raise DataError(
                f"The variant '{ours.name}' has the alleles {'/'.join(ours.alleles)} here, and "
                f"{'/'.join(other)} in {label}. Put both on the same strand, or leave the variant out."
            )
        names.append(ours.name)
    return names


def recounted(cells: Cells, markers: Sequence[str]) -> Cells:
    """The cells with the other allele of these `markers` counted."""
    return cells | {name: _MOST_COPIES_OF_ALLELE - cells[name] for name in markers}


def complete(coding: Coding, cells: Cells) -> Array:
    """The mask of the rows that have every cell."""
    whole = np.ones(len(cells[coding[-1].name]), bool)
    for column in coding:
        if None not in column.levels:
            whole &= cells[column.name].notna().to_numpy()
    return whole


def emptiest(coding: Coding, cells: Cells) -> str:
    """The columns that cost the most rows, listed for a message."""
    shares = {each.name: cells[each.name].isna().mean() for each in coding if None not in each.levels}
    names = sorted((name for name in shares if shares[name]), key=lambda name: -shares[name])
    return listing([f"{name} ({shares[name]:.1%})" for name in names], 4)


class UnknownLevels(Exception):
    """Some rows of the label `name` have `levels` that its coding lacks."""

    def __init__(self, name: str, levels: list[str]) -> None:
        super().__init__(name, levels)
        self.name, self.levels = name, levels


def features(coding: Coding, cells: Cells) -> Iterator[Array]:
    """The features (features, rows) of the complete rows, a run of rows at a time."""
    whole, places = complete(coding, cells), spans(coding)
    values = [cells[column.name] if whole.all() else cells[column.name][whole] for column in coding]
    arrays = [
        _codes(column, each) if column.shape == LABEL else each.to_numpy()
        for column, each in zip(coding, values, strict=True)
    ]
    splines = [Spline.plain(column.knots) if column.knots else None for column in coding]
    for run in runs(int(whole.sum())):
        out = np.empty((sum(column.size for column in coding), len(arrays[-1][run])))
        for column, array, spline in zip(coding, arrays, splines, strict=True):
            start = places[column.name][0]
            block = out[start : start + column.size]
            if column.shape == LABEL:
                block[:] = array[run] == np.arange(column.size)[:, None]
                continue
            if spline:
                spline.write(np.ascontiguousarray(array[run]), block)
            block[0] = array[run]
        yield out


def _codes(column: CodedColumn, cells: pd.Series) -> Array:
    codes, labels = pd.factorize(cells)
    places = {level: place for place, level in enumerate(column.levels)}
    if unknown := sorted(str(label) for label in labels if str(label) not in places):
        raise UnknownLevels(column.name, unknown)
    return np.array([*(places[str(label)] for label in labels), places.get(None, -1)])[codes]
