"""Charts of a run and of a power study, each drawn on the axes that it is given."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator, StrMethodFormatter

from ckdsl.analysis.record import Record
from ckdsl.compute.arrays import Array
from ckdsl.report import figures
from ckdsl.report.figures import BLUE, FAINT, GREEN, GREY, INK, LIGHT, ORANGE, PURPLE, VERMILION
from ckdsl.report.summary import unit

# The most units that are named on the axis, that get stems, and that are drawn as vectors and not as pixels.
_NAMED, _STEMS, _VECTOR = 40, 250, 2_500
# The most names that are written beside points, and about the most chromosomes that are named.
_CALLED_OUT, _CHROMOSOMES = 12, 30


def values(record: Record) -> list[str]:
    """The columns of the table that `importance` can draw. The threshold applies to the first."""
    if record.options.method == "tests":
        return ["p_value"]
    return ["e_value", "W"] if record.options.draws > 1 else ["W"]


def _surprise(p_values: Any) -> Array:
    """Minus the logarithm to base 10."""
    return np.abs(np.log10(np.maximum(p_values, 1e-300)))


def positioned(table: dict[str, list[Any]]) -> bool:
    """Whether everything has a position; if not, a plot along the genome would leave some out."""
    return "pos" in table and None not in table["pos"]


def importance(ax: Axes, record: Record, value: str) -> None:
    """Draw each unit's `value`, which is one of `values`, and the threshold if it applies to that value."""
    table = record.columns
    y = _surprise(table[value]) if value == "p_value" else np.array(table[value], float)
    chosen = np.array(table["selected"], bool)
    size = len(y)
    copies = record.options.copies
    titles = {
        "p_value": "−log₁₀ p",
        "e_value": "e-value",
        "W": "W" if record.options.draws == 1 else "mean W over the draws",
    }
    title = titles[value]
    named = size <= _NAMED and not positioned(table)
    figures.tidy(ax, "" if named else f"{unit(record)}, in the model's order", title)
    x = _along_genome(ax, table) if positioned(table) else np.arange(1.0, size + 1)
    if named:
        figures.name_ticks(ax, {j + 1: (name, j) for j, name in enumerate(table["name"])})
        ax.set_xlim(0.4, size + 0.6)
    elif not positioned(table):
        ax.set_xlim(0.5 - size / 80, size + 0.5 + size / 80)
        ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))

    ax.axhline(0, color=LIGHT, linewidth=0.8, zorder=1)
    if size <= _STEMS:
        ax.vlines(x, 0, y, colors=[BLUE if selected else LIGHT for selected in chosen], linewidth=1, zorder=1)
    dot = 6 if size <= _NAMED else 3.5 if size <= _VECTOR else 2
    tested = np.array(table["testable"], bool)
    for name, mask, style in (
        ("selected", chosen, {"marker": "D", "color": BLUE, "markersize": max(dot, 3), "zorder": 3}),
        ("not selected", ~chosen & tested, {"marker": "o", "color": GREY, "markersize": dot - 0.5}),
        ("untestable", ~chosen & ~tested, {"marker": "x", "color": ORANGE, "markersize": dot + 1}),
    ):
        if mask.any():
            (line,) = ax.plot(x[mask], y[mask], linestyle="none", label=name)
            line.set(**style, rasterized=bool(mask.sum() > _VECTOR))
    if (threshold := record.threshold) is not None and value == values(record)[0]:
        height = float(_surprise(threshold)) if value == "p_value" else threshold
        ax.axhline(height, color=VERMILION, linewidth=1.2, label=f"threshold {threshold:.3g}")
        if value == "W":
            ax.axhline(
                -threshold,
                color=VERMILION,
                linewidth=1,
                linestyle=":",
                label="its mirror image" if copies == 1 else f"its mirror image, where {copies} count as 1",
            )
    if (value == "p_value" or (record.options.statistic == "mlr" and value == "W")) and np.abs(y).max() > 10:
        # Such logarithms run into the hundreds, and the threshold is near 1.
        ax.set_yscale("symlog", linthresh=1, linscale=0.7)
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.margins(y=0.12)
    if not y.any():
        ax.set_ylim(-1 if value == "W" else -0.05, 1)
    if not named:
        _call_out(ax, x, y, chosen, table.get("lead" if positioned(table) else "name", table["name"]))
    figures.legend(ax, 5)


