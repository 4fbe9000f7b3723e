"""Swapping columns with their knockoffs."""

import itertools

import numpy as np


def masks(units):
    """The column mask of every non-empty set of groups."""
    units = np.asarray(units)
    choices = itertools.product([False, True], repeat=units.max() + 1)
    return [np.array(choice)[units] for choice in choices if any(choice)]


def some_masks(units, count=4):
    """All the groups, and a few random sets of them."""
    units, rng = np.asarray(units), np.random.default_rng(0)
    return [np.ones(len(units), bool), *((rng.random(units.max() + 1) < 0.5)[units] for _ in range(count))]


def swap(x, knockoff, mask):
    return np.where(mask, knockoff, x), np.where(mask, x, knockoff)
