"""Whether the misfit of an estimated structure matters: the selection, rehearsed on planted signals.

An estimated tree, graph or scale is never true, so with enough rows the screen always finds fault with it.
What matters is the error rate, which planted signals measure. Nothing here reads the response's values or the
run's seed, so the verdict and any change of plan belong to the covariates and the settings alone.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ckdsl.analysis import planting
from ckdsl.compute import progress
from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import Workers
from ckdsl.diagnostics import advice
from ckdsl.diagnostics.misfits import Departure
from ckdsl.errors import count
from ckdsl.inference.selection import floor
from ckdsl.language.spec import GroupSpec, SelectOptions, Spec
from ckdsl.procedures.guarantee import Contradiction, Guarantee
from ckdsl.procedures.interface import Procedure
from ckdsl.procedures.methods.choice import method_for
from ckdsl.procedures.planned import Planned
from ckdsl.responses import Continuous
from ckdsl.runtime import streams

# The misfits that lie among the covariates alone. Planted signals say nothing of any other, such as dependent
# rows or the effect of a given column.
_AMONG_COVARIATES = ("normal", "curved", "near", "far", "spread", "three_way", "parts")
# Replicates have so many signals in turn: too few for the filter, about its floor, and well above that. They
# are strong, since the stronger a signal is, the more of it a null column can pick up through a misfit.
_SIGNALS, _EXPLAINED = (3, 8, 15), 0.8
# Replicates come in batches until the verdict is plain. The most give a standard error of 0.02 to 0.04.
_BATCH, _MOST_REPLICATES = 12, 48
# A dozen replicates may all be clean by luck, so the standard error allows for one more that is this far off.
_UNSEEN = 0.5
# The cells, with their copies, that the replicates of one plan may pass over. That is about a minute's work.
_MOST_WORK = 6e7
# A rate is in doubt within one standard error of its target, and clearly above it beyond two.
_DOUBT, _CLEARLY = 1, 2
# The revisions to try in turn: the correlation at which columns are grouped, and the least components.
_REVISIONS = ((0.7, 2), (0.5, 5), (0.3, 10))
# A component takes a row from every block, so there is at most one for so many rows.
_ROWS_PER_COMPONENT = 20


@dataclass(frozen=True)
class Revision:
    """What replaces a model's own statements: groups that are `correlated`, and a number of `components`."""

    correlated: float | None = None
    components: int | None = None

    def of(self, spec: Spec) -> Spec:
        """The model, so revised."""
        if self.correlated is not None:
            spec = replace(spec, groups=(GroupSpec("correlated", spec.parts[0].law.span, self.correlated),))
        return spec if self.components is None else replace(spec, components=self.components)

    def __str__(self) -> str:
        groups = [f"'group correlated({self.correlated:g})'"] if self.correlated else []
        return " and ".join(groups + ([f"'given components({self.components})'"] if self.components else []))


@dataclass(frozen=True)
class Rehearsal:
    """What planted signals showed of a plan. It is `planted` in a guarantee.

    Attributes
    ----------
    misfits : list of str
        What the screen saw in the model as it was written.
    target : float
        The level of the error rate.
    replicates : int
        The number of planted responses, which is 0 if none could be afforded.
    rate, error, power : float or None
        The measured error rate, its standard error, and the share of the signals that were found.
    why_not : str or None
        Why there is no measurement.
    revision : Revision or None
        What was changed in the model, if its own plan did not hold.
    rate_as_written : float or None
        The rate before that change.
    """

    misfits: list[str]
    target: float
    replicates: int = 0
    rate: float | None = None
    error: float | None = None
    power: float | None = None
    why_not: str | None = None
    revision: Revision | None = None
    rate_as_written: float | None = None

    @classmethod
    def stored(cls, guarantee: dict[str, Any]) -> Rehearsal | None:
        """The one in a record's guarantee, if any."""
        if not (facts := guarantee["planted"]):
            return None
        return cls(**facts | {"revision": facts["revision"] and Revision(**facts["revision"])})

    def above(self, errors: float) -> bool:
        """Whether the rate passes its target by more than so many standard errors."""
        return self.rate is not None and self.rate - errors * (self.error or 0) > self.target

    @property
    def failed(self) -> bool:
        """Whether the rate is clearly above its target."""
        return self.above(_CLEARLY)

    @property
    def doubtful(self) -> bool:
        """Whether it is far enough above for another plan to be tried."""
        return self.above(_DOUBT)

    @property
    def holds(self) -> bool:
        """Whether the rate was measured, and is at its target or below."""
        return self.rate is not None and not self.above(0)

    def grade(self, procedure: Procedure[Any, Any], guarantee: Guarantee) -> Guarantee:
        """The `guarantee` with the verdict, in place of the misfits that were in question."""
        kept = tuple(seen for seen in guarantee.contradictions if self.failed or not _coarse(procedure, seen))
        guarantee = replace(guarantee, contradictions=kept, planted=asdict(self))
        misfit = f"The estimated model does not fit exactly. {self.misfits[0]}"
        if self.rate is None:
            unknown = (
                f"Whether that matters was not measured, as {self.why_not}. 'ckdsl calibrate' does that."
            )
            return guarantee.approximate([f"{misfit} {unknown}"])
        measured = (
            f"With signals planted on these covariates, the error rate was {self.rate:.2f} (standard error "
            f"{self.error:.2f}, {count(self.replicates, 'replicate')}) for a target of {self.target:g}, and "
            f"{self.power:.0%} of the signals were found."
        )
        if self.failed:
            remedy = "Test fewer columns or wider groups, or add rows."
            return guarantee.contradicted([Contradiction("planted", f"{measured} {remedy}")])
        return guarantee.approximate([f"{misfit} {measured}"])

    @property
    def warnings(self) -> list[str]:
        """What was changed, if anything."""
        if self.revision is None:
            return []
        return [
            f"As the model is written, planted signals gave an error rate of {self.rate_as_written:.2f}, so "
            f"this run has {self.revision} instead. That choice did not read the response."
        ]


