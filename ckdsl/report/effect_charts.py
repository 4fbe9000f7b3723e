"""The forest plot of a run's effects, its fitted curves, and the volcano plot of the marginal question."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from ckdsl.analysis.record import Record
from ckdsl.report import effects, figures
from ckdsl.report.figures import BLUE, GREY, LIGHT

MOST_EFFECTS, MOST_CURVES, _ACROSS = 40, 12, 3
# A ratio's axis stops here, as the limits of a level with next to no events run far beyond.
_WIDEST_RATIO = 1e4
VOLCANO_HEIGHT = 4.2
# A volcano names so many points, which lie this share of its height apart or on opposite sides. Past so many
# points it is a picture, and not a drawing of each.
_NAMED, _APART, _VECTOR = 12, 0.045, 2_000


def forest_height(record: Record) -> float:
    """The inches that `forest` needs."""
    return 0.9 + 0.27 * max(min(len(record.effects.rows), MOST_EFFECTS), 2)


def forest(ax: Axes, record: Record) -> None:
    """Draw each effect with its interval, for the table's step. A curve that turns has only its course."""
    rows, scale = record.effects.rows[:MOST_EFFECTS], effects.scale(record.effects)
    values = np.array([[np.nan] * 3 if row["course"] else row["for_step"] or [np.nan] * 3 for row in rows]).T
    ratio, places = scale != "difference", np.arange(len(rows))
    estimate, low, high = np.clip(values, 1 / _WIDEST_RATIO, _WIDEST_RATIO) if ratio else values
    ax.axvline(1 if ratio else 0, color=GREY, linewidth=0.8)
    ax.hlines(places, low, high, color=BLUE, linewidth=1.6)
    ax.plot(estimate, places, "s", color=BLUE, markersize=5)
    labels = [figures.label(ax, effects.title(row), j, 52) for j, row in enumerate(rows)]
    ax.set_yticks(places, [text for text, _ in labels])
    for tick, (_, properties) in zip(ax.get_yticklabels(), labels, strict=True):
        tick.set(**properties)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    figures.tidy(ax, scale, "")
    ax.tick_params(axis="y", length=0)
    if ratio:
        ax.set_xscale("log")
        _ratio_ticks(ax.xaxis, *ax.get_xlim())


def curves_height(record: Record) -> float:
    """The inches that `curves` needs."""
    return 2.2 * math.ceil(min(len(record.effects.curves), MOST_CURVES) / _ACROSS)


def curves(figure: figures.Plot, record: Record) -> None:
    """Draw a panel for each measurement: its fitted curve about its mean, and the band around that."""
    shown, scale = record.effects.curves[:MOST_CURVES], effects.scale(record.effects)
    ratio = scale != "difference"
    for place, curve in enumerate(shown):
        ax = figure.add_subplot(math.ceil(len(shown) / _ACROSS), _ACROSS, place + 1)
        estimate, low, high = (
            np.clip(curve[key], 1 / _WIDEST_RATIO, _WIDEST_RATIO) if ratio else curve[key]
            for key in ("estimate", "low", "high")
        )
        ax.axhline(1 if ratio else 0, color=LIGHT, linewidth=0.8)
        ax.fill_between(curve["x"], low, high, color=BLUE, alpha=0.18, linewidth=0)
        ax.plot(curve["x"], estimate, color=BLUE, linewidth=1.8)
        figures.tidy(ax, "", "" if place % _ACROSS else scale)
        text, literal = figures.label(ax, curve["term"].partition(", jointly with ")[0], place, 32)
        ax.set_xlabel(text, **literal)
        ax.xaxis.set_major_locator(MaxNLocator(4))
        if ratio:
            ax.set_yscale("log")
            _ratio_ticks(ax.yaxis, *ax.get_ylim())


def volcano(ax: Axes, record: Record) -> None:
    """Draw each unit's p-value against its difference between the classes, or else its correlation."""
    table, levels = record.table[record.table["testable"]], record.response["levels"]
    by_class = "difference" in table
    sizes, selected = (
        table["difference" if by_class else "correlation"].to_numpy(),
        table["selected"].to_numpy(),
    )
    heights = -np.log10(np.maximum(table["p_value"].to_numpy(), 1e-300))
    ax.axvline(0, color=LIGHT, linewidth=0.8)
    for mask, colour, name in ((~selected, LIGHT, "not selected"), (selected, BLUE, "selected")):
        ax.plot(
            sizes[mask],
            heights[mask],
            "o",
            color=colour,
            markersize=3.5,
            label=name,
            rasterized=len(table) > _VECTOR,
        )
    if record.threshold is not None:
        ax.axhline(-np.log10(max(record.threshold, 1e-300)), color=GREY, linewidth=0.8, linestyle="--")
    named: list[int] = []
    for j in np.argsort(-heights, kind="stable")[: min(selected.sum(), 4 * _NAMED)]:
        near = [
            k
            for k in named
            if sizes[k] * sizes[j] > 0 and abs(heights[k] - heights[j]) < _APART * heights.max()
        ]
        if not near and len(named) < _NAMED:
            named.append(j)
            text, literal = figures.label(ax, table.index[j], j)
            side, align = (5, "left") if sizes[j] > 0 else (-5, "right")
            ax.annotate(
                text,
                (sizes[j], heights[j]),
                (side, 0),
                textcoords="offset points",
                ha=align,
                va="center",
                fontsize=8,
                **literal,
            )
    ax.margins(x=0.15)
    figures.tidy(ax, "", "−log₁₀ p")
    if not by_class:
        title = "correlation with the response"
    else:
        title = (
            f"difference, {levels[1]} less {levels[0]}" if len(levels) == 2 else "range of the classes' means"
        )
    text, literal = figures.label(ax, title, 0, 70)
    ax.set_xlabel(text, **literal)
    figures.legend(ax)


def _ratio_ticks(axis: Any, low: float, high: float) -> None:
    """Plain numbers on a logarithmic axis, however short it is."""
    if high / low < 6:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())
