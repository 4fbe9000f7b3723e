"""Markov chains on the data sets that share one part's sufficient statistic.

Each step is reversible, so the steps in the opposite order are the chain run backwards.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import fft

from ckdsl.compiler import colouring
from ckdsl.compiler.folds import assemble, separate
from ckdsl.compiler.part import Part
from ckdsl.compute import dependence
from ckdsl.compute.arrays import Array, Ragged
from ckdsl.compute.cells import Covariates
from ckdsl.compute.regressors import Regressors
from ckdsl.diagnostics.regression import gaussian_sweep
from ckdsl.runtime import streams
from ckdsl.runtime.sampler import KERNELS

# The test is exact for any lengths. Longer runs cost time, and gain power as the copies move further.
_SWEEPS, _TABLE_STEPS = 4, 40


class GaussianChain:
    """A chain that rotates the residuals of a Gaussian part at random.

    A component that is a clique is rotated whole; other columns or groups one at a time (Lin et al. 2023).
    `start` is the data less its mean and at unit scale, which changes no test and keeps rounding small.
    """

    def __init__(self, part: Part, cells: Covariates) -> None:
        present = ~np.isnan(cells.values.T)
        shifted = cells.values.T - (0 if part.mean is None else part.mean[:, None])
        scaled = dependence.unit_columns(shifted, present, centre=part.mean is None)[0]
        self.start = np.asfortranarray(np.where(present, scaled, np.nan).T)
        self.design = np.ascontiguousarray(cells.design.T)
        self._regressors = regressors = cells.regressors
        self.levels = np.empty(0, np.int64) if regressors.sets is None else regressors.sets.codes
        labels = part.graph.components()
        sizes = np.bincount(labels)
        is_clique = sizes > 2
        if not part.graph.complete:
            is_clique &= np.bincount(labels, part.graph.neighbours.sizes) == sizes * (sizes - 1)
        alone = part.members.sizes[part.units] == 1
        self._groups: list[tuple[Array, Array]] = []
        if not part.graph.complete:
            is_clique &= np.bincount(labels, ~alone) == 0
            sizeable = np.flatnonzero(part.members.sizes > 1)
            self._groups = list(zip(part.members.take(sizeable), part.boundaries.take(sizeable), strict=True))
        outside_cliques = np.flatnonzero(~is_clique[labels])
        self._singles = outside_cliques[alone[outside_cliques]]
        # Within a clique nothing is missing from the graph, so its columns are tested on their own.
        boundaries = (
            part.boundaries.take(part.units[outside_cliques]) if len(outside_cliques) else Ragged.of([])
        )
        self.neighbours = Ragged.from_pairs(outside_cliques[boundaries.owners], boundaries.items, part.size)
        self._cliques = []
        for columns in Ragged.from_labels(labels).take(np.flatnonzero(is_clique)):
            rows = np.flatnonzero((cells.strata >= 0) & present[columns].all(axis=0))
            self._cliques.append((np.ix_(rows, columns), _Rotation(regressors.on(rows))))

    def run(self, values: Array, rng: np.random.Generator, *, backwards: bool) -> Array:
        """A copy of `values` after one run of the chain, forwards or `backwards`."""
        values = values.copy(order="F")
        for cells, rotation in self._cliques:
            values[cells] = rotation(values[cells], rng, backwards)
        for members, boundary in self._groups[::-1] if backwards else ():
            self._rotate_group(values, members, boundary, rng, backwards)
        order = np.tile(self._singles[:: -1 if backwards else 1], _SWEEPS)
        state, unwanted = streams.stream(int(rng.integers(2**62)), 0), np.empty((0, 0))
        starts, items = self.neighbours.starts, self.neighbours.items
        gaussian_sweep(values.T, self.design, self.levels, starts, items, order, state, unwanted)
        for members, boundary in () if backwards else self._groups:
            self._rotate_group(values, members, boundary, rng, backwards)
        return values

    def _rotate_group(
        self, values: Array, members: Array, boundary: Array, rng: np.random.Generator, backwards: bool
    ) -> None:
        regressors, group = self._regressors.beside(values[:, boundary]), values[:, members]
        rows = np.flatnonzero(regressors.known & ~np.isnan(group.sum(axis=1)))
        values[np.ix_(rows, members)] = _Rotation(regressors.on(rows))(group[rows], rng, backwards)


class _Rotation:
    """Random rotations of the rows that fix some `regressors`."""

    def __init__(self, regressors: Regressors) -> None:
        self._sets, axes = regressors.sets, regressors.span().axes
        self._free = np.delete(np.arange(len(axes)), [] if self._sets is None else self._sets.firsts)
        self._reflections = _reflections(self._reflected(axes)[self._free])

    def _reflected(self, cells: Array) -> Array:
        """With the levels' means in rows of their own, which stay where they are."""
        return cells if self._sets is None else self._sets.reflected(cells.T).T

    def __call__(self, cells: Array, rng: np.random.Generator, backwards: bool) -> Array:
        if len(self._free) <= len(self._reflections[1]):
            return cells
        cells = self._reflected(cells).copy()
        cells[self._free] = _rotated(cells[self._free], self._reflections, rng, backwards)
        return self._reflected(cells)


