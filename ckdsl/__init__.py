"""Controlled variable selection with conditional knockoffs.

The public surface is the names in `__all__`, and the modules `ckdsl.plots` and `ckdsl.sklearn`.
Everything else may change. Names load on first use, which keeps the command line quick to start.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ckdsl.errors import DataError, Error, ModelError, PlanError, StudyWarning

if TYPE_CHECKING:
    from ckdsl import plots as plots
    from ckdsl import sklearn as sklearn
    from ckdsl.api.checks import Audit, Check
    from ckdsl.api.model import Model, init, load, parse
    from ckdsl.api.power import Calibration, PowerStudy, load_replicates
    from ckdsl.api.program import Program
    from ckdsl.api.repeat import repeat
    from ckdsl.api.result import Result, load_result
    from ckdsl.api.sufficient import SufficientStatistic
    from ckdsl.api.summary import Summary, load_summary
    from ckdsl.inference.filters import knockoff_threshold
    from ckdsl.simulate.setting import Simulation

__version__ = "0.3.0"

__all__ = [
    "Audit",
    "Calibration",
    "Check",
    "DataError",
    "Error",
    "Model",
    "ModelError",
    "PlanError",
    "PowerStudy",
    "Program",
    "Result",
    "Simulation",
    "StudyWarning",
    "SufficientStatistic",
    "Summary",
    "init",
    "knockoff_threshold",
    "load",
    "load_replicates",
    "load_result",
    "load_summary",
    "parse",
    "repeat",
]

_NAMES_BY_MODULE = {
    "api.checks": ("Audit", "Check"),
    "api.model": ("Model", "init", "load", "parse"),
    "api.program": ("Program",),
    "api.repeat": ("repeat",),
    "api.result": ("Result", "load_result"),
    "api.power": ("Calibration", "PowerStudy", "load_replicates"),
    "simulate.setting": ("Simulation",),
    "api.sufficient": ("SufficientStatistic",),
    "api.summary": ("Summary", "load_summary"),
    "inference.filters": ("knockoff_threshold",),
}


def __getattr__(name: str) -> Any:
    if name in ("plots", "sklearn"):
        return import_module(f"ckdsl.{name}")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"ckdsl.{module}"), name)
    raise AttributeError(f"module 'ckdsl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__", "plots", "sklearn"]


# This module is reticulate's, so R is running this Python.
if "rpycall" in sys.builtin_module_names:
    import_module("ckdsl.api.from_r").connect()
