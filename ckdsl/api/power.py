"""The outcomes of studies of power and FDR, on simulated covariates and on real ones."""

from __future__ import annotations

import os
from typing import Any

import pandas as pd

from ckdsl import data as files
from ckdsl.errors import DataError
from ckdsl.report import text
from ckdsl.simulate.checkpoint import Checkpoint
from ckdsl.simulate.replicates import scored

_MEASURES = {
    "fdr": ("fdp", "mean"),
    "fdr_se": ("fdp", "sem"),
    "power": ("power", "mean"),
    "power_se": ("power", "sem"),
}


class _ReplicatedStudy:
    """What a calibration and a power study share."""

    table: pd.DataFrame
    _name: str

    def __init__(self, replicates: pd.DataFrame, facts: dict[str, Any]) -> None:
        self.replicates = replicates
        self._facts = facts
        self.fdr: float = facts["fdr"]
        self.seed: int = facts["seed"]

    def to_dict(self) -> dict[str, Any]:
        """The study as plain data.

        Returns
        -------
        dict
            Its settings, and under `table` a dictionary for each row of the table, with None for NaN.
        """
        return self._facts | {
            "table": self.table.astype(object).where(self.table.notna(), None).to_dict("records")
        }

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the table as CSV and its plot as PNG, both or neither.

        They are power.csv and power.png for a power study, and calibration.csv and calibration.png for a
        calibration.

        Parameters
        ----------
        folder : str or PathLike
            Where to write. It is made if it does not exist.
        overwrite : bool, default False
            Write even if the folder is not empty. Files of other names stay.

        Raises
        ------
        DataError
            If the folder cannot be written, or is not empty and `overwrite` is false.
        """
        from ckdsl.report import charts

        with files.atomic_directory(folder, overwrite) as temporary:
            files.write_frame(self.table, temporary / f"{self._name}.csv", index=False)
            charts.power_figure(self.table, self.fdr).savefig(temporary / f"{self._name}.png", dpi=150)


class Calibration(_ReplicatedStudy):
    """FDR and power on real covariates with planted signals. It is made by `Model.calibrate`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each `scenario`, which is also the index, with `fdr` and `power` and their standard errors
        `fdr_se` and `power_se`. Under `any`, `noticed` is the share of replicates in which the screen marked
        the result.
    replicates : pandas.DataFrame
        A row for each `scenario` and `replicate`, with how many were `selected`, how many of those are
        `true`, the number of `signals`, the false discovery proportion `fdp` and the `power`.
    fdr : float
        The target false discovery rate.
    seed : int
        The seed that reproduces the study.
    """

    _name = "calibration"

    def __init__(self, replicates: pd.DataFrame, facts: dict[str, Any]) -> None:
        super().__init__(replicates, facts)
        noticed = {"noticed": ("noticed", "mean")} if "noticed" in replicates else {}
        self.table = replicates.groupby("scenario", sort=False).agg(**_MEASURES, **noticed).rename_axis(None)
        self.table.insert(0, "scenario", self.table.index)

    def __repr__(self) -> str:
        return text.calibration(self.table, self._facts)


class PowerStudy(_ReplicatedStudy):
    """FDR and power on simulated data. It is made by `Model.power`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each `method`, number of `rows` and size of signal (as `amplitude` and as `effect`), with
        `fdr` and `power` and their standard errors `fdr_se` and `power_se`.
    replicates : pandas.DataFrame
        A row for each of those and each `replicate`, with how many were `selected`, how many of those are
        `true`, the number of `signals`, the false discovery proportion `fdp` and the `power`.
    fdr : float
        The target false discovery rate.
    seed : int
        The seed that reproduces the study.
    """

    _name = "power"

    def __init__(self, replicates: pd.DataFrame, facts: dict[str, Any], signal: str) -> None:
        super().__init__(replicates, facts)
        self.table = (
            replicates.groupby(["method", "rows", "amplitude", "effect"], sort=False)
            .agg(**_MEASURES)
            .reset_index()
        )
        self.table.attrs["signal"] = signal

    def __repr__(self) -> str:
        return text.power(self.table, self._facts)


def load_replicates(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read the replicates in a study's checkpoint, whichever version wrote it. It needs no model or data.

    Parameters
    ----------
    path : str or PathLike
        The checkpoint of `Model.power` or `Model.calibrate`.

    Returns
    -------
    pandas.DataFrame
        A row for each finished replicate: where it belongs in the study, how many were `selected`, how many
        of those are `true`, the number of `signals`, the false discovery proportion `fdp` and the `power`.
        The `attrs` have the study's settings, its `seed`, and the `version` of ckdsl that made it.

    Raises
    ------
    DataError
        If the file is missing, or is not a checkpoint.

    Examples
    --------
    >>> import ckdsl
    >>> model = ckdsl.load("examples/independent.ck")
    >>> study = model.power(60, replicates=2, seed=1, jobs=1, checkpoint="study.jsonl")
    >>> list(ckdsl.load_replicates("study.jsonl")["replicate"])
    [0, 1]
    """
    checkpoint = Checkpoint(path, overwrite=False)
    if checkpoint.header is None:
        raise DataError(f"{path} is missing or empty. Give the checkpoint that a study wrote.")
    frame = scored(checkpoint.records)
    frame.attrs.update(checkpoint.header)
    return frame
