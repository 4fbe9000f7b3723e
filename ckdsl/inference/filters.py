"""From W to a selection: the knockoff thresholds, q-values, e-values over draws, and the k-FWER rule."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np

from ckdsl.compute.arguments import whole
from ckdsl.compute.arrays import Array
from ckdsl.errors import Error

# Ratios of small whole numbers meet levels such as 0.1 exactly, and rounding must not decide.
_SLACK = 1 + 1e-12


def passes(adjusted: Array, level: float) -> Array:
    """Whether q-values or adjusted p-values are at most the level."""
    return adjusted <= level * _SLACK


def check_level(fdr: Any, offset: Any = 1) -> None:
    """Refuse a level or an offset that no filter takes."""
    if not isinstance(fdr, Real) or not 0 < float(fdr) < 1:
        raise Error(f"fdr must be a number between 0 and 1, such as 0.1 for 10%, not {fdr!r}.")
    if offset not in (0, 1):
        raise Error(f"offset must be 1 (knockoff+) or 0 (knockoff), not {offset!r}.")


def _estimates(w: Array, offset: int, copies: int) -> tuple[Array, Array]:
    """Each candidate threshold, in increasing order, and the estimated false discovery proportion there."""
    ordered = np.sort(w)
    candidates = np.unique(np.abs(w[w != 0]))
    above = len(w) - np.searchsorted(ordered, candidates)
    below = np.searchsorted(ordered, -candidates, side="right")
    return candidates, (offset + below) / (copies * np.maximum(above, 1))


def knockoff_threshold(W: Any, fdr: float = 0.1, offset: int = 1, copies: int = 1) -> float:
    """The threshold of the knockoff filter. Select the entries whose W is at or above it.

    It is the least t with (offset + #{W ≤ -t}) / #{W ≥ t} ≤ fdr (Barber and Candès 2015).

    Parameters
    ----------
    W : array-like of shape (p,)
        A finite statistic for each column or group, large and positive where it beats its knockoff.
    fdr : float, default 0.1
        The target false discovery rate, between 0 and 1.
    offset : {0, 1}, default 1
        1 (knockoff+) controls the false discovery rate, and 0 a modified rate.
    copies : int, default 1
        The number of simultaneous knockoffs. With several, W is positive where the real column beats them
        all, and the ratio is divided by their number (Gimenez and Zou 2019).

    Returns
    -------
    float
        The threshold; `math.inf` if there is none, so that nothing is selected.

    Raises
    ------
    Error
        If `W` is not a flat list of finite numbers, or another argument is out of its range.

    Examples
    --------
    >>> import ckdsl
    >>> W = [6.0, 5.0, 4.0, 3.0, 2.0, -1.0, 0.5]
    >>> ckdsl.knockoff_threshold(W, fdr=0.2)
    2.0
    >>> ckdsl.knockoff_threshold(W, fdr=0.1)
    inf
    """
    check_level(fdr, offset)
    copies = whole(copies, "copies")
    try:
        w = np.atleast_1d(np.asarray(W, dtype=float))
    except (TypeError, ValueError):
        w = np.array(math.nan)
    if w.ndim != 1 or not np.isfinite(w).all():
        raise Error("W must be a flat list of finite numbers, one for each column.")
    candidates, estimates = _estimates(w, offset, copies)
    return float(candidates[passes(estimates, fdr)].min(initial=math.inf))


def q_values(w: Array, offset: int, copies: int = 1) -> Array:
    """The least level at which each unit is selected; 1 if there is none."""
    candidates, estimates = _estimates(w, offset, copies)
    q = np.ones(len(w))
    q[w > 0] = np.minimum(np.minimum.accumulate(estimates), 1)[np.searchsorted(candidates, w[w > 0])]
    return q


def e_values(w: Array, fdr: float, offset: int, copies: int = 1) -> Array:
    """One draw's e-values, with its threshold at half the level (Ren and Barber 2024)."""
    threshold = knockoff_threshold(w, fdr / 2, offset, copies)
    return copies * len(w) * (w >= threshold) / (1 + np.count_nonzero(w <= -threshold))


def step_up(p: Array) -> Array:
    """Benjamini and Hochberg's adjusted values."""
    order = np.argsort(-p, kind="stable")
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum.accumulate(p[order] * len(p) / np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def e_bh(e: Array, fdr: float) -> tuple[float, Array]:
    """The least selected e-value under e-BH (Wang and Ramdas 2022), inf if none is, and adjusted values."""
    with np.errstate(divide="ignore"):
        adjusted = step_up(1 / e)
    return float(e[passes(adjusted, fdr)].min(initial=math.inf)), adjusted


def kfwer_negatives(k: int, level: float, copies: int = 1) -> int:
    """The most v for which k or more heads before the v-th tail has probability at most `level`."""
    from scipy.special import betainc

    # That is the chance of at least k heads in k + v - 1 tosses. A head is a null that beats all its copies.
    # The k heads take k × copies tails on average, so that chance is next to 1 well before the last v here.
    tails = np.arange(1, copies * (2 * k + 64))
    return int(np.count_nonzero(passes(betainc(k, tails, 1 / (copies + 1)), level)))


def kfwer_threshold(w: Array, k: int, level: float, copies: int = 1) -> float:
    """Go down |W| until the v-th negative (Janson and Su 2016). A negative comes first in a tie."""
    allowed = kfwer_negatives(k, level, copies)
    negatives = np.sort(-w[w < 0])[::-1]
    if allowed == 0:
        return math.inf
    stop = negatives[allowed - 1] if allowed <= len(negatives) else 0
    return float(w[w > stop].min(initial=math.inf))


def holm(p: Array, k: int = 1) -> Array:
    """Holm's adjusted values, or for `k` false selections, those of Lehmann and Romano (2005)."""
    order = np.argsort(p, kind="stable")
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(
        p[order] * np.minimum(np.arange(len(p), 0, -1) + k - 1, len(p)) / min(k, max(len(p), 1))
    )
    return np.minimum(adjusted, 1)


def harmonic(size: int) -> float:
    """The sum of the reciprocals from 1 to `size`."""
    return float((1 / np.arange(1, size + 1)).sum())


def benjamini_yekutieli(p: Array) -> Array:
    """The adjusted values of the step-up that holds under any dependence."""
    return step_up(p * harmonic(len(p)))
