"""The record of a run: all that run.json keeps, and all that the reports are made from."""

from __future__ import annotations

import copy
import hashlib
import platform
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from functools import cache, cached_property
from importlib import metadata
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from ckdsl import __version__
from ckdsl.analysis.facts import Gaps, RowStatements
from ckdsl.analysis.migration import migrated
from ckdsl.compiler.layout import Layout
from ckdsl.data import checksum
from ckdsl.effects.estimates import EffectEstimates
from ckdsl.language import laws, values
from ckdsl.language.columns import statements
from ckdsl.language.spec import CONDITIONAL, SelectOptions, Spec
from ckdsl.language.syntax import Call, leaves
from ckdsl.procedures.guarantee import Grade
from ckdsl.procedures.interface import Adaptations
from ckdsl.procedures.planned import Planned
from ckdsl.study.frames import plain_columns

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

    from ckdsl.study.study import Study

FORMAT = 1
# The keys in which the records of one run's widths differ.
_BY_WIDTH = (
    "width",
    "selected",
    "threshold",
    "calibrated",
    "why_empty",
    "guarantee",
    "adaptations",
    "groups",
    "effects",
    "loci",
    "notes",
    "warnings",
    "table",
    "plan",
    "responses",
)
# Those in which a response's record differs from that for any of several. Its plan has only what differs.
_BY_RESPONSE = (
    "response",
    "labeled_rows",
    "allowed_for",
    "row_design",
    "gaps",
    *(key for key in _BY_WIDTH if key not in ("width", "groups", "responses")),
)
_Stored = TypeVar("_Stored", bound="DataclassInstance")


@dataclass(frozen=True)
class ModelSource:
    """The model's `text`, its `label`, its `folder`, and the checksum of each of the `files` that it reads.

    `relative` is the way to that folder from the one in which the record was saved.
    """

    text: str
    label: str
    folder: str
    files: dict[str, str]
    relative: str | None = None

    @classmethod
    def of(cls, spec: Spec) -> ModelSource:
        """The source of a model, with the checksums that its files have now."""
        source = spec.source
        files = {name: checksum(source.folder / name) for name in model_files(spec)}
        return cls(source.text, source.label, str(source.folder), files)


@dataclass(frozen=True)
class DataSource:
    """A file of data, or a frame, which has no `path`. Its `role` is "data" or "unlabeled".

    `relative` is the way to the file from the folder in which the record was saved.
    """

    path: str | None
    label: str
    role: str
    sha256: str
    relative: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """A run at one width. Most fields are the keys of run.json, which docs/reports.md describes.

    Attributes
    ----------
    options : SelectOptions
        The settings that were used, with the statistic by its name. In run.json each is a key of its own.
    gaps, adaptations
        The missing cells, and what the tests found and allowed for. An earlier release's record has neither.
    notes_on_data : list of str
        Those of the `notes` that say how the data were read and taken. The others are about the method.
    table : pandas.DataFrame
        A row for each unit, by name.
    planned : Planned or dict
        The plan that was carried out; in a stored record, its description.
    resolutions : tuple of Record
        The records of the finer widths.
    responses : tuple of Record
        If it is for any of several responses, the record of each by itself.
    """

    question: str = CONDITIONAL
    selected: list[str]
    threshold: float | None
    calibrated: bool = False
    why_empty: str | None
    options: SelectOptions
    seed: int
    rows: int
    labeled_rows: int
    response: dict[str, Any]
    guarantee: dict[str, Any]
    allowed_for: list[str]
    left_out: list[str]
    row_design: RowStatements
    gaps: Gaps | None
    adaptations: Adaptations | None
    groups: dict[str, list[str]] | None
    width: float | None
    effects: EffectEstimates
    loci: list[dict[str, Any]]
    notes: list[str]
    notes_on_data: list[str]
    warnings: list[str]
    model: ModelSource
    data: list[DataSource]
    y_sha256: str | None
    from_python: list[str]
    versions: dict[str, str]
    table: pd.DataFrame
    planned: Planned | dict[str, Any]
    resolutions: tuple[Record, ...] = ()
    responses: tuple[Record, ...] = ()

    @cached_property
    def plan(self) -> dict[str, Any]:
        """The plan's description. It is made on first use, as many runs never need it."""
        return self.planned if isinstance(self.planned, dict) else self.planned.to_dict()

    @cached_property
    def columns(self) -> dict[str, list[Any]]:
        """The table as a list for each column, with None for what is missing."""
        return plain_columns(self.table)

    @property
    def at_each_width(self) -> list[Record]:
        """The record itself, and then those of the finer widths."""
        return [self, *self.resolutions]

    def to_dict(self) -> dict[str, Any]:
        """What run.json holds. The entry of a finer width or of a response has only what differs."""
        stored = {field.name: getattr(self, field.name) for field in fields(self)}
        del stored["options"], stored["planned"]
        finer = [record.to_dict() for record in self.resolutions]
        stored |= {
            "row_design": asdict(self.row_design),
            "gaps": self.gaps and asdict(self.gaps),
            "adaptations": self.adaptations and asdict(self.adaptations),
            "effects": self.effects.to_dict(),
            "model": asdict(self.model),
            "data": [asdict(source) for source in self.data],
            "table": plain_columns(self.table),
            "plan": self.plan,
            "resolutions": [{key: entry[key] for key in _BY_WIDTH} for entry in finer],
            "responses": [self._entry_of(own) for own in self.responses],
        }
        return copy.deepcopy({"format": FORMAT} | asdict(self.options) | stored)

    def _entry_of(self, response: Record) -> dict[str, Any]:
        whole = replace(response, resolutions=(), planned={}).to_dict()
        plan = {key: value for key, value in response.plan.items() if value != self.plan[key]}
        return {key: whole[key] for key in _BY_RESPONSE} | {"plan": plan}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Record:
        """The record in a run.json of any release. A KeyError names a key that is absent or null."""
        known = migrated(stored)
        finer = [cls.from_dict(known | entry | {"resolutions": []}) for entry in known["resolutions"]]
        responses = [
            replace(
                cls.from_dict(
                    known
                    | entry
                    | {"plan": known["plan"] | entry["plan"], "resolutions": [], "responses": []}
                ),
                resolutions=tuple(one.responses[place] for one in finer),
            )
            for place, entry in enumerate(known["responses"])
        ]
        return _built(
            cls,
            known
            | {
                "options": _built(SelectOptions, known),
                "row_design": _built(RowStatements, known["row_design"]),
                "gaps": known["gaps"] and _built(Gaps, known["gaps"]),
                "adaptations": known["adaptations"] and _built(Adaptations, known["adaptations"]),
                "effects": _built(EffectEstimates, known["effects"]),
                "model": _built(ModelSource, known["model"]),
                "data": [_built(DataSource, source) for source in known["data"]],
                "table": pd.DataFrame(known["table"]).set_index("name"),
                "planned": known["plan"],
                "resolutions": tuple(finer),
                "responses": tuple(responses),
            },
        )