def in_question(procedure: Procedure[Any, Any], departure: Departure) -> bool:
    """Whether a departure is the misfit of an estimated structure, and so no verdict by itself."""
    return departure.kind in _AMONG_COVARIATES and bool(procedure.estimated()[departure.items[:, 0]].all())


def _coarse(procedure: Procedure[Any, Any], contradiction: Contradiction) -> bool:
    """Whether it is the one such misfit that the plan sees before any screen: a Gaussian of few values."""
    return contradiction.kind == "few_values" and bool(procedure.estimated().all())


def rehearse(procedure: Procedure[Any, Any], planned: Planned, jobs: int) -> Rehearsal | None:
    """Measure the plan's error rate, if the screen finds fault with something that was estimated."""
    if not procedure.estimated().any():
        return None
    departures = [found for found in procedure.screen(planned, None) if in_question(procedure, found)]
    misfits = [finding["message"] for finding in advice.advise(departures, planned.layout)]
    misfits += [seen.text for seen in planned.guarantee.contradictions if _coarse(procedure, seen)]
    if not misfits:
        return None
    # A response that cannot be read is refused before the long work. Its values are not used.
    procedure.study.response()
    return measure(procedure, planned, misfits, jobs)


def measure(procedure: Procedure[Any, Any], planned: Planned, misfits: list[str], jobs: int) -> Rehearsal:
    """Plant signals of every shape, and select, until the rate is plain or the work is used up."""
    options, study = planned.options, procedure.study
    rehearsal = Rehearsal(misfits, options.fdr)
    work = study.rows * len(study.layout.units.of) * (max(options.copies, 2) + 1) * options.draws
    if not (most := min(_MOST_REPLICATES, int(_MOST_WORK / work) // _BATCH * _BATCH)):
        return replace(rehearsal, why_not="the table is too large")
    if options.uses_knockoffs and (not isinstance(options.statistic, str) or options.statistic == "forest"):
        return replace(rehearsal, why_not="the statistic may be too slow")
    sites, method, outcomes = planting.Sites.of(procedure), method_for(procedure, planned), []
    # A filter by itself selects nothing below its floor, which would show nothing.
    least = floor(options) if options.method == "knockoffs" else 0
    for number in range(most):
        progress.report("Planting signals", number, most)
        rng = streams.generator(0, streams.Use.SIMULATION, number)
        wanted = least + _SIGNALS[number % len(_SIGNALS)]
        truth, signals = sites.draw(min(wanted, max(1, len(sites.units) // 3)), rng)
        mean = planting.predictor(signals, "mixed", np.empty((study.labeled_rows, 0)), rng)
        y = math.sqrt(_EXPLAINED) * mean + math.sqrt(1 - _EXPLAINED) * rng.standard_normal(len(mean))
        with progress.listening(None):
            selected = method.apply(Continuous(y), number, Workers(jobs)).columns["selected"]
        outcomes.append((_error(selected, truth, options), selected[truth].mean()))
        if len(outcomes) % _BATCH == 0:
            rehearsal = _summed_up(rehearsal, outcomes)
            if not rehearsal.above(-_DOUBT) or (rehearsal.failed and len(outcomes) > _BATCH):
                break
    progress.report("Planting signals", most, most)
    return rehearsal


def _error(selected: Array, truth: Array, options: SelectOptions) -> float:
    """What the selection promises to keep at its level on average."""
    false = int(selected.sum() - selected[truth].sum())
    if options.kfwer:
        return float(false >= options.kfwer)
    if options.modified_rate:
        return false / (int(selected.sum()) + 1 / options.fdr / options.copies)
    return false / max(int(selected.sum()), 1)


def _summed_up(rehearsal: Rehearsal, outcomes: Sequence[tuple[float, float]]) -> Rehearsal:
    errors, found = np.array(outcomes).T
    variance = errors.var(ddof=1) + _UNSEEN**2 / len(errors)
    return replace(
        rehearsal,
        replicates=len(errors),
        rate=float(errors.mean()),
        error=math.sqrt(variance / len(errors)),
        power=float(found.mean()),
    )


def revisions(spec: Spec, rows: int) -> Iterator[Revision]:
    """Changes that leave less to an estimated graph, from the mildest. Groups with a meaning are kept."""
    if spec.widths:
        return
    by_correlation = not spec.groups or spec.groups[0].kind == "correlated"
    written = spec.groups[0].size if spec.groups else 1.0
    tried = {Revision()}
    for correlated, components in _REVISIONS:
        components = min(components, rows // _ROWS_PER_COMPONENT)
        revision = Revision(
            correlated if by_correlation and correlated < written else None,
            components if components > spec.components else None,
        )
        if revision not in tried:
            tried.add(revision)
            yield revision
