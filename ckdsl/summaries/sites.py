"""The summaries that a run is given: named, matched to the model and to one another, and each there once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from ckdsl.compute import arguments
from ckdsl.data.files import label_of
from ckdsl.errors import DataError
from ckdsl.language.columns import Columns, Schema
from ckdsl.language.spec import Spec
from ckdsl.responses import Continuous
from ckdsl.study.schema import schema
from ckdsl.summaries import matching
from ckdsl.summaries.file import as_stored, is_summary, read_sums
from ckdsl.summaries.models import as_asked, is_additive, needs_rows
from ckdsl.summaries.sums import CURVE, LABEL, LINE, RESPONSE, CodedColumn, SiteSums, spans

# The sums of the same rows in another order, or from a file of single precision, agree to within this.
_SAME_ROWS = 1e-6


@dataclass(frozen=True, eq=False)
class Site:
    """One summary: what the output calls its site (`name`) and messages its file (`label`).

    `as_given` is the summary itself, and `sums` has the model's columns in the model's order.
    """

    name: str
    label: str
    as_given: SiteSums
    sums: SiteSums

    def source(self) -> dict[str, str | None]:
        """As a run's record lists its data."""
        path = self.as_given.path
        checksum = as_stored(self.as_given)["sha256"]
        return {"path": str(path) if path else None, "label": self.label, "role": "data", "sha256": checksum}


def has_summaries(data: Any) -> bool:
    """Whether what was passed as data is, or has, a summary."""
    return any(map(is_summary, arguments.listed(data)))


def open_sites(data: Any) -> list[Site]:
    """Read each summary. A site is called by its file's name, or else by its place in the list."""
    items = arguments.listed(data)
    if not all(map(is_summary, items)):
        raise DataError(
            "Summaries cannot be mixed with rows. Summarise those rows too, --like one of the others."
        )
    summaries = [item if isinstance(item, SiteSums) else read_sums(item) for item in items]
    stems = Counter(sums.path.stem for sums in summaries if sums.path)
    sites: list[Site] = []
    for number, sums in enumerate(summaries, 1):
        name, label = f"site {number}", f"summary {number}"
        if path := sums.path:
            folder = f"{path.parent.name}/" if stems[path.stem] > 1 else ""
            name, label = folder + path.stem, folder + label_of(path)
        taken = any(site.name == name for site in sites)
        sites.append(Site(f"{name} ({number})" if taken else name, label, sums, sums))
    return sites


def schema_of(spec: Spec, sites: Sequence[Site]) -> Schema:
    """What the model's statements are resolved against. `rest` takes only the columns that were summed."""
    first = next((site for site in sites if site.sums.response), sites[0])
    columns = first.sums.columns
    unsummed = [name for site in sites for name in site.sums.left_out]
    unsummed += [word.text for word in (spec.key, *spec.rows.columns) if word]
    names = [column.name for column in columns]
    outside = [name for name in dict.fromkeys(unsummed) if name not in names]
    attributes: dict[str, dict[str, Any]] = {}
    for column in columns:
        for key, value in column.place.items():
            attributes.setdefault(key, {})[column.name] = value
    return Schema([*names, *outside], first.label, attributes, schema(spec, None).read_table, None, outside)


def matched(sites: Sequence[Site], spec: Spec, columns: Columns) -> list[Site]:
    """The sites with the model's `columns`, once they are known to be alike and to be of different rows."""
    assert spec.response is not None
    scale = "log(x)" if spec.response.settings.get("scale") else None
    asked = [
        replace(each, shape=LABEL) if each.name in columns.labels else each
        for each in as_asked(spec, columns)
    ]
    asked.append(CodedColumn(spec.response.columns[0].text, RESPONSE, scale=scale))
    of_rows = [site for site in sites if site.sums.response]
    for site in of_rows[1:]:
        matching.require_same_columns(
            site.sums.columns, site.label, of_rows[0].sums.columns, of_rows[0].label
        )
    sites = [replace(site, sums=_for_model(site, spec, columns, asked)) for site in sites]
    first = sites[0]
    for site in sites[1:]:
        matching.require_same_columns(site.sums.columns, site.label, first.sums.columns, first.label)
        matching.require_same_coding(site.sums.columns, site.label, first.sums.columns, first.label)
        if is_standardised(site.sums) != is_standardised(first.sums):
            raise DataError(
                f"Only one of {first.label} and {site.label} is a matrix of correlations, so their units "
                "differ. Give covariances for both."
            )
    for site in of_rows[1:]:
        assert site.sums.response and of_rows[0].sums.response
        matching.require_same_response(
            site.sums.response, site.label, of_rows[0].sums.response, of_rows[0].label
        )
    for one, other in combinations(sites, 2):
        if _same_rows(one.sums, other.sums):
            raise DataError(
                f"{one.label} and {other.label} are the sums of the same rows, which may count only once. "
                "Leave one out."
            )
    return sites