def _built(kind: type[_Stored], stored: Mapping[str, Any]) -> _Stored:
    """A dataclass from those `stored` values that are its fields. A later release may have stored more."""
    for field in fields(kind):
        if stored.get(field.name, "") is None and not {"None", "Any"} & set(str(field.type).split()):
            raise KeyError(field.name)
    return kind(**{field.name: stored[field.name] for field in fields(kind) if field.name in stored})


@cache
def versions() -> dict[str, str]:
    """Of ckdsl, Python and the libraries that can affect a result."""
    libraries = ("numpy", "scipy", "pandas", "numba", "scikit-learn", "sympy", "networkx", "cvxpy")
    return {"ckdsl": __version__, "python": platform.python_version()} | {
        n: metadata.version(n) for n in libraries
    }


def model_files(spec: Spec) -> list[str]:
    """The tables and graph files that the model reads, as it spells them."""
    calls = [leaf for _, node in statements(spec) for leaf in leaves(node) if isinstance(leaf, Call)]
    tables = [values.text_argument(call).text for call in calls if call.name.text == "table"]
    graphs = [graph.file.text for part in spec.parts for graph in laws.terms(part.graph) if graph.file]
    return list(dict.fromkeys(tables + graphs))


def checksums(study: Study) -> tuple[list[DataSource], str | None]:
    """The sources of the data, and the checksum of a response that was passed from Python."""
    of_y = study.outcome.checksum()
    if of_y and study.sisters:
        each = [study.response_names, [one.outcome.checksum() for one in study.each()]]
        of_y = hashlib.sha256(repr(each).encode()).hexdigest()
    return [_built(DataSource, source) for source in study.dataset.checksums()], of_y


def as_used(options: SelectOptions) -> SelectOptions:
    """The settings for a record, with the statistic by its name."""
    if not options.uses_knockoffs:
        return replace(options, statistic="conditional tests")
    if isinstance(options.statistic, str):
        return options
    return replace(options, statistic=getattr(options.statistic, "__name__", repr(options.statistic)))


def from_python(study: Study, options: SelectOptions, sources: list[DataSource]) -> list[str]:
    """The arguments that no file holds, and which a repeat therefore has to be given."""
    frames = {source.role for source in sources if not source.path}
    passed = {
        "data": "data" in frames,
        "unlabeled": "unlabeled" in frames,
        "y": study.outcome.passed,
        "statistic": options.uses_knockoffs and not isinstance(options.statistic, str),
        "graphs": any(
            graph.kind == "python" for part in study.spec.parts for graph in laws.terms(part.graph)
        ),
    }
    return [name for name in passed if passed[name]]


def groups(layout: Layout) -> dict[str, list[str]] | None:
    """The columns of each group; None if columns are tested one by one."""
    if not layout.units.grouped:
        return None
    members: dict[str, list[str]] = {}
    for name, unit in zip(layout.columns.covariates, layout.units.of, strict=True):
        members.setdefault(layout.units.names[unit], []).append(name)
    return members


def statement(options: SelectOptions, grade: Grade) -> str:
    """What is controlled, and how surely."""
    bounds = {
        Grade.EXACT: "is at most",
        Grade.APPROXIMATE: "is approximately at most",
        Grade.CONTRADICTED: "may be well above",
    }
    bound = f"{bounds[grade]} {100 * options.fdr:g}%"
    if options.kfwer:
        return f"The chance of {options.kfwer} or more false selections {bound}."
    if options.modified_rate:
        added = 1 / options.fdr / options.copies
        return f"The expected value of false selections / (selections + {added:.3g}) {bound}."
    return f"The expected share of false selections (the false discovery rate) {bound}."
