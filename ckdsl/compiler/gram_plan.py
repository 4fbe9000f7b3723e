"""The plan under `any`: fixed-X knockoffs of all the features at once (Barber and Candès 2015)."""

from __future__ import annotations

import numpy as np

from ckdsl.compiler.kernels import ROTATION
from ckdsl.compiler.plan import Fold, Plan
from ckdsl.compiler.request import require_obeyed
from ckdsl.compiler.verify import verify_gram
from ckdsl.compute.arrays import Array, Ragged
from ckdsl.errors import PlanError
from ckdsl.language.spec import PlanOptions

_OBEYED = {"algorithm", "preset", "coupling", "s", "solver"}


def gram_plan(units: Array, rows: int, projected_out: int, copies: int, options: PlanOptions) -> Plan:
    """A verified plan for features that belong to these `units`, which are numbered from 0.

    `projected_out` counts the dimensions that the intercept, the confounders and the rare levels have taken.
    """
    if options.algorithm not in ("auto", "dense"):
        message = "Under 'any', all the features are drawn together. Remove this."
        raise PlanError(options.stated["algorithm"].locate(message))
    require_obeyed(options, _OBEYED | {"folds"} if options.folds == 1 else _OBEYED)
    features = np.arange(len(units))
    default_s = "sdp" if options.paper else "maxent"
    plan = Plan(
        algorithm="dense",
        kernel=ROTATION.name,
        folds=(Fold(rows, Ragged.of([features]), Ragged.of([[]]), np.zeros(1, np.int64)),),
        ids=features,
        units=units,
        ordered=np.ones(len(units), bool),
        shares=np.ones((1, len(units))),
        coupling="independent" if options.coupling == "auto" else options.coupling,
        s=default_s if options.s == "auto" else options.s,
        solver=options.solver,
        copies=copies,
        method="all the features at once",
    )
    verify_gram(plan, rows, projected_out)
    return plan
