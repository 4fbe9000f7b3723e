"""Checks on the arguments that several public methods share."""

from __future__ import annotations

import secrets
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from ckdsl.errors import Error


def is_whole(value: Any) -> bool:
    """Whether it is a whole number. A float may be one, as R has 2.0 where its user wrote 2."""
    if isinstance(value, bool):
        return False
    return isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())


def whole(value: Any, name: str, least: int = 1, most: int = 10**9) -> int:
    """The argument called `name` as an int, once it is known to be a whole number from `least` to `most`."""
    if not is_whole(value) or not least <= int(value) <= most:
        raise Error(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def listed(data: Any) -> list[Any]:
    """The tables of an argument that takes one or several. R's named list is a mapping, whose names go."""
    if isinstance(data, Mapping):
        return list(data.values())
    return list(data) if isinstance(data, list | tuple) else [data]


def values(argument: Any) -> list[Any]:
    """The numbers or names of an argument that takes one or several, which may also be in an array."""
    several = isinstance(argument, Iterable) and getattr(argument, "ndim", 1) > 0
    return list(argument) if several and not isinstance(argument, str | Mapping) else listed(argument)


def seed_from(passed: Any, stated: int | None) -> int:
    """The seed passed, or else the one that the model states, or else a fresh one."""
    seed = stated if passed is None else passed
    if seed is None:
        return secrets.randbits(32)
    if not is_whole(seed) or not 0 <= seed < 2**128:
        raise Error(f"seed must be a whole number from 0 to below 2^128, not {seed!r}.")
    return int(seed)
