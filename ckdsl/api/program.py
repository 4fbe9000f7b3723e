"""A compiled model: its statistic and its frozen plan."""

from __future__ import annotations

import json
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from ckdsl.analysis import driver, matrices
from ckdsl.analysis.settings import Settings, matrix_copies
from ckdsl.api.checks import Audit
from ckdsl.api.result import Result
from ckdsl.api.sufficient import SufficientStatistic
from ckdsl.compute import arguments
from ckdsl.compute.scratch import using
from ckdsl.compute.workers import workers
from ckdsl.diagnostics.audit import audit
from ckdsl.errors import Error
from ckdsl.language.spec import SelectStatement
from ckdsl.procedures.interface import NO_MATRIX
from ckdsl.procedures.planned import Planned
from ckdsl.report import html, latex, text
from ckdsl.study.binding import Inputs


class Program:
    """A compiled model: its columns, graph, sufficient statistic and plan.

    It is made by `Model.compile`. It keeps no data, and can be replayed on any with the same columns. On data
    with another number of rows it plans again, with a warning.

    Attributes
    ----------
    rows : int
        The number of rows that it is planned for, unlabeled ones included.
    statistic : SufficientStatistic
        The sufficient statistic of the covariates, which their knockoffs keep.
    """

    def __init__(self, planned: Planned, stated: SelectStatement) -> None:
        self._planned = planned
        # What the compiler chose is chosen again for the data of a run, which may have other rows.
        self._spec = replace(planned.spec, select=stated)

    @property
    def rows(self) -> int:
        """The number of rows that it is planned for, unlabeled ones included."""
        return self._planned.rows

    @cached_property
    def statistic(self) -> SufficientStatistic:
        """The sufficient statistic of the covariates, which their knockoffs keep."""
        return SufficientStatistic(self._planned.spec, self._planned.layout, self.rows)

    def to_dict(self) -> dict[str, Any]:
        """The statistic and the plan as plain data.

        Returns
        -------
        dict
            What `explain("json")` prints. Among its keys are `rows`, `selection`, `copies`,
            `free_parameters`, `untestable`, `guarantee` and `parts`; docs/api.md lists them all.
        """
        return self._planned.to_dict()

    def explain(self, format: str = "text") -> str:
        """Describe the density, the sufficient statistic, the plan and the guarantee.

        Parameters
        ----------
        format : {"text", "json", "latex"}, default "text"
            Text is for a terminal, and JSON for programs. LaTeX is a fragment for a paper, and needs amsmath.

        Returns
        -------
        str
            The description.

        Raises
        ------
        Error
            If the format is none of these.

        Examples
        --------
        >>> import ckdsl
        >>> program = ckdsl.load("examples/gaussian_chain.ck").compile(rows=200)
        >>> print(program.explain())  # doctest: +ELLIPSIS
        Data             150 columns, 200 rows, 2 copies
        ...
        Guarantee        exact, if the declared model holds.
        """
        forms = {"text": text.explain, "latex": latex.explain, "json": partial(json.dumps, indent=2)}
        if format not in forms:
            raise Error(f"format must be text, json or latex, not {format!r}.")
        return forms[format](self.to_dict())  # type: ignore[operator]

    def knockoffs(
        self,
        data: Any,
        *,
        seed: int | None = None,
        copies: int | None = None,
        unlabeled: Any = None,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> Any:
        """Draw the knockoff matrix of the data.

        Parameters
        ----------
        data : DataFrame, path, list of those, or 2-D array
            As in `Model.run`, with the columns that the program was compiled for.
        seed : int, optional
            The seed of all random draws. By default the model's, or else a fresh one that the result keeps.
        copies : int, optional
            Return a list of this many simultaneous knockoffs. By default one is made, or is the first of
            the copies that the model states.
        unlabeled : DataFrame, path, list of those, or 2-D array, optional
            More rows of covariates. They improve the knockoffs, and are not returned.
        jobs : int, optional
            The number of local cores; all by default. It does not change the result.
        scheduler : str, optional
            The address of a Dask cluster on which to run the tasks. It does not change the result.

        Returns
        -------
        pandas.DataFrame or list of pandas.DataFrame
            The knockoffs, with the covariates' names and the data's rows, order and labels. A frame's `attrs`
            hold the `seed`, the `guarantee` (see `Result`) and any `notes`. The data are not screened for
            misfit here, as they are in a run, so use `Model.check`.

        Raises
        ------
        ModelError
            If the data lacks a column, or the model is `any`, which has no knockoff matrix.
        DataError
            If the data cannot be read, or has values that the model does not allow.
        PlanError
            If it has to plan again, and no valid plan exists.
        Error
            If an argument is not valid.

        Warns
        -----
        StudyWarning
            If the guarantee is not exact, or something else affects how to read the result.

        See Also
        --------
        Model.write_knockoffs : Write the matrix to a file.

        Examples
        --------
        >>> import ckdsl
        >>> data = "examples/gaussian_dense.csv"
        >>> program = ckdsl.load("examples/gaussian_dense.ck").compile(data)
        >>> knockoffs = program.knockoffs(data, seed=1)
        >>> knockoffs.shape, knockoffs.attrs["seed"]
        ((450, 30), 1)
        >>> len(program.knockoffs(data, copies=4, seed=1))
        4
        """
        spec = self._spec
        planned_for = matrix_copies(copies, spec)
        procedure = driver.bind_modelled(spec, Inputs(data, unlabeled), self._planned.layout, NO_MATRIX)
        planned = driver.plan_matrix(procedure, planned_for, earlier=self._planned)
        seed = arguments.seed_from(seed, spec.select.seed)
        with workers(jobs, scheduler) as pool:
            frames = matrices.draw(
                procedure,
                planned,
                count=1 if copies is None else planned_for,
                seed=seed,
                pool=pool,
                screen=False,
            ).frames()
        return frames[0] if copies is None else frames

    def run(self, data: Any, *, y: Any = None, unlabeled: Any = None, **options: Any) -> Result:
        """Select by this plan, and estimate the effects.

        Parameters
        ----------
        data : DataFrame, path, list of those, or 2-D array
            As in `Model.run`, with the columns that the program was compiled for.
        y : array-like, optional
            A response in place of the model's column, NaN where a row is unlabeled. Two columns that could be
            time and event are those, and other named columns are several responses. A pandas `y` is matched
            by its index to a frame's index or to the ids; anything else, by position.
        unlabeled : DataFrame, path, list of those, or 2-D array, optional
            More rows of covariates, with no response. They improve the knockoffs, and stay out of the fit.
        **options
            Any of `seed`, `fdr`, `method`, `statistic`, `offset`, `draws`, `copies`, `kfwer`, `jobs`,
            `scheduler` and `scratch`, as in `Model.run`. `method` and `copies` are by default the program's.

        Returns
        -------
        Result
            The selection, its effects, the table of all that was tested, and the guarantee.

        Raises
        ------
        ModelError
            If the data lacks a column.
        DataError
            If the data cannot be read, or has values that the model does not allow.
        PlanError
            If it has to plan again, and no valid plan exists.
        Error
            If an option is unknown or not valid.

        Warns
        -----
        StudyWarning
            If the guarantee is not exact, or something else affects how to read the result.

        Examples
        --------
        >>> import ckdsl
        >>> data = "examples/gaussian_dense.csv"
        >>> program = ckdsl.load("examples/gaussian_dense.ck").compile(data)
        >>> result = program.run(data, fdr=0.1, seed=1)
        >>> "gene3" in result.selected
        True
        """
        scratch = options.pop("scratch", None)
        settings = Settings.of(self._spec, **options)
        with using(scratch, settings.scheduler, settings.most_copies):
            inputs = Inputs(data, unlabeled, y, settings.jobs, settings.scheduler)
            procedure = driver.bind(self._spec, inputs, self._planned.layout)
            return Result(driver.select(procedure, driver.plan(procedure, settings, self._planned), settings))

    def audit(self, data: Any, knockoffs: Any) -> Audit:
        """Check that a knockoff matrix keeps what this plan says that it preserves.

        Parameters
        ----------
        data : DataFrame, path, list of those, or 2-D array
            All the rows that the knockoffs were drawn from, any unlabeled ones included.
        knockoffs : DataFrame, path or 2-D array
            The matrix, with a row for each row of the data. Rows are matched by id if both have ids.

        Returns
        -------
        Audit
            Whether it passed, and what is wrong if not.

        Raises
        ------
        ModelError
            If the data lacks a column, or the model is `any`, which has no knockoff matrix.
        DataError
            If either cannot be read, or their rows do not match.

        Examples
        --------
        >>> import ckdsl
        >>> data = "examples/gaussian_dense.csv"
        >>> program = ckdsl.load("examples/gaussian_dense.ck").compile(data)
        >>> program.audit(data, program.knockoffs(data, seed=1)).passed
        True
        """
        procedure = driver.bind_modelled(self._planned.spec, Inputs(data), self._planned.layout, NO_MATRIX)
        planned = driver.plan_matrix(procedure, matrix_copies(None, self._spec), earlier=self._planned)
        return Audit(audit(procedure.study, planned.plans, knockoffs))

    def __repr__(self) -> str:
        return self.explain()

    def _repr_html_(self) -> str:
        return html.program_fragment(self.to_dict())
