"""Simulated data from a model."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ckdsl import data as files
from ckdsl.compiler.layout import lay_out
from ckdsl.compute import arguments, memory
from ckdsl.compute.arrays import Array, Ragged
from ckdsl.compute.warn import warn
from ckdsl.errors import DataError, Error
from ckdsl.inference.codings import column_codings
from ckdsl.language.columns import each_response, resolve
from ckdsl.language.spec import CONDITIONAL, GroupSpec, PartSpec, Spec
from ckdsl.procedures import procedure_for
from ckdsl.procedures.interface import NO_LAW
from ckdsl.responses import KINDS, Continuous
from ckdsl.runtime import streams
from ckdsl.simulate import population
from ckdsl.simulate.population import Law
from ckdsl.study.binding import Inputs
from ckdsl.study.frames import labeled_frame
from ckdsl.study.modelled import bind_modelled
from ckdsl.study.schema import schema
from ckdsl.study.support import restored

SIMULATED = {kind.simulated_as: kind for kind in KINDS.values() if kind.simulated_as}
DEFAULT_STRENGTH = 0.3  # A moderate dependence, at which columns can still be told apart without groups.
DEFAULT_AMPLITUDE = 6.0  # About a lone signal's z-score: strong, with room for methods to differ.
_MOST_SIGNALS = 60  # As in the benchmarks of power. Few units get a quarter, so that most are null.
# The pilot only reports a correlation, to two decimals, so it is kept small.
_PILOT_COLUMNS, _PILOT_CELLS = 5_000, 200_000


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated data set, and the truth behind it. It is made by `Model.simulate`.

    Attributes
    ----------
    data : pandas.DataFrame
        The response and the covariates, ready for `Model.run`.
    truth : pandas.DataFrame
        A row for each covariate, by name, with whether it is a `signal`, its `coefficient` for each standard
        deviation, and its `group` if there are groups.
    signals : list of str
        The columns or groups that a perfect run would select.
    covariates : str
        A description of the covariates' dependence.
    seed : int
        The seed that reproduces the data.
    """

    data: pd.DataFrame
    truth: pd.DataFrame
    signals: list[str]
    covariates: str
    seed: int

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write data.csv and truth.csv, both or neither.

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
        with files.atomic_directory(folder, overwrite) as temporary:
            files.write_frame(self.data, temporary / "data.csv", index=False)
            files.write_frame(self.truth, temporary / "truth.csv", index=True)


