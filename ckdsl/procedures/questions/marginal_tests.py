"""The test of each column by itself, in any study."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.compute.workers import Workers, blas_threads
from ckdsl.inference.marginal_tests import ColumnFits, MarginalFit
from ckdsl.inference.regression.null_fits import WEAK
from ckdsl.procedures.interface import UnitTests, Wanted
from ckdsl.responses import Response
from ckdsl.responses.regression import maximise
from ckdsl.study.columnwise import Columnwise
from ckdsl.study.conditions import filled, regressors
from ckdsl.study.rows import RowDesign, cluster_codes
from ckdsl.study.study import Study

# The rows' dependence is estimated from so many columns.
_SAMPLED_COLUMNS = 20
# A confounder that is a number gets a spline if there are so many rows for each such one.
_ROWS_PER_CURVE = 40


@dataclass(frozen=True, eq=False)
class MarginalEvidence:
    """The `fits` of the features of `Columnwise`, with their `covariates`, `levels` and whether `logged`.

    `gaps` counts the missing cells of each.
    """

    fits: ColumnFits
    covariates: Array
    levels: list[str]
    logged: Array
    gaps: Array
    p_values: Array

    def best(self, owners: Array) -> Array:
        """Of the features of each owner, counted from 0, the one with the smallest p-value."""
        order = np.lexsort((self.p_values, owners))
        return order[np.unique(owners[order], return_index=True)[1]]


def are_classes(response: Response) -> bool:
    """Whether it is classes with no order, between which a column's mean can be compared."""
    return response.labels and not response.ranked


@dataclass(frozen=True, eq=False)
class MarginalTests:
    """Of the `columns`, in `units`, beside the `given` features (q, rows) and with the `rows` as they arose.

    `shifts` are added to some covariates, in their own standard deviations, to plant signals.
    """

    columns: Columnwise
    units: Array
    given: Array
    rows: RowDesign
    shifts: Mapping[int, Array] = field(default_factory=dict)
    _last: list[tuple[Response, MarginalEvidence]] = field(default_factory=list, init=False)

    @classmethod
    def of(cls, study: Study) -> MarginalTests:
        """Those of a study. Inferred families are its clusters."""
        confounders, rows, size = study.confounders, study.design, study.labeled_rows
        named = {**confounders.given, **confounders.adjust}
        named = {name: cells[study.labeled] for name, cells in named.items() if name != rows.matched}
        numbers = [name for name, cells in named.items() if cells.dtype == float]
        roomy = size >= _ROWS_PER_CURVE * len(numbers)
        given = regressors(named, size, intercept=True, smooth=numbers if roomy else confounders.smooth)
        features = [filled(given.values), confounders.components[study.labeled], *study.time_features]
        if confounders.families is not None:
            family = pd.Series(confounders.families[study.labeled])
            rows = replace(rows, clusters={"family": cluster_codes(family.where(family >= 0))})
        return cls(Columnwise(study), study.layout.units.of, np.column_stack(features).T, rows)

    def targets(self, response: Response) -> Array:
        """(k, rows): classes' indicators or a measurement, or else the slopes of the fit on the given."""
        if are_classes(response) or response.gaussian_noise:
            return response.contrasts().T
        spreads = self.given.std(axis=1)
        given = (self.given - self.given.mean(axis=1, keepdims=True))[spreads > 0] / spreads[
            spreads > 0, None
        ]
        design = self.rows.centre(np.vstack([np.ones(len(response.values)), given]))
        fit = maximise(self.rows.likelihoods(response)[0], design, np.append(1e-9, np.full(len(given), WEAK)))
        weights = np.maximum(self.rows.row_weights, 1e-300)
        return (fit.likelihood.at(fit.predictor).residuals / weights)[None]

    def evidence(self, response: Response) -> MarginalEvidence:
        """Fit every column. The effects ask for the same again, so the last is kept."""
        if self._last and self._last[0][0] is response:
            return self._last[0][1]
        sampled = fixed_sample(len(self.units), _SAMPLED_COLUMNS if self.rows.dependent else 1).tolist()
        fits, about = [], []
        with blas_threads(1):
            fit = MarginalFit(self.targets(response), self.given, self.rows, self.columns.of(sampled).values)
            for run in self.columns:
                values = run.values.copy() if self.shifts else run.values
                for place in np.flatnonzero(np.isin(run.covariates, list(self.shifts))):
                    values[place] += self.shifts[run.covariates[place]] * np.nanstd(values[place])
                fits.append(fit.fit(values))
                about.append((run.covariates, run.levels, run.logged, np.isnan(values).sum(axis=1)))
        covariates, levels, logged, gaps = map(np.concatenate, zip(*about, strict=True))
        joined = ColumnFits.joined(fits)
        self._last[:] = [
            (response, MarginalEvidence(joined, covariates, levels.tolist(), logged, gaps, joined.p_values()))
        ]
        return self._last[0][1]

    def test(
        self, response: Response, seed: int, workers: Workers, wanted: Wanted | None = None
    ) -> UnitTests:
        """Test every unit, with Bonferroni's correction for its features. The seed has no part."""
        evidence = self.evidence(response)
        fits, owners = evidence.fits, self.units[evidence.covariates]
        best, features = evidence.best(owners), np.bincount(owners, fits.testable)
        slopes = fits.slopes[best]
        if are_classes(response):
            # Between more than two classes it is the range of their means.
            means = np.column_stack([np.zeros(len(best)), slopes])
            sizes = slopes[:, 0] if slopes.shape[1] == 1 else np.ptp(means, axis=1)
        else:
            sizes = np.sign(slopes[:, 0]) * np.sqrt(
                fits.explained[best] / np.maximum(fits.total[best], 1e-300)
            )
        directed = (slopes.shape[1] == 1) & (np.bincount(evidence.covariates)[evidence.covariates[best]] == 1)
        return UnitTests(
            p_values=np.minimum(1, evidence.p_values[best] * np.maximum(features, 1)),
            testable=features > 0,
            direction=(np.sign(sizes) * directed).astype(np.int64),
            lead=evidence.covariates[best],
            columns={"difference" if are_classes(response) else "correlation": sizes},
            notes=tuple(_scale_note(evidence)),
        )


def _scale_note(evidence: MarginalEvidence) -> list[str]:
    if not (logged := int(evidence.logged.sum())):
        return []
    return [
        f"{logged:,} of the columns are skewed amounts, and were tested as their log2, with a 0 as half of "
        "the least amount. That choice did not read the response."
    ]
