"""A tall least-squares problem on a few rows that have, in each fold, the Gram matrix of its own."""

from __future__ import annotations

import numpy as np

from ckdsl.compute.arrays import Array, padded
from ckdsl.inference.lasso.design import Design
from ckdsl.responses.likelihoods import Normal
from ckdsl.responses.losses import Loss

# It is worth it with this many rows, and so many for each column.
_LEAST_ROWS, _ROWS_PER_COLUMN = 5_000, 40


def is_tall(design: Design, basis: Array) -> bool:
    """Whether the rows outnumber the columns by enough to repay `shortened`."""
    return design.n >= max(_LEAST_ROWS, _ROWS_PER_COLUMN * (design.width + len(basis)))


def shortened(design: Design, basis: Array, loss: Loss, folds: Array) -> tuple[Design, Array, Loss, Array]:
    """The same four on fewer rows, with the same mean products. A solver takes the same steps on either."""
    columns = padded(design.width, design.n, np.float32)
    roots = []
    design.write(np.arange(design.width), np.arange(design.width), columns)
    for fold in range(folds.max() + 1):
        rows = np.flatnonzero(folds == fold)
        fold_columns = np.vstack([np.take(columns, rows, axis=1), basis[:, rows], loss.likelihood.y[rows]])
        sizes, axes = np.linalg.eigh(fold_columns @ fold_columns.T)
        roots.append(axes * np.sqrt(np.maximum(sizes, 0)))
    stacked = np.hstack(roots)
    stacked *= np.sqrt(stacked.shape[1] / design.n)
    short = Loss(Normal(stacked[-1]))
    short.scale = loss.scale
    short_folds = np.repeat(np.arange(len(roots)), len(stacked))
    small = Design.of(stacked[: design.width].T, design.workers, raw=True)
    return small, stacked[design.width : -1], short, short_folds