class Setting:
    """The population that data is drawn from. It holds no rows of `fit`, apart from `given` and `adjust`."""

    def __init__(
        self, spec: Spec, strength: Any, fit: Any, signals: Any, response: str | None, unlabeled_rows: Any
    ) -> None:
        procedure_for(spec).require_model(spec, NO_LAW)
        self.spec = spec
        self.laws: list[Law]
        if fit is None:
            strength = DEFAULT_STRENGTH if strength is None else strength
            if not isinstance(strength, Real) or not 0 <= float(strength) < 1:
                raise Error(f"strength must be a number from 0 to below 1, not {strength!r}.")
            known = schema(spec, None)
            self.layout = lay_out(spec, resolve(spec, known), known, _NoData())
            self.laws = [population.law_with_strength(part, float(strength)) for part in self.layout.parts]
            self.labels = [_declared_labels(part.spec, part.size) for part in self.layout.parts]
            self.description = f"strength {float(strength):g}{self._realised_correlation()}"
            self._untested = pd.DataFrame(
                dict.fromkeys(self.layout.columns.given + self.layout.columns.adjust, (0, 1))
            )
        else:
            if strength is not None:
                raise Error("Give a strength or data to fit, not both.")
            study = bind_modelled(spec, Inputs(fit))
            warn(study.warnings)
            self.layout = study.layout
            parts = list(enumerate(study.layout.parts))
            for i, part in parts:
                if len(empty := np.flatnonzero(study.cells[i].missing_counts == study.rows)):
                    raise DataError(
                        f"Nothing can be fitted to empty columns: {part.named(empty)}. Leave them "
                        "out with 'except'."
                    )
            self.laws = [population.fitted_law(part, study.cells[i]) for i, part in parts]
            self.labels = list(study.labels)
            self.description = "fitted to " + ", ".join(
                f"{source['label']} ({str(source['sha256'])[:8]})" for source in study.dataset.checksums()
            )
            self._untested = pd.DataFrame(
                {
                    name: study.dataset.column(name)
                    for name in self.layout.columns.given + self.layout.columns.adjust
                }
            )
        units = len(self.layout.units.names)
        self.signals = (
            min(_MOST_SIGNALS, max(1, units // 4))
            if signals is None
            else arguments.whole(signals, "signals", 0, units)
        )
        self.unlabeled_rows = arguments.whole(unlabeled_rows, "unlabeled_rows", 0)
        if spec.treatment or spec.question != CONDITIONAL or any(part.shares for part in spec.parts):
            raise Error("A simulated study has no treatment, question or shares. Use 'ckdsl calibrate'.")
        if len(responses := each_response(spec, self.layout.columns)) > 1:
            raise responses[1].column.error(
                "A simulated study has one response. Name one, or use 'ckdsl calibrate'."
            )
        if stated := spec.rows.stated or next((kept.column for kept in spec.rows.where), None):
            raise stated.error(
                "Simulated rows are independent, and all are kept. Remove this, or use 'ckdsl calibrate'."
            )
        if spec.response and (spec.response.conditions or "scale" in spec.response.settings):
            raise spec.response.column.error(
                "A simulated response has no scale, exposure or entry. Remove that, or use 'ckdsl calibrate'."
            )
        declared = (spec.response and spec.response.kind) or Continuous
        self.response = response or declared.simulated_as or declared.kind
        if self.response not in SIMULATED:
            *others, last = SIMULATED
            raise Error(
                f"A simulated response is {', '.join(others)} or {last}, not {self.response}. "
                "Ask for one of those."
            )
        self.event_name = (
            event.text if spec.response and (event := spec.response.others.get("event")) else "event"
        )
        self.response_name = responses[0].name if responses else "y"
        if self.response_name in (*self.layout.columns.covariates, *self._untested):
            raise Error(
                "The model has a column called y and no response. Add a 'response' statement that names one."
            )

    def _realised_correlation(self) -> str:
        """Strength is a correlation only on a chain, so say what it comes to on this graph."""
        rng = streams.generator(0, streams.Use.SIMULATION)
        correlations = []
        for law, part in zip(self.laws, self.layout.parts, strict=True):
            if part.graph.edge_count and part.size <= _PILOT_COLUMNS:
                edges = _chain_edges(part.names) if part.graph.complete else part.graph.edges
                values = law.draw(_PILOT_CELLS // max(part.size, 50), rng)
                ends = (values - values.mean(axis=0)).T[rng.permutation(edges)[:2_000].T]
                correlations.append(f"{np.corrcoef(ends.reshape(2, -1))[0, 1]:.2f}")
        return (
            f"; neighbours are correlated by about {' and '.join(correlations[:5])}" if correlations else ""
        )

    def draw(self, rows: int, effect: float, seed: int) -> tuple[Simulation, list[Array]]:
        """The data, and each part's values or codes. The covariates do not depend on `effect`."""
        layout = self.layout
        total = rows + self.unlabeled_rows
        if 24 * total * len(layout.units.of) > memory.available():
            raise Error(
                f"{total:,} rows of {len(layout.units.of):,} columns do not fit in memory. Simulate fewer."
            )
        rng = streams.generator(seed, streams.Use.SIMULATION)
        values = [law.draw(total, rng) for law in self.laws]
        untested = {name: rng.choice(column.to_numpy(), total) for name, column in self._untested.items()}
        numbers = [
            column for i, part_values in enumerate(values) for column in self._numbers(i, part_values[:rows])
        ]
        truth = population.respond(
            numbers,
            units=Ragged.from_labels(layout.units.of),
            signals=self.signals,
            effect=effect,
            kind=SIMULATED[self.response],
            rng=rng,
        )
        id_and_response = {self.spec.key.text: np.arange(1, total + 1)} if self.spec.key else {}
        for name, outcome in ((self.response_name, truth.y), (self.event_name, truth.event)):
            if outcome is not None:
                id_and_response[name] = (
                    np.append(outcome, np.full(total - rows, np.nan)) if total > rows else outcome
                )
        frames = [
            labeled_frame(files.Block(part.names, restored(part, part_values), labels), {})
            for part, part_values, labels in zip(layout.parts, values, self.labels, strict=True)
        ]
        data = pd.concat([pd.DataFrame(id_and_response | untested), *frames], axis=1)
        table = pd.DataFrame(
            {"signal": truth.coefficients != 0, "coefficient": truth.coefficients},
            pd.Index(layout.columns.covariates, name="name"),
        )
        if layout.units.grouped:
            table["group"] = np.array(layout.units.names)[layout.units.of]
        signals = [layout.units.names[unit] for unit in np.unique(layout.units.of[truth.coefficients != 0])]
        return Simulation(
            data=data, truth=table, signals=signals, covariates=self.description, seed=seed
        ), values

    def _numbers(self, i: int, values: Array) -> list[Array]:
        """Each column as the response sees it: its number, or the position of its state."""
        columns = list(values.T)
        for coded in column_codings(len(columns), self.labels[i], self.layout.parts[i].ordered):
            for j, labels in zip(coded.columns, coded.labels or (), strict=False):
                columns[j] = labels[columns[j]]
        return columns


class _NoData:
    """What stands in for the data when a layout is made without any."""

    def edges(self, part: PartSpec, derived: Any, names: Sequence[str], kind: str) -> Array:
        """A chain, in place of a graph that would be estimated."""
        return _chain_edges(names)

    def clusters(self, part: Any, rule: GroupSpec) -> Array:
        """Refuse, since correlated groups need data."""
        raise rule.span.error("Correlated groups come from the data. Give data to fit (--fit).")


def _chain_edges(names: Sequence[str]) -> Array:
    """The true graph behind `estimated` or `tree` when there is no data to take one from."""
    return np.column_stack([np.arange(len(names) - 1), np.arange(1, len(names))])


def _declared_labels(part: PartSpec, size: int) -> list[Array] | None:
    if not part.family.discrete:
        return None
    labels = np.array(part.states or list(map(str, range(part.family.states or 2))), object)
    try:
        return [np.asarray(pd.to_numeric(labels))] * size
    except ValueError:
        return [labels] * size


def signal_size(value: Any, name: str) -> float:
    """An amplitude or an effect, checked to be a finite number that is not negative."""
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise Error(f"{name} must be a number, 0 or more, not {value!r}.")
    return float(value)


def simulate(setting: Setting, rows: Any, amplitude: Any, effect: Any, seed: int) -> Simulation:
    """One data set, with signals whose size is an `amplitude` or an `effect`."""
    rows = arguments.whole(rows, "rows", 2)
    if amplitude is not None and effect is not None:
        raise Error("Give an amplitude or an effect, not both: effect = amplitude / √rows.")
    if effect is None:
        effect = signal_size(DEFAULT_AMPLITUDE if amplitude is None else amplitude, "amplitude") / math.sqrt(
            rows
        )
    return setting.draw(rows, signal_size(effect, "effect"), seed)[0]
