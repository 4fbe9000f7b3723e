"""Clusters that are analysed as one row each.

Where the response is the same in all the rows of a cluster, as a subject's diagnosis is, there are only as
many observations as clusters. So there are where the covariates are, as a genotype is, if the model is of
them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ckdsl.compute.arrays import Array, chunks
from ckdsl.compute.sampling import fixed_sample
from ckdsl.compute.sets import Sets
from ckdsl.data import Dataset, levels_of
from ckdsl.errors import count
from ckdsl.language.spec import RowsSpec, Spec
from ckdsl.language.syntax import Word
from ckdsl.responses import Continuous, Response
from ckdsl.study.outcome import Outcome
from ckdsl.study.rows import (
    LEAST_CLUSTERS,
    cluster_codes,
    cluster_labels,
    constant_within,
    response_is_constant,
)

CLUSTER_SIZE = "the number of rows"
# Covariates are taken to belong to the clusters if so many of them do, drawn at random.
_SAMPLED_COLUMNS = 100


class ClusterMeans(Dataset):
    """A row for each of the `clusters` of the `whole` data, which are numbered as they first come.

    A number is the mean of the cluster's rows, and a label the commonest among them. Of the `shared` labels,
    one that has two levels is the share of the second. States, whose model is of one row, are the first
    row's.
    """

    def __init__(self, whole: Dataset, clusters: Sets, shared: Sequence[str]) -> None:
        super().__init__(*whole.only(~pd.Series(clusters.codes).duplicated().to_numpy()).panels)
        self.labels, self._whole, self._clusters, self._shared = whole.labels, whole, clusters, set(shared)

    @property
    def warnings(self) -> list[str]:
        """Those of the whole data too."""
        return list(dict.fromkeys([*self._whole.warnings, *super().warnings]))

    def _means(self, values: Array) -> Array:
        """Of (rows, k) `values`. One that a cluster's rows share is kept to the last digit."""
        return pd.DataFrame(values).groupby(self._clusters.codes).agg("mean").to_numpy()

    def numbers(self, names: Sequence[str]) -> Array:
        """The mean of each cluster's cells that are not missing."""
        out = np.empty((self.rows, len(names)), order="F")
        for part in chunks(len(names), self._whole.rows):
            out[:, part] = self._means(self._whole.numbers(names[part]))
        return out

    def column(self, name: str, *, numeric: bool = False) -> pd.Series:
        """A mean, a share or the commonest label."""
        cells = self._whole.column(name, numeric=numeric)
        if cells.dtype == float:
            return pd.Series(self._means(cells.to_numpy()[:, None])[:, 0], name=name)
        pairs = pd.DataFrame({"cluster": self._clusters.codes, "label": cells}).dropna()
        if (
            name in self._shared
            and cells.nunique() == 2
            and len(pairs.drop_duplicates()) > pairs.cluster.nunique()
        ):
            second = np.where(cells.isna(), np.nan, levels_of(cells)[0])
            return pd.Series(self._means(second[:, None])[:, 0], name=name)
        # Of labels that are equally common in a cluster, it has the commoner in all the data.
        pairs["rows"] = pairs.groupby(["cluster", "label"], observed=True).cluster.transform("size")
        pairs["overall"] = pairs.groupby("label", observed=True).cluster.transform("size")
        commonest = pairs.sort_values(["rows", "overall", "label"]).drop_duplicates("cluster", keep="last")
        return commonest.set_index("cluster").label.reindex(pd.RangeIndex(self.rows)).rename(name)


