"""Ordinary model-X knockoffs from the true parameters: what conditional knockoffs are compared with."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ckdsl.compute.arrays import Array, Ragged
from ckdsl.compute.warn import warn
from ckdsl.errors import Error
from ckdsl.runtime.s_rules import STOPPED_EARLY
from ckdsl.runtime.separation import separation
from ckdsl.simulate.chains import ChainLaw, sample_rows
from ckdsl.simulate.gaussian import GaussianLaw

Oracle = Callable[[Array, np.random.Generator], list[Array]]

_MOST_COLUMNS = 5_000  # The true covariance is held whole, and its s costs their cube in time.


def oracle(law: object, groups: Ragged, copies: int = 1) -> Oracle:
    """The function that draws `copies` model-X knockoffs of some rows from their true `law`.

    It exists for a Gaussian law of limited size, and for a first-order chain with one copy and no groups.
    """
    size = len(groups.items)
    if isinstance(law, GaussianLaw) and size <= _MOST_COLUMNS:
        root = law.colour(np.eye(size))
        inverse = np.linalg.inv(root)
        (factor,), stopped_early = separation(
            inverse[None], root[None], list(groups), None, "sdp" if copies == 1 else "maxent", "auto", copies
        )
        if stopped_early:
            warn([STOPPED_EARLY])
        whitened_factor = inverse.T @ factor
        shared = (1 + 1 / copies) * np.eye(size) - whitened_factor.T @ whitened_factor
        shift, noise = inverse @ whitened_factor @ factor.T, (factor @ np.linalg.cholesky(shared)).T
        return partial(_gaussian, law.mean, shift, noise, factor.T if copies > 1 else None, copies)
    plain = copies == 1 and len(groups) == size
    if isinstance(law, ChainLaw) and plain and all(table.ndim < 3 for table in law.tables):
        return partial(_chain, law)
    raise Error(
        f"The oracle exists for Gaussian models of up to {_MOST_COLUMNS:,} columns and for first-order "
        "chains with one copy and no groups. Leave it out of the methods."
    )


def _gaussian(
    mean: Array,
    shift: Array,
    noise: Array,
    copy_factor: Array | None,
    copies: int,
    values: Array,
    rng: np.random.Generator,
) -> list[Array]:
    """Candès, Fan, Janson and Lv (2018), and for several copies Gimenez and Zou (2019)."""
    shared = values - (values - mean) @ shift + rng.standard_normal(values.shape) @ noise
    if copy_factor is None:
        return [shared]
    copy_noise = rng.standard_normal((copies, *values.shape))
    return list(shared + (copy_noise - copy_noise.mean(axis=0)) @ copy_factor)


def _chain(law: ChainLaw, values: Array, rng: np.random.Generator) -> list[Array]:
    """Sesia, Sabatti and Candès (2019). `belief` is column j's law given all before it, knockoffs too."""
    knockoffs = np.empty_like(values)
    belief = np.tile(law.tables[0], (len(values), 1))
    for j, table in enumerate([*law.tables[1:], np.ones(1)]):
        transition = np.broadcast_to(table, (belief.shape[1], table.shape[-1]))
        following = values[:, j + 1] if j + 1 < values.shape[1] else np.zeros(len(values), int)
        knockoffs[:, j] = sample_rows(belief * transition.T[following], rng)
        belief = transition[values[:, j]] * transition[knockoffs[:, j]] / (belief @ transition)
        belief /= belief.sum(axis=1, keepdims=True)
    return [knockoffs]
