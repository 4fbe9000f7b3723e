"""A study's genotypes, as the compiler's guards look at them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import spread
from ckdsl.genetics.linkage import SAMPLED_PEOPLE, MarkerSample
from ckdsl.study.modelled import ModelledStudy


@dataclass(frozen=True, eq=False)
class StudyMarkers:
    """The markers of a `study`. Its largest part speaks for them all."""

    study: ModelledStudy

    @property
    def _part(self) -> int:
        return int(np.argmax([part.size for part in self.study.layout.parts]))

    def _sample(self, rows: Array) -> MarkerSample:
        codes = self.study.cells[self._part].values
        chromosomes = np.zeros(codes.shape[1], np.int64)
        return MarkerSample(lambda markers: codes[np.ix_(rows, markers)], rows, chromosomes, None)

    def three_genotypes(self) -> bool:
        """Counted on all the rows, as only those counts are part of the sufficient statistic."""
        ordered = self.study.layout.parts[self._part].ordered.all()
        return bool(ordered) and self._sample(np.arange(self.study.rows)).three_genotypes()

    def twinned(self, least: float) -> float:
        """At the finest of the model's widths, where twins fall apart most often."""
        layout = self.study.layout
        finest = [layout.units, *layout.windows.values()][-1].of[layout.span(self._part)]
        return self._sample(spread(self.study.rows, SAMPLED_PEOPLE)).twinned(finest, least)
