"""Gaussian laws on a graph: made to a strength or fitted to data, and sampled through a banded factor."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from ckdsl.compiler.graph import Graph
from ckdsl.compute.arrays import Array
from ckdsl.errors import Error

_MOST_BAND_CELLS = 2e8  # The banded factor then takes 1.6 GB.
_MOST_DENSE_COLUMNS = 5_000  # A square matrix of them takes 200 MB, and its inverse their cube in time.
# Keeps a fit to collinear data positive definite. It only shapes simulated data, never a knockoff.
_SHRINKAGE = 1e-6


class GaussianLaw:
    """The law with this precision, up to the scale of each column, which is set to `spread`."""

    def __init__(
        self, precision: sparse.sparray, mean: Array | float = 0.0, spread: Array | float = 1.0
    ) -> None:
        size = precision.shape[0]
        self.mean = np.broadcast_to(mean, size)
        self._order = csgraph.reverse_cuthill_mckee(sparse.csr_array(precision), symmetric_mode=True)
        upper = sparse.triu(sparse.csr_array(precision)[self._order][:, self._order], format="coo")
        width = int((upper.col - upper.row).max())
        if (width + 1) * size > _MOST_BAND_CELLS:
            raise Error(
                f"This graph is too tangled to simulate with {size:,} columns. Simulate a smaller part."
            )
        band = np.zeros((width + 1, size))
        band[width + upper.row - upper.col, upper.col] = upper.data
        self._factor = linalg.cholesky_banded(band)
        self._scale = np.ones(size)
        # Past a few thousand columns the variances are estimated, which changes only the columns' units.
        exact = size <= _MOST_DENSE_COLUMNS
        probe = (
            np.eye(size) if exact else np.random.default_rng(0).standard_normal((1_000, size)) / 1_000**0.5
        )
        self._scale = spread / np.linalg.norm(self.colour(probe), axis=0)

    def colour(self, white: Array) -> Array:
        """Turn rows of independent standard normals into centred rows of this law."""
        solved = linalg.lapack.dtbtrs(self._factor, white.T)[0]
        return (solved[np.argsort(self._order)] * self._scale[:, None]).T

    def draw(self, rows: int, rng: np.random.Generator) -> Array:
        """Independent rows."""
        return self.mean + self.colour(rng.standard_normal((rows, len(self.mean))))


def with_strength(graph: Graph, strength: float, mean: Array | float) -> GaussianLaw:
    """AR(1) with correlation `strength` on a chain, and on a complete graph in declared order.

    On other graphs a column's partial correlations add up to about what they do on that chain.
    """
    if graph.complete:
        graph = Graph.of(graph.size, np.arange(graph.size - 1), np.arange(1, graph.size))
    degrees = graph.neighbours.sizes
    weights = -2 * strength / np.maximum(degrees[graph.edges].max(axis=1), 2)
    off_diagonal = sparse.coo_array((weights, tuple(graph.edges.T)), shape=(graph.size,) * 2)
    return GaussianLaw(
        off_diagonal + off_diagonal.T + sparse.diags_array(1.0 + strength**2 * (degrees > 1)), mean
    )


def fitted(graph: Graph, residuals: Array, mean: Array, spread: Array) -> GaussianLaw:
    """The maximum-likelihood law on the graph, from residuals of unit length."""
    if graph.band is not None:
        return GaussianLaw(_banded_precision(graph, residuals), mean, spread)
    if graph.size > _MOST_DENSE_COLUMNS:
        raise Error(f"Only a banded graph can be fitted with more than {_MOST_DENSE_COLUMNS:,} columns.")
    if graph.complete and graph.size >= len(residuals):
        raise Error(
            f"A dense model of {graph.size:,} columns cannot be fitted to {len(residuals):,} rows. Use a "
            "strength."
        )
    correlation = _correlation(residuals)
    precision = np.linalg.inv(correlation if graph.complete else _completed(graph, correlation))
    if not graph.complete:
        precision *= graph.matrix.toarray() + np.eye(graph.size)
    try:
        return GaussianLaw(sparse.csr_array(precision), mean, spread)
    except linalg.LinAlgError:
        raise Error(
            "The graph has too many edges to be fitted to these rows. Use a strength instead."
        ) from None


def _correlation(residuals: Array) -> Array:
    correlation = (1 - _SHRINKAGE) * (residuals.T @ residuals)
    np.fill_diagonal(correlation, 1)
    return correlation


def _banded_precision(graph: Graph, residuals: Array) -> sparse.sparray:
    """Each column regressed on its earlier neighbours."""
    columns, weights = [], []
    for column, neighbours in enumerate(graph.neighbours):
        columns.append(np.append(neighbours[neighbours < column], column))
        last = np.linalg.inv(_correlation(residuals[:, columns[-1]]))[-1]
        weights.append(last / np.sqrt(last[-1]))
    root = sparse.csr_array(
        (np.concatenate(weights), np.concatenate(columns), np.cumsum([0, *map(len, columns)]))
    )
    return root.T @ root


def _completed(graph: Graph, correlation: Array) -> Array:
    """The matrix that agrees on the edges and has zeros off them in its inverse (Speed and Kiiveri 1986)."""
    covariance = correlation.copy()
    for _ in range(500):
        largest_change = 0.0
        for column, neighbours in enumerate(graph.neighbours):
            row = (
                np.linalg.solve(covariance[np.ix_(neighbours, neighbours)], correlation[neighbours, column])
                @ covariance[neighbours]
            )
            row[column] = 1
            largest_change = max(largest_change, np.abs(row - covariance[column]).max())
            covariance[column] = covariance[:, column] = row
        if largest_change < 1e-8:
            break
    return covariance
