"""The windows in which a first model tests its markers, from how fast their linkage decays."""

from __future__ import annotations

from ckdsl.authoring.draft import Draft
from ckdsl.errors import count
from ckdsl.genetics.linkage import MarkerSample
from ckdsl.genetics.windows import linked_width, nested_widths


def for_windows(sample: MarkerSample, rows: int, draft: Draft) -> None:
    """Group the markers if neighbours are alike."""
    if (width := linked_width(sample)) is None:
        return
    groups = count(sample.count(width), "group")
    reason = f"Markers this near are too alike to tell apart, so they are tested in {groups}."
    if sample.positions is None:
        draft.say(
            f"{reason} Wider ones have more power, and say less about the place.",
            f"group blocks({width:.0f})",
        )
        return
    widths = nested_widths(sample, width, rows)
    written = ", ".join(f"{width:.12g}" for width in widths)
    if len(widths) > 1:
        reason += (
            " Narrower windows say more about the place, with less power. Each width takes a run's time."
        )
        written = f"[{written}]"
    draft.say(reason, f"group window(pos, {written})")
