"""Studies of power and FDR. Each replicate goes through the same code as a user's own run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.analysis.settings import Settings
from ckdsl.compute import arguments
from ckdsl.compute.arrays import Array
from ckdsl.compute.cells import Covariates
from ckdsl.compute.workers import Workers
from ckdsl.errors import Error, did_you_mean
from ckdsl.inference.codings import column_codings
from ckdsl.inference.selection import select
from ckdsl.inference.statistics import importance, with_dominance
from ckdsl.language import checker
from ckdsl.language.spec import ResponseSpec, SelectOptions, SelectStatement, Spec
from ckdsl.language.syntax import ModelText, Word
from ckdsl.procedures.covariates.parts import bound_parts
from ckdsl.procedures.covariates.procedure import CovariateProcedure
from ckdsl.procedures.methods.choice import method_for, plan_selection
from ckdsl.runtime import streams
from ckdsl.runtime.streams import Use
from ckdsl.simulate.oracle import oracle
from ckdsl.simulate.replicates import Job, Running, fingerprint
from ckdsl.simulate.setting import DEFAULT_AMPLITUDE, SIMULATED, Setting, signal_size
from ckdsl.study.binding import Inputs
from ckdsl.study.modelled import ModelledStudy

# The methods that a study knows by name, with the settings that each stands for.
METHODS = {
    "default": "",
    **{method: f"method = {method}" for method in checker.METHODS},
    "paper": "preset = paper",
    "oracle": "",
}


def _distinct_values(values: Any, name: str) -> list[Any]:
    listed = list(dict.fromkeys(arguments.values(values)))
    if not listed:
        raise Error(f"{name} is empty. Give at least one value.")
    return listed


class PowerDesign:
    """A population, the (rows, effect) points to try, and a model for each method."""

    def __init__(
        self, setting: Setting, rows: Any, amplitude: Any, effect: Any, methods: Any, **select: Any
    ) -> None:
        if amplitude is not None and effect is not None:
            raise Error("Give amplitudes or effects, not both: effect = amplitude / √rows.")
        counts = [arguments.whole(n, "rows", 10) for n in _distinct_values(rows, "rows")]
        if amplitude is None and effect is None and len(counts) > 1:
            # More rows should mean more evidence, so keep the coefficients of the middle size throughout.
            effect = round(DEFAULT_AMPLITUDE / math.sqrt(np.median(counts)), 3)
        self.signal = "amplitude" if effect is None else "effect"
        stated = effect if effect is not None else DEFAULT_AMPLITUDE if amplitude is None else amplitude
        sizes = [signal_size(size, self.signal) for size in _distinct_values(stated, self.signal)]
        self.points = [(n, size / math.sqrt(n) if effect is None else size) for n in counts for size in sizes]
        self.setting = setting
        self.select = Settings.of(setting.spec, **select).select
        self.stated = {key: value for key, value in select.items() if value is not None and key != "fdr"}
        self.specs = {
            method: _spec(setting, self.select, str(method))
            for method in _distinct_values(methods, "methods")
        }
        parts = list(zip(setting.laws, setting.layout.parts, strict=True))
        oracle_copies = {
            _oracle_options(spec.select).copies for method, spec in self.specs.items() if _is_oracle(method)
        }
        self.oracles = {
            copies: [oracle(law, part.members, copies) for law, part in parts] for copies in oracle_copies
        }


def _is_oracle(method: str) -> bool:
    return method.partition(",")[0].strip() == "oracle"


def _oracle_options(stated: SelectStatement) -> SelectOptions:
    """The oracle has no compiler, so it takes `mlr` and one copy unless others are stated."""
    settings = {key: value for key, value in vars(stated).items() if value is not None and key != "seed"}
    return replace(SelectOptions(statistic="mlr"), **settings)


def _spec(setting: Setting, select: SelectStatement, method: str) -> Spec:
    """A method is one of METHODS, or settings, or the first and then the second."""
    spec = setting.spec
    name, _, further_settings = method.partition(",")
    column, event = (
        Word(spec.parts[0].law.span, column_name)
        for column_name in (setting.response_name, setting.event_name)
    )
    kind = SIMULATED[setting.response]
    response = ResponseSpec(column, kind, {"event": event} if kind.columns > 1 else {})
    if name.strip() not in METHODS and "=" not in name:
        raise Error(
            f"Unknown method {method!r}.{did_you_mean(name, METHODS)} Use {', '.join(METHODS)}, or settings "
            f"of plan and select, such as 'coupling = independent' or 'statistic = mlr'."
        )
    text = method if "=" in name else ", ".join(filter(None, [METHODS[name.strip()], further_settings]))
    plan, select_settings = checker.settings(ModelText(f"plan {text}", "<method>")) if text else (None, {})
    if (plan and plan.blocking) or select_settings.keys() & {"fdr", "seed"}:
        raise Error("A method cannot state 'blocking', 'fdr' or 'seed'. Put those in the model.")
    if plan and _is_oracle(method):
        raise Error("The oracle has no plan. Give it only settings of select, such as 'statistic = mlr'.")
    if _is_oracle(method) and select_settings.setdefault("method", "knockoffs") != "knockoffs":
        raise Error("The oracle is the knockoff filter. Leave out its 'method'.")
    if plan and select_settings.get("method") == "tests":
        raise Error("Settings of plan say how knockoffs are drawn, and tests draw none. Leave them out.")
    if plan and select.method == "tests":
        select_settings.setdefault("method", "knockoffs")
    spec = replace(spec, response=response, responses=(response,), plan=plan or spec.plan, select=select)
    return replace(spec, select=Settings.of(spec, **select_settings).select)


def _replicate(
    design: PowerDesign, point: dict[str, Any], methods: list[str], study_seed: int
) -> list[dict[str, Any]]:
    rows, effect, number = point["rows"], point["effect"], point["replicate"]
    setting = design.setting
    seed = streams.key(study_seed, Use.SIMULATION, rows, number)
    records = []
    simulated, values = setting.draw(rows, effect, seed)
    for method in methods:
        spec, layout = design.specs[method], setting.layout
        if spec.plan.blocking is None:
            layout = replace(layout, blocked=(None,) * len(layout.parts))
        estimate_graph = not _is_oracle(method) and any(part.estimated for part in layout.parts)
        procedure = CovariateProcedure.bind(spec, Inputs(simulated.data), None if estimate_graph else layout)
        study = procedure.study
        if _is_oracle(method):
            chosen = _oracle_selection(design, study, values, rows, seed)
        else:
            selector = method_for(procedure, plan_selection(procedure, spec.select))
            chosen = selector.apply(study.outcome.response()[0], seed, Workers()).columns["selected"]
        selected = [study.layout.units.names[unit] for unit in np.flatnonzero(chosen)]
        true = len(set(selected).intersection(simulated.signals))
        records.append({"selected": len(selected), "true": true, "signals": len(simulated.signals)})
    return records


def _oracle_selection(
    design: PowerDesign, study: ModelledStudy, values: Sequence[Array], rows: int, seed: int
) -> Array:
    """The mask of the units that the filter selects with the oracle's knockoffs of the simulated `values`."""
    options = _oracle_options(study.spec.select)
    units, confounders = len(study.layout.units.names), study.confounders.fixed(study.labeled)
    response = study.outcome.response()[0]
    draws = []
    for number in range(options.draws):
        blocks = []
        for i, part in enumerate(bound_parts(study)):
            # The oracle knows the law of the simulated codes, which binding the data may have renumbered.
            cells = Covariates.plain(values[i][:rows])
            ordered = design.setting.layout.parts[i].ordered
            codings = column_codings(len(ordered), design.setting.labels[i], ordered)
            rng = streams.generator(seed, Use.KNOCKOFFS, i, number)
            copies = design.oracles[options.copies][i](cells.values, rng)
            blocks += replace(part, cells=cells, codings=codings).augmented(copies, np.ones(rows, bool))
        blocks = with_dominance(blocks) if options.dominance else blocks
        rng = streams.generator(seed, Use.STATISTIC, number)
        draws.append(importance(options.statistic, blocks, units, confounders, response, rng, jobs=1).W)
    return select(np.array(draws), options).columns["selected"]


