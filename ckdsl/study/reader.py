"""A part's columns in the forms that the study needs, each read once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ckdsl.compiler.density.cache import derivation
from ckdsl.compute import components, packed, progress, scratch
from ckdsl.compute.arrays import Array, chunks
from ckdsl.compute.magnitudes import working_units
from ckdsl.compute.sampling import fixed_sample
from ckdsl.compute.workers import Workers, blas_threads
from ckdsl.data import Dataset, StateCodes
from ckdsl.design.terms import Variable
from ckdsl.errors import DataError
from ckdsl.genetics.linkage import thinned
from ckdsl.language.spec import PartSpec
from ckdsl.study import support

_INDICATORS = 8  # A label stands in correlations by so many indicators. Each more widens their matrix.
# Calls have at most five values, from 0 to 2 in halves, and shares stop at 1. Fifty markers show both.
_MOST_CALLS, _ABOVE_SHARES, _SAMPLED_MARKERS = 5, 1.5, 50


def are_dosages(dataset: Dataset, names: Sequence[str]) -> bool:
    """Whether these markers are from a file of dosages, or are numbers that fill the range from 0 to 2."""
    if dataset.file_of_dosages(names):
        return True
    columns = list(dataset.columns([names[j] for j in fixed_sample(len(names), _SAMPLED_MARKERS)]))
    if any(cells.dtype != float for cells in columns):
        return False
    values = np.unique(np.concatenate([cells.dropna() for cells in columns]))
    return bool(len(values) > _MOST_CALLS and values[0] >= 0 and _ABOVE_SHARES < values[-1] <= 2)


class Reader:
    """Reads a part's columns as state codes, real numbers or scores. It keeps the codes."""

    def __init__(self, dataset: Dataset, jobs: int) -> None:
        self._dataset, self._jobs = dataset, jobs
        self._coded: dict[str, StateCodes] = {}

    def codes(self, part: PartSpec, names: Sequence[str]) -> StateCodes:
        """The columns as state codes, packed on disk if they are many allele counts or dosages."""
        if names[0] not in self._coded:
            wants_calls = part.family.support == "states" and not part.dosages
            if wants_calls and (file := self._dataset.file_of_dosages(names)):
                raise DataError(
                    part.law.span.locate(
                        f"{file} is read as dosages, and this model is for calls. Declare markov(order = "
                        "estimated) with no states, or call the genotypes with `plink2 --make-bed`."
                    )
                )
            self._coded[names[0]] = self._packed(part, names) or support.codes(self._dataset, part, names)
        return self._coded[names[0]]

    def _packed(self, part: PartSpec, names: Sequence[str]) -> StateCodes | None:
        """Many allele counts or dosages go from their file to a scratch file, a few at a time."""
        dataset = self._dataset
        room = scratch.current()
        cells = dataset.rows * len(names)
        if room is None or cells <= packed.LEAST_CELLS or not (part.dosages or self._are_counts(part, names)):
            return None
        kind = packed.PackedDosages if part.dosages else packed.Packed
        path = dataset.holder(names[0]).source.path
        if path is None or not room.open(kind.column_bytes(dataset.rows) * len(names), cells, path):
            return None
        values: Any = kind.empty(dataset.rows, len(names))

        def copy(run: slice) -> list[Array]:
            as_words = part.family.support == "states" and not part.dosages
            words = dataset.words(names[run]) if as_words else None
            # Given the words, one column tells the labels of all, and whether the family allows them.
            with progress.listening(None):
                coded = support.codes(dataset, part, names[run][: None if words is None else 1])
            if words is None:
                values.write(run.start, coded.values)
                return coded.labels
            values.write_words(run.start, words)
            return coded.labels * len(words)

        runs = list(chunks(len(names), dataset.rows // 2))
        by_run = Workers(self._jobs).map(copy, runs, len(runs), "Reading columns")
        labels = [states for run_labels in by_run for states in run_labels]
        return StateCodes(values, labels, np.ones(len(names), bool))

    def _are_counts(self, part: PartSpec, names: Sequence[str]) -> bool:
        """Whether the columns are PLINK's calls, which the model takes in their order."""
        dataset = self._dataset
        scores = part.ordered is not False and part.states in (None, ("0", "1", "2"))
        return scores and dataset.remote(names, None) is not None and not dataset.file_of_dosages(names)

    def reals(self, part: PartSpec, names: Sequence[str]) -> tuple[Array, Array]:
        """The columns as real numbers after the family's transform, and the working units that they are in.

        A stated mean is in the data's own units, so its columns keep those.
        """
        if part.ranks:
            return support.scores_of_ranks(self._dataset.numbers(names)), np.ones(len(names))
        derived = derivation(part.family, part.mean is not None)
        values = support.reals(self._dataset, names, part.family, derived)
        units = working_units(values) if part.mean is None else np.ones(len(names))
        return (values if (units == 1).all() else values / units), units

    def scores(self, part: PartSpec, names: Sequence[str]) -> tuple[Array, Array]:
        """Numbers or codes that stand for the columns in correlations, and the column that each is for.

        A column of unordered labels has indicators of its commonest ones.
        """
        if part.family.support not in ("values", "states", "naturals"):
            return self.reals(part, names)[0], np.arange(len(names))
        if part.family.discrete:
            coded = self.codes(part, names)
            if part.ordered or (part.ordered is None and coded.ordered.all()):
                return coded.values, np.arange(len(names))
        blocks = []
        for name in names:
            cells = self._dataset.column(name)
            column = Variable.of(
                cells if part.ordered is None else cells.map(str, na_action="ignore").astype(object)
            )
            levels = np.arange(1, min(max(len(column.counts), 2), _INDICATORS + 1))
            blocks.append(
                1.0 * (column.levels[:, None] == levels)
                if column.numbers is None
                else column.numbers[:, None] / working_units(column.numbers)
            )
        return np.hstack(blocks), np.repeat(np.arange(len(names)), [block.shape[1] for block in blocks])

    def components(
        self, parts: Sequence[tuple[PartSpec, Sequence[str]]], count: int, workers: Workers
    ) -> tuple[Array, Array]:
        """The parts' leading principal components and eigenvalues. Codes along a chain are thinned first."""
        chosen = []
        # BLAS's threads would change the rounding, and so the clusters, with the machine or the setting.
        with blas_threads(1):
            for part, names in parts:
                values = self.scores(part, names)[0]
                chain = part.family.graph_option == "order" and values.dtype.kind != "f"
                chosen.append((values, thinned(values) if chain else np.arange(values.shape[1])))
            return components.leading(chosen, count, workers)