def _along_genome(ax: Axes, table: dict[str, list[Any]]) -> Array:
    """Lay the chromosomes end to end in their order of appearance, and return each unit's x."""
    pos = np.array(table["pos"], float)
    codes, names = pd.factorize(pd.Series(table.get("chr", [None] * len(pos)), dtype=object).fillna("?"))
    if len(names) == 1:
        where, literal = figures.label(ax, str(names[0]), 0)
        ax.set_xlabel("position" if where == "?" else f"position on chromosome {where}", **literal)
        ax.xaxis.set_major_locator(MaxNLocator(6))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.12g}"))
        return pos
    by_chromosome = pd.Series(pos).groupby(codes)
    low, length = by_chromosome.min().to_numpy(), (by_chromosome.max() - by_chromosome.min()).to_numpy()
    gap = length.sum() / len(names) / 5 or 1.0
    edges = np.concatenate([[0], np.cumsum(length + gap)])
    stripes = list(zip(edges[1:-1:2], np.diff(edges)[1::2], strict=True))
    ax.broken_barh(stripes, (0, 1), transform=ax.get_xaxis_transform(), color=FAINT, linewidth=0, zorder=0)
    ticks: dict[float, tuple[str, int]] = {}
    last = -np.inf
    for c, middle in enumerate((edges[:-1] + edges[1:]) / 2):
        if middle - last >= edges[-1] / _CHROMOSOMES / 1.25:
            ticks[last := middle] = (str(names[c]), c)
    figures.name_ticks(ax, ticks)
    ax.tick_params(axis="x", length=0)
    ax.set_xlabel("chromosome")
    ax.set_xlim(0, edges[-1])
    return edges[codes] + gap / 2 + pos - low[codes]


