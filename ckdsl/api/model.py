"""A parsed and checked model, and all that can be done with one."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ckdsl.compute import arguments
from ckdsl.compute.scratch import using
from ckdsl.data.text import read_text
from ckdsl.errors import Error
from ckdsl.language import checker, columns
from ckdsl.language.spec import Spec
from ckdsl.language.syntax import ModelText

if TYPE_CHECKING:
    import pandas as pd

    from ckdsl.api.checks import Check
    from ckdsl.api.power import Calibration, PowerStudy
    from ckdsl.api.program import Program
    from ckdsl.api.result import Result
    from ckdsl.api.summary import Summary
    from ckdsl.procedures.interface import Procedure
    from ckdsl.simulate.setting import Simulation


def parse(text: str, graphs: Mapping[str, Any] | None = None) -> Model:
    """Read a model from its text.

    Parameters
    ----------
    text : str
        The model, in the language of docs/language.md. Paths in it are relative to the working folder.
    graphs : mapping, optional
        Graphs that the model may use by name: networkx graphs, or adjacency matrices (sparse, dense or a
        frame). Nodes are column names, positions from 0, or the tuples of a grid in sorted order.

    Returns
    -------
    Model
        The checked model.

    Raises
    ------
    ModelError
        If the model is wrong. The message points to the place.
    Error
        If `text` is not a string.

    See Also
    --------
    load : Read a model from a file.

    Examples
    --------
    >>> import ckdsl
    >>> model = ckdsl.parse("covariates x[1..150] ~ gaussian(precision = banded(1))")
    >>> model.statistic
    'auto'

    A graph can come from Python:

    >>> import networkx as nx
    >>> text = "covariates x[1..9] ~ gaussian(precision = ring)"
    >>> model = ckdsl.parse(text, graphs={"ring": nx.cycle_graph(9)})
    >>> model.compile(rows=15).to_dict()["untestable"]
    []
    """
    if not isinstance(text, str):
        raise Error(f"parse takes a model's text, not a {type(text).__name__}. Use ckdsl.load for a file.")
    return Model(ModelText(text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")), graphs)


def read_source(path: str | os.PathLike[str]) -> ModelText:
    """The text of a model file, with the folder to which its paths are relative."""
    if not isinstance(path, str | os.PathLike) or "\n" in os.fspath(path):
        raise Error("load takes the path of a model file. Use ckdsl.parse for a model's text.")
    return ModelText(read_text(path), os.fspath(path), Path(path).expanduser().absolute().parent)


def load(path: str | os.PathLike[str], graphs: Mapping[str, Any] | None = None) -> Model:
    """Read a model from a `.ck` file.

    Parameters
    ----------
    path : str or PathLike
        The model's file. Paths in it are relative to that file.
    graphs : mapping, optional
        Graphs that the model may use by name: networkx graphs, or adjacency matrices (sparse, dense or a
        frame). Nodes are column names, positions from 0, or the tuples of a grid in sorted order.

    Returns
    -------
    Model
        The checked model.

    Raises
    ------
    ModelError
        If the model is wrong. The message points to the place.
    DataError
        If the file cannot be read.
    Error
        If `path` is not a path, such as a model's text.

    See Also
    --------
    parse : Read a model from its text.

    Examples
    --------
    >>> import ckdsl
    >>> model = ckdsl.load("examples/gaussian_dense.ck")
    >>> model.statistic
    'mlr'
    """
    return Model(read_source(path), graphs)


def init(data: Any, response: str | Sequence[str] | None = None, *, treatment: str | None = None) -> Model:
    """Write a first model for some data, as the command `ckdsl init` does.

    The model states what the data show or suggest of the study: the response's kind, the columns to test, and
    how the rows arose. Read the comments in its `text`, which give each reason and mark each guess.

    Parameters
    ----------
    data : DataFrame, path, list of those, or 2-D array
        A pandas or Polars frame, a data file, or several that share a column of ids. A file that maps markers
        may be among them; the model then names it, so leave it out of later calls.
    response : str or list of str, optional
        The column that is to be explained, or several; of a time to an event, the time. By default one is
        guessed.
    treatment : str, optional
        The column of a trial's arms.

    Returns
    -------
    Model
        The checked model. Paths in it are relative to the working folder.

    Raises
    ------
    DataError
        If the data cannot be read, lack the `response` or the `treatment`, or have no columns to test.
    Error
        If `response` or `treatment` is not a column's name.

    Warns
    -----
    StudyWarning
        If something about the data affects how to read a result.

    See Also
    --------
    parse : Read a model from its text, such as an edited copy of this one's.

    Examples
    --------
    >>> import ckdsl
    >>> model = ckdsl.init("examples/clinic.csv", response="pressure")
    >>> "covariates rest ~ any" in model.text
    True
    >>> "age" in model.run("examples/clinic.csv").selected
    True
    """
    from ckdsl.authoring.starter import starter

    names = [] if response is None else arguments.values(response)
    for name in [*names, treatment] if treatment is not None else names:
        if not isinstance(name, str):
            raise Error(
                f"init takes the names of columns as its response and treatment, not a {type(name).__name__}."
            )
    return parse(starter(data, names, Path(), treatment)[0])


class Model:
    """A parsed and checked model: the covariates' family, the response, and the settings of the selection.

    It is made by `init`, `load` or `parse`, and holds no data. `run` selects and `pvalues` tests each column.
    `check` asks whether the model fits, and `calibrate` whether a misfit matters. `simulate` and `power` help
    to plan a study.

    Attributes
    ----------
    text : str
        The model's text.
    method : str
        The method that it states: "knockoffs", "tests" or "both", or "auto" if the compiler chooses.
    statistic : str
        The importance statistic that it states, or "auto" if the compiler chooses.

    Examples
    --------
    >>> import ckdsl
    >>> model = ckdsl.load("examples/gaussian_dense.ck")
    >>> result = model.run("examples/gaussian_dense.csv", seed=1)
    >>> "gene3" in result.selected
    True
    """

    def __init__(self, source: ModelText, graphs: Mapping[str, Any] | None = None) -> None:
        self._graphs = graphs or {}
        self._spec = checker.check(source, self._graphs)
        # Where the model names all its columns, mistakes among them show now and not at the first use.
        with suppress(columns.NeedsData):
            columns.resolve(self._spec, columns.Schema())

    @property
    def text(self) -> str:
        """The model's text."""
        return self._spec.source.text

    @property
    def method(self) -> str:
        """The method that it states: "knockoffs", "tests" or "both", or "auto" if the compiler chooses."""
        return self._spec.select.method or "auto"

    @property
    def statistic(self) -> str:
        """The importance statistic that it states, or "auto" if the compiler chooses."""
        return self._spec.select.statistic or "auto"

    def __repr__(self) -> str:
        return f"ckdsl.parse({self.text!r})"

    def compile(
        self,
        data: Any = None,
        *,
        rows: int | None = None,
        unlabeled: Any = None,
        copies: int | None = None,
        question: str | None = None,
        method: str | None = None,
    ) -> Program:
        """Derive the sufficient statistic and plan the selection, for the data or for a number of rows.

        With both, the columns and states come from the data, and the plan is for `rows`.

        Parameters
        ----------
        data : DataFrame, path, list of those, or 2-D array, optional
            As in `run`. It is needed unless the model names its columns and `rows` is given.
        rows : int, optional
            The number of rows to plan for, unlabeled ones included. By default the data's.
        unlabeled : DataFrame, path, list of those, or 2-D array, optional
            More rows of covariates, with no response. They go only with `data`.
        copies : int, optional
            The number of simultaneous knockoffs, from 1 to 100. M of them lower the fewest selections from
            1/fdr to 1/(M × fdr). By default the model's, or else chosen.
        question : {"conditional", "marginal", "modifiers"}, optional
            What to ask of each column: whether it adds to all the others, whether it is related to the
            response by itself, or whether it changes the treatment's effect. By default the model's, or else
            the first.
        method : {"auto", "knockoffs", "tests", "both"}, optional
            How to select: by the knockoff filter, by each unit's conditional test and a step-up rule, or by
            the union of the filter and Bonferroni's rule. By default the model's, or else chosen.

        Returns
        -------
        Program
            The statistic and the plan, without the data.

        Raises
        ------
        ModelError
            If the model does not match the data's columns.
        DataError
            If the data cannot be read, or has values that the model does not allow.
        PlanError
            If no valid plan exists for this many rows.
        Error
            If neither `data` nor `rows` is given, or an argument is not valid.

        Warns
        -----
        StudyWarning
            If something about the data or the plan affects how to read a result, such as untestable columns.

        Examples
        --------
        >>> import ckdsl
        >>> program = ckdsl.load("examples/gaussian_dense.ck").compile("examples/gaussian_dense.csv")
        >>> program.rows
        450

        A model that names its columns needs no data:

        >>> ckdsl.load("examples/gaussian_chain.ck").compile(rows=200).to_dict()["free_parameters"]
        449
        """
        from ckdsl.analysis import driver
        from ckdsl.analysis.settings import Settings
        from ckdsl.api.program import Program

        spec = self._asking(question)
        if rows is None and data is None:
            raise Error(
                "A plan depends on the number of rows. Give the data, or the number (--rows N, rows=N)."
            )
        if data is None and unlabeled is not None:
            raise Error("Unlabeled rows go with data. Without data, count them in the number of rows.")
        settings = Settings.of(spec, method=method, copies=copies)
        with using(None):
            procedure = None if data is None else self._bind(data, unlabeled, jobs=None, spec=spec)
            if procedure and rows in (None, procedure.study.rows):
                return Program(driver.plan(procedure, settings), settings.select)
        planned = driver.plan_for_rows(spec, procedure, arguments.whole(rows, "rows"), settings)
        return Program(planned, settings.select)

    def columns(self, data: Any) -> list[str]:
        """The names of the data's columns, as this model reads them.

        Parameters
        ----------
        data : DataFrame, path, list of those, or 2-D array
            A pandas or Polars frame, a data file, or several that are joined on the model's `id`. An array's
            columns are the covariates in declared order, then any `given` and `adjust` columns, then perhaps
            the response.

        Returns
        -------
        list of str
            The names, in the data's order. Those of an array come from the model.

        Raises
        ------
        DataError
            If the data cannot be read, or an array's width does not suit the model.
        """
        from ckdsl.study.schema import open_catalog

        return open_catalog(self._spec, data, None).names

    def _asking(self, question: str | None) -> Spec:
        return self._spec if question is None else checker.check(self._spec.source, self._graphs, question)

    def _bind(
        self,
        data: Any,
        unlabeled: Any,
        y: Any = None,
        jobs: int | None = 1,
        spec: Spec | None = None,
        scheduler: str | None = None,
    ) -> Procedure[Any, Any]:
        from ckdsl.analysis import driver
        from ckdsl.study.binding import Inputs

        return driver.bind(spec or self._spec, Inputs(data, unlabeled, y, jobs, scheduler))

    def run(
        self,
        data: Any,
        *,
        seed: int | None = None,
        fdr: float | None = None,
        question: str | None = None,
        method: str | None = None,
        statistic: Any = None,
        offset: int | None = None,
        draws: int | None = None,
        copies: int | None = None,
        kfwer: int | None = None,
        y: Any = None,
        unlabeled: Any = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        scratch: str | os.PathLike[str] | None = None,
    ) -> Result:
        """Select the columns or groups that matter for the response, at a set false discovery rate.

        It compiles the model for the data, selects by its method, and estimates the selected effects. The
        arguments override the model's `select` statement, and the compiler chooses what neither states.
        `statistic`, `offset`, `draws` and `copies` are settings of knockoffs, so to pass one with no `method`
        asks for knockoffs, unless the model says `method = both`.

        Parameters
        ----------
        data : DataFrame, path, list of those, or 2-D array
            A pandas or Polars frame, a data file, or several that are joined on the model's `id`. An array's
            columns are the covariates in declared order, then any `given` and `adjust` columns, then perhaps
            the response. It may also be a `Summary` or its file, or a list of those, one for each site.
        seed : int, optional
            The seed of all random draws. By default the model's, or else a fresh one that the result keeps.
        fdr : float, optional
            The target false discovery rate, between 0 and 1; with `kfwer`, the level of that error. By
            default the model's, or else 0.1.
        question : {"conditional", "marginal", "modifiers"}, optional
            What to ask of each column: whether it adds to all the others, whether it is related to the
            response by itself, or whether it changes the treatment's effect. By default the model's, or else
            the first.
        method : {"auto", "knockoffs", "tests", "both"}, optional
            How to select: by the knockoff filter, by each unit's conditional test and a step-up rule, or by
            the union of the filter and Bonferroni's rule. By default the model's, or else chosen.
        statistic : str, scikit-learn estimator or callable, optional
            The importance statistic: "mlr", "lasso", "lasso_path", "ridge", "marginal", "forest", an
            estimator, or a function of `X`, `X_knockoff` and `y` (see docs/statistics.md). It affects power
            and time, never the guarantee. By default the model's, or else "mlr".
        offset : {0, 1}, optional
            1 is knockoff+. 0 selects more, and controls only a modified rate. By default the model's, or else
            1.
        draws : int, optional
            How many draws of knockoffs are combined through e-values, for a stabler selection. By default the
            model's, or else 1.
        copies : int, optional
            The number of simultaneous knockoffs, from 1 to 100. M of them lower the fewest selections from
            1/fdr to 1/(M × fdr). By default the model's, or else chosen.
        kfwer : int, optional
            Keep the chance of this many false selections, or more, at or below `fdr`, in place of the false
            discovery rate. It needs one draw and an offset of 1. By default the model's, if it has one.
        y : array-like, optional
            A response in place of the model's column, NaN where a row is unlabeled. Two columns that could be
            time and event are those, and other named columns are several responses. A pandas `y` is matched
            by its index to a frame's index or to the ids; anything else, by position.
        unlabeled : DataFrame, path, list of those, or 2-D array, optional
            More rows of covariates, with no response. They improve the knockoffs, and stay out of the fit.
        jobs : int, optional
            The number of local cores; all by default. It does not change the result.
        scheduler : str, optional
            The address of a Dask cluster on which to run the tasks. It does not change the result.
        scratch : str or PathLike, optional
            An existing folder in which large genotypes are kept during the call. By default `$CKDSL_SCRATCH`,
            or else the system's temporary folder (on a cluster, the data's folder).

        Returns
        -------
        Result
            The selection, its effects, the table of all that was tested, and the guarantee.

        Raises
        ------
        ModelError
            If the model does not match the data's columns.
        DataError
            If the data cannot be read, or has values that the model does not allow.
        PlanError
            If no valid plan exists for this many rows.
        Error
            If an argument is not valid.

        Warns
        -----
        StudyWarning
            If the guarantee is not exact, or something else affects how to read the result.

        See Also
        --------
        pvalues : Test each column or group.
        calibrate : Measure the rate and the power on these covariates.

        Examples
        --------
        >>> import ckdsl
        >>> model = ckdsl.load("examples/gaussian_dense.ck")
        >>> result = model.run("examples/gaussian_dense.csv", fdr=0.1, seed=1)
        >>> {"gene3", "gene4", "gene8"} <= set(result.selected)
        True
        >>> result.guarantee["grade"]
        'exact'
        >>> result.guarantee["statement"]
        'The expected share of false selections (the false discovery rate) is at most 10%.'

        Tests can select one column alone. Every method estimates the effects:

        >>> result = model.run("examples/gaussian_dense.csv", method="tests", seed=1)
        >>> list(result.effects.columns)
        ['name', 'term', 'estimate', 'low', 'high', 'scale']
        """
        from ckdsl.analysis import driver
        from ckdsl.analysis.settings import Settings
        from ckdsl.api.result import Result
        from ckdsl.study.binding import Inputs

        spec = self._asking(question)
        settings = Settings.of(
            spec,
            seed=seed,
            fdr=fdr,
            method=method,
            statistic=statistic,
            offset=offset,
            draws=draws,
            copies=copies,
            kfwer=kfwer,
            jobs=jobs,
            scheduler=scheduler,
        )
        with using(scratch, scheduler, settings.most_copies):
            inputs = Inputs(data, unlabeled, y, jobs, scheduler)
            procedure = driver.bind(spec, inputs)
            return Result(driver.select(procedure, driver.plan(procedure, settings), settings, inputs=inputs))

    def write_knockoffs(
        self,
        data: Any,
        path: str | os.PathLike[str],
        *,
        seed: int | None = None,
        copies: int | None = None,
        unlabeled: Any = None,
        overwrite: bool = False,
        jobs: int | None = None,
        scheduler: str | None = None,
        scratch: str | os.PathLike[str] | None = None,
    ) -> dict[str, Any]:
        """Compile for the data and write its knockoff matrix, for use in other software.

        Parameters
        ----------
        data : DataFrame, path, list of those, or 2-D array
            A pandas or Polars frame, a data file, or several that are joined on the model's `id`. An array's
            columns are the covariates in declared order, then any `given` and `adjust` columns, then perhaps
            the response.
        path : str or PathLike
            The file, whose ending sets the format: .csv, .tsv (either with .gz), .parquet, .npy or .bed.
        seed : int, optional
            The seed of all random draws. By default the model's, or else a fresh one that the result keeps.
        copies : int, optional
            Write this many simultaneous knockoffs, all or none: k.csv then stands for k_1.csv, k_2.csv and so
            on. By default one file is written, with the first of the model's copies.
        unlabeled : DataFrame, path, list of those, or 2-D array, optional
            More rows of covariates. They improve the knockoffs, and are not written.
        overwrite : bool, default False
            Replace files that exist.
        jobs : int, optional
            The number of local cores; all by default. It does not change the result.
        scheduler : str, optional
            The address of a Dask cluster on which to run the tasks. It does not change the result.
        scratch : str or PathLike, optional
            An existing folder in which large genotypes are kept during the call. By default `$CKDSL_SCRATCH`,
            or else the system's temporary folder (on a cluster, the data's folder).

        Returns
        -------
        dict
            What was written: the `paths` and the first of them as `path`, the numbers of `rows` and
            `columns`, the `seed`, the `guarantee` (see `Result`) and any `notes`.

        Raises
        ------
        ModelError
            If the model does not match the data's columns, or is `any`, which has no knockoff matrix.
        DataError
            If the data cannot be read, a file cannot be written, or one exists and `overwrite` is false.
        PlanError
            If no valid plan exists for this many rows.
        Error
            If an argument is not valid.

        Warns
        -----
        StudyWarning
            If the guarantee is not exact, or something else affects how to read the result.

        See Also
        --------
        Program.knockoffs : The matrix as a frame.

        Examples
        --------
        >>> import ckdsl
        >>> model = ckdsl.load("examples/gaussian_dense.ck")
        >>> written = model.write_knockoffs("examples/gaussian_dense.csv", "k.csv", copies=2, seed=1)
        >>> written["paths"], written["rows"], written["columns"]
        (['k_1.csv', 'k_2.csv'], 450, 30)
        """
        from ckdsl.analysis import driver, matrices
        from ckdsl.analysis.settings import matrix_copies
        from ckdsl.compute.workers import workers
        from ckdsl.data import check_matrix_target
        from ckdsl.procedures.interface import NO_MATRIX
        from ckdsl.study.binding import Inputs

        planned_for = matrix_copies(copies, self._spec)
        paths = matrices.numbered(path, None if copies is None else planned_for)
        for target in paths:
            check_matrix_target(target, overwrite)
        with using(scratch, scheduler, lambda cells: planned_for):
            procedure = driver.bind_modelled(
                self._spec, Inputs(data, unlabeled, None, jobs, scheduler), None, NO_MATRIX
            )
            planned = driver.plan_matrix(procedure, planned_for)
            seed = arguments.seed_from(seed, self._spec.select.seed)
            with workers(jobs, scheduler) as pool:
                drawn = matrices.draw(procedure, planned, count=len(paths), seed=seed, pool=pool, screen=True)
            return drawn.write(paths, overwrite)

    def check(
        self,
        data: Any,
        *,
        seed: int | None = None,
        copies: int = 199,
        alpha: float = 0.05,
        unlabeled: Any = None,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> Check:
        """Test whether the model fits, by comparing the data with exchangeable copies of it.

        The test is exact, unless part of the model was estimated from these rows. Under `any` it tests the
        response's residuals. A model that is revised after a check on the same rows is outside the guarantee.

        Parameters
        ----------
        data : DataFrame, path, list of those, or 2-D array
            A pandas or Polars frame, a data file, or several that are joined on the model's `id`. An array's
            columns are the covariates in declared order, then any `given` and `adjust` columns, then perhaps
            the response.
        seed : int, optional
            The seed of all random draws. By default the model's, or else a fresh one that the result keeps.
        copies : int, default 199
            The number of copies of the data, from 19 to 100,000. The least p-value is 1 / (copies + 1).
        alpha : float, default 0.05
            The level at which to reject the model: below 1, and at least 1 / (copies + 1).
        unlabeled : DataFrame, path, list of those, or 2-D array, optional
            More rows of covariates, with no response.
        jobs : int, optional
            The number of local cores; all by default. It does not change the result.
        scheduler : str, optional
            The address of a Dask cluster on which to run the tasks. It does not change the result.

        Returns
        -------
        Check
            The p-value, and for each kind of misfit the columns at fault and what to try.

        Raises
        ------
        ModelError
            If the model does not match the data's columns.
        DataError
            If the data cannot be read, or has values that the model does not allow.
        Error
            If an argument is not valid.

        Examples
        --------
        >>> import ckdsl
        >>> model = ckdsl.load("examples/gaussian_dense.ck")
        >>> check = model.check("examples/gaussian_dense.csv", copies=39, seed=1)
        >>> check.rejected, check.findings
        (False, [])
        """
        from ckdsl.analysis.check import check
        from ckdsl.api.checks import Check
        from ckdsl.compute.workers import workers

        copies = arguments.whole(copies, "copies", 19, 100_000)
        seed = arguments.seed_from(seed, self._spec.select.seed)
        if not isinstance(alpha, float) or not 1 / (copies + 1) <= alpha < 1:
            raise Error(
                f"alpha must be below 1 and at least 1 / (copies + 1) = {1 / (copies + 1):.3g}, not "
                f"{alpha!r}."
            )
        procedure = self._bind(data, unlabeled, jobs=jobs, scheduler=scheduler)
        with workers(jobs, scheduler) as pool:
            return Check(*check(procedure, seed=seed, copies=copies, alpha=alpha, pool=pool))

    def pvalues(
        self,
        data: Any,
        *,
        seed: int | None = None,
        question: str | None = None,
        y: Any = None,
        unlabeled: Any = None,
        residual: str = "lasso",
        permutations: int | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        scratch: str | os.PathLike[str] | None = None,
    ) -> pd.DataFrame:
        """Give each column or group its conditional p-value, with corrections for multiple tests.

        They are the p-values by which `run` selects with `method="tests"`.

        Parameters
        ----------
        data : DataFrame, path, list of those, or 2-D array
            A pandas or Polars frame, a data file, or several that are joined on the model's `id`. An array's
            columns are the covariates in declared order, then any `given` and `adjust` columns, then perhaps
            the response. It may also be a `Summary` or its file, or a list of those, one for each site.
        seed : int, optional
            The seed of all random draws. By default the model's, or else a fresh one that the result keeps.
        question : {"conditional", "marginal", "modifiers"}, optional
            What to ask of each column: whether it adds to all the others, whether it is related to the
            response by itself, or whether it changes the treatment's effect. By default the model's, or else
            the first.
        y : array-like, optional
            A response in place of the model's column, NaN where a row is unlabeled. Two columns that could be
            time and event are those, and other named columns are several responses. A pandas `y` is matched
            by its index to a frame's index or to the ids; anything else, by position.
        unlabeled : DataFrame, path, list of those, or 2-D array, optional
            More rows of covariates, with no response. They improve the knockoffs, and stay out of the fit.
        residual : {"lasso", "marginal"}, default "lasso"
            What a column is tested against: the response less a lasso fit on the other columns, or the
            response itself. Under `any`, this and `permutations` must be left alone.
        permutations : int, optional
            The most permutations for a discrete column, at least 19. By default ten times what lets a lone
            signal pass at the model's `fdr`, and at least 9,999. Unless it is stated, a bound takes a strong
            signal's p-value below the floor of the permutations.
        jobs : int, optional
            The number of local cores; all by default. It does not change the result.
        scheduler : str, optional
            The address of a Dask cluster on which to run the tasks. It does not change the result.
        scratch : str or PathLike, optional
            An existing folder in which large genotypes are kept during the call. By default `$CKDSL_SCRATCH`,
            or else the system's temporary folder (on a cluster, the data's folder).

        Returns
        -------
        pandas.DataFrame
            A row for each column or group, by name, with `p_value`, Holm's `p_holm`, Benjamini and
            Yekutieli's `p_by`, Benjamini and Hochberg's `p_bh`, `direction` and `testable`, and the places
            and leads that a run's table has. Its `attrs` hold the `seed`, the `guarantee` (see `Result`),
            `left_out`, `residual`, `response`, `notes` and `warnings`. With several responses the p-values
            are for any of them, and each one's own are in a column such as `p_value[a]`.

        Raises
        ------
        ModelError
            If the model does not match the data's columns.
        DataError
            If the data cannot be read, or has values that the model does not allow.
        Error
            If an argument is not valid.

        Warns
        -----
        StudyWarning
            If the guarantee is not exact, or something else affects how to read the result.

        Examples
        --------
        >>> import ckdsl
        >>> model = ckdsl.load("examples/gaussian_dense.ck")
        >>> table = model.pvalues("examples/gaussian_dense.csv", seed=1)
        >>> list(table.columns)
        ['p_value', 'p_holm', 'p_by', 'p_bh', 'direction', 'testable']
        >>> "gene3" in table.index[table["p_holm"] <= 0.05]
        True
        """
        from ckdsl.analysis import driver
        from ckdsl.procedures.interface import TestOptions

        spec = self._asking(question)
        if residual not in ("lasso", "marginal"):
            raise Error(f"residual must be lasso or marginal, not {residual!r}.")
        most_permutations = (
            None if permutations is None else arguments.whole(permutations, "permutations", 19)
        )
        options = TestOptions(residual, most_permutations, spec.select.fdr)
        seed = arguments.seed_from(seed, spec.select.seed)
        with using(scratch, scheduler):
            procedure = self._bind(data, unlabeled, y, jobs, spec, scheduler)
            return driver.p_values(procedure, options, seed, jobs, scheduler)

    def summarise(self, data: Any, like: Any = None, *, jobs: int | None = None) -> Summary:
        """Sum what this model needs of one site's rows, for a run that never sees them.

        The rows are screened here, and what is found goes with the sums. Only complete rows are summed.

        Parameters
        ----------
        data : DataFrame, path, list of those, or 2-D array
            One site's rows, as in `run`. A large Parquet file is read a batch at a time.
        like : Summary or path, optional
            Another site's summary, whose knots, levels and alleles this one takes.
        jobs : int, optional
            The number of local cores; all by default. It does not change the result.

        Returns
        -------
        Summary
            The sums, with no id, path, least or greatest value. docs/summaries.md says what they reveal.

        Raises
        ------
        ModelError
            If the model does not match the data's columns, or needs the rows.
        DataError
            If the data cannot be read or do not match `like`, if there are under three rows for each feature,
            or if a level or a feature rests on under five.
        Error
            If an argument is not valid.

        Warns
        -----
        StudyWarning
            If the rows contradict the model, or some were left out.

        Examples
        --------
        >>> import ckdsl
        >>> model = ckdsl.load("examples/gaussian_dense.ck")
        >>> summary = model.summarise("examples/gaussian_dense.csv")
        >>> "gene3" in model.run(summary, seed=1).selected
        True
        """
        from ckdsl.api.summary import summary_of

        return summary_of(self._spec, data, like, jobs)

    def simulate(
        self,
        rows: int,
        *,
        strength: float | None = None,
        fit: Any = None,
        signals: int | None = None,
        amplitude: float | None = None,
        effect: float | None = None,
        response: str | None = None,
        unlabeled_rows: int = 0,
        seed: int | None = None,
    ) -> Simulation:
        """Draw covariates from the declared model, and a response that depends on some of them.

        Parameters
        ----------
        rows : int
            The number of rows with a response, at least 2.
        strength : float, optional
            The dependence between neighbours, from 0 to below 1; on a chain, their correlation. It is 0.3 by
            default, and cannot go with `fit`.
        fit : DataFrame, path, list of those, or 2-D array, optional
            Data from which to take the dependence instead. A model with `rest` or `like` needs it.
        signals : int, optional
            How many columns or groups matter. By default a quarter of them, and at most 60.
        amplitude : float, optional
            A signal's coefficient is ±amplitude/√rows for each standard deviation. It is 6 by default.
        effect : float, optional
            A signal's coefficient is ±effect for each standard deviation. It cannot go with `amplitude`.
        response : {"linear", "logistic", "survival"}, optional
            Linear has noise of variance 1, and survival has proportional hazards and some censoring. By
            default the kind that the model declares, or else linear.
        unlabeled_rows : int, default 0
            Further rows with no response.
        seed : int, optional
            The seed of all random draws. By default the model's, or else a fresh one that the result keeps.

        Returns
        -------
        Simulation
            The data, and which columns matter.

        Raises
        ------
        ModelError
            If the model is `any`, which has no law to draw from, or needs data and has no `fit`.
        DataError
            If `fit` cannot be read, or has an empty column.
        Error
            If an argument is not valid, or the family cannot be simulated.

        Examples
        --------
        >>> import ckdsl
        >>> model = ckdsl.load("examples/gaussian_chain.ck")
        >>> simulation = model.simulate(100, strength=0.5, signals=5, seed=1)
        >>> simulation.data.shape, len(simulation.signals)
        ((100, 151), 5)
        """
        from ckdsl.simulate.setting import Setting, simulate

        setting = Setting(
            self._spec,
            strength=strength,
            fit=fit,
            signals=signals,
            response=response,
            unlabeled_rows=unlabeled_rows,
        )
        seed = arguments.seed_from(seed, self._spec.select.seed)
        return simulate(setting, rows, amplitude=amplitude, effect=effect, seed=seed)

    def power(
        self,
        rows: int | Sequence[int],
        *,
        replicates: int = 100,
        amplitude: float | Sequence[float] | None = None,
        effect: float | Sequence[float] | None = None,
        methods: Sequence[str] = ("default",),
        strength: float | None = None,
        fit: Any = None,
        signals: int | None = None,
        response: str | None = None,
        unlabeled_rows: int = 0,
        fdr: float | None = None,
        method: str | None = None,
        statistic: str | None = None,
        copies: int | None = None,
        seed: int | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> PowerStudy:
        """Estimate power and FDR on simulated data, for each number of rows and each size of signal.

        Each replicate is drawn as in `simulate`, and analysed by the same code as a run.

        Parameters
        ----------
        rows : int or sequence of int
            The numbers of rows with a response, each at least 10.
        replicates : int, default 100
            The number of data sets for each number of rows and size of signal.
        amplitude : float or sequence of float, optional
            A signal's coefficient is ±amplitude/√rows for each standard deviation. By default it is 6 at the
            median of `rows`, and the other numbers of rows keep that coefficient.
        effect : float or sequence of float, optional
            A signal's coefficient is ±effect for each standard deviation. It cannot go with `amplitude`.
        methods : sequence of str, default ("default",)
            What to compare on the same data. "default" is this model as it stands, and "knockoffs", "tests"
            and "both" are it with that method. "paper" is the paper's plan, and "oracle" model-X knockoffs
            from the true parameters. Settings of `plan` and `select` may stand alone or follow a name, as
            in "oracle, statistic = mlr".
        strength : float, optional
            The dependence between neighbours, from 0 to below 1; on a chain, their correlation. It is 0.3 by
            default, and cannot go with `fit`.
        fit : DataFrame, path, list of those, or 2-D array, optional
            Data from which to take the dependence instead. A model with `rest` or `like` needs it.
        signals : int, optional
            How many columns or groups matter. By default a quarter of them, and at most 60.
        response : {"linear", "logistic", "survival"}, optional
            Linear has noise of variance 1, and survival has proportional hazards and some censoring. By
            default the kind that the model declares, or else linear.
        unlabeled_rows : int, default 0
            Further rows with no response.
        fdr : float, optional
            The target false discovery rate, between 0 and 1. By default the model's, or else 0.1.
        method : {"auto", "knockoffs", "tests", "both"}, optional
            How those of `methods` select that do not say. By default as the model does.
        statistic : {"mlr", "lasso", "lasso_path", "ridge", "marginal", "forest"}, optional
            The importance statistic. By default the model's.
        copies : int, optional
            The number of simultaneous knockoffs, from 1 to 100. M of them lower the fewest selections from
            1/fdr to 1/(M × fdr). By default the model's, or else chosen.
        seed : int, optional
            The seed of all random draws. By default the checkpoint's, the model's, or else a fresh one that
            the result keeps.
        checkpoint : str or PathLike, optional
            A file that gets each replicate as it ends. If it exists, the study resumes from it.
        overwrite : bool, default False
            Start afresh, and replace the checkpoint.
        jobs : int, optional
            The number of local cores; all by default. It does not change the result.
        scheduler : str, optional
            The address of a Dask cluster on which to run the tasks. It does not change the result.

        Returns
        -------
        PowerStudy
            FDR and power with their standard errors, and each replicate's outcome.

        Raises
        ------
        ModelError
            If the model is `any`, needs data and has no `fit`, or a method's settings are wrong.
        DataError
            If `fit` cannot be read, or the checkpoint cannot be written or is of another study.
        PlanError
            If no valid plan exists for one of the numbers of rows.
        Error
            If an argument is not valid, the family cannot be simulated, or it has no oracle.

        See Also
        --------
        calibrate : The same measures on real covariates.

        Examples
        --------
        >>> import ckdsl
        >>> model = ckdsl.load("examples/gaussian_chain.ck")
        >>> study = model.power([100, 200], effect=0.4, replicates=2, seed=1, jobs=1)
        >>> study.table[["method", "rows", "effect"]]
            method  rows  effect
        0  default   100     0.4
        1  default   200     0.4
        >>> few, many = study.table["power"]
        >>> few < many
        True
        """
        from ckdsl.api.power import PowerStudy
        from ckdsl.simulate import power
        from ckdsl.simulate.replicates import Running
        from ckdsl.simulate.setting import Setting

        setting = Setting(
            self._spec,
            strength=strength,
            fit=fit,
            signals=signals,
            response=response,
            unlabeled_rows=unlabeled_rows,
        )
        design = power.PowerDesign(
            setting,
            rows,
            amplitude=amplitude,
            effect=effect,
            methods=methods,
            fdr=fdr,
            method=method,
            statistic=statistic,
            copies=copies,
        )
        how = Running(seed, checkpoint, overwrite, jobs, scheduler)
        return PowerStudy(*power.study(design, replicates, how))

    def calibrate(
        self,
        data: Any,
        *,
        replicates: int = 40,
        scenarios: Sequence[str] | None = None,
        signals: int | None = None,
        explained: float = 0.8,
        fdr: float | None = None,
        question: str | None = None,
        method: str | None = None,
        statistic: str | None = None,
        copies: int | None = None,
        seed: int | None = None,
        unlabeled: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        jobs: int | None = None,
        scheduler: str | None = None,
    ) -> Calibration:
        """Measure FDR and power on these covariates, by planting signals in them.

        Real covariates contradict nearly any model, and this shows whether the rate holds all the same. The
        planted response has the real one's kind and its share of events, and nothing else of it.

        Parameters
        ----------
        data : DataFrame, path, list of those, or 2-D array
            A pandas or Polars frame, a data file, or several that are joined on the model's `id`. An array's
            columns are the covariates in declared order, then any `given` and `adjust` columns, then perhaps
            the response.
        replicates : int, default 40
            The number of responses to plant in each scenario.
        scenarios : sequence of str, optional
            Some of "linear", "curved", "interactions", "confounded", "shared" and "unequal", and for
            genotypes "families" and "recessive" (see docs/simulation.md). By default all.
        signals : int, optional
            How many columns or groups matter. By default a third of them, and at most 15.
        explained : float, default 0.8
            The share of the response's variance that is not noise, between 0 and 1.
        fdr : float, optional
            The target false discovery rate, between 0 and 1. By default the model's, or else 0.1.
        question : {"conditional", "marginal", "modifiers"}, optional
            What to ask of each column: whether it adds to all the others, whether it is related to the
            response by itself, or whether it changes the treatment's effect. By default the model's, or else
            the first.
        method : {"auto", "knockoffs", "tests", "both"}, optional
            How to select: by the knockoff filter, by each unit's conditional test and a step-up rule, or by
            the union of the filter and Bonferroni's rule. By default the model's, or else chosen.
        statistic : {"mlr", "lasso", "lasso_path", "ridge", "marginal", "forest"}, optional
            The importance statistic. By default the model's.
        copies : int, optional
            The number of simultaneous knockoffs, from 1 to 100. M of them lower the fewest selections from
            1/fdr to 1/(M × fdr). By default the model's, or else chosen.
        seed : int, optional
            The seed of all random draws. By default the checkpoint's, the model's, or else a fresh one that
            the result keeps.
        unlabeled : DataFrame, path, list of those, or 2-D array, optional
            More rows of covariates, with no response. They improve the knockoffs, and stay out of the fit.
        checkpoint : str or PathLike, optional
            A file that gets each replicate as it ends. If it exists, the study resumes from it.
        overwrite : bool, default False
            Start afresh, and replace the checkpoint.
        jobs : int, optional
            The number of local cores; all by default. It does not change the result.
        scheduler : str, optional
            The address of a Dask cluster on which to run the tasks. It does not change the result.

        Returns
        -------
        Calibration
            FDR and power in each scenario with their standard errors, and each replicate's outcome.

        Raises
        ------
        ModelError
            If the model does not match the data's columns.
        DataError
            If the data cannot be read, or the checkpoint cannot be written or is of another study.
        PlanError
            If no valid plan exists for this many rows.
        Error
            If an argument is not valid.

        See Also
        --------
        power : The same measures on simulated covariates.

        Examples
        --------
        >>> import ckdsl
        >>> model = ckdsl.load("examples/gaussian_dense.ck")
        >>> calibration = model.calibrate(
        ...     "examples/gaussian_dense.csv", scenarios=["linear"], replicates=2, seed=1, jobs=1
        ... )
        >>> list(calibration.table.columns)
        ['scenario', 'fdr', 'fdr_se', 'power', 'power_se']
        >>> print(calibration.table.loc["linear", "power"] > 0.8)
        True
        """
        from ckdsl.analysis.settings import Settings
        from ckdsl.api.power import Calibration
        from ckdsl.simulate import calibration
        from ckdsl.simulate.replicates import Running

        spec = self._asking(question)
        settings = Settings.of(spec, fdr=fdr, method=method, statistic=statistic, copies=copies)
        if not isinstance(settings.select.statistic, str | None):
            raise Error("calibrate takes a statistic's name.")
        procedure = self._bind(data, unlabeled, spec=spec)
        trial = calibration.trial(procedure, settings, signals, explained)
        job = calibration.job(procedure.study, trial, scenarios, replicates)
        frame, seed = job.run(Running(seed, checkpoint, overwrite, jobs, scheduler), spec.select.seed)
        return Calibration(frame, job.facts | {"replicates": len(job.points), "seed": seed})
