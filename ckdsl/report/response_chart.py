"""The picture of a run for several responses: the selected units against the responses."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from ckdsl.analysis.record import Record
from ckdsl.compute.arrays import Array
from ckdsl.report import figures, responses
from ckdsl.report.figures import BLUE, FAINT, GREY, INK, VERMILION
from ckdsl.report.summary import ranked

MOST_UNITS, MOST_RESPONSES = 40, 40
# A cell has its full colour from a p-value of 1e-6, or from odds of a million to one under mlr.
_FULL_EVIDENCE = np.log(1e6)


def shown(record: Record) -> list[str]:
    """The strongest units of the selection for any response, and then those of the responses' own."""
    joint = [row["name"] for row in ranked(record, len(record.selected))]
    return [*joint, *responses.only_own(record)][:MOST_UNITS]


def height(record: Record) -> float:
    """The inches that `grid` needs."""
    return 1.5 + 0.25 * max(len(shown(record)), 2)


def _evidence(own: Record, names: list[str]) -> Array:
    """From 0 to 1. Statistics other than mlr have no scale, so theirs is that of the largest W."""
    table = own.table.loc[names]
    by_test = -np.log(np.maximum(table["p_value"], 1e-300)) / _FULL_EVIDENCE if "p_value" in table else 0
    full = _FULL_EVIDENCE if own.options.statistic == "mlr" else own.table.get("W", table["q_value"]).max()
    by_knockoffs = table["W"] / (full or 1) if "W" in table else 0
    return np.sqrt(np.clip(np.fmax(np.asarray(by_test), np.asarray(by_knockoffs)), 0, 1))


def grid(ax: Axes, record: Record) -> None:
    """Draw each unit's evidence and direction for each response, and mark the selections."""
    names = shown(record)
    each = sorted(record.responses, key=lambda own: -len(own.selected))[:MOST_RESPONSES]
    each = [own for own in record.responses if own in each]
    hues, faint = np.array([to_rgb(colour) for colour in (BLUE, GREY, VERMILION)]), np.array(to_rgb(FAINT))
    rows = np.arange(len(names))
    for place, own in enumerate(each, 1):
        strength = _evidence(own, names)[:, None]
        colours = faint + strength * (hues[own.table.loc[names, "direction"].to_numpy() + 1] - faint)
        ax.bar(np.full(len(rows), place), 0.9, 0.94, bottom=rows - 0.45, color=colours)
    cells = [(place, row) for place, own in enumerate(each, 1) for row in rows if names[row] in own.selected]
    joint = [row for row in rows if names[row] in record.selected]
    dots: dict[str, Any] = {"linestyle": "none", "markersize": 6}
    (any_,) = ax.plot([0] * len(joint), joint, marker="D", color=INK, label="selected for any", **dots)
    (itself,) = ax.plot(
        *np.array(cells).reshape(-1, 2).T,
        marker="o",
        markerfacecolor="white",
        markeredgecolor=INK,
        label="selected for that response",
        **dots,
    )
    figures.tidy(ax, "", "")
    figures.name_ticks(
        ax, {0: ("any", 0)} | {j: (own.response["name"], j - 1) for j, own in enumerate(each, 1)}, 70
    )
    labels = [figures.label(ax, name, record.table.index.get_loc(name), 30) for name in names]
    ax.set_yticks(rows, [text for text, _ in labels])
    for tick, (_, properties) in zip(ax.get_yticklabels(), labels, strict=True):
        tick.set(**properties)
    ax.set(xlim=(-0.5, len(each) + 0.5), ylim=(len(names) - 0.5, -0.5))
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    keys = [
        Patch(color=colour, label=name)
        for colour, name in ((VERMILION, "rises"), (BLUE, "falls"), (GREY, "no direction"))
    ]
    ax.legend(
        handles=[any_, itself, *keys],
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=5,
        frameon=False,
        fontsize=9,
        handletextpad=0.4,
        columnspacing=1.2,
    )
