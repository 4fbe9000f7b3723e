"""Whether a misfit matters: FDR and power on the user's own covariates, with planted signals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.analysis import driver, planting
from ckdsl.analysis.planting import GENETIC_SCENARIOS, SCENARIOS, Sites
from ckdsl.analysis.settings import Settings
from ckdsl.compute import arguments
from ckdsl.compute.arrays import Array
from ckdsl.compute.sampling import fixed_sample
from ckdsl.compute.workers import Workers
from ckdsl.diagnostics.misfits import Departure
from ckdsl.diagnostics.structure import RowStructure, row_structure
from ckdsl.errors import DataError, Error, did_you_mean
from ckdsl.genetics.kinship import LEAST_MARKERS, families
from ckdsl.inference import filters
from ckdsl.language.spec import CONDITIONAL, SelectOptions
from ckdsl.procedures.interface import Procedure, Signal
from ckdsl.procedures.methods.choice import method_for
from ckdsl.procedures.methods.method import Method
from ckdsl.procedures.methods.p_values import corrected
from ckdsl.procedures.methods.several import SeveralResponses
from ckdsl.procedures.planned import Planned
from ckdsl.procedures.questions.marginal import MarginalProcedure
from ckdsl.procedures.questions.marginal_tests import MarginalTests
from ckdsl.responses import Continuous, Response
from ckdsl.runtime import streams
from ckdsl.simulate.replicates import Job, Record, fingerprint
from ckdsl.study.rows import RowDesign, cluster_codes
from ckdsl.study.study import Study
from ckdsl.study.treatment import ModifierStudy

SIGNALS = 15  # Above the ten that one copy must select at a rate of 0.1, so that the filter can have power.
# Where each column is tested by itself, a response that depended on some would be related to many. So it is
# noise.
_OF_NOISE = ("linear", "shared")
_MOST_SURVEYED = 200  # So many columns are searched for clusters. Each is held in memory.


@dataclass(frozen=True, eq=False)
class Trial:
    """All that a replicate needs.

    Attributes
    ----------
    method, options
        The selection procedure whose error rate is measured.
    screen : callable or None
        The part of the screen that looks at a response, if any.
    sites : Sites
        The units and the columns that can carry a signal.
    components : ndarray
        The covariates' two leading principal components, which confound in one scenario.
    signals, explained, kind
        How many signals are planted, their share of the variance, and the kind of response.
    like : Response or None
        The real response, whose share of events the planted ones have.
    rows : RowDesign
        The clusters or the series along which noise is shared in one scenario, and any matched sets.
    families : RowDesign or None
        The rows' families, if the covariates are genotypes.
    arm : ndarray or None
        The first arm's centred indicator, if the signals are to modify its effect.
    marginal : MarginalTests or None
        The tests, if each column is asked about by itself. Then the signals are planted in the columns.
    same_rows : int
        Among several responses, the first that has the same rows as this one.
    several : SeveralResponses or None
        With several responses, the selection for any of them, whose rate is then the one that is measured.
    each : sequence of Trial
        Their trials, which plant them.
    """

    method: Method
    options: SelectOptions
    screen: Callable[[Response], list[Departure]] | None
    sites: Sites
    components: Array
    signals: int
    explained: float
    kind: type[Response]
    like: Response | None
    rows: RowDesign
    families: RowDesign | None
    arm: Array | None
    marginal: MarginalTests | None
    same_rows: int = 0
    several: SeveralResponses | None = None
    each: Sequence[Trial] = ()

    @property
    def scenarios(self) -> tuple[str, ...]:
        """Those that suit the covariates and the question."""
        if self.marginal:
            return _OF_NOISE
        return SCENARIOS + (GENETIC_SCENARIOS if self.families else ())

    def planted(self, scenario: str, seed: int, sister: int | None = None) -> tuple[Response, Array]:
        """The response, and the units that matter. Every scenario has the same, but `recessive` has one.

        Each `sister` of the same rows has the same signals, and half of its noise in common with the others.
        """
        rng = streams.generator(seed, streams.Use.SIMULATION)
        chosen, signals = self.sites.draw(self.signals, rng)
        if scenario == "recessive" and signals:
            # The marker whose rarer homozygote is the commonest, since a rare allele has next to none.
            effects = [planting.recessive(signal) for signal in signals]
            first = int(np.argmax([np.count_nonzero(effect > 0) for effect in effects]))
            mean, chosen = effects[first], chosen[[first]]
        elif self.arm is not None:
            prognosis = planting.predictor(
                self.sites.draw(max(self.signals, 1), rng)[1], scenario, self.components, rng
            )
            change = planting.predictor(
                signals, "curved" if scenario == "curved" else "linear", self.components, rng
            )
            mean = (prognosis + (1 + change) * self.arm / self.arm.std()) / np.sqrt(3)
        else:
            mean = planting.predictor(signals * (not self.marginal), scenario, self.components, rng)
        rows = self.families if scenario == "families" and self.families else self.rows
        noisy = partial(planting.noise, scenario, rows, self.sites.columns[seed % len(self.sites.columns)])
        noise = noisy(rng)
        if sister is not None:
            # Noise that is drawn alike on other rows would tie together rows that are independent.
            common = noisy(streams.generator(seed, streams.Use.SIMULATION, 0, self.same_rows))
            rng = streams.generator(seed, streams.Use.SIMULATION, 1, sister)
            noise = (common + noisy(rng)) / np.sqrt(2)
        latent = np.sqrt(self.explained) * mean + np.sqrt(1 - self.explained) * noise
        if self.rows.sets and self.like and self.like.labels and self.like.directed:
            # Matching fixes each set's classes, so the latent number only says which row has which.
            codes, dealt = self.rows.sets.codes, np.empty_like(self.like.values)
            dealt[np.lexsort((latent, codes))] = self.like.values[np.lexsort((self.like.values, codes))]
            return replace(self.like, values=dealt), chosen
        return self.kind.from_latent(latent, rng, self.like), chosen

    def _selected(self, response: Response, truth: Array, seed: int) -> Array:
        if self.marginal is None:
            return self.method.apply(response, seed, Workers()).columns["selected"]
        target = self.marginal.targets(response)[-1]
        shift = np.sqrt(self.explained / (1 - self.explained)) * target / (target.std() or 1)
        firsts = np.unique(self.marginal.units, return_index=True)[1]
        tests = replace(self.marginal, shifts=dict.fromkeys(firsts[truth].tolist(), shift))
        return filters.passes(
            corrected(filters.step_up, tests.test(response, seed, Workers())), self.options.fdr
        )

    def replicate(self, point: Record, scenarios: list[str], study_seed: int) -> list[Record]:
        """Plant a response in each scenario, select, and count the true selections."""
        seed = streams.key(study_seed, streams.Use.SIMULATION, point["replicate"])
        records = []
        for scenario in scenarios:
            trials = self.each or [self]
            sisters = range(len(trials)) if self.several else [None]
            responses, truths = zip(
                *map(Trial.planted, trials, repeat(scenario), repeat(seed), sisters), strict=True
            )
            truth = np.unique(np.concatenate(truths))
            if self.several:
                selected = list(self.several.apply(responses, seed, Workers()))[-1].columns["selected"]
            else:
                selected = self._selected(responses[0], truths[0], seed)
            record = {
                "selected": int(selected.sum()),
                "true": int(selected[truth].sum()),
                "signals": len(truth),
            }
            if self.screen:
                record["noticed"] = any(
                    one.screen and one.screen(own) for one, own in zip(trials, responses, strict=True)
                )
            records.append(record)
        return records


def trial(procedure: Procedure[Any, Any], settings: Settings, signals: Any, explained: Any) -> Trial:
    """Plan the selection once, and choose the columns in which signals may be planted."""
    study = procedure.study
    if not isinstance(explained, Real) or not 0 < float(explained) < 1:
        raise Error(
            f"explained must be a share of the response's variance between 0 and 1, not {explained!r}."
        )
    if study.sisters and isinstance(procedure, MarginalProcedure):
        raise Error("calibrate plants the marginal question for one response. Name one in the model.")
    planned = driver.plan(procedure, settings)
    if not planned.each:
        return _trial(procedure, planned, signals, float(explained))
    several, rows = (
        SeveralResponses(procedure, planned, method_for),
        [one.labeled.tobytes() for one in study.each()],
    )
    each = [
        replace(_trial(one, plan, signals, float(explained)), same_rows=rows.index(own))
        for one, plan, own in zip(procedure.each, planned.each, rows, strict=True)
    ]
    return replace(each[0], several=several, each=each)


def _trial(procedure: Procedure[Any, Any], planned: Planned, signals: Any, explained: float) -> Trial:
    study, sites = procedure.study, Sites.of(procedure)
    if signals is None:
        signals = min(SIGNALS, max(1, len(sites.units) // 3))
    else:
        signals = arguments.whole(signals, "signals", 0, len(sites.units))
    like = study.outcome.usable
    kind = type(like) if like else study.outcome.kind or Continuous
    return Trial(
        method=method_for(procedure, planned),
        options=planned.options,
        screen=procedure.response_screen(planned),
        sites=sites,
        components=study.components(2)[study.labeled],
        signals=signals,
        explained=explained,
        kind=kind,
        like=like,
        rows=_shared_along(procedure),
        families=_families(procedure, sites.columns),
        arm=study.contrasts[0] if isinstance(study, ModifierStudy) else None,
        marginal=procedure.marginal if isinstance(procedure, MarginalProcedure) else None,
    )


def _families(procedure: Procedure[Any, Any], columns: Sequence[Signal]) -> RowDesign | None:
    """Those that the `columns` show, whatever the model says of them. None unless they are genotypes."""
    study = procedure.study
    if not all(part.family.graph_option == "order" for part in study.spec.parts) or any(
        column.labels for column in columns
    ):
        return None
    if not any(part.states or part.dosages for part in study.spec.parts) and "pos" not in study.layout.places:
        return None
    if study.confounders.families is not None:
        family = study.confounders.families[study.labeled]
    elif len(columns) >= LEAST_MARKERS:
        cells = np.column_stack([column.values for column in columns])
        components = study.confounders.components[study.labeled]
        family = families(cells, np.zeros(len(cells), np.int64), components, Workers())
    else:
        family = np.full(study.labeled_rows, -1)
    return RowDesign({"family": cluster_codes(pd.Series(family).where(family >= 0))})


def _shared_along(procedure: Procedure[Any, Any]) -> RowDesign:
    """The rows as the model declares them, or as the columns suggest, or else in their order as a series."""
    study = procedure.study
    if study.design.dependent:
        return study.design
    if (sets := study.design.sets) and study.design.matched:
        return RowDesign({study.design.matched: sets.codes}, sets=sets)
    names = study.layout.columns.covariates
    tested = {
        names[j]: procedure.regressor(j).reset_index(drop=True)
        for j in fixed_sample(len(names), _MOST_SURVEYED).tolist()
    }
    columns = dict(tested)
    for name in (*study.confounders.given, *study.left_out[:_MOST_SURVEYED]):
        with suppress(DataError):
            columns[name] = study.dataset.column(name)[study.labeled].reset_index(drop=True)
    if clusters := [word.text for word in study.spec.rows.clusters]:
        return RowStructure(clusters).design(columns, study.labeled_rows)
    structure = row_structure(columns, tested, [name for name in columns if study.dataset.is_time(name)])
    return (structure if structure.clusters else replace(structure, serial=True)).design(
        columns, study.labeled_rows
    )


def job(study: Study, trial: Trial, scenarios: Any, replicates: Any) -> Job:
    """The replicates of a trial in each of the named scenarios, or in all that suit it, ready to run."""
    known = trial.scenarios
    names = list(dict.fromkeys(arguments.values(known if scenarios is None else scenarios)))
    for name in (name for name in names or [""] if name not in known):
        if name in GENETIC_SCENARIOS:
            raise Error(f"The scenario '{name}' needs genotypes, under markov. Use {', '.join(known)}.")
        raise Error(f"Unknown scenario {name!r}.{did_you_mean(str(name), known)} Use {', '.join(known)}.")
    facts = {
        "model": fingerprint(study.spec, study.layout),
        "data": [source["sha256"] for source in study.dataset.checksums()],
        "response": ", ".join(dict.fromkeys(one.kind.kind for one in trial.each or [trial])),
        **({"responses": study.response_names} if trial.each else {}),
        **({} if study.spec.question == CONDITIONAL else {"question": study.spec.question}),
        "signals": trial.signals,
        "explained": trial.explained,
        **vars(trial.options),
    }
    points = [{"replicate": number} for number in range(arguments.whole(replicates, "replicates"))]
    return Job(work=trial.replicate, by="scenario", variants=names, points=points, facts=facts)
