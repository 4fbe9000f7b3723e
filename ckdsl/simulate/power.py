"""Studies of power and FDR. Each replicate goes through the same code as a user's own run."""

from __future__ import annotations

import hashlib
import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ckdsl import arguments, progress
from ckdsl.analysis import run
from ckdsl.analysis.planning import plan_study
from ckdsl.analysis.settings import Settings
from ckdsl.arrays import Array
from ckdsl.errors import Error, StudyWarning, did_you_mean
from ckdsl.inference.features import features
from ckdsl.inference.selection import select
from ckdsl.inference.statistics import Pair, importance
from ckdsl.language import checker
from ckdsl.language.spec import ResponseSpec, Spec
from ckdsl.language.syntax import Source, Word
from ckdsl.runtime import streams
from ckdsl.runtime.streams import Use
from ckdsl.simulate.checkpoint import Checkpoint
from ckdsl.simulate.oracle import Oracle, oracle
from ckdsl.simulate.setting import DEFAULT_AMPLITUDE, Setting, signal_size
from ckdsl.study.study import Study
from ckdsl.workers import blas_threads, workers

METHODS = ("default", "paper", "oracle")


def _several(values: Any, name: str) -> list[Any]:
    listed = [values] if np.ndim(values) == 0 else list(dict.fromkeys(values))
    if not listed:
        raise Error(f"{name} is empty. Give at least one value.")
    return listed


class Design:
    """A population, the (rows, effect) points to try, and a model for each method."""

    def __init__(
        self, setting: Setting, rows: Any, amplitude: Any, effect: Any, methods: Any, fdr: Any
    ) -> None:
        if amplitude is not None and effect is not None:
            raise Error("Give amplitudes or effects, not both: effect = amplitude / √rows.")
        counts = [arguments.whole(n, "rows", 10) for n in _several(rows, "rows")]
        if amplitude is None and effect is None and len(counts) > 1:
            # More rows should mean more evidence, so keep the coefficients of the middle size throughout.
            effect = round(DEFAULT_AMPLITUDE / math.sqrt(np.median(counts)), 3)
        self.signal = "amplitude" if effect is None else "effect"
        stated = effect if effect is not None else DEFAULT_AMPLITUDE if amplitude is None else amplitude
        sizes = [signal_size(size, self.signal) for size in _several(stated, self.signal)]
        self.points = [(n, size / math.sqrt(n) if effect is None else size) for n in counts for size in sizes]
        self.setting = setting
        self.select = Settings.of(setting.spec, fdr=fdr).select
        self.specs = {method: _spec(setting, method) for method in _several(methods, "methods")}
        self.oracles: list[Oracle] = []
        if "oracle" in self.specs:
            self.oracles = [
                oracle(law, part.members)
                for law, part in zip(setting.laws, setting.layout.parts, strict=True)
            ]


def _spec(setting: Setting, method: str) -> Spec:
    spec = setting.spec
    kind = "binary" if setting.response == "logistic" else "continuous"
    spec = replace(spec, response=ResponseSpec(Word(spec.parts[0].law.span, setting.response_name), kind))
    if method in ("default", "oracle"):
        return spec
    if method != "paper" and "=" not in str(method):
        raise Error(
            f"Unknown method {method!r}.{did_you_mean(str(method), METHODS)} Use {', '.join(METHODS)}, or "
            "the settings of a plan statement, such as 'coupling = independent'."
        )
    text = f"plan {'preset = paper' if method == 'paper' else method}\ncovariates x ~ independent"
    plan = checker.check(Source(text, "<method>"), {}).plan
    if plan.blocking:
        raise Error("A method cannot state 'blocking'. Put it in the model, and use the method 'default'.")
    return replace(spec, plan=plan)


def _replicate(task: tuple[Design, int, float, int, list[str], int]) -> list[dict[str, Any]]:
    design, rows, effect, number, methods, study_seed = task
    setting, seed = design.setting, streams.key(study_seed, Use.SIMULATION, rows, number)
    records = []
    with (
        blas_threads(1),
        progress.listening(None),
        warnings.catch_warnings(action="ignore", category=StudyWarning),
    ):
        simulated, values = setting.draw(rows, effect, seed)
        for method in methods:
            spec, layout = design.specs[method], setting.layout
            if spec.plan.blocking is None:
                layout = replace(layout, blocked=(None,) * len(layout.parts))
            fresh = method != "oracle" and any(part.estimated for part in layout.parts)
            study = Study(spec, simulated.data, frozen=None if fresh else layout)
            if method == "oracle":
                selected = _oracle_selection(design, study, values, rows, seed)
            else:
                selected = run.run(plan_study(study), study, Settings(design.select, seed, 1, None))[0][
                    "selected"
                ]
            true = len(set(selected).intersection(simulated.signals))
            place = {"method": method, "rows": rows, "effect": effect, "replicate": number}
            records.append(
                place | {"selected": len(selected), "true": true, "signals": len(simulated.signals)}
            )
    return records


