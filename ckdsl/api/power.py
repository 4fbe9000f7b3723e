"""The outcome of a study of power and FDR."""

from __future__ import annotations

import os
from typing import Any

import pandas as pd

from ckdsl import data as files


class PowerStudy:
    """`table` has FDR and power, with standard errors, for each method, number of rows and size of signal.
    `replicates` has each replicate's own false discovery proportion (`fdp`) and power."""

    def __init__(self, replicates: pd.DataFrame, facts: dict[str, Any], signal: str) -> None:
        self.replicates, self._facts = replicates, facts
        self.fdr: float = facts["fdr"]
        self.seed: int = facts["seed"]
        each = replicates.groupby(["method", "rows", "amplitude", "effect"], sort=False)
        self.table = each.agg(
            fdr=("fdp", "mean"), fdr_se=("fdp", "sem"), power=("power", "mean"), power_se=("power", "sem")
        ).reset_index()
        self.table.attrs["signal"] = signal

    def to_dict(self) -> dict[str, Any]:
        return self._facts | {
            "table": self.table.astype(object).where(self.table.notna(), None).to_dict("records")
        }

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write power.csv and the curves, power.png."""
        from ckdsl.report import charts

        with files.atomic_directory(folder, overwrite) as temporary:
            files.write_frame(self.table, temporary / "power.csv", index=False)
            charts.power_figure(self.table, self.fdr).savefig(temporary / "power.png", dpi=150)

    def __repr__(self) -> str:
        from ckdsl.report import text

        return text.power(self.table, self._facts)
