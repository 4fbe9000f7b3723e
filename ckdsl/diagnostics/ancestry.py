"""The screen for population structure and close relatives."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ckdsl.compiler.part import Part
from ckdsl.compute.components import standard
from ckdsl.compute.sampling import fixed_sample, spread
from ckdsl.diagnostics.misfits import Departure
from ckdsl.errors import count
from ckdsl.genetics.ancestry import Halves, has_halves
from ckdsl.genetics.kinship import MARKERS_WITHIN, are_sibships

if TYPE_CHECKING:
    from ckdsl.study.modelled import ModelledStudy

# Markers are a chain of low order, with no more states than a tetraploid has.
_MOST_ORDER, _MOST_STATES = 3, 5
# Faint structure matters more as the rows grow, so a share of the cells is searched, within these bounds.
# The quick search is part of every run's time, and the thorough one is the check's.
_QUICK_SHARE, _QUICK_CELLS, _THOROUGH_SHARE, _THOROUGH_CELLS, _MOST_CELLS = 1 / 150, 2.5e5, 1 / 10, 4e6, 4e7


def shared_ancestry(study: ModelledStudy, level: float, *, thorough: bool) -> Iterator[Departure]:
    """Departures for population structure and relatives, in the widest chain of markers if there is one."""
    parts = study.layout.parts
    chained = [i for i, part in enumerate(parts) if _may_be_markers(part)]
    if not chained:
        return
    i = max(chained, key=lambda i: parts[i].size)
    part, cells = parts[i], study.cells[i]
    chains = part.graph.components()
    places = study.layout.places.get("pos", [None] * len(study.layout.units.of))
    positions = np.array(places[study.layout.span(i)])
    if not has_halves(cells.values, chains, positions if positions.dtype.kind in "if" else None):
        return
    # The cells go to so many markers in each half first, and then to rows. Relatives cost the rows' square.
    if thorough:
        share, least, markers, paired = _THOROUGH_SHARE, _THOROUGH_CELLS, 2_000, 4_000
    else:
        share, least, markers, paired = _QUICK_SHARE, _QUICK_CELLS, 600, 2_000
    budget = int(np.clip(cells.values.size * share, least, _MOST_CELLS))
    # Relatives tend to stand together, so the rows are a few runs.
    rows = spread(study.rows, budget // markers)
    halves = Halves(
        cells.values,
        chains,
        order=part.graph.band or 0,
        rows=rows,
        labels=cells.strata + 1,
        numbers=study.confounders.numbers(),
        most=min(budget // len(rows), 5_000),
    )
    if confirmed := halves.structure(level):
        largest = max(ratio for _, ratio in confirmed)
        size = f"{count(len(confirmed), 'component')}, with up to {largest:.1f} times the usual variance"
        wanted = study.spec.components + len(confirmed)
        yield Departure.of_rows("structure", min(confirmed)[0], size, str(wanted))
    # Rows that move only within their families may be related to any others.
    if study.spec.rows.related:
        return
    if cells.families:
        sample = standard(cells.values.T[np.ix_(fixed_sample(part.size, MARKERS_WITHIN), rows)].T)
        if are_sibships(sample, cells.strata + 1, rows):
            return
    if found := halves.relatives(level, paired):
        p_value, pairs, correlations = found
        labels = study.dataset.index
        names = " and ".join(
            str(labels[row]) if study.dataset.row_names and row < len(labels) else f"row {row + 1}"
            for row in pairs[0]
        )
        size = f"{count(len(pairs), 'pair')}, of which {names} have a correlation of {correlations[0]:.2f}"
        yield Departure.of_rows("relatives", p_value, size)


def _may_be_markers(part: Part) -> bool:
    if part.rotates or part.graph.band is None or part.graph.band > _MOST_ORDER:
        return False
    return bool(part.states.max() <= _MOST_STATES or part.spec.dosages)
