"""A quick look for plain contradictions of the model, which every run takes before it claims a guarantee.

It draws nothing at random, and looks at a bounded share of the rows and columns. Each kind of misfit has a
conservative p-value with Bonferroni's correction, and alarms below `LEVEL`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betainc, erfc

from ckdsl.compute import dependence
from ckdsl.compute.arrays import Array
from ckdsl.compute.components import standard
from ckdsl.compute.regressors import Regressors
from ckdsl.compute.sampling import spread
from ckdsl.compute.workers import blas_threads
from ckdsl.design.absorb import Absorber
from ckdsl.design.basis import AdditiveBasis
from ckdsl.diagnostics import misfits, rows
from ckdsl.diagnostics.ancestry import shared_ancestry
from ckdsl.diagnostics.dependent_rows import arrangements, dependent_rows
from ckdsl.diagnostics.discrepancies import Measured, strongest
from ckdsl.diagnostics.misfits import LEAST_ROWS, MOST_PARTS, MOST_ROWS, Departure, Partners
from ckdsl.diagnostics.residuals import ResidualProbe
from ckdsl.diagnostics.strata_screen import strata_misfits
from ckdsl.diagnostics.sums import constant_sums
from ckdsl.diagnostics.unlabeled import uneven_labeling
from ckdsl.diagnostics.visits import serial_visits
from ckdsl.responses import Response
from ckdsl.runtime import stacked

if TYPE_CHECKING:
    from ckdsl.study.modelled import ModelledStudy

# A model meets up to about fourteen tests, so at this level under 1% of true models raise any alarm.
LEVEL = 7e-4
# Every run pays for the screen, so it has a budget: of cells for the columns' own shapes and for pairs, of
# columns to pair, and of columns that stand for the covariates at large. More would see more, and be slower.
_SHAPE_CELLS, _PAIR_CELLS, _LEAST_PAIRED, _MOST_PAIRED, _WITNESSES = 400_000, 120_000, 60, 300, 40
_MOST_REGRESSORS = 24  # A column with a larger boundary is passed over, as its fit costs that number squared.
# Many faint dependences show in the pairs' mean square, which should be 1. The pairs are not independent, so
# it must pass that by this much, and by so many standard errors more, over so many pairs at least.
_EXCESS, _STANDARD_ERRORS, _LEAST_PAIRS = 0.1, 8, 10


def screen(
    study: ModelledStudy, response: Response | None = None, *, thorough: bool = False
) -> list[Departure]:
    """The departures from a declared model that are significant at `LEVEL`.

    If `thorough`, it takes longer, and gives the worst of each kind, however slight.
    """
    if study.rows < LEAST_ROWS:
        return []
    sampled = study.confounders.sample(MOST_ROWS)
    layout = study.layout
    others = misfits.partners(study, sampled)
    level = np.inf if thorough else LEVEL
    departures = plain_departures(study, response, thorough=thorough)
    parts = list(enumerate(layout.parts))[:MOST_PARTS]
    with blas_threads(1):
        samples = _samples(study, sampled) if len(parts) > 1 else []
        for i, part in parts:
            outside = Partners()
            for names, cells in samples[:i] + samples[i + 1 :]:
                for name, values in zip(names, cells.T, strict=True):
                    outside.add(name, values)
            part_partners = others | ({"parts": outside} if outside.names else {})
            misfits_of = _real_misfits if part.rotates else partial(strata_misfits, thorough=thorough)
            for kind, p_values, measured in misfits_of(study, i, sampled, part_partners):
                partners = tuple(part_partners[kind].names) if kind in part_partners else ()
                measured = measured.shifted(layout.span(i).start, partnered=bool(partners))
                departures += _alarm(kind, p_values * len(parts), measured, level, partners)
    return departures


def plain_departures(study: ModelledStudy, response: Response | None, *, thorough: bool) -> list[Departure]:
    """The departures that need no copies of the data.

    They are rows that are not independent draws from one population, and sums that are constant.
    """
    with blas_threads(1):
        return [
            *(_dependent_rows(study, response) or rows.repeated_subjects(study)),
            *shared_ancestry(study, LEVEL, thorough=thorough),
            *constant_sums(study, LEVEL),
            *uneven_labeling(study, LEVEL),
        ]


def _dependent_rows(study: ModelledStudy, response: Response | None) -> list[Departure]:
    """Rows count as dependent if both the response and the covariates show it, beyond the confounders.

    Either alone does no harm. People's genotypes have no order in time, so for markers only labels are looked
    at.
    """
    if response is None:
        return []
    if visits := serial_visits(study, response, LEVEL):
        return visits
    candidates, target = arrangements(study, {}), response.targets()[:, -1]
    if "pos" in study.layout.places:
        candidates = replace(candidates, orders={})
    # The response comes first, since it nearly always settles the matter.
    if not dependent_rows(candidates, target, response, LEVEL):
        return []
    covariates = np.hstack([cells for _, cells in _samples(study, np.flatnonzero(study.labeled))])
    columns, fixed = np.column_stack([target, covariates]), study.confounders.fixed(study.labeled)
    if any(cells.families for cells in study.cells):
        # Small families have no regressors.
        residuals = Absorber([study.confounders.strata.values[study.labeled] + 1], fixed.numbers).residual(
            columns
        )
    else:
        residuals = fixed.with_intercept().span().residual(columns)
    return dependent_rows(candidates, residuals[:, 0], response, LEVEL, residuals[:, 1:])


def _samples(study: ModelledStudy, sampled: Array) -> list[tuple[list[str], Array]]:
    """The names and standardised cells of a few columns of each part."""
    parts = study.layout.parts[:MOST_PARTS]
    chosen = [spread(part.size, _WITNESSES // len(parts)) for part in parts]
    return [
        ([parts[i].names[j] for j in columns], standard(study.cells[i].values[np.ix_(sampled, columns)]))
        for i, columns in enumerate(chosen)
    ]


def screen_response(basis: AdditiveBasis, response: Response) -> list[Departure]:
    """The departures that the residuals of a continuous response show, under `any`."""
    with blas_threads(1):
        probe = ResidualProbe(basis, response.values, 2 * MOST_ROWS)
        discrepancies = probe.measure(probe.residual) if probe.usable else {}
    return [
        departure
        for kind, measured in discrepancies.items()
        for departure in _alarm(
            kind, 2 * erfc(np.sqrt(measured.values / 2)), measured, LEVEL, probe.partners.get(kind, ())
        )
    ]


def _alarm(
    kind: str, p_values: Array, measured: Measured, level: float, names: tuple[str, ...]
) -> list[Departure]:
    """A departure if the items' own `p_values` reach `level` after Bonferroni's correction, or else none."""
    p_values = p_values * len(p_values)
    if p_values.min(initial=np.inf) >= level:
        return []
    worst = np.lexsort((-measured.values, p_values))[: max(1, np.count_nonzero(p_values < LEVEL))]
    p_value, size = min(float(p_values[worst[0]]), 1.0), measured.size(worst[0])
    return [Departure(kind, p_value, measured.items[worst], singled_out=True, size=size, partners=names)]


def _tail(correlations: Array, freedom: Array) -> Array:
    """The p-values of correlations with a random direction in `freedom` dimensions.

    Those that are nowhere near significant are not worked out, and are 1.
    """
    squares, freedom = np.broadcast_arrays(np.minimum(np.square(correlations, dtype=float), 1), freedom)
    p_values = np.ones(squares.shape)
    near = (squares * freedom > 8) & (freedom > 3)
    p_values[near] = betainc((freedom[near] - 1) / 2, 0.5, 1 - squares[near])
    return p_values


def _correlated(
    kind: str, values: Array, freedom: Array, columns: Array, others: Array | None = None
) -> tuple[str, Array, Measured]:
    """Each column's strongest partner, with a p-value that allows for them all."""
    measured = strongest(values, columns, 1, others)
    return kind, _tail(measured.sizes, freedom) * values.shape[1], measured