def is_standardised(sums: SiteSums) -> bool:
    """Whether it is a bare matrix of correlations."""
    return sums.means is None and bool(np.allclose(sums.deviations, 1))


def _for_model(site: Site, spec: Spec, columns: Columns, asked: list[CodedColumn]) -> SiteSums:
    sums = site.sums
    by_name, places = {column.name: column for column in sums.columns}, spans(sums.columns)
    if sums.response is None:
        _require_bare(site, spec, columns, asked)
        by_name = {column.name: column for column in asked}
    else:
        _require_made_for(site, spec, asked)
    kept = np.concatenate([places[column.name] for column in asked])
    return replace(
        sums,
        columns=tuple(by_name[column.name] for column in asked),
        means=None if sums.means is None else sums.means[kept],
        deviations=sums.deviations[kept],
        correlations=sums.correlations[np.ix_(kept, kept)],
    )


def _require_made_for(site: Site, spec: Spec, asked: list[CodedColumn]) -> None:
    """The site's checks are of the model that it summarised with, so that has to be this one."""
    sums, stated = site.sums, spec.response
    assert stated is not None and sums.response is not None
    if (sums.rests_on == "response") != is_additive(spec):
        made_for = "'~ any'" if sums.rests_on == "response" else "a Gaussian family"
        raise DataError(
            f"{site.label} was summed and screened for {made_for}, and this model is not that. "
            f"{matching.SAME_MODEL}"
        )
    matching.require_same_columns(sums.columns, site.label, asked, "the model", of_model=True)
    if stated.kind is not None and stated.kind.kind != (kind := sums.response["kind"]):
        raise DataError(
            f"The response is {kind} in {site.label}, and {stated.kind.kind} in the model. "
            f"{matching.SAME_MODEL}"
        )
    for kept in spec.rows.where:
        if kept.column.text not in sums.filtered_on:
            raise needs_rows(
                kept.column, "To choose rows", f"{site.label} was made without this filter: summarise again."
            )


def _require_bare(site: Site, spec: Spec, columns: Columns, asked: list[CodedColumn]) -> None:
    """A bare matrix has each column's line, and no more."""
    names, law = {column.name for column in site.sums.columns}, spec.parts[0].law
    for column in asked:
        if column.name not in names:
            lacking = [CodedColumn(name, None) for name in names if name not in {each.name for each in asked}]
            matching.require_same_columns(lacking, site.label, [column], "the model")
        if column.scale:
            nearest = (
                "Remove that scale or declare gaussian, and give the covariance of the transformed columns."
            )
            raise needs_rows(law, f"To take '{column.name}' as {column.scale}", nearest)
        if column.shape == LABEL or (column.shape == CURVE and column.name in columns.smooth):
            raise needs_rows(law, f"To take '{column.name}' as a {column.shape}", f"Take it as a {LINE}.")
    for kept in spec.rows.where:
        raise needs_rows(kept.column, "To choose rows", "Remove this.")


def described_response(sites: Sequence[Site], spec: Spec) -> dict[str, Any]:
    """The response as the output describes it. In a bare matrix it is a number like any other."""
    assert spec.response is not None
    bare = {"name": spec.response.columns[0].text, "kind": Continuous.kind, "inferred": False, "levels": None}
    return next((dict(site.sums.response) for site in sites if site.sums.response), bare)


def _same_rows(one: SiteSums, other: SiteSums) -> bool:
    alike = one.rows == other.rows and one.correlations.shape == other.correlations.shape
    return alike and np.allclose(one.correlations, other.correlations, rtol=0, atol=_SAME_ROWS)
