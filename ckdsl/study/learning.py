"""The graphs and groups that a model leaves to the data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ckdsl.compiler import estimate
from ckdsl.compiler.density.derivation import Derivation
from ckdsl.compiler.part import Part, known_mean
from ckdsl.compute.arrays import Array, Ragged, chunks
from ckdsl.compute.components import standard
from ckdsl.language.spec import GroupSpec, PartSpec
from ckdsl.study.conditions import Confounders
from ckdsl.study.reader import Reader


class DataEstimator:
    """Estimates from the data the graphs and groups that a layout asks for."""

    def __init__(self, reader: Reader, confounders: Confounders, copies: int) -> None:
        self._reader, self._confounders, self._copies = reader, confounders, copies

    def _residuals(
        self, part: PartSpec, derived: Derivation, names: Sequence[str], *, dense: bool = False
    ) -> Array:
        mean = known_mean(part, derived)
        values = self._reader.reals(part, names)[0] - np.array(mean or 0.0)
        return self._confounders.design(mean is not None, components=not dense).standard_residuals(values)

    def _strengths(
        self, part: PartSpec, derived: Derivation, names: Sequence[str], *, dense: bool = False
    ) -> Array:
        """The columns' absolute correlations."""
        if derived.transform:
            residuals = self._residuals(part, derived, names, dense=dense)
            return np.abs(residuals.T @ residuals)
        return _score_correlations(self._reader, part, names)

    def edges(self, part: PartSpec, derived: Derivation, names: Sequence[str], kind: str) -> Array:
        """The edges (edges, 2) of an estimated graph: a spanning tree if `kind` is `tree`."""
        if len(names) > estimate.MOST_SQUARE and kind == "tree" and derived.transform:
            return estimate.wide_spanning_tree(self._residuals(part, derived, names))
        if len(names) > estimate.MOST_COLUMNS:
            raise part.graph.span.error(
                f"A graph can be estimated for {estimate.MOST_COLUMNS:,} columns at most. Declare it instead."
            )
        if kind == "tree":
            return estimate.spanning_tree(self._strengths(part, derived, names))
        return estimate.estimate_edges(self._residuals(part, derived, names))

    def clusters(self, part: Part, rule: GroupSpec) -> Array:
        """A label for each column, the same for those that are strongly correlated.

        Under a declared graph only its edges are consulted, so that no swap changes the groups.
        """
        # A fold of half the rows must hold a group's copies and its boundary.
        most = part.size
        if part.rotates and not part.graph.complete:
            most = max(2, self._confounders.rows // (3 * (self._copies + 1)))
        chain = part.spec.family.graph_option == "order"
        if part.rotates and part.spec.graph.kind == "tree" and part.size > estimate.MOST_SQUARE:
            return self._within_branches(part, rule.size, most)
        learned = part.estimated and not chain and part.size <= estimate.MOST_COLUMNS
        if part.size > 1 and (learned or (part.graph.complete and part.rotates)):
            _require_few(part.size, rule)
            strengths = self._strengths(part.spec, part.derived, part.names, dense=part.graph.complete)
            return by_average(strengths, rule.size, most)
        edges = part.graph.edges
        if part.graph.band:
            edges = edges[edges[:, 1] - edges[:, 0] == 1]
        return _along_edges(part.size, edges, self._on_edges(part, edges), rule.size, most)

    def _within_branches(self, part: Part, least: float, most: int) -> Array:
        """Average linkage in a wide tree. It joins no columns that the tree's strong edges leave apart."""
        edges, strengths = part.graph.edges, self._on_edges(part, part.graph.edges)
        strong = edges[strengths >= least].astype(np.int32)
        joined = sparse.coo_array((np.ones(len(strong)), tuple(strong.T)), shape=(part.size, part.size))
        labels = _along_edges(part.size, edges, strengths, least, most)
        residuals = self._residuals(part.spec, part.derived, part.names)
        for members in Ragged.from_labels(connected_components(joined, directed=False)[1]):
            if 2 < len(members) <= estimate.MOST_SQUARE:
                clusters = by_average(np.abs(residuals[:, members].T @ residuals[:, members]), least, most)
                labels[members] = members[clusters - 1]
        return labels

    def _on_edges(self, part: Part, edges: Array) -> Array:
        if part.rotates:
            cells = self._residuals(part.spec, part.derived, part.names)
        else:
            cells = self._reader.codes(part.spec, part.names).values
        strengths = np.empty(len(edges))
        for run in chunks(len(edges), len(cells)):
            first, second = (cells[:, ends] for ends in edges[run].T)
            if not part.rotates:
                both = (first >= 0) & (second >= 0)
                first, second = (standard(np.where(both, codes, np.nan)) for codes in (first, second))
            strengths[run] = np.abs(np.einsum("ie,ie->e", first, second, dtype=np.float64))
        # Rounding error must not break a tie in one way for the data and in another after a swap.
        return strengths.round(5)


def correlated_groups(reader: Reader, part: PartSpec, names: Sequence[str], rule: GroupSpec) -> Array:
    """A label for each of some columns that have no model, the same for those that correlate strongly."""
    if len(names) == 1:
        return np.zeros(1, np.int64)
    _require_few(len(names), rule)
    return by_average(_score_correlations(reader, part, names), rule.size, len(names))


def _require_few(columns: int, rule: GroupSpec) -> None:
    if columns > estimate.MOST_COLUMNS:
        raise rule.span.error(f"Up to {estimate.MOST_COLUMNS:,} columns can be clustered. Use another rule.")


def _score_correlations(reader: Reader, part: PartSpec, names: Sequence[str]) -> Array:
    return column_correlations(*reader.scores(part, names))


def column_correlations(values: Array, owners: Array) -> Array:
    """The absolute correlations of the columns that are the `owners` of these `values`.

    Between labels, it is the root of their indicators' squared correlations, summed and shared out.
    """
    cells = standard(np.asarray(values))
    by_column = sparse.csr_array((np.ones(len(owners), np.float32), (owners, np.arange(len(owners)))))
    squares = by_column @ (by_column @ np.square(cells.T @ cells)).T
    widths = np.bincount(owners).astype(np.float32)
    return np.minimum(np.sqrt(squares / np.minimum.outer(widths, widths)), 1)


def by_average(strengths: Array, least: float, most: int) -> Array:
    """Clusters by average linkage.

    The tree is cut at the correlation `least`, and lower where a cluster would pass `most` columns.
    """
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import squareform

    merges = hierarchy.linkage(np.maximum(1 - squareform(strengths, checks=False), 0).round(9), "average")
    merges[:, 2] = np.where(merges[:, 3] > most, 2, merges[:, 2])
    return hierarchy.fcluster(merges, 1 - least, "distance")


def _along_edges(size: int, edges: Array, strengths: Array, least: float, most: int) -> Array:
    """Clusters that grow along the edges, of which the strongest join first.

    Correlations multiply along a path, and over a whole cluster they may come to `least` squared, which is
    `least` from its middle to either end.
    """
    from scipy.cluster.hierarchy import DisjointSet

    clusters, product = DisjointSet(range(size)), [1.0] * size
    for e in np.argsort(-strengths, kind="stable")[: np.count_nonzero(strengths >= least)].tolist():
        a, b = (clusters[end] for end in edges[e].tolist())
        joined = product[a] * product[b] * strengths[e]
        if a != b and joined >= least**2 and clusters.subset_size(a) + clusters.subset_size(b) <= most:
            clusters.merge(a, b)
            product[clusters[a]] = joined
    return np.array([clusters[j] for j in range(size)])
