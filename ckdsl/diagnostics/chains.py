"""Markov chains on the data sets that share one part's sufficient statistic.

Each step is reversible, so the steps in the opposite order are the chain run backwards.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ckdsl import dependence
from ckdsl.arrays import Array, Ragged
from ckdsl.cells import Covariates
from ckdsl.compiler import colouring
from ckdsl.compiler.folds import assemble, separate
from ckdsl.compiler.part import Part
from ckdsl.diagnostics.regression import gaussian_sweep
from ckdsl.runtime import streams
from ckdsl.runtime.gaussian import haar_frame
from ckdsl.runtime.sampler import KERNELS

_SWEEPS = 4
_TABLE_STEPS = 40


class GaussianChain:
    """A component that is a clique is redrawn whole; other columns one at a time (Lin et al. 2023).

    `start` is the data less its mean and at unit scale, which changes no test and keeps rounding small.
    """

    def __init__(self, part: Part, cells: Covariates) -> None:
        present = ~np.isnan(cells.values.T)
        shifted = cells.values.T - (0 if part.mean is None else part.mean[:, None])
        self.start = np.asfortranarray(
            np.where(
                present, dependence.unit_columns(shifted, present, centre=part.mean is None)[0], np.nan
            ).T
        )
        self.design = np.ascontiguousarray(cells.design.T)
        labels = part.graph.components()
        sizes = np.bincount(labels)
        whole = sizes > 2
        if not part.graph.complete:
            whole &= np.bincount(labels, part.graph.neighbours.sizes) == sizes * (sizes - 1)
        self._singles = np.flatnonzero(~whole[labels])
        # Within a clique nothing is missing from the graph, so its columns are judged on their own.
        lists = part.graph.neighbours.take(self._singles) if len(self._singles) else Ragged.of([])
        self.neighbours = Ragged.from_pairs(self._singles[lists.owners], lists.items, part.size)
        self._cliques = []
        for columns in Ragged.from_labels(labels).take(np.flatnonzero(whole)):
            rows = np.flatnonzero((cells.strata >= 0) & present[columns].all(axis=0))
            basis = dependence.design_basis(cells.design[rows])
            rest = dependence.residual(self.start[np.ix_(rows, columns)], basis)
            rest *= np.linalg.norm(rest, axis=0) > dependence.TOLERANCE
            frame = dependence.span(rest)[0]
            self._cliques.append(
                (np.ix_(rows, columns), basis, self.start[np.ix_(rows, columns)] - rest, frame.T @ rest)
            )

    def run(self, values: Array, rng: np.random.Generator, *, backwards: bool) -> Array:
        values = values.copy(order="F")
        for cells, basis, fitted, factor in self._cliques:
            values[cells] = (
                fitted + haar_frame(rng.standard_normal((len(basis), len(factor))), basis) @ factor
            )
        order = np.tile(self._singles[:: -1 if backwards else 1], _SWEEPS)
        state = streams.stream(int(rng.integers(2**62)), 0)
        gaussian_sweep(
            values.T,
            self.design,
            self.neighbours.starts,
            self.neighbours.items,
            order,
            state,
            np.empty((0, 0)),
        )
        return values


class DiscreteChain:
    """One colour class at a time. Pairwise fields use the refined move, so three-way tables change."""

    def __init__(self, part: Part, cells: Covariates) -> None:
        self.start, self._cells = cells.values, cells
        single = replace(part, units=np.arange(part.size))
        colours = colouring.colour(part.graph)
        folds = [separate(single, colours == colour) for colour in range(colours.max() + 1)]
        kernel = "refined" if part.derived.coupling == "edge" else "permutation"
        self._plan = assemble(
            single, folds, 2 * len(folds), equal=True, algorithm="blocking", kernel=kernel, steps=_TABLE_STEPS
        )

    def run(self, values: Array, rng: np.random.Generator, *, backwards: bool) -> Array:
        plan, rows = self._plan, np.arange(len(values))
        for fold in plan.folds[:: -1 if backwards else 1] * (_SWEEPS if len(plan.folds) > 1 else 1):
            prepared = KERNELS[plan.kernel](replace(self._cells, values=values), rows, fold, plan)
            values = values.copy(order="F")
            prepared.draw([values], int(rng.integers(2**62)))
        return values
