"""What the guarantee assumes, and the known reasons why it is only approximate."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ckdsl.compiler.layout import Layout
from ckdsl.errors import listing
from ckdsl.study.order import out_of_order

if TYPE_CHECKING:
    from ckdsl.study.study import Study


def guarantee(layout: Layout, study: Study | None) -> dict[str, Any]:
    assumptions = [
        "The rows are independent draws from one distribution, of the form that the model declares."
    ]
    caveats = list(out_of_order(layout))
    if len(layout.parts) > 1:
        assumptions.append(
            "The parts are independent of one another"
            + (", given the given columns." if layout.columns.given else ".")
        )
    if layout.columns.adjust:
        assumptions.append(f"The covariates are independent of {listing(layout.columns.adjust)}.")
    holes = False
    for i, part in enumerate(layout.parts):
        if part.estimated:
            caveats.append("The graph was estimated from the data, so the guarantee is approximate.")
        if study is None:
            continue
        cells = study.cells(i)
        holes |= cells.incomplete
        if len(coarse := np.flatnonzero(cells.coarse)):
            caveats.append(
                f"Columns that take only a few values are not Gaussian ({part.named(coarse)}), so the "
                "guarantee is approximate."
            )
    if holes:
        assumptions.append("Cells are missing completely at random.")
    assumptions.append("The model was not revised after looking at these rows.")
    return {"exact": not caveats, "assumptions": assumptions, "caveats": list(dict.fromkeys(caveats))}
