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
        return _gaussian(law, groups, copies)
    plain = copies == 1 and len(groups) == size
    if isinstance(law, ChainLaw) and plain and all(table.ndim < 3 for table in law.tables):
        return partial(_chain, law)
    raise Error(
        f"The oracle exists for Gaussian models of up to {_MOST_COLUMNS:,} columns and for first-order "
        "chains with one copy and no groups. Leave it out of the methods."
    )


def _gaussian(law: GaussianLaw, groups: Ragged, copies: int) -> Oracle:
    """Candès, Fan, Janson and Lv (2018), and for several copies Gimenez and Zou (2019)."""
    eye = np.eye(len(groups.items))
    root = law.colour(eye)
    inverse = np.linalg.inv(root)
    rule = "sdp" if copies == 1 else "maxent"
    (factor,), stopped_early = separation(inverse[None], root[None], list(groups), None, rule, "auto", copies)
    if stopped_early:
        warn([STOPPED_EARLY])
    whitened = inverse.T @ factor
    shift = inverse @ whitened @ factor.T
    noise = (factor @ np.linalg.cholesky((1 + 1 / copies) * eye - whitened.T @ whitened)).T

    def draw(values: Array, rng: np.random.Generator) -> list[Array]:
        shared = values - (values - law.mean) @ shift + rng.standard_normal(values.shape) @ noise
        if copies == 1:
            return [shared]
        own_noise = rng.standard_normal((copies, *values.shape))
        return list(shared + (own_noise - own_noise.mean(axis=0)) @ factor.T)

    return draw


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
