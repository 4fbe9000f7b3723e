"""PLINK's list of samples: a .fam, .psam or .sample file, or the first six columns of a .raw file."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ckdsl.data.cells import MISSING_SPELLINGS, Notation, strings
from ckdsl.data.files import label_of
from ckdsl.data.tables.grid import STRING, Grid
from ckdsl.data.tables.table import TableSource

BOOKKEEPING = ("FID", "IID", "PAT", "MAT", "SEX", "PHENO")
"""The six fields of a .fam line."""

NO_CATEGORY = "NONE"
"""What PLINK 2 writes for a missing label."""

_NO_TRAITS = (*BOOKKEEPING[:5], "SID")
_SEXES = {"1": "1", "M": "1", "MALE": "1", "2": "2", "F": "2", "FEMALE": "2"}


@dataclass(frozen=True, eq=False)
class Pedigree:
    """The samples of a PLINK file.

    `rows[i]` has the fields that `header` names, and stands on line `lines[i]`. A .sample file says which
    columns are `labels`, and which are `covariates` rather than traits.
    """

    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    labels: Collection[str] = ()
    covariates: Collection[str] = ()

    @cached_property
    def _fields(self) -> dict[str, list[str]]:
        """The cells of each column on offer. The first trait also answers to PHENO."""
        places = {name: self.header.index(name) for name in self.header}
        if traits := [name for name in self.header if name not in (*_NO_TRAITS, *self.covariates)]:
            places.setdefault("PHENO", places[traits[0]])
        return {name: [fields[j] for fields in self.rows] for name, j in places.items()}

    @property
    def people(self) -> list[str]:
        """Each sample's IID."""
        return self._fields.get("IID", [])

    @property
    def families(self) -> list[str] | None:
        """Each sample's FID; None if the file has none."""
        return self._fields.get("FID")

    @property
    def names(self) -> list[str]:
        """The columns on offer."""
        return list(self._fields)

    def fam_lines(self) -> list[list[str]]:
        """The six fields of each sample's .fam line, with PLINK's codes for what is unknown."""
        if tuple(self.header) == BOOKKEEPING:
            return self.rows
        size = len(self.rows)
        parents = [self._fields.get(name, ["0"] * size) for name in ("PAT", "MAT")]
        sexes = [_SEXES.get(sex.upper(), "0") for sex in self._fields.get("SEX", ["0"] * size)]
        trait = self._fields.get("PHENO", ["-9"] * size)
        known = np.isfinite(Notation().parse(strings(trait))[0])
        trait = [text if number else "-9" for text, number in zip(trait, known, strict=True)]
        fields = (self.families or self.people, self.people, *parents, sexes, trait)
        return list(map(list, zip(*fields, strict=True)))

    def table(self) -> TableSource:
        """The columns as a table, with NA for PLINK's missing sexes and traits."""
        columns = []
        for name, cells in self._fields.items():
            if name in self.labels:
                absent = {*MISSING_SPELLINGS, NO_CATEGORY, "0" if name == "SEX" else ""}
                cells = ["" if text in absent else text for text in cells]
            elif name == "SEX":
                cells = [_SEXES.get(sex.upper(), "NA") for sex in cells]
            elif name not in _NO_TRAITS:
                cells = _trait(cells)
            columns.append(cells)
        by_row = strings([cell for row in zip(*columns, strict=True) for cell in row])
        grid = Grid.rectangular(label_of(self.path), by_row, len(self.rows), len(columns), "line")
        marks = np.tile([STRING * (name in self.labels) for name in self.names], len(self.rows))
        grid = replace(grid, lines=np.array(self.lines), marks=marks if self.labels else None)
        table = TableSource(grid, self.path, header=(-1, self.names))
        table.plink = True
        return table


def _trait(cells: list[str]) -> list[str]:
    """With NA for PLINK's missing values: -9, NONE, and 0 in a trait that has no 1.

    Beside 1 and 2, a 0 may be a count, which only the model can say.
    """
    values = Notation().parse(strings(cells))[0]
    seen = set(values[~np.isnan(values)].tolist()) - {-9}
    absent = np.isin(values, [-9, 0] if seen <= {0, 2} else [-9])
    return [
        "NA" if is_missing or text in MISSING_SPELLINGS or text == NO_CATEGORY else text
        for text, is_missing in zip(cells, absent, strict=True)
    ]
