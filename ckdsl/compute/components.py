"""Leading principal components over the rows, from columns that are read a few at a time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ckdsl.compute import progress
from ckdsl.compute.arrays import Array, chunks, missing
from ckdsl.compute.workers import Workers

# Components come from this many columns at most. More would show fainter structure, at a time in proportion.
MOST_COLUMNS = 20_000
# Spare directions and further passes both sharpen the last components, and each pass reads all the columns.
_EXTRA, _PASSES = 10, 6


def standard(values: Array) -> Array:
    """Numbers or codes as float32 columns of mean 0 and length 1, at 0 where missing."""
    absent = missing(values)
    missing_at = np.nonzero(absent.T)[::-1] if absent.any() else (np.empty(0, np.int64),) * 2
    cells = values.astype(values.dtype if values.dtype.kind == "f" else np.float32)
    cells[missing_at] = 0
    seen = len(cells) - np.bincount(missing_at[1], minlength=cells.shape[1])
    cells -= cells.sum(axis=0) / np.maximum(seen, 1).astype(cells.dtype)
    cells[missing_at] = 0
    lengths = np.sqrt(np.einsum("ij,ij->j", cells, cells))
    cells /= np.where(lengths > 0, lengths, np.inf)
    return cells.astype(np.float32, copy=False)


def leading(parts: Sequence[tuple[Array, Array]], count: int, workers: Workers) -> tuple[Array, Array]:
    """(rows, count) orthonormal components of some columns of each matrix, and their eigenvalues.

    Subspace iteration (Halko, Martinsson and Tropp 2011), from a fixed start.
    """
    rows = len(parts[0][0])
    frame = np.random.default_rng(0).standard_normal((rows, min(rows, count + _EXTRA)), np.float32)
    pieces = [(values, columns[run]) for values, columns in parts for run in chunks(len(columns), rows)]
    for number in range(1, _PASSES + 1):
        frame, image = np.linalg.qr(frame)[0], np.zeros_like(frame)
        with progress.listening(None):
            for part in workers.map(partial(_image, frame), pieces, len(pieces), ""):
                image += part
        progress.report("Finding components", number, _PASSES)
        start, frame = frame, image
    sizes, axes = np.linalg.eigh((start.T @ frame).astype(np.float64))
    # In single precision, a smaller eigenvalue may be rounding.
    kept = np.flatnonzero(sizes > 1e-5 * sizes[-1])[::-1][:count]
    components = np.linalg.qr(frame.astype(np.float64) @ axes[:, kept])[0]
    signs = np.sign(components[np.abs(components).argmax(axis=0), np.arange(len(kept))])
    return components * signs, sizes[kept]


def _image(frame: Array, piece: tuple[Array, Array]) -> Array:
    cells = standard(piece[0][:, piece[1]])
    return cells @ (cells.T @ frame)
