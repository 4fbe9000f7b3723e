"""What is asked of a selection: the model's `select` statement, and what a call puts in its place."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ckdsl.compiler import choices
from ckdsl.compute import arguments
from ckdsl.errors import Error, did_you_mean
from ckdsl.inference import filters
from ckdsl.language import limits
from ckdsl.language.checker import (
    CHOSEN,
    KNOCKOFF_SETTINGS,
    METHODS,
    NO_KFWER_FOR_BOTH,
    ONLY_TESTS,
    STATISTICS,
    not_by_gram,
)
from ckdsl.language.questions import only_tests
from ckdsl.language.spec import CONDITIONAL, SelectOptions, SelectStatement, Spec


def matrix_copies(passed: Any, spec: Spec) -> int:
    """The copies that a knockoff matrix is planned with: those that are asked for, or else one."""
    copies = spec.select.copies if passed is None else passed
    return 1 if copies is None else arguments.whole(copies, "copies", 1, limits.COPIES)


@dataclass(frozen=True)
class Settings:
    """The model's `select` statement, overridden by the arguments that are not None."""

    select: SelectStatement
    seed: int
    jobs: int | None
    scheduler: str | None
    warnings: tuple[str, ...] = ()

    def most_copies(self, cells: int) -> int:
        """The most knockoffs that may be drawn of each of so many `cells` of genotypes."""
        if self.select.method == "tests":
            return 0
        return self.select.copies or choices.affordable_copies(cells)

    def fixed(self, options: SelectOptions) -> Settings:
        """With these `options` as if they had been stated, so that nothing is left to choose."""
        return replace(self, select=replace(self.select, **vars(options)))

    @classmethod
    def of(
        cls, spec: Spec, *, jobs: int | None = None, scheduler: str | None = None, **stated: Any
    ) -> Settings:
        """Check the `stated` arguments, and put them in the place of the model's. Some may say "auto"."""
        for key in stated.keys() - vars(spec.select).keys():
            raise Error(f"run has no option '{key}'.{did_you_mean(key, vars(spec.select))}")
        passed: dict[str, Any] = {
            key: None if key in CHOSEN and isinstance(value, str) and value == "auto" else value
            for key, value in stated.items()
            if value is not None
        }
        method, warnings = _method(spec.select.method, passed)
        if spec.question != CONDITIONAL and method not in (None, "tests"):
            raise Error(only_tests(spec.question))
        if spec.needs_tests and method not in (None, "tests"):
            raise spec.needs_tests.error(ONLY_TESTS)
        select = spec.select
        if passed.get("statistic", select.statistic) != select.statistic:
            select = replace(select, min_w=None, dominance=None)  # They belong to the model's statistic.
        select = replace(replace(select, **passed), method=method)
        filters.check_level(select.fdr, select.offset)
        kfwer = select.kfwer if select.kfwer is None else arguments.whole(select.kfwer, "kfwer")
        draws = arguments.whole(select.draws, "draws", 1, limits.DRAWS)
        copies = None if select.copies is None else arguments.whole(select.copies, "copies", 1, limits.COPIES)
        if kfwer and (draws > 1 or select.offset == 0):
            raise Error("kfwer uses one draw and has no offset. Leave out draws and offset.")
        if kfwer and method == "both":
            raise Error(NO_KFWER_FOR_BOTH)
        _check_statistic(select.statistic, spec)
        select = replace(
            select, fdr=float(select.fdr), offset=int(select.offset), kfwer=kfwer, draws=draws, copies=copies
        )
        return cls(select, arguments.seed_from(select.seed, spec.select.seed), jobs, scheduler, warnings)


def _check_statistic(statistic: Any, spec: Spec) -> None:
    named = isinstance(statistic, str)
    if named and statistic not in STATISTICS:
        raise Error(
            f"Unknown statistic '{statistic}'.{did_you_mean(statistic, STATISTICS)} Choose from: "
            f"{', '.join(STATISTICS)}."
        )
    if (allowed := spec.parts[0].family.statistics) and statistic is not None and statistic not in allowed:
        raise Error(not_by_gram(statistic if named else "an estimator or a function"))


def _method(stated: str | None, passed: dict[str, Any]) -> tuple[str | None, tuple[str, ...]]:
    """The method, unless that is left open, and a warning if a setting of knockoffs overrides `tests`."""
    method = passed.get("method", stated)
    if method is not None and (not isinstance(method, str) or method not in METHODS):
        hint = did_you_mean(str(method), METHODS)
        raise Error(f"Unknown method {method!r}.{hint} Choose from: auto, {', '.join(METHODS)}.")
    keys = " and ".join(key for key in KNOCKOFF_SETTINGS if passed.get(key) is not None)
    if not keys or method in ("knockoffs", "both"):
        return method, ()
    if method is None:
        return (None if "method" in passed else "knockoffs"), ()
    if "method" in passed:
        raise Error(f"With method = tests no knockoffs are drawn. Leave out {keys}, or use method = both.")
    warning = f"The model says method = tests, which has no use for {keys}, so knockoffs are used instead."
    return "knockoffs", (warning,)
