"""The parallel Monte Carlo test of Besag and Clifford (1989).

A chain runs backwards from the data to a hub, and forwards from the hub once for each copy. Under the
model, the data and the copies are exchangeable, so any rule that treats them alike gives an exact p-value.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ckdsl.compute import progress
from ckdsl.compute.arrays import Array
from ckdsl.compute.workers import Workers
from ckdsl.design.basis import AdditiveBasis
from ckdsl.diagnostics.discrepancies import Measured, Probes
from ckdsl.diagnostics.misfits import Departure
from ckdsl.diagnostics.residuals import ResidualProbe
from ckdsl.runtime import streams

_COPIES_PER_TASK = 4
_MOST_ROWS = 20_000  # The residuals of more rows would show fainter misfits, at a time in proportion.
# An item is named alone if it passes the largest of this share of the copies. Otherwise so many are listed.
_STANDS_OUT, _SUSPECTS = 0.95, 5


def _copies(task: tuple[Probes, Sequence[Array], int, range]) -> list[dict[str, Array]]:
    """The discrepancies of the copies with these numbers, each drawn from the hub."""
    probes, hub, seed, numbers = task
    discrepancies = []
    for number in numbers:
        rng = streams.generator(seed, streams.Use.CHECK, number)
        copy = [
            probe.chain.run(values, rng, backwards=False)
            for probe, values in zip(probes.by_part, hub, strict=True)
        ]
        discrepancies.append({name: measured.values for name, measured in probes.measure(copy).items()})
    return discrepancies


def _excess(table: Array, floor: float) -> Array:
    """Each entry in standard deviations of the others in its column, whose variance gets a `floor`."""
    size = len(table)
    centred = table - table.mean(axis=0)
    others = (np.sum(centred**2, axis=0) - centred**2 * size / (size - 1)) / (size - 2)
    return centred * size / (size - 1) / np.sqrt(np.maximum(others, 0) + floor)


def departures(probes: Probes, copies: int, seed: int, workers: Workers) -> tuple[list[Departure], Array]:
    """Test the model: a departure for each discrepancy that applies, the most significant first.

    The least p-value is the test's. Also returns the mask of the covariates that the chain did not move,
    about which the test says nothing.
    """
    rng = streams.generator(seed, streams.Use.CHECK, 0)
    observed = probes.measure([probe.chain.start for probe in probes.by_part])
    hub = [probe.chain.run(probe.chain.start, rng, backwards=True) for probe in probes.by_part]
    starts = range(1, copies + 1, _COPIES_PER_TASK)
    tasks = ((probes, hub, seed, range(start, min(start + _COPIES_PER_TASK, copies + 1))) for start in starts)
    drawn = [copy for batch in workers.map(_copies, tasks, len(starts), "Drawing copies") for copy in batch]

    ranked = _compared_with_copies(
        observed, drawn, {kind: tuple(partners.names) for kind, partners in probes.partners.items()}
    )
    moved = [
        (np.abs(values - probe.chain.start) > 1e-9).any(axis=0)
        for probe, values in zip(probes.by_part, hub, strict=True)
    ]
    return ranked, ~np.concatenate(moved)


def residual_departures(basis: AdditiveBasis, y: Array, copies: int, seed: int) -> list[Departure]:
    """Test the response under `any`. The copies are other directions that the residual might have had."""
    probe = ResidualProbe(basis, y, _MOST_ROWS)
    drawn = []
    for start in range(0, copies if probe.usable else 0, 20):
        progress.report("Drawing copies", start, copies)
        noise = streams.generator(seed, streams.Use.CHECK, start).standard_normal(
            (len(y), min(20, copies - start))
        )
        drawn += [
            {kind: measured.values for kind, measured in probe.measure(residual).items()}
            for residual in basis.project(noise)[1].T
        ]
    observed = probe.measure(probe.residual) if drawn else {}
    return _compared_with_copies(
        {kind: measured for kind, measured in observed.items() if len(measured.values)}, drawn, probe.partners
    )


def _compared_with_copies(
    observed: Mapping[str, Measured],
    drawn: Sequence[Mapping[str, Array]],
    partners: Mapping[str, tuple[str, ...]],
) -> list[Departure]:
    """A departure for each discrepancy, with a p-value that allows for all those that were tried."""
    scores, details = {}, {}
    for name, measured in observed.items():
        excess = _excess(np.array([measured.values, *(copy[name] for copy in drawn)], float), 1.0)
        # The largest item finds a local fault, and the sum a faint one that is everywhere.
        scores[name] = _excess(np.column_stack([excess.max(axis=1), excess.sum(axis=1)]), 1e-4).max(axis=1)
        clear = int((excess[0] > np.quantile(excess[1:].max(axis=1), _STANDS_OUT)).sum())
        worst = np.argsort(-excess[0], kind="stable")[: clear or _SUSPECTS]
        details[name] = measured.items[worst], clear > 0, measured.size(worst[0]), partners.get(name, ())
    overall = np.max(list(scores.values()), axis=0, initial=-np.inf)
    ranked = sorted(scores, key=lambda name: -scores[name][0])
    return [
        Departure(name, float(np.mean(overall >= scores[name][0] - 1e-6)), *details[name]) for name in ranked
    ]