def _oracle_selection(
    design: Design, study: Study, values: Sequence[Array], rows: int, seed: int
) -> list[str]:
    setting, options = design.setting, design.select
    layout, response, everything = setting.layout, study.outcome.response()[0], np.ones(rows, bool)
    draws = []
    for number in range(options.draws):
        pairs = []
        for i, (part, own) in enumerate(zip(layout.parts, values, strict=True)):
            copy = design.oracles[i](own[:rows], streams.generator(seed, Use.KNOCKOFFS, i, number))
            for some in features(part.size, setting.labels[i], part.ordered):
                units = layout.units.of[layout.span(i)][some.columns]
                pairs.append(
                    Pair(some.take(own[:rows], everything), some.take(copy, everything), units, some.coding)
                )
        rng = streams.generator(seed, Use.STATISTIC, number)
        draws.append(
            importance(options.statistic, pairs, len(layout.units.names), study.fixed(), response, rng, 1).W
        )
    chosen = select(
        np.array(draws), len(layout.units.names), options.fdr, options.offset, options.kfwer
    ).columns["selected"]
    return [layout.units.names[unit] for unit in np.flatnonzero(chosen)]


def _fingerprint(setting: Setting) -> str:
    """Of the model's text, and of the columns, edges and groups that its files and passed graphs gave it."""
    layout = setting.layout
    digest = hashlib.sha256(repr((setting.spec.source.text, layout.columns.parts)).encode())
    for array in (layout.units.of, *(part.graph.edges for part in layout.parts if not part.graph.complete)):
        digest.update(array.astype("<i8").tobytes())
    return digest.hexdigest()


def study(
    design: Design,
    replicates: Any,
    seed: Any,
    checkpoint: str | os.PathLike[str] | None,
    overwrite: bool,
    jobs: int | None,
    scheduler: str | None,
) -> tuple[pd.DataFrame, dict[str, Any], str]:
    """Each replicate's outcome, the facts of the study, and whether its signals are amplitudes or effects."""
    setting, replicates = design.setting, arguments.whole(replicates, "replicates")
    stored = None if checkpoint is None else Checkpoint(checkpoint, overwrite=overwrite)
    if seed is None and stored and stored.header:
        seed = stored.header.get("seed")
    study_seed = arguments.seed_from(seed, setting.spec.select.seed)
    facts = {
        "model": _fingerprint(setting),
        "covariates": setting.description,
        "response": setting.response,
        "signals": setting.signals,
        "unlabeled_rows": setting.unlabeled_rows,
        "fdr": design.select.fdr,
        "estimated": any(part.estimated for part in setting.layout.parts),
        "seed": study_seed,
    }
    keys = ("method", "rows", "effect", "replicate")
    done = {tuple(record[key] for key in keys): record for record in (stored.records if stored else ())}
    wanted = [(n, effect, number) for number in range(replicates) for n, effect in design.points]
    tasks = [
        (design, *point, methods, study_seed)
        for point in wanted
        if (methods := [method for method in design.specs if (method, *point) not in done])
    ]
    if stored:
        stored.begin(facts)
    with workers(jobs, scheduler) as pool:
        for records in pool.map(_replicate, tasks, len(tasks), "Replicates", processes=True):
            for record in records:
                done[tuple(record[key] for key in keys)] = record
                if stored:
                    stored.add(record)
    frame = pd.DataFrame([done[(method, *point)] for method in design.specs for point in wanted])
    frame.insert(2, "amplitude", (frame["effect"] * frame["rows"] ** 0.5).round(9))
    frame["fdp"] = (frame["selected"] - frame["true"]) / frame["selected"].clip(lower=1)
    frame["power"] = frame["true"] / frame["signals"].clip(lower=1)
    return (
        frame,
        facts | {"replicates": replicates, "kfwer": design.select.kfwer, "offset": design.select.offset},
        design.signal,
    )
