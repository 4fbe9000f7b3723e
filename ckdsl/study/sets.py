"""Which label has a baseline for each level that is conditioned out, and not estimated."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from ckdsl.compute.sets import Sets
from ckdsl.errors import DataError, count
from ckdsl.study.binding import StudyType
from ckdsl.study.rows import cluster_codes, constant_within, response_is_constant
from ckdsl.study.study import Study

# An intercept for each level inflates an odds ratio's logarithm by about one over the rows of a level. So
# levels of up to this many rows are conditioned out, where the bias is 2% or more. A few levels do no harm.
_SMALL, _LEAST_LEVELS = 50, 10
# A set's rows share one sampling weight. Where theirs differ, that is the lesser evil only in sets this
# small.
_SMALL_WEIGHTED = 10
# The indicators of more levels would cost most of the time, as that grows with their number squared. So they
# are conditioned out whatever their size.
MOST_INDICATORS = 200
# To bound the time, so many of the columns that are left out are compared with the sets.
_MOST_COMPARED = 100


def with_sets(study: StudyType) -> StudyType:
    """The `study` with the sets in its design, if it has any.

    They are those of `rows matched`, or else the levels of the finest label that is allowed for, if they
    `need_conditioning`.
    """
    stated, response = study.spec.rows.matched, study.outcome.usable
    if (name := stated.text if stated else _finest_label(study)) is None:
        return study
    cells = study.dataset.column(name)[study.labeled]
    # The gaps of a given label are a level, as they are where it has indicators.
    sets = Sets(cluster_codes(cells) if stated else pd.factorize(cells, use_na_sentinel=False)[0])
    warnings = []
    if response is not None and response_is_constant(response, sets.codes):
        raise DataError(
            f"{study.dataset.origin(name)}: the response is the same in all the rows of each '{name}', so "
            f"nothing can be learned within them. To compare them, write 'rows clustered({name})' instead."
        )
    if stated and (unlabelled := int(cells.isna().sum())):
        warnings.append(f"'{name}' is missing in {count(unlabelled, 'row')}, which no row is matched with.")
    design = replace(study.design, sets=sets, matched=name)
    left_out = tuple(
        other
        for place, other in enumerate(study.left_out)
        if place > _MOST_COMPARED or not _matched_on(study, other, sets)
    )
    return replace(study, design=design, left_out=left_out, warnings=(*study.warnings, *warnings))


def _matched_on(study: Study, name: str, sets: Sets) -> bool:
    """Whether the rows of each set share this column, so that the sets allow for it."""
    try:
        return constant_within(pd.factorize(study.dataset.column(name)[study.labeled])[0], sets.codes)
    except DataError:
        return False


def _finest_label(study: Study) -> str | None:
    confounders, treatment = study.confounders, study.spec.treatment
    adjust = {} if isinstance(confounders.adjust_or_error, DataError) else confounders.adjust
    levels = {
        name: cells[study.labeled].nunique()
        for name, cells in {**confounders.given, **adjust}.items()
        if cells.dtype != float and not (treatment and name == treatment.text)
    }
    name = max(levels, key=levels.__getitem__, default=None)
    return name if name is not None and need_conditioning(study, levels[name], study.labeled_rows) else None


def need_conditioning(study: Study, levels: int, rows: int) -> bool:
    """Whether so many `levels`, which have so many `rows` in all, are to be conditioned out."""
    response, design = study.outcome.usable, study.design
    least_squares = response is None or response.gaussian_noise
    if levels > MOST_INDICATORS and (least_squares or design.weights is None):
        return True
    if design.dependent and least_squares:
        return False  # Least squares has no such bias, and with indicators it can model the dependence.
    return levels >= _LEAST_LEVELS and rows <= levels * (
        _SMALL if design.weights is None else _SMALL_WEIGHTED
    )