def _reflections(basis: Array) -> tuple[Array, Array]:
    """Y and T such that I - Y T Yᵀ is orthogonal, and its first columns span the `basis`."""
    if not basis.size:
        return basis, np.empty((0, 0))
    packed, scales = np.linalg.qr(basis, mode="raw")
    vectors = (np.tril(packed.T, -1) + np.eye(*basis.shape)) * (scales != 0)
    return vectors, np.linalg.inv(np.triu(vectors.T @ vectors, 1) + np.diag(1 / np.where(scales, scales, 1)))


def _rotated(
    cells: Array, reflections: tuple[Array, Array], rng: np.random.Generator, backwards: bool
) -> Array:
    """A random rotation of the rows that fixes the design, or its inverse.

    It is made of random signs, a shuffle and a cosine transform.
    """
    vectors, middle = reflections
    cells = cells - vectors @ (middle.T @ (vectors.T @ cells))
    free = cells[len(middle) :]
    for _ in range(2):
        signs = rng.choice([-1.0, 1.0], (len(free), 1))
        order = rng.permutation(len(free))
        free = fft.idct(free, axis=0, norm="ortho") if backwards else free
        free = free[order] * signs
        free = free if backwards else fft.dct(free, axis=0, norm="ortho")
    cells[len(middle) :] = free
    return cells - vectors @ (middle @ (vectors.T @ cells))


class DiscreteChain:
    """A chain that redraws a discrete part, one colour class of units at a time.

    Lone columns of a pairwise field use the refined move, so that three-way tables change.
    """

    def __init__(self, part: Part, cells: Covariates) -> None:
        self.start, self._cells = cells.values, cells
        single = replace(part, copies=1)
        colours = colouring.colour(part.unit_graph)
        folds = [separate(single, colours == colour) for colour in range(colours.max() + 1)]
        kernel = "refined" if part.derived.coupling == "edge" and not part.grouped else "permutation"
        self._plan = assemble(
            single, folds, 2 * len(folds), equal=True, algorithm="blocking", kernel=kernel, steps=_TABLE_STEPS
        )

    def run(self, values: Array, rng: np.random.Generator, *, backwards: bool) -> Array:
        """A copy of `values` after one run of the chain, forwards or `backwards`."""
        plan = self._plan
        rows = np.arange(len(values))
        for fold in plan.folds[:: -1 if backwards else 1] * (_SWEEPS if len(plan.folds) > 1 else 1):
            prepared = KERNELS[plan.kernel](replace(self._cells, values=values), rows, fold, plan)
            values = values.copy(order="F")
            prepared.draw([values], int(rng.integers(2**62)))
        return values
