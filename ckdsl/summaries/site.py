"""`summarise`: from one site's rows to sums that give away none of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ckdsl import __version__
from ckdsl.compute import arguments, memory, threads
from ckdsl.compute.arrays import Array
from ckdsl.data.files import label_of
from ckdsl.errors import DataError, count, did_you_mean, listing
from ckdsl.language.spec import Spec
from ckdsl.summaries import coding as codings
from ckdsl.summaries.coding import Coding, UnknownLevels
from ckdsl.summaries.file import is_summary
from ckdsl.summaries.matching import level_name, require_same_columns, require_same_response
from ckdsl.summaries.models import is_additive, summable
from ckdsl.summaries.moments import SummedFeatures
from ckdsl.summaries.reading import open_rows
from ckdsl.summaries.screening import screened
from ckdsl.summaries.sums import (
    COVARIATE,
    FEWEST_ROWS,
    LABEL,
    ROWS_PER_FEATURE,
    SiteSums,
    feature_count,
    spans,
)

# The matrix of the cross-products is held about so many times.
_COPIES = 16
# At most this share of the rows is left out to keep another site's knots. More would change what it studies.
_MOST_BEYOND = 0.1


def summarise(spec: Spec, data: Any, like: SiteSums | None, jobs: int | None) -> tuple[SiteSums, list[str]]:
    """The sums of the `data`, coded `like` another summary if any, and warnings for the site alone."""
    if any(map(is_summary, arguments.listed(data))):
        raise DataError(
            "summarise takes a site's rows, and this is a summary. To follow its coding, use --like."
        )
    if like is not None and like.response is None:
        raise DataError(
            "A summary from a bare covariance has no knots or levels to follow. Leave out --like."
        )
    site = _Site(summable(spec), data, like, jobs)
    with threads.working(site.study.jobs):
        summed = site.summed()
        checks = screened(site.study, site.coding, codings.recounted(site.rows.sample.cells, site.recounted))
    deviations, correlations = summed.spread()
    response = site.rows.sample.response
    sums = SiteSums(
        rows=summed.rows,
        columns=site.coding,
        means=summed.means,
        deviations=deviations,
        correlations=correlations,
        version=__version__,
        rests_on="response" if is_additive(spec) else "covariates",
        response={
            key: response[key] for key in ("name", "kind", "inferred", "levels", "scale") if key in response
        },
        checks=checks,
        gaps=summed.rows + len(site.beyond) < site.labeled_rows,
        filtered_on=tuple(kept.column.text for kept in spec.rows.where),
        left_out=site.study.left_out,
    )
    warnings = list(site.rows.warnings)
    if sums.gaps:
        warnings.append(
            "Only complete rows are summed, which leaves out "
            f"{site.labeled_rows - sums.rows - len(site.beyond):,} of the {site.labeled_rows:,} that have a "
            f"response.{site.emptiest}"
        )
    if site.beyond:
        warnings.append(
            f"The first site's knots for {listing(sorted(site.thin_curves))} lie at the edge of this site's "
            f"values, so the sums leave out {count(len(site.beyond), 'row')} that a curve would give away."
        )
    return sums, warnings


class _Site:
    """A site's `rows` and their `coding`, which is its own unless it is to be `like` another's.

    `beyond` numbers the complete rows that are left out, as the `thin_curves` would give them away.
    """

    def __init__(self, spec: Spec, data: Any, like: SiteSums | None, jobs: int | None) -> None:
        self.rows = open_rows(spec, data, jobs)
        self.study, self._like = self.rows.sample.procedure.study, like
        self._name = self.study.dataset.origin(self.study.layout.columns.covariates[0])
        self.coding, self.labeled_rows = codings.own_coding(self.rows), 0
        self.recounted: list[str] = []
        self.beyond: list[int] = []
        self.thin_curves: set[str] = set()
        if like is not None and like.response is not None:
            self._first = label_of(like.path) if like.path else "the first summary"
            require_same_columns(self.coding, self._name, like.columns, self._first)
            require_same_response(self.rows.sample.response, self._name, like.response, self._first)
            self.recounted = codings.counted_otherwise(self.coding, like.columns, self._first)
            self.coding = codings.following(self.coding, like.columns)

    @property
    def emptiest(self) -> str:
        """A sentence on the columns that cost rows, if any do."""
        names = codings.emptiest(self.coding, self.rows.sample.cells)
        return names and f" The emptiest columns are {names}; 'except' leaves them out."

    def _blocks(self) -> Iterator[Array]:
        """The features of the complete rows but those `beyond`. It counts the rows and the classes."""
        self.labeled_rows, start = 0, 0
        self._classes = np.zeros(len(self.rows.sample.response["levels"] or ()))
        for cells in self.rows.batches():
            self.labeled_rows += len(cells[self.coding[-1].name])
            for block in codings.features(self.coding, codings.recounted(cells, self.recounted)):
                numbers, start = start + np.arange(block.shape[1]), start + block.shape[1]
                block = block[:, ~np.isin(numbers, self.beyond)] if self.beyond else block
                self._classes += (block[-1] == np.arange(len(self._classes))[:, None]).sum(axis=1)
                yield block

    def summed(self) -> SummedFeatures:
        """Sum the rows, or refuse them. That starts again if the coding has to change."""
        whole = codings.complete(self.coding, self.rows.sample.cells)
        while True:
            self._require_rows(round(whole.sum() / self.rows.share))
            try:
                summed = SummedFeatures(self._blocks(), sum(column.size for column in self.coding))
            except UnknownLevels as unknown:
                self.coding = self._with_levels(unknown.name, unknown.levels)
                continue
            self._require_rows(summed.rows)
            self._require_common_levels(summed)
            if not self._singles_out_rows(summed, whole):
                return summed

    def _singles_out_rows(self, summed: SummedFeatures, whole: Array) -> bool:
        """Whether the sums would give some rows away, but will not once they are summed again.

        If only curves do that, the first site takes a knot less. Another site has to keep the knots, which
        may lie at the edge of its own values, so it leaves out the few rows out there. That reads only the
        columns that have curves, on which the guarantee conditions.
        """
        owners = np.repeat(np.arange(len(self.coding)), [column.size for column in self.coding])
        if not (found := summed.resting_on_few(self._blocks(), owners)).rows:
            return False
        curved = np.array([bool(column.knots) for column in self.coding])[owners]
        bends = curved & (np.diff(owners, prepend=-1) == 0)
        if (of_lines := summed.resting_on_few(self._blocks(), np.where(bends, -1, owners))).rows:
            raise self._refusal(of_lines.columns)
        if self._like is None:
            self.coding = self._straighter(found.columns, whole)
            return True
        tails = summed.resting_on_few(self._blocks(), np.where(curved, owners, -1))
        if not tails.rows or len(self.beyond) + len(tails.rows) > _MOST_BEYOND * summed.rows:
            remedy = (
                " For a curve, summarise this site first and the others --like it, or use effects = linear."
            )
            raise self._refusal(found.columns, remedy)
        kept = np.delete(np.arange(summed.rows + len(self.beyond)), self.beyond)
        self.beyond += kept[list(tails.rows)].tolist()
        self.thin_curves.update(self.coding[j].name for j in tails.columns)
        return True

    def _require_rows(self, rows: int) -> None:
        size = feature_count(self.coding)
        widest = max(self.coding, key=lambda column: column.freedom)
        many_levels = f" '{widest.name}' alone has {widest.size:,} levels." * (
            widest.freedom > size / 2 > 1 and widest.shape == LABEL
        )
        if rows < (needed := max(ROWS_PER_FEATURE * size, FEWEST_ROWS)):
            curves = self._like is not None and any(column.knots for column in self.coding)
            remedy = (
                "Summarise this site first and the others --like it, use effects = linear, t"
                if curves
                else "T"
            )
            raise DataError(
                f"{self._name} has {count(rows, 'complete row')}, and a summary of {count(size, 'feature')} "
                f"needs {needed:,}: with fewer than {ROWS_PER_FEATURE} for each, its sums would say too much "
                f"of single rows.{many_levels} {remedy}est fewer columns, or join this site's rows to "
                f"another's.{self.emptiest}"
            )
        if (memory_needed := _COPIES * 8 * size**2) > memory.available():
            raise DataError(
                f"The sums of {count(size, 'feature')} need about {memory_needed / 2**30:,.0f} GB of memory."
                f"{many_levels} Use effects = linear, or fewer columns."
            )

    def _with_levels(self, name: str, levels: list[str]) -> Coding:
        """The coding with `levels` that a sample lacked. Those that the first site lacks are refused."""
        column = next(column for column in self.coding if column.name == name)
        known = [level for level in column.levels if level is not None]
        if self._like is not None and column.role == COVARIATE:
            raise DataError(
                f"{self._name}, column '{name}': {self._first} does not have the level "
                f"{listing(list(map(level_name, levels)))}.{did_you_mean(levels[0], known)} Its levels are "
                f"{listing(known, 10)}. Spell them alike or merge them, summarise first a site that has them "
                "all, or name the column in 'given'."
            )
        wider = replace(column, levels=(*sorted([*known, *levels]), *[None] * (None in column.levels)))
        return tuple(wider if each is column else each for each in self.coding)

    def _require_common_levels(self, summed: SummedFeatures) -> None:
        places, counts = spans(self.coding), summed.means * summed.rows
        labels = [
            (each.name, each.levels, counts[places[each.name]]) for each in self.coding if each.shape == LABEL
        ]
        labels.append((self.coding[-1].name, self.rows.sample.response["levels"] or (), self._classes))
        for name, levels, sizes in labels:
            named = zip(levels, sizes.round(), strict=True)
            if rare := [
                f"{level_name(level)} ({size:.0f})" for level, size in named if 0 < size < FEWEST_ROWS
            ]:
                raise DataError(
                    f"{self._name}, column '{name}': a level with under {FEWEST_ROWS} complete rows would "
                    f"give those rows away: {listing(rare)}. Merge it with another level at every site, "
                    "leave out its rows with 'rows where', or leave out the column."
                )

    def _straighter(self, columns: set[int], whole: Array) -> Coding:
        """The coding with a knot less in the curves of these `columns`."""
        cells = self.rows.sample.cells
        fewer = {
            each.name: codings.knots(np.sort(cells[each.name].to_numpy()[whole]), each.size - 1)
            for j, each in enumerate(self.coding)
            if j in columns and each.knots
        }
        if not fewer:
            raise self._refusal(columns)
        return tuple(replace(each, knots=fewer.get(each.name, each.knots)) for each in self.coding)

    def _refusal(self, columns: set[int], remedy: str = "") -> DataError:
        names = listing([self.coding[j].name for j in sorted(columns)])
        return DataError(
            f"{self._name}: a feature of {names} rests on under {FEWEST_ROWS} rows, which the sums would "
            "give away. That comes of a rare or a far value, or of columns that differ in only a few rows. "
            f"Leave out such a column or those rows, or transform it.{remedy}"
        )
