"""All of a basis that follows from its terms' Gram matrix, whether from rows or from sites' sums."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from ckdsl.compute.arrays import Array, Ragged
from ckdsl.design.rank import independent
from ckdsl.design.terms import Terms, Variable

# Features of length one that come nearer than the root of this to a dependence have one. Any nearer, and the
# inverse of their Gram matrix would lose about half its digits.
_DEPENDENT = 1e-7
# A feature takes part in a dependence from this weight, which is about ten times that root.
_TAKES_PART = 3e-3
# An eigenvalue of the Gram matrix of such directions that is below this is rounding error.
_ROUNDING = 1e-11


class FeatureBasis(ABC):
    """The features of all the covariates, of which no unit's depend on the others'.

    Parameters
    ----------
    terms, units
        Each covariate's terms, and the unit that it belongs to.
    gram : ndarray
        The Gram matrix of those terms, less their fit on what is allowed for.
    rows, absorbed : int
        The number of rows, and the dimensions that this fit takes.

    Attributes
    ----------
    factor : ndarray of shape (features, features)
        An upper triangular root of the features' Gram matrix.
    covariate, signed : ndarray of shape (features,)
        The covariate that each feature belongs to, and whether it is that column's line.
    lines : ndarray of shape (features,)
        The mask of the features along which an effect is likeliest: numbers' lines and labels' indicators.
    shared : ndarray of shape (covariates,)
        Whether the covariate lost a direction to an exact dependence on other units.
    projected_out : int
        The dimensions that those directions and all that is allowed for take.
    """

    variables: Sequence[Variable]

    def __init__(self, terms: Sequence[Terms], units: Array, gram: Array, rows: int, absorbed: int) -> None:
        self.rows = rows
        owners = np.repeat(np.arange(len(terms)), [term.size for term in terms])
        kept = self._separate(gram, owners, units, np.concatenate([term.of_gaps for term in terms]))
        self.covariate, places = owners[kept], kept - np.searchsorted(owners, owners[kept])
        self.signed = np.array([term.signed for term in terms])[self.covariate] & (places == 0)
        self.lines = places < np.array([term.lines for term in terms])[self.covariate]
        self.projected_out = absorbed + self._shared_directions.shape[1]

    def _separate(self, gram: Array, owners: Array, units: Array, of_gaps: Array) -> Array:
        """Project out the directions that units share, until no unit's features depend on the others'.

        The features are then the raw terms times `_mixing`. It returns the place of the term that each stands
        for.
        Columns that only have the same gaps, which the terms `of_gaps` mark, do not count as `shared`.
        """
        mixing, places = np.eye(len(gram)), np.arange(len(gram))
        self._shared_directions = np.empty((len(gram), 0))
        self.shared = np.zeros(len(units), bool)
        while True:
            kept = np.zeros(len(gram), bool)
            for features in Ragged.from_labels(units[owners]):
                kept[features] = independent(gram[np.ix_(features, features)], _DEPENDENT)[0]
            gram, mixing, owners, places = (
                gram[np.ix_(kept, kept)],
                mixing[:, kept],
                owners[kept],
                places[kept],
            )
            whitening = np.zeros_like(gram)
            for features in Ragged.from_labels(owners):
                block = np.ix_(features, features)
                whitening[block] = np.linalg.inv(np.linalg.cholesky(gram[block])).T
            mixing, gram = mixing @ whitening, whitening.T @ gram @ whitening
            null_space = linalg.eigh(gram, subset_by_value=(-1, _DEPENDENT))[1] if len(gram) else gram
            if not null_space.size:
                break
            self.shared[owners[(np.abs(null_space).max(axis=1) > _TAKES_PART) & ~of_gaps[places]]] = True
            directions = _directions_in(null_space, gram, units[owners])
            self._shared_directions = np.hstack([self._shared_directions, mixing @ directions])
            along = directions.T @ gram
            mixing, gram = mixing - mixing @ directions @ along, gram - along.T @ along
        self._mixing, self.factor = mixing, np.linalg.cholesky(gram).T
        return places

    @property
    def residual_freedom(self) -> int:
        """The dimensions that the features and all that was projected out leave."""
        return self.rows - self.projected_out - len(self.covariate)

    @cached_property
    def _orthonormalising(self) -> Array:
        """The raw terms times this are an orthonormal basis for the features."""
        if not self._mixing.size:
            return self._mixing
        return linalg.solve_triangular(self.factor, self._mixing.T, trans="T").T

    def _fit(self, products: Array) -> tuple[Array, Array]:
        """The coordinates of columns that have these `products` with the terms, and their fit's weights."""
        coordinates, shared = self._orthonormalising.T @ products, self._shared_directions
        return coordinates, self._orthonormalising @ coordinates + shared @ (shared.T @ products)

    @abstractmethod
    def project(self, columns: Array) -> tuple[Array, Array]:
        """The coordinates of `columns` in an orthonormal basis for the features, and the residuals."""


def _directions_in(null_space: Array, gram: Array, units: Array) -> Array:
    """Weights of orthonormal combinations of features that span each unit's part in the dependences."""
    by_unit = []
    for features in Ragged.from_labels(units):
        axes, sizes, _ = np.linalg.svd(null_space[features], full_matrices=False)
        by_unit.append(np.eye(len(gram))[:, features] @ axes[:, sizes > _TAKES_PART])
    directions = np.hstack(by_unit)
    sizes, axes = np.linalg.eigh(directions.T @ gram @ directions)
    return directions @ axes[:, sizes > _ROUNDING] / np.sqrt(sizes[sizes > _ROUNDING])
