"""W from one or several draws -> the selection, and the reason when it is empty."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ckdsl.arrays import Array
from ckdsl.errors import count
from ckdsl.inference import filters

_PVALUES = "'ckdsl pvalues' tests each one on its own and has no such floor"


@dataclass(frozen=True)
class Selection:
    """`columns` are entries of the result's table. With several draws, `threshold` is an e-value."""

    threshold: float
    columns: dict[str, Array]
    why_empty: str | None


def select(w: Array, testable: int, fdr: float, offset: int, kfwer: int | None) -> Selection:
    """`w` is (draws, units). With `kfwer`, `fdr` is the chance allowed of that many false selections."""
    columns = {"W": w.mean(axis=0)}
    if len(w) > 1:
        each = np.array([filters.e_values(one, fdr, offset) for one in w])
        threshold, q = filters.e_bh(each.mean(axis=0), fdr)
        columns |= {"q_value": q, "e_value": each.mean(axis=0), "share_of_draws": (each > 0).mean(axis=0)}
    else:
        threshold = (
            filters.kfwer_threshold(w[0], kfwer, fdr)
            if kfwer
            else filters.knockoff_threshold(w[0], fdr, offset)
        )
        columns["q_value"] = filters.q_values(w[0], offset)
    selected = columns.get("e_value", columns["W"]) >= threshold
    why = None if selected.any() else _why_empty(w, columns, testable, fdr, offset, kfwer)
    return Selection(threshold, {"selected": selected, **columns}, why)


def _why_empty(
    w: Array, columns: dict[str, Array], testable: int, fdr: float, offset: int, kfwer: int | None
) -> str:
    if not testable:
        return "Every knockoff is a copy of its column, so nothing could be tested. See the warnings."
    if not w.any():
        return (
            "The statistic gave no weight to any column or knockoff: nothing here predicts the response well."
        )
    if kfwer:
        if filters.kfwer_negatives(kfwer, fdr):
            return "Knockoffs came out on top before any real column did."
        return (
            f"Each knockoff comparison is a coin toss for a null column, so kfwer = {kfwer} cannot be held "
            f"at level {fdr:g}: it needs kfwer = {math.ceil(-math.log2(fdr))} or more. 'ckdsl pvalues' "
            "gives Holm's correction."
        )
    level, floor_name = (fdr / 2, "2/q, with several draws") if len(w) > 1 else (fdr, "1/q")
    floor = math.ceil(offset / level - 1e-9)
    leading = int(np.median([np.count_nonzero(one > max(0, -one.min())) for one in w]))
    if testable < floor or 0 < leading < floor:
        seen = (
            f"only {testable:,} can be tested"
            if testable < floor
            else f"only {leading:,} beat every knockoff"
        )
        return (
            f"Knockoff+ at q = {fdr:g} cannot select fewer than {floor:,} ({floor_name}), and {seen}. "
            f"Raise fdr, or get p-values: {_PVALUES}."
        )
    if len(w) > 1 and columns["e_value"].any():
        return (
            f"The {count(len(w), 'draw')} did not agree enough for anything to pass at q = {fdr:g}. Try a "
            "higher fdr."
        )
    return (
        "Knockoffs did about as well as the real columns: at no threshold is the estimated share of false "
        f"discoveries {level:g} or less. Knockoff+ also cannot select fewer than {max(floor, 1):,} "
        f"({floor_name}); {_PVALUES}."
    )