def _call_out(ax: Axes, x: Array, y: Array, chosen: Array, names: list[str]) -> None:
    """Name the highest selected points, or the highest few if none is, where the names do not collide."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    order = np.argsort(-y, kind="stable")
    wanted = order[chosen[order]][: 3 * _CALLED_OUT] if chosen.any() else order[y[order] > y.max() / 3][:3]
    scaled = ax.yaxis.get_transform().transform(np.append(y, [bottom, top]))
    across, up = (x - left) / (right - left), (scaled[:-2] - scaled[-2]) / (scaled[-1] - scaled[-2])
    taken: list[tuple[float, float, float]] = []
    for j in wanted:
        text, literal = figures.label(ax, names[j], j)
        half = 0.005 * len(text) + 0.003
        middle = float(np.clip(across[j], half, 1 - half))
        # A higher point is in the way if it is close above, or if it has a stem.
        rise = up[chosen] - up[j]
        covers = (abs(across[chosen] - middle) < half) & (rise > 0.01) & ((rise < 0.08) | (len(x) <= _STEMS))
        if covers.any() or any(abs(middle - m) < half + h and abs(up[j] - u) < 0.06 for m, h, u in taken):
            continue
        taken.append((middle, half, up[j]))
        place = (left + middle * (right - left), y[j])
        ax.annotate(
            text, place, (0, 5), textcoords="offset points", ha="center", size=8, color=INK, **literal
        )
        if len(taken) == _CALLED_OUT:
            break


def discoveries(ax: Axes, record: Record) -> None:
    """Draw the number of units with a q-value at or below each level, and mark the level of this run."""
    q = np.sort(np.array(record.columns["q_value"], float))
    fdr = record.options.fdr
    end = min(max(0.5, 1.25 * fdr), (1 + fdr) / 2)
    levels = np.unique(np.concatenate([[0, end], q[q <= end]]))
    counts = np.searchsorted(q, levels, side="right")
    ax.step(levels, counts, where="post", color=BLUE, linewidth=1.8, label="discoveries")
    if not record.options.kfwer:
        selected = len(record.selected)
        ax.axvline(fdr, color=VERMILION, linewidth=1, linestyle=":")
        ax.plot([fdr], [selected], "o", color=VERMILION, label=f"this run: {selected:,} at {fdr:g}")
    ax.set(xlim=(0, end), ylim=np.array([-0.03, 1.08]) * max(counts[-1], 1))
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    figures.tidy(ax, "false discovery rate q", f"{unit(record)}s selected")
    figures.legend(ax)


def quantiles(ax: Axes, record: Record) -> None:
    """Draw the sorted p-values against the medians that they would have if no unit mattered."""
    table = record.columns
    p_values = np.sort(np.array(table["p_value"], float)[np.array(table["testable"], bool)])
    expected = _surprise((np.arange(len(p_values)) + 0.7) / (len(p_values) + 0.4))
    end = 1.05 * expected.max(initial=1)
    top = 2 * end + 2
    observed, many = _surprise(p_values), len(p_values) > _VECTOR
    ax.plot([0, end], [0, end], color=LIGHT, linewidth=1)
    ax.plot(
        expected[observed <= top], observed[observed <= top], "o", color=BLUE, markersize=3.5, rasterized=many
    )
    if (beyond := observed > top).any():
        ax.plot(
            expected[beyond], np.full(beyond.sum(), top), "^", color=BLUE, markersize=5, label="off the scale"
        )
        figures.legend(ax)
    figures.tidy(ax, "−log₁₀ p by chance", "−log₁₀ p")


def tested_correlations(table: dict[str, list[Any]]) -> Array:
    """The knockoff correlations of the testable units, where they are defined."""
    values = np.array(table["knockoff_correlation"], float)
    return values[np.array(table["testable"], bool) & np.isfinite(values)]


def correlations(ax: Axes, record: Record) -> None:
    """Draw a histogram of the knockoff correlations, with their median."""
    values = tested_correlations(record.columns).clip(-1, 1)
    bins = np.arange(min(np.floor(20 * values.min(initial=0)), 0), 21) / 20
    ax.hist(values, bins.tolist(), color=BLUE, edgecolor="white", linewidth=0.6)
    if len(values):
        median = float(np.median(values))
        ax.axvline(median, color=VERMILION, linewidth=1.2, label=f"median {median:z.2f}")
        figures.legend(ax)
    else:
        ax.set_ylim(0, 1)
        ax.text(0.5, 0.5, "nothing could be tested", ha="center", color=GREY, transform=ax.transAxes)
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    figures.tidy(ax, "correlation with own knockoff", f"{unit(record)}s")


def power_figure(table: pd.DataFrame, target: float) -> figures.Plot:
    """A new figure with the two panels of `power`."""
    figure = figures.Plot(figsize=(figures.WIDTH, 3.5))
    power_ax, fdr_ax = figure.subplots(1, 2)
    power(power_ax, fdr_ax, table, target)
    return figure


def power(power_ax: Axes, fdr_ax: Axes, table: pd.DataFrame, target: float) -> None:
    """Draw power and the false discovery rate with their standard errors, and the `target` rate.

    Colour is the method. Where rows and signal both vary, the marker and line say which signal.
    """
    planted = "scenario" in table
    table = table.assign(method=table["scenario"], rows=0, amplitude=0, effect=0) if planted else table
    signal = table.attrs.get("signal") or min(("amplitude", "effect"), key=lambda c: table[c].nunique())
    along = signal if table["rows"].nunique() == 1 and table[signal].nunique() > 1 else "rows"
    methods = list(table["method"].unique())
    steps = np.unique(table[along])
    sizes = sorted(table[signal].unique()) if along == "rows" else [None]
    series = list(itertools.product(enumerate(methods), enumerate(sizes)))
    colours = (BLUE, ORANGE, GREEN, PURPLE, INK)
    markers = "osD^vP"
    dashes = ("-", "--", ":", "-.")
    single = len(steps) == 1
    for number, ((m, method), (s, size)) in enumerate(series):
        curve = table[table["method"] == method]
        curve = (curve if size is None else curve[curve[signal] == size]).sort_values(along)
        for ax, column in ((power_ax, "power"), (fdr_ax, "fdr")):
            ax.errorbar(
                np.full(len(curve), number) if single else curve[along],
                curve[column],
                curve[f"{column}_se"].fillna(0),
                color=colours[m % len(colours)],
                marker=markers[(s if len(sizes) > 1 else m) % len(markers)],
                linestyle=dashes[s % len(dashes)],
                markersize=5,
                capsize=3,
                label=f"{method}, {signal} {size:.3g}" if len(sizes) > 1 else str(method),
            )
    fdr_ax.axhline(target, color=VERMILION, linewidth=1.2, linestyle="--", label=f"target {target:g}")
    highest = float((table["fdr"] + table["fdr_se"].fillna(0)).max())
    power_ax.set_ylim(-0.03, 1.03)
    fdr_ax.set_ylim(np.array([-0.03, 1.03]) * max(1.5 * target, 1.1 * highest))
    for ax, title in ((power_ax, "power"), (fdr_ax, "false discovery rate")):
        xlabel = (
            "planted signals"
            if planted
            else f"{steps[0]:,} rows, {signal} {sizes[0]:.3g}"
            if single
            else along
        )
        figures.tidy(ax, xlabel, f"{title} ± s.e.")
        if single:
            figures.name_ticks(ax, {m: (str(method), m) for m, method in enumerate(methods)}, 40)
            ax.set_xlim(-0.6, len(series) - 0.4)
            continue
        if steps[0] > 0 and steps[-1] >= 10 * steps[0]:
            ax.set_xscale("log")
            ax.xaxis.set_minor_locator(NullLocator())
        ticks = steps[:: -(-len(steps) // 7)]
        ax.set_xticks(ticks, [f"{tick:,}" if along == "rows" else f"{tick:.3g}" for tick in ticks])
    if not single:
        power_ax.legend(frameon=False, fontsize=8)
    fdr_ax.legend(handles=fdr_ax.lines[-1:], frameon=False, fontsize=8)