class ClusterOutcome(Outcome):
    """The `whole` data's response, for each of the `clusters`. If it `varies` in them, it is their mean."""

    def __init__(self, whole: Outcome, clusters: Sets, *, varies: bool) -> None:
        self._whole, self._varies = whole, varies
        self.kind, self.passed, self.passed_name = (
            Continuous if varies else whole.kind,
            whole.passed,
            whole.passed_name,
        )
        self.warnings = whole.warnings
        self.labeled = clusters.sums(1.0 * whole.labeled) > 0
        self._clusters = Sets(np.unique(clusters.codes[whole.labeled], return_inverse=True)[1])

    def checksum(self) -> str | None:
        """The whole response's."""
        return self._whole.checksum()

    def leave_out_wild(self) -> None:
        """They stay, pulled in to the others' range, as a whole cluster agrees on each."""

    def wild_warnings(self) -> list[str]:
        """Where the wild values are."""
        return self._whole.wild_warnings()

    def response(self) -> tuple[Response, dict[str, Any]]:
        """The response of the clusters that have one, and how the output describes it."""
        response, described = self._whole.response()
        if not self._varies:
            response = response.on(np.unique(self._clusters.codes, return_index=True)[1])
            return response, described | response.facts()
        means = self._clusters.means(np.asarray(response.values, float))
        if response.gaussian_noise:
            return replace(response, values=means), described
        return Continuous(means), {key: described[key] for key in ("name", "inferred")} | {
            "kind": Continuous.kind,
            "levels": None,
        }


@dataclass(frozen=True, eq=False)
class Pooling:
    """The `clusters` of a `label` that become rows, and whether the response `varies` within them.

    `outer` are the labels of larger clusters, which hold them.
    """

    label: Word
    clusters: Sets
    varies: bool
    outer: tuple[Word, ...]

    @classmethod
    def of(
        cls, spec: Spec, covariates: Sequence[str], dataset: Dataset, outcome: Outcome, *, modelled: bool
    ) -> Pooling | None:
        """The largest clusters that are one observation each, if the model names any.

        Clusters of equal covariates are that only if those are `modelled`.
        """
        named = cluster_labels(spec.rows, dataset).items()
        labels = {word: pd.factorize(cluster_codes(cells))[0] for word, cells in named}
        for word, codes in sorted(labels.items(), key=lambda label: label[1].max()):
            if not LEAST_CLUSTERS <= codes.max() + 1 < len(codes):
                continue
            response, labeled = outcome.usable, codes[outcome.labeled]
            repeated = response is not None and len(np.unique(labeled)) < len(labeled)
            varies = not (response and repeated and response_is_constant(response, labeled))
            if varies and not (modelled and _of_clusters(dataset, covariates, codes)):
                continue
            if varies and response and (response.event is not None or not response.directed):
                raise word.error(
                    f"The covariates are the same in all the rows of each '{word.text}', so a model of them "
                    f"needs one response for each, and a {response.kind} response has no mean. Keep one row "
                    "for each, or use '~ any'."
                )
            larger = [other for other in labels if labels[other].max() < codes.max()]
            outer = tuple(other for other in larger if constant_within(labels[other], codes))
            return cls(word, Sets(codes), varies, outer)
        return None

    def rows(self, written: RowsSpec) -> RowsSpec:
        """What is left of the `written` statements among the clusters."""
        return replace(
            written,
            dependence=written.dependence if self.outer else None,
            clusters=self.outer,
            serial=False,
            time=None,
            pooled=self.label,
            as_written=written,
        )

    def given(self, written: Mapping[str, pd.Series], spec: Spec) -> dict[str, pd.Series]:
        """The `written` columns without the pooled labels, and with the clusters' sizes if those differ.

        A mean of more rows varies less, and a subject who is ill may have more of them.
        """
        gone = spec.rows.pooled_away
        given = {name: cells for name, cells in written.items() if name not in gone}
        averaged = not self.varies and not any(part.family.discrete for part in spec.parts)
        if averaged and np.ptp(self.clusters.sizes):
            given[CLUSTER_SIZE] = pd.Series(np.log(self.clusters.sizes))
        return given

    def __str__(self) -> str:
        same = "covariates are" if self.varies else "response is"
        mean = "response" if self.varies else "covariates"
        return (
            f"The {same} the same in all the rows of each {self.label.text}. So the "
            f"{len(self.clusters.codes):,} rows are {count(len(self.clusters), 'observation')}, each with "
            f"the mean of its rows' {mean}."
        )


def _of_clusters(dataset: Dataset, names: Sequence[str], codes: Array) -> bool:
    """Whether these columns are the same in all the rows of each cluster."""
    sampled = dataset.columns([names[j] for j in fixed_sample(len(names), _SAMPLED_COLUMNS)])
    return all(constant_within(pd.factorize(cells)[0], codes) for cells in sampled)