def study(design: PowerDesign, replicates: Any, how: Running) -> tuple[pd.DataFrame, dict[str, Any], str]:
    """Each replicate's outcome, the facts of the study, and whether its signals are amplitudes or effects."""
    setting = design.setting
    replicates = arguments.whole(replicates, "replicates")
    facts = {
        "model": fingerprint(setting.spec, setting.layout),
        "covariates": setting.description,
        "response": setting.response,
        "signals": setting.signals,
        "unlabeled_rows": setting.unlabeled_rows,
        "fdr": design.select.fdr,
        "estimated": any(part.estimated for part in setting.layout.parts),
    }
    points = [
        {"rows": n, "effect": effect, "replicate": number}
        for number in range(replicates)
        for n, effect in design.points
    ]
    job = Job(
        work=partial(_replicate, design),
        by="method",
        variants=list(design.specs),
        points=points,
        facts=facts | {"select": design.stated or None, "settings": vars(replace(design.select, seed=None))},
    )
    frame, seed = job.run(how, setting.spec.select.seed)
    frame.insert(2, "amplitude", (frame["effect"] * frame["rows"] ** 0.5).round(9))
    facts |= {
        "seed": seed,
        "replicates": replicates,
        "method": design.select.method or "auto",
        "kfwer": design.select.kfwer,
        "offset": design.select.offset,
        "statistic": design.select.statistic or "auto",
        "copies": design.select.copies,
    }
    return frame, facts, design.signal
