"""Derivations, remembered in this process and on disk: loading sympy takes longer than a small run."""

from __future__ import annotations

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from ckdsl.compiler.density.derivation import Derivation, Expression, Term
from ckdsl.compute.caches import source_digest, user_folder
from ckdsl.data import atomic_file
from ckdsl.errors import Error
from ckdsl.language.spec import FamilySpec
from ckdsl.language.syntax import Formula

_known: dict[str, Derivation] = {}


def derivation(family: FamilySpec, known_mean: bool) -> Derivation:
    """The family's derivation, worked out only if neither this process nor the disk has it."""
    summands = [(domain, _plain(summand)) for domain, summand in family.summands]
    key = _digest([source_digest(), family.support, known_mean, summands])
    if key not in _known:
        try:
            _known[key] = _read(key)
        except (KeyError, OSError, RuntimeError, TypeError, ValueError):
            from ckdsl.compiler.density.derive import derive

            _known[key] = derive(family, known_mean)
            with suppress(Error, RuntimeError), atomic_file(user_folder() / f"{key}.json", True) as temporary:
                stored = asdict(_known[key])
                temporary.write_text(json.dumps([_digest([key, stored]), stored]), "utf-8")
    return _known[key]


def _digest(plain: Any) -> str:
    return hashlib.sha256(json.dumps(plain).encode()).hexdigest()


def _plain(formula: Formula) -> list[Any]:
    return [formula.kind, formula.text, *map(_plain, formula.operands)]


def _read(key: str) -> Derivation:
    """The entry on disk. It has a checksum, since damage that still parses would give the wrong statistic."""
    checksum, stored = json.loads((user_folder() / f"{key}.json").read_text("utf-8"))
    if checksum != _digest([key, stored]):
        raise ValueError("the entry is damaged")

    def expression(fields: dict[str, Any] | None) -> Expression | None:
        return Expression(**fields) if fields else None

    for kind in ("statistic", "base"):
        stored[kind] = tuple(
            Term(**term | {"expression": expression(term["expression"])}) for term in stored[kind]
        )
    stored |= {"parameters": tuple(stored["parameters"]), "transform": expression(stored["transform"])}
    return Derivation(**stored)
