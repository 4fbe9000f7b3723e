"""A site's summary, and its file."""

from __future__ import annotations

import os
from typing import Any

from ckdsl import data as files
from ckdsl.compute import arguments
from ckdsl.compute.warn import warn
from ckdsl.data.files import label_of
from ckdsl.errors import DataError, Error
from ckdsl.language.spec import Spec
from ckdsl.report import sites
from ckdsl.report.terminal import fields
from ckdsl.summaries import file
from ckdsl.summaries.covariance import sums_from_covariance
from ckdsl.summaries.site import summarise
from ckdsl.summaries.sums import SiteSums


class Summary(SiteSums):
    """What a model needs of one site's rows: their count, means and cross-products, and the site's checks.

    It is made by `Model.summarise`, `load_summary` or `from_covariance`. `Model.run`, `Model.compile` and
    `Model.pvalues` take one, or a list of them, in place of data. docs/summaries.md says what it reveals.

    Attributes
    ----------
    rows : int
        The number of rows that were summed.
    columns : tuple
        How each column became features, with the response last. Each has a `name`, a `role`, a `shape`, and
        any `knots` or `levels`.
    means : numpy.ndarray or None
        Each feature's mean. A bare covariance has none.
    deviations : numpy.ndarray
        Each feature's standard deviation.
    correlations : numpy.ndarray
        The features' correlations.
    checks : object or None
        The site's screen: the `rows` that it saw, and its `findings`. None if there was none.
    rests_on : str or None
        What the model that it was made for has a law of: "covariates" or "response".
    response : dict or None
        The response's `name`, `kind` and any `levels`.
    gaps : bool
        Whether rows were left out for a missing cell.
    filtered_on : tuple of str
        The columns by which `rows where` chose the rows.
    left_out : tuple of str
        The names of the site's columns that the model does not use.
    version : str
        The version of ckdsl that made it.
    path : pathlib.Path or None
        The file that it was loaded from, which names its site. It is never saved.
    """

    @classmethod
    def from_covariance(cls, frame: Any, rows: int) -> Summary:
        """A summary from a published matrix, or from a locus's linkage in the study's own sample.

        The matrix must be that of the study's own rows, all the same ones: a reference panel's correlations
        void the guarantee. It has only straight lines, and no screen has seen its rows, so a run from it is
        never graded exact.

        Parameters
        ----------
        frame : pandas.DataFrame
            The sample covariance or correlation of the covariates and the response, with their names. One
            triangle may be empty.
        rows : int
            The number of rows behind it, at least three for each column but the response.

        Returns
        -------
        Summary
            The summary. A model may give its columns any roles, and need not use them all.

        Raises
        ------
        DataError
            If the frame is not a square matrix, no rows could have it, or the rows are too few.
        Error
            If `rows` is not a whole number.

        Examples
        --------
        >>> import pandas as pd
        >>> import ckdsl
        >>> table = pd.read_csv("examples/gaussian_chain.csv")
        >>> summary = ckdsl.Summary.from_covariance(table[["x1", "x2", "x3", "y"]].corr(), rows=len(table))
        >>> model = ckdsl.parse('''response y
        ... covariates rest ~ gaussian''')
        >>> model.run(summary, seed=1).guarantee["grade"]
        'approximate'
        """
        return cls(**vars(sums_from_covariance(frame, arguments.whole(rows, "rows"))))

    def to_dict(self) -> dict[str, Any]:
        """The summary as plain data.

        Returns
        -------
        dict
            All that its file holds. docs/summaries.md lists the keys.
        """
        return file.as_stored(self)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the summary's file, whole or not at all.

        Parameters
        ----------
        path : str or PathLike
            The file, whose name ends in .json. A run calls the site by the rest of that name.
        overwrite : bool, default False
            Replace a file that exists.

        Raises
        ------
        DataError
            If the file has another ending, cannot be written, or exists and `overwrite` is false.
        """
        check_summary_target(path, overwrite)
        with files.atomic_file(path, overwrite) as temporary:
            temporary.write_text(file.as_text(self), "utf-8")

    def __repr__(self) -> str:
        return fields(sites.summary_fields(self))


def check_summary_target(path: str | os.PathLike[str], overwrite: bool) -> None:
    """Fail now if a summary could not be written here after the work is done."""
    if not os.fspath(path).lower().endswith(file.ENDING):
        raise DataError(
            f"A run knows a summary by its ending, so {label_of(path)} must end in {file.ENDING}."
        )
    files.check_target(path, overwrite, directory=False)


def load_summary(path: str | os.PathLike[str]) -> Summary:
    """Read a summary's file.

    Parameters
    ----------
    path : str or PathLike
        A file that `ckdsl summarise` or `Summary.save` wrote.

    Returns
    -------
    Summary
        The summary as it was saved.

    Raises
    ------
    DataError
        If the file cannot be read, is damaged, is not a summary, or has a later format than this release
        reads.

    Examples
    --------
    >>> import ckdsl
    >>> ckdsl.load("examples/gaussian_dense.ck").summarise("examples/gaussian_dense.csv").save("site.json")
    >>> ckdsl.load_summary("site.json").rows
    400
    """
    return Summary(**vars(file.read_sums(path)))


def summary_of(spec: Spec, data: Any, like: Any, jobs: int | None) -> Summary:
    """What `Model.summarise` returns. The site hears of what its screen saw before it sends anything."""
    if not isinstance(like, SiteSums | str | os.PathLike | None):
        raise Error(f"like takes a summary or the path of one, not a {type(like).__name__}.")
    first = file.read_sums(like) if isinstance(like, str | os.PathLike) else like
    sums, warnings = summarise(spec, data, first, jobs)
    warn([*warnings, *(f"The rows contradict the model. {said}" for said in sites.findings(sums))])
    return Summary(**vars(sums))
