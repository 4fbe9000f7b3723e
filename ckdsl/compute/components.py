"""Leading principal components over the rows, from columns that are read a few at a time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ckdsl.compute import progress
from ckdsl.compute.arrays import Array, chunks, missing
from ckdsl.compute.compiled import njit
from ckdsl.compute.packed import workers_for
from ckdsl.compute.threads import runs
from ckdsl.compute.workers import Workers, blas_threads

# Components come from this many columns at most. More would show fainter structure, at a time in proportion.
MOST_COLUMNS = 20_000
# Spare directions and further passes both sharpen the last components, and each pass reads all the columns.
_EXTRA, _PASSES = 10, 6
# Codes become numbers in blocks of so many columns and rows, which stay in the processor's cache.
CODES_AT_ONCE, ROWS_AT_ONCE = 128, 512
# A task is sent all the directions and sends them back, so it has many more columns than those.
_TASK_COLUMNS = 1_024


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


@njit(error_model="numpy")
def centres_and_scales(codes: Array) -> Array:
    """(columns, 2): what `standard` takes from each row of `codes`, and what it then multiplies by."""
    out = np.zeros((len(codes), 2), np.float32)
    for j in range(len(codes)):
        seen = total = squares = 0
        for i in range(codes.shape[1]):
            code = max(codes[j, i], 0)
            seen, total, squares = seen + (codes[j, i] >= 0), total + code, squares + code * code
        out[j, 0] = mean = total / max(seen, 1)
        if squares > total * mean:
            out[j, 1] = 1 / np.sqrt(squares - total * mean)
    return out


def scaled(codes: Array, scaling: Array, rows: slice) -> Array:
    """Some `rows` of `codes` (columns, rows) as `standard` has them, by the `centres_and_scales`."""
    start, stop, _ = rows.indices(codes.shape[1])
    out = np.empty((len(codes), stop - start), np.float32)
    _scale(codes, scaling, start, out)
    return out


@njit()
def _scale(codes: Array, scaling: Array, start: int, out: Array) -> None:
    for j in range(len(codes)):
        mean, scale = scaling[j, 0], scaling[j, 1]
        for i in range(out.shape[1]):
            code = codes[j, np.uint64(start + i)]
            out[j, i] = (np.float32(code) - mean) * scale if code >= 0 else np.float32(0)


def leading(parts: Sequence[tuple[Array, Array]], count: int, workers: Workers) -> tuple[Array, Array]:
    """(rows, count) orthonormal components of some columns of each matrix, and their eigenvalues.

    Subspace iteration (Halko, Martinsson and Tropp 2011), from a fixed start.
    """
    rows = len(parts[0][0])
    frame = np.random.default_rng(0).standard_normal((rows, min(rows, count + _EXTRA)), np.float32)
    pieces = [
        (values, columns[run]) for values, columns in parts for run in runs(len(columns), _TASK_COLUMNS)
    ]
    workers = workers_for([values for values, _ in parts], workers)
    for number in range(1, _PASSES + 1):
        frame, image = np.linalg.qr(frame)[0], np.zeros_like(frame)
        with progress.listening(None):
            for part in workers.map(partial(_image, frame), pieces, len(pieces), "Finding components"):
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
    """The `frame` (rows, k), times the matrix of the rows' inner products on some columns."""
    (values, columns), image = piece, np.zeros_like(frame)
    with blas_threads(1):
        if values.dtype.kind == "f":
            for run in chunks(len(columns), len(frame)):
                cells = standard(values[:, columns[run]])
                image += cells @ (cells.T @ frame)
            return image
        by_rows = runs(len(frame), ROWS_AT_ONCE)
        for run in runs(len(columns), CODES_AT_ONCE):
            codes = np.ascontiguousarray(values[:, columns[run]].T)
            scaling = centres_and_scales(codes)
            loadings = sum(scaled(codes, scaling, rows) @ frame[rows] for rows in by_rows)
            for rows in by_rows:
                image[rows] += scaled(codes, scaling, rows).T @ loadings
    return image
