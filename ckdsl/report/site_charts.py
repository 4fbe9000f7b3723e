"""The forest plots of each site's own effects."""

from __future__ import annotations

import math

from matplotlib.ticker import MaxNLocator

from ckdsl.analysis.record import Record
from ckdsl.report import effects, figures, sites
from ckdsl.report.figures import BLUE, GREY, LIGHT

MOST_EFFECTS, MOST_SITES, _ACROSS = 12, 20, 3


def height(record: Record) -> float:
    """The inches that `forests` needs."""
    down = math.ceil(min(len(record.effects.rows), MOST_EFFECTS) / _ACROSS)
    return down * (0.9 + 0.22 * (min(len(record.effects.sites), MOST_SITES) + 1))


def forests(figure: figures.Plot, record: Record) -> None:
    """Draw a panel for each effect, with each site's interval above the pooled one."""
    shown = sites.by_effect(record.effects)[:MOST_EFFECTS]
    names = [*(site["name"] for site in record.effects.sites[:MOST_SITES]), "pooled"]
    for place, (pooled, at_sites) in enumerate(shown):
        ax = figure.add_subplot(math.ceil(len(shown) / _ACROSS), _ACROSS, place + 1)
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.axvline(pooled["for_step"][0], color=LIGHT, linewidth=0.8, linestyle="--")
        for down, row in enumerate([*at_sites[:MOST_SITES], pooled]):
            if row:
                colour, marker = (BLUE, "D") if row is pooled else (GREY, "s")
                estimate, low, high = row["for_step"]
                ax.hlines(down, low, high, color=colour, linewidth=1.6)
                ax.plot(estimate, down, marker, color=colour, markersize=4.5)
        labels = [figures.label(ax, "" if place % _ACROSS else name, j, 18) for j, name in enumerate(names)]
        ax.set_yticks(range(len(names)), [text for text, _ in labels])
        for tick, (_, properties) in zip(ax.get_yticklabels(), labels, strict=True):
            tick.set(**properties)
        ax.set_ylim(len(names) - 0.4, -0.6)
        figures.tidy(ax, "", "")
        text, literal = figures.label(ax, effects.title(pooled, of_line=True), place, 32)
        ax.set_xlabel(text, **literal)
        ax.xaxis.set_major_locator(MaxNLocator(4))
        ax.tick_params(axis="y", length=0)