def _real_misfits(
    study: ModelledStudy, i: int, sampled: Array, others: dict[str, Partners]
) -> Iterator[tuple[str, Array, Measured]]:
    """The kind, the p-values and the measurements of each misfit of Gaussian part `i`."""
    part, cells = study.layout.parts[i], study.cells[i]
    columns = spread(part.size, _SHAPE_CELLS // len(sampled))
    design, values = cells.regressors.on(sampled), cells.values[np.ix_(sampled, columns)]
    design = design if part.mean is None else design.with_intercept()
    residuals, rank = design.standard_residuals(values), design.span().rank
    skew, kurtosis, used = misfits.moments(residuals)
    present = np.count_nonzero(~np.isnan(values[design.known]), axis=0)
    freedom = present - rank
    if part.mean is not None and not cells.design.shape[1]:
        gaps = np.nan_to_num(values - part.mean[columns])
        bias = gaps.sum(axis=0) / np.sqrt(np.maximum(used * np.square(gaps).sum(axis=0), 1e-300))
        yield "mean", _tail(bias, used), Measured(bias**2, columns[:, None], bias)
    # The scores are those of a plain sample, which residuals are like only if the fit takes few of the rows.
    if rank < len(sampled) / 4:
        scores = misfits.abnormality(skew, kurtosis, used) * ~cells.coarse[columns]
        measured = Measured(scores, columns[:, None], np.column_stack([skew, kurtosis]))
        yield "normal", 3 * erfc(scores / 2**0.5), measured
    real = misfits.RealMisfits(design, others)
    fullest = residuals[:, present == design.known.sum()]
    # A faint effect on many columns shows in their leading direction, which is a random direction too.
    leading = fullest.sum(axis=1)
    for _ in range(3):
        leading = fullest @ (fullest.T @ leading)
    shared = leading / (np.linalg.norm(leading) or 1)
    nearest = int(np.abs(shared @ residuals).argmax())
    for kind, values in real.against_partners(np.column_stack([residuals, shared])).items():
        yield _correlated(
            kind, values, np.append(freedom, freedom.max()), np.append(columns, columns[nearest])
        )
    paired = spread(len(columns), min(_MOST_PAIRED, max(_LEAST_PAIRED, _PAIR_CELLS // len(sampled))))
    columns = columns[paired]
    yield _correlated("curved", real.curved(residuals[:, paired]), freedom[paired] - 1, columns, columns)
    if not part.graph.complete:
        yield from _edges(study, i, sampled, design, columns)


def _edges(
    study: ModelledStudy, i: int, sampled: Array, design: Regressors, columns: Array
) -> Iterator[tuple[str, Array, Measured]]:
    """Each column's residual on its boundary, against those of the columns beyond it."""
    part, values = study.layout.parts[i], study.cells[i].values.T
    boundaries = part.boundaries.take(part.units[columns])
    known, span = design.known, design.span()
    basis = span.axes.T
    residuals = np.zeros((len(columns), len(sampled)))
    freedom = np.zeros(len(columns))
    most = min(_MOST_REGRESSORS, len(sampled) // 3) - len(basis)
    for degree in np.unique(boundaries.sizes[boundaries.sizes <= most]):
        alike = np.flatnonzero(boundaries.sizes == degree)
        boundary_and_column = np.column_stack(
            [boundaries.take(alike).items.reshape(len(alike), degree), columns[alike]]
        )
        cells = values[boundary_and_column[:, :, None], sampled]
        usable = known & ~np.isnan(cells).any(axis=1, keepdims=True)
        units = dependence.unit_columns(cells, usable, centre=True)[0]
        frame, factor = stacked.qr(design.within(np.concatenate([basis * usable, units], axis=1), usable).mT)
        residuals[alike] = frame[:, :, -1] * (factor[:, -1, -1:] > 1e-6)
        freedom[alike] = usable.sum(axis=(1, 2)) - span.rank - degree
    # Another group's boundary may lie in this one, so there the other columns are taken as they are.
    others = design.standard_residuals(values[columns][:, sampled].T).T if part.grouped else residuals
    products = residuals @ others.T * part.unrelated(columns[:, None], columns)
    yield _correlated("far", products, freedom, columns, columns)
    # A faint dependence between all the pairs that share a neighbour, or between all pairs whatever.
    joined = part.graph.matrix[columns][:, columns]
    for kept in ((joined @ joined).toarray() > 0, not part.grouped):
        first, second = np.nonzero(np.triu(kept & (products != 0), 1))
        squares = products[first, second] ** 2 * freedom[first]
        if len(squares) < _LEAST_PAIRS:
            continue
        if squares.mean() > 1 + _EXCESS + _STANDARD_ERRORS * np.sqrt(2 / len(squares)):
            pairs = columns[np.column_stack([first, second])]
            named = squares >= np.sort(squares)[-min(len(squares) // 2, 50)]
            yield "near", 1.0 * ~named, Measured(squares, pairs, products[first, second])
            return
