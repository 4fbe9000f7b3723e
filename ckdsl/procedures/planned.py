"""A plan of either procedure, as a compiled program keeps it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ckdsl.compiler.kernels import ROTATION
from ckdsl.compiler.layout import Layout
from ckdsl.compiler.plan import Plan
from ckdsl.compute.arrays import Array
from ckdsl.language.laws import ANY
from ckdsl.language.spec import SelectOptions, Spec
from ckdsl.procedures.guarantee import Guarantee

FORMAT = 1
# A part's description lists its edges if it has at most this many columns and edges.
DRAWN_COLUMNS, DRAWN_EDGES = 400, 4_000


def no_knockoffs(reason: str) -> dict[str, Any]:
    """The keys of a part's description where it is only tested. A plan of knockoffs fills them in."""
    return {
        "algorithm": "tests",
        "reason": reason,
        "rules": [],
        "method": "no knockoffs",
        "candidates": [],
        **dict.fromkeys(("coupling", "s", "solver", "steps", "fold_rows")),
        "s_halved": [],
        "rounds": 0,
        "folds": [],
        "missing_cells": 0,
        "constant": [],
        "duplicates": [],
    }


def unmodelled_part(spec: Spec, layout: Layout, features: dict[str, int]) -> dict[str, Any]:
    """The description of covariates that have `features` and no model, with the keys that a model's has."""
    size = features["count"] * (features["count"] + 1) // 2
    gram = {"text": "the Gram matrix of the features", "latex": r"F^{\top} F", "size": size}
    return {
        "family": ANY.name,
        "density": {
            "title": ANY.title,
            "support": ANY.support,
            "lines": [],
            "base_measure": None,
            "transform": None,
            "kernel": ROTATION.name,
            "keeps": ROTATION.summary.format(t="the features"),
        },
        "declaration": " ".join(spec.parts[0].law.span.text.split()),
        "columns": list(layout.columns.covariates),
        "graph": None,
        "states": None,
        "free_parameters": None,
        "features": features,
        "statistic": gram | {"minimal": False, "terms": [gram]},
        "conditions_on": {"text": "the covariates themselves", "latex": "X"},
    }


def plan_settings(plan: Plan) -> dict[str, Any]:
    """The settings of a part's plan, as its description has them."""
    keys = ("algorithm", "method", "coupling", "s", "steps", "fold_rows")
    solver = "built-in" if plan.solver == "auto" else plan.solver
    return {key: getattr(plan, key) for key in keys} | {"solver": solver, "rounds": len(plan.shares)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Planned(ABC):
    """What will be done, and what is known of it beforehand. It holds no data.

    Attributes
    ----------
    spec, layout
        The model, and its columns and units.
    rows, labeled_rows
        The rows that it is for, and how many of them have a response, if it was made for data.
    copies : int
        The number of simultaneous knockoffs, which is 0 in a plan of tests.
    untestable : ndarray
        The covariates that can never be selected.
    guarantee : Guarantee
        What is promised, before any screen has looked at the data.
    notes, warnings : tuple of str
        What the user should know, from reading the data and from planning.
    obstacles : tuple of str
        What in the covariates themselves could hide a signal, to be said if nothing is selected.
    obstructed : tuple of int
        The covariates that those are about, where that is known.
    tuned_on_data : bool
        Whether candidate plans were compared at the data's sufficient statistic.
    options : SelectOptions
        The settings of the selection that it is for, whether they were stated or chosen.
    selection : dict
        The method, the fewest units that this can select, why another might suit, and what was chosen.
    each : tuple of Planned
        If there are several responses, the plan of each by itself. This one is then for any of them.
    shared : Planned or None
        The plan of the knockoffs that they share, where those are not each one's own.
    """

    spec: Spec
    layout: Layout
    rows: int
    labeled_rows: int | None
    copies: int
    untestable: Array
    guarantee: Guarantee
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    obstacles: tuple[str, ...] = ()
    obstructed: tuple[int, ...] = ()
    tuned_on_data: bool = False
    options: SelectOptions = field(default_factory=SelectOptions)
    selection: dict[str, Any] = field(default_factory=dict)
    each: tuple[Planned, ...] = ()
    shared: Planned | None = None

    uses_unlabeled_rows: ClassVar[bool] = True

    @property
    def effect_freedom(self) -> int | None:
        """The degrees of freedom that the model gives a number's effect on the response, if it says."""
        return None

    @property
    def testable_units(self) -> int:
        """How many units have a column that can be tested."""
        return len(np.unique(np.delete(self.layout.units.of, self.untestable)))

    def tests_all_that(self, other: Planned) -> bool:
        """Whether it tests every column that the `other` plan does, and allows it as much of a curve."""
        straighter = (self.effect_freedom or 0) < (other.effect_freedom or 0)
        return not straighter and bool(np.isin(self.doubtful(), other.untestable).all())

    def doubtful(self) -> Array:
        """The covariates that are untestable, or may turn out so when the rows are dealt into folds."""
        return self.untestable

    def rows_used(self) -> Array | None:
        """The share of the rows that each covariate's knockoffs can use, if missing cells take any away."""
        return None

    @abstractmethod
    def free_parameters(self) -> int | str | None:
        """The number that the covariates' model has, or None if that is not finite."""

    @abstractmethod
    def describe_parts(self) -> list[dict[str, Any]]:
        """For each `covariates` statement, its model and its plan as plain data."""

    def to_dict(self) -> dict[str, Any]:
        """What `Program.to_dict` returns, and all that the reports of a plan are made from."""
        layout = self.layout
        return {
            "format": FORMAT,
            "rows": self.rows,
            "selection": self.selection,
            "copies": max(self.copies, 1),
            "labeled_rows": self.labeled_rows,
            "groups": len(layout.units.names) if layout.units.grouped else None,
            "windows": [
                {"width": width, "groups": len(units.names)} for width, units in layout.windows.items()
            ],
            "given": layout.columns.conditions,
            "adjust": list(layout.columns.adjust),
            "free_parameters": self.free_parameters(),
            "untestable": [layout.columns.covariates[j] for j in self.untestable],
            "tuned_on_data": self.tuned_on_data,
            "guarantee": self.guarantee.to_dict(),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "parts": self.describe_parts(),
        }
