"""Effects that change with time, which Cox's model does not have.

A null column can pick up such a change if it fixes how long a row is followed, as a date of entry does. So
the other units are tested within strata of the columns whose effects change, each with a baseline of its own.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ckdsl.compute.arrays import Array
from ckdsl.compute.sets import Sets
from ckdsl.responses.regression import Fit

# A change is sought at this level, over all the inputs and periods. A false alarm costs next to no power.
_LEVEL = 0.01
# Each unit that is named takes a fit of its own, so only the strongest are.
_MOST_UNITS = 4
# Five strata remove about nine tenths of what a number confounds (Cochran 1968).
_STRATA = 5


def changing_effects(fit: Fit, inputs: Array, units: Array, sets: Sets | None) -> Array:
    """For each of the `inputs`, the z-score of a change in its effect, or 0 unless that is plain.

    `units` has each one's unit. The rows may be in matched `sets`.
    """
    periods = fit.likelihood.early_slopes(fit.predictor)
    if not len(periods):
        return np.zeros(len(inputs))
    squares = inputs**2
    if sets is not None:
        # A set's slopes add up to 0, so only the differences within it count, and they are not independent.
        squares = sets.centred(inputs) ** 2 * (sets.sizes / np.maximum(sets.sizes - 1, 1))[sets.codes]
    variances = np.maximum(squares @ periods.T**2, np.square(periods).mean(axis=1) + 1e-300)
    z = inputs @ periods.T / np.sqrt(variances)
    strongest = z[np.arange(len(z)), np.abs(z).argmax(axis=1)]
    strongest[np.abs(strongest) < -ndtri(_LEVEL / z.size / 2)] = 0
    by_strength = units[np.argsort(-np.abs(strongest), kind="stable")]
    return strongest * np.isin(units, list(dict.fromkeys(by_strength.tolist()))[:_MOST_UNITS])


def strata_of(inputs: Array, changes: Array) -> Array:
    """The rows' strata, by how much their risk changes with time, as the inputs' `changes` add up."""
    values, codes = np.unique((changes @ inputs).round(3), return_inverse=True)
    if len(values) <= 2 * _STRATA:
        return codes
    return np.searchsorted(np.quantile(codes, np.arange(1, _STRATA) / _STRATA), codes)
