"""LaTeX formulas as inline SVG outlines, which need no fonts or scripts and take the colour of the text."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from markupsafe import Markup
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextToPath

_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}
_EM = 1_000


def typeset(latex: str, text: str) -> Markup:
    """The formula, which can wrap at wide spaces. `text` is read aloud, and stands in if it is unknown."""
    try:
        pieces = [_outline(piece.strip()) for piece in latex.split(r"\quad") if piece.strip()]
    except ValueError:
        return Markup("<code>{}</code>").format(text)
    return Markup('<span class="math" role="img" aria-label="{}">{}</span>').format(
        text, Markup(" ").join(pieces)
    )


@lru_cache(maxsize=256)
def _outline(latex: str) -> Markup:
    setter = TextToPath()
    font = FontProperties(family=["STIXGeneral"], math_fontfamily="stix")
    vertices, codes = setter.get_text_path(font, f"${latex}$", ismath=True)
    path = Path(np.array(vertices) * [1, -1] * _EM / setter.FONT_SCALE, codes)
    steps = [
        (_COMMANDS[code], points.round().astype(int))
        for points, code in path.iter_segments(simplify=False)
        if code != Path.CLOSEPOLY
    ]
    corners = np.concatenate([points for _, points in steps]).reshape(-1, 2)
    (left, top), (right, bottom) = corners.min(axis=0) - 20, corners.max(axis=0) + 20
    return Markup(
        '<svg viewBox="{} {} {} {}" style="width:{:.3f}em;vertical-align:{:.3f}em" aria-hidden="true">'
        '<path fill="currentColor" d="{}"/></svg>'
    ).format(
        left,
        top,
        right - left,
        bottom - top,
        (right - left) / _EM,
        -bottom / _EM,
        "".join(command + " ".join(map(str, points)) for command, points in steps),
    )
