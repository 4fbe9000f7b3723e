"""The widths at which to test windows of markers, each of which divides the one before."""

from __future__ import annotations

from ckdsl.genetics.linkage import MarkerSample

# Windows that number more than this share of the markers are mostly lone markers, and gain nothing.
_MOSTLY_LONE = 0.8
# Each width takes a run's time. A second one is worth that if it makes this many times the windows.
_MORE_WINDOWS = 1.5
# A third is worth it if its windows still average this many markers.
_LEAST_IN_WINDOW = 3
# The time of a width goes with its windows times the rows. Past this, resolution is given up for time.
_MOST_WORK = 1e9


def linked_width(sample: MarkerSample) -> float | None:
    """The width within which markers are too alike to tell apart, or None if they need no windows."""
    width = sample.linked_distance()
    return width if width and sample.count(width) <= _MOSTLY_LONE * sample.count(None) else None


def nested_widths(sample: MarkerSample, width: float, rows: int) -> list[float]:
    """The `width` with up to two finer ones. Where those would take too long, it gets two wider ones."""
    second = _finer(width)
    if sample.count(second) * rows > _MOST_WORK:
        return [_wider(_wider(width)), _wider(width), width]
    if sample.count(second) < _MORE_WINDOWS * sample.count(width):
        return [width]
    third = _finer(second)
    if sample.count(None) < _LEAST_IN_WINDOW * sample.count(third) or sample.count(third) * rows > _MOST_WORK:
        return [width, second]
    return [width, second, third]


def _wider(width: float) -> float:
    """The next round width that this one divides: 5 gives 20, 2 gives 10, and 1 gives 5."""
    return float(f"{width * (4 if f'{width:e}'.startswith('5') else 5):.3g}")


def _finer(width: float) -> float:
    """The next round width that divides this one: 2 gives 0.5, 5 gives 1, and 1 gives 0.2."""
    return float(f"{width / (4 if f'{width:e}'.startswith('2') else 5):.3g}")
