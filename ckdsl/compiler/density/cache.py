"""Derivations, remembered on disk: loading sympy takes longer than a small run."""

from __future__ import annotations

from typing import Any

from ckdsl.compiler.density.derivation import Derivation
from ckdsl.compute.caches import cache_folder
from ckdsl.language.spec import FamilySpec
from ckdsl.language.syntax import Formula

# A simulation binds its model once for each replicate.
_loaded: dict[tuple[str, bool], Derivation] = {}


def derivation(family: FamilySpec, known_mean: bool) -> Derivation:
    """The family's derivation, worked out only if the cache has none of its form."""
    from joblib import Memory

    form = repr([family.support, [(domain, _plain(summand)) for domain, summand in family.summands]])
    if (form, known_mean) not in _loaded:
        on_disk = Memory(cache_folder(), verbose=0).cache(_derived, ignore=["family"])
        _loaded[form, known_mean] = on_disk(form, family, known_mean)
    return _loaded[form, known_mean]


def _derived(form: str, family: FamilySpec, known_mean: bool) -> Derivation:
    from ckdsl.compiler.density.derive import derive

    return derive(family, known_mean)


def _plain(formula: Formula) -> list[Any]:
    return [formula.kind, formula.text, *map(_plain, formula.operands)]
