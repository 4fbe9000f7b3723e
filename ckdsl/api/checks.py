"""The outcomes of checking a model and of auditing a knockoff matrix."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from ckdsl import data as files
from ckdsl.errors import printable
from ckdsl.report import text


class Check:
    """The outcome of a test of whether a model fits. It is made by `Model.check`.

    Attributes
    ----------
    p_value : float
        The p-value of the whole test. It is exact under the declared model, unless part of that was estimated
        from these rows.
    rejected : bool
        Whether `p_value` is at most `alpha`.
    findings : list of dict
        One for each kind of misfit that was seen, with its `kind`, its `p_value`, the `columns` at fault, the
        misfit's `size`, a `message` and a `suggestion`.
    statistic : pandas.Series
        The value of the sufficient statistic, as `SufficientStatistic.evaluate` gives it.
    seed : int
        The seed that reproduces the test.
    """

    def __init__(self, facts: dict[str, Any], statistic: Callable[[], pd.Series]) -> None:
        self._facts = facts
        self._statistic = statistic
        self.p_value: float = facts["p_value"]
        self.rejected: bool = facts["rejected"]
        self.findings: list[dict[str, Any]] = facts["findings"]
        self.seed: int = facts["seed"]

    @cached_property
    def statistic(self) -> pd.Series:
        """The value of the sufficient statistic, as `SufficientStatistic.evaluate` gives it.

        Raises
        ------
        ModelError
            If the model is `any`, under which the covariates have no statistic.
        """
        return self._statistic()

    def to_dict(self) -> dict[str, Any]:
        """The outcome as plain data.

        Returns
        -------
        dict
            What `ckdsl check --format json` prints. Among its keys are `p_value`, `alpha`, `rejected`,
            `exact`, `findings`, the p-value of each kind of misfit in `discrepancies`, and a summary of the
            statistic in `values`.
        """
        return dict(self._facts)

    def save_statistic(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the whole of the sufficient statistic's value.

        Parameters
        ----------
        path : str or PathLike
            The file, whose ending sets the format: CSV, TSV or Parquet.
        overwrite : bool, default False
            Replace a file that exists.

        Raises
        ------
        DataError
            If the ending is unknown, the file cannot be written, or it exists and `overwrite` is false.
        ModelError
            If the model is `any`, under which the covariates have no statistic.
        """
        files.check_frame_target(path, overwrite)
        with files.atomic_file(path, overwrite) as temporary:
            files.write_frame(self.statistic.reset_index(), temporary, index=False)

    def __repr__(self) -> str:
        return text.check(self._facts)


@dataclass(frozen=True)
class Audit:
    """The outcome of checking a knockoff matrix against a plan. It is made by `Program.audit`.

    A matrix with problems is not this plan's. One without has what valid knockoffs must have, which does not
    prove that it was drawn at random.

    Attributes
    ----------
    problems : list of str
        What is wrong with the matrix.
    passed : bool
        Whether there are no problems.
    """

    problems: list[str]

    @property
    def passed(self) -> bool:
        """Whether there are no problems."""
        return not self.problems

    def __repr__(self) -> str:
        if self.passed:
            return (
                "The knockoffs pass the audit: swaps keep the sufficient statistic, and blocked and "
                "missing cells are copies."
            )
        return printable("\n  ".join(["The knockoffs FAIL the audit.", *self.problems]))
