"""The plot of nested windows."""

from __future__ import annotations

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ckdsl.analysis.record import Record
from ckdsl.report import figures, loci
from ckdsl.report.figures import BLUE, LIGHT, VERMILION

MOST_REGIONS, _ACROSS = 12, 2


def regions(record: Record) -> list[list[dict[str, Any]]]:
    """The selected windows that have a place, gathered by the widest window, for the strongest of those."""
    gathered: dict[str, list[dict[str, Any]]] = {}
    for resolution in record.at_each_width:
        for locus in resolution.loci:
            if locus["start"] is not None:
                gathered.setdefault(loci.outermost(locus), []).append(locus)
    return list(gathered.values())[:MOST_REGIONS]


def height(record: Record) -> float:
    """The inches that `nested` needs."""
    return 0.3 + math.ceil(len(regions(record)) / _ACROSS) * (0.95 + 0.22 * len(record.at_each_width))


def nested(figure: Figure, record: Record) -> None:
    """Draw a panel for each region, with a bar for each selected window and a row for each width."""
    shown = regions(record)
    across = min(_ACROSS, len(shown))
    for place, windows in enumerate(shown):
        ax = figure.add_subplot(math.ceil(len(shown) / across), across, place + 1)
        _region(ax, record, windows, place)


def _region(ax: Axes, record: Record, windows: list[dict[str, Any]], place: int) -> None:
    widths = [resolution.width for resolution in record.at_each_width]
    finest = {locus["name"] for locus in loci.finest(record)}
    end = max(locus["end"] for locus in windows)
    unit, scale = ("Mb", 1e6) if end >= 1e6 else ("", 1.0)
    for locus in windows:
        innermost, start = locus["name"] in finest, locus["start"] / scale
        colour = BLUE if innermost else LIGHT
        row, length = widths.index(locus["width"]), locus["end"] / scale - start
        # The edge keeps a window of one variant in sight.
        ax.barh(row, length, 0.6, left=start, color=colour, edgecolor=colour, linewidth=1.5)
        if innermost and locus["credible_start"] is not None:
            ends = [locus["credible_start"] / scale, locus["credible_end"] / scale]
            ax.plot(ends, [len(widths)] * 2, "|-", color=VERMILION, linewidth=2, markersize=7)
    ax.use_sticky_edges = False
    ax.set_yticks(range(len(widths) + 1), [*map(loci.width, widths), "95% set"])
    ax.set_ylim(len(widths) + 0.6, -0.6)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.9g}"))
    title, literal = figures.label(ax, windows[0]["name"], place, 40)
    ax.set_title(title, fontsize=9, loc="left", **literal)
    figures.tidy(ax, f"position, {unit}" if unit else "position", "")
    ax.tick_params(axis="y", length=0)
