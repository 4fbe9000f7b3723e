"""The forest plot of a run's effects, and its fitted curves."""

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


def forest_height(record: Record) -> float:
    """The inches that `forest` needs."""
    return 0.9 + 0.27 * max(min(len(record.effects.rows), MOST_EFFECTS), 2)


def forest(ax: Axes, record: Record) -> None:
    """Draw each effect with its interval. A measurement's is for one standard deviation, so they compare."""
    rows, scale = record.effects.rows[:MOST_EFFECTS], effects.scale(record.effects)
    values = np.array([[row[key] for row in rows] for key in ("estimate", "low", "high")])
    steps, ratio = np.array([row["step"] for row in rows]), scale != "difference"
    if ratio:
        estimate, low, high = np.exp(
            np.clip(np.log(values) * steps, *np.log([1 / _WIDEST_RATIO, _WIDEST_RATIO]))
        )
    else:
        estimate, low, high = values * steps
    places = np.arange(len(rows))
    ax.axvline(1 if ratio else 0, color=GREY, linewidth=0.8)
    ax.hlines(places, low, high, color=BLUE, linewidth=1.6)
    ax.plot(estimate, places, "s", color=BLUE, markersize=5)
    labels = [figures.label(ax, effects.title(row), j, 36) for j, row in enumerate(rows)]
    per_step = ["" if step == 1 else f" (per {float(f'{step:.3g}'):,.12g})" for step in steps]
    ax.set_yticks(places, [text + suffix for (text, _), suffix in zip(labels, per_step, strict=True)])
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
        text, literal = figures.label(ax, curve["term"], place, 32)
        ax.set_xlabel(text, **literal)
        ax.xaxis.set_major_locator(MaxNLocator(4))
        if ratio:
            ax.set_yscale("log")
            _ratio_ticks(ax.yaxis, *ax.get_ylim())


def _ratio_ticks(axis: Any, low: float, high: float) -> None:
    """Plain numbers on a logarithmic axis, however short it is."""
    if high / low < 6:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())
