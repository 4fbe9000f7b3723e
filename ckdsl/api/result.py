"""The result of a run, and its folder on disk."""

from __future__ import annotations

import copy
import json
import math
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ckdsl import data as files
from ckdsl.analysis.record import FORMAT, Record
from ckdsl.data.files import guarding, relative_path
from ckdsl.effects.rows import COLUMNS, WIDEST_LOG
from ckdsl.errors import DataError, Error
from ckdsl.report import html, loci, result_text, sites


class Result:
    """What a run selected, with its evidence and its guarantee.

    It is made by `Model.run`, `Program.run`, `load_result` or `repeat`.

    Attributes
    ----------
    selected : list of str
        The names of the selected columns or groups, in the model's order.
    table : pandas.DataFrame
        A row for each column or group, selected or not, by name. It always has `selected`, `q_value`,
        `direction` and `testable`. Knockoffs add `W` and `knockoff_correlation`, and tests add `p_value`;
        docs/reports.md lists the other columns.
    effects : pandas.DataFrame
        A row for each selected number, and for each level of a selected label against its reference, with the
        unit's `name`, the `term`, its `estimate`, the ends `low` and `high` of an interval that allows for
        the selection, and the `scale`: "difference", "odds ratio", "rate ratio" or "hazard ratio". A number's
        estimate is the slope of the best straight line, for one more of its own unit. `attrs["curved"]` lists
        the terms whose effect is not straight, and `attrs["steps"]` has the step for which the text shows a
        term, where that is not 1. The others say how they were made (see docs/effects.md).
    site_effects : pandas.DataFrame
        In a run from several summaries, each of those effects at each `site`, from its own `rows` alone, with
        a plain 95% interval. `heterogeneity` is the p-value of the sites' being alike. It is otherwise empty.
    responses : dict of str to Result
        The result for each response by itself, with its own selection and guarantee. If there are several,
        this one is for any of them: its `effects` are the selected units' on each `response`, and its table
        has each unit's `strongest` response and those that it was `selected_for` (see docs/responses.md).
    resolutions : dict of number to Result
        Under `group window(...)`, the result at each width, from the widest, which is this one. Each has its
        own selection and guarantee. It is empty under any other grouping.
    loci : pandas.DataFrame
        A row for each selected window that has no selected window within it: its `name`, `width`, `chr`,
        `start`, `end`, `lead` and `q_value`, the `credible` variants that carry 95% of its posterior, and
        their `credible_start` and `credible_end`. The guarantee is for each width's selection, not for this.
    question : str
        What was asked: "conditional", "marginal" or "modifiers".
    method : str
        How the selection was made: "knockoffs", "tests" or "both".
    threshold : float
        The least W that the filter selected, or e-value with several draws. Under "tests" it is the largest
        selected p-value. It is `math.inf` if there is none.
    why_empty : str or None
        The reason why nothing was selected; None if something was.
    guarantee : dict
        Its `grade` is "exact", "approximate" (the method is not exact by construction) or "contradicted" (the
        data speak against an assumption), and `exact` is true for the first. `statement` says what is
        bounded, and `rests_on` is "covariates" or "response". `assumptions` lists all that is assumed, and
        `conditions` what goes beyond a model that holds and was fixed beforehand. `caveats` lists all the
        reasons why it is not exact, `approximations` those that come from the method, and `contradicted` the
        kinds of misfit that were seen. `planted` has the error rate that planted signals gave, if an
        estimated structure showed a misfit, and is otherwise None.
    warnings : list of str
        What you should look into or act on. `summary(details=True)` also has the notes on how the run went.
    left_out : list of str
        The data's columns that were neither tested nor allowed for. The findings are not conditional on them.
    groups : dict of str to list of str, or None
        The columns of each group; None if columns were tested one by one.
    plan : dict
        The plan that was executed, as `Program.to_dict` gives it.
    fdr : float
        The target false discovery rate; with `kfwer`, the level of that error.
    copies : int
        The number of simultaneous knockoffs.
    seed : int
        The seed that reproduces the run.
    """

    def __init__(self, record: Record) -> None:
        self._record = record
        self._finer = [Result(finer) for finer in record.resolutions]
        self._each = [Result(own) for own in record.responses]
        self.selected: list[str] = list(record.selected)
        self.table: pd.DataFrame = record.table
        self.threshold: float = math.inf if record.threshold is None else record.threshold
        self.question: str = record.question
        self.method: str = record.options.method
        self.fdr: float = record.options.fdr
        self.copies: int = record.options.copies
        self.seed: int = record.seed
        self.left_out: list[str] = record.left_out
        self.why_empty: str | None = record.why_empty
        self.guarantee: dict[str, Any] = record.guarantee
        self.warnings: list[str] = record.warnings
        self.groups: dict[str, list[str]] | None = record.groups

    @cached_property
    def effects(self) -> pd.DataFrame:
        """Each selected column's effect in its own units, with an interval that allows for the selection."""
        facts = self._record.effects.to_dict()
        numbers = dict.fromkeys(("estimate", "low", "high"), float)
        columns = ["response", *COLUMNS] if self._each else list(COLUMNS)
        frame = pd.DataFrame([*facts["treatment"], *facts["rows"]], columns=columns).astype(numbers)
        # A ratio for one of a tiny unit can be beyond any float. The record holds the nearest that JSON can.
        ratios = frame["scale"] != "difference"
        bound = math.exp(WIDEST_LOG - 1)
        for name in numbers:
            frame.loc[ratios & (frame[name] > bound), name] = math.inf
            frame.loc[ratios & (frame[name] < 1 / bound), name] = 0.0
        frame.attrs["steps"] = {row["term"]: row["step"] for row in facts["rows"] if row["step"] != 1}
        frame.attrs.update(
            {
                key: copy.copy(value)
                for key, value in facts.items()
                if key not in ("rows", "curves", "treatment", "sites")
            }
        )
        return frame

    @cached_property
    def site_effects(self) -> pd.DataFrame:
        """Each site's own estimate of each effect, in a run from several summaries."""
        numbers = dict.fromkeys(("estimate", "low", "high", "heterogeneity"), float)
        return pd.DataFrame(sites.rows(self._record.effects), columns=list(sites.COLUMNS)).astype(numbers)

    @property
    def responses(self) -> dict[str, Result]:
        """The result for each response by itself. That of the only response is this one."""
        records = self._record.responses or [self._record]
        return dict(zip((own.response["name"] for own in records), self._each or [self], strict=True))

    @property
    def resolutions(self) -> dict[float, Result]:
        """The result at each width of the model's windows, from the widest."""
        widths = [record.width for record in self._record.at_each_width]
        results = zip(widths, [self, *self._finer], strict=True)
        return {width if width % 1 else int(width): result for width, result in results if width}

    @cached_property
    def loci(self) -> pd.DataFrame:
        """Each locus at the finest width at which it was selected, with its likeliest variants."""
        rows = [locus | {"credible": list(locus["credible"] or ())} for locus in loci.finest(self._record)]
        numbers = ("width", "start", "end", "q_value", "credible_start", "credible_end")
        return pd.DataFrame(rows, columns=list(loci.COLUMNS)).astype(dict.fromkeys(numbers, float))

    @property
    def plan(self) -> dict[str, Any]:
        """The plan that was executed, as `Program.to_dict` gives it."""
        return self._record.plan

    def to_dict(self) -> dict[str, Any]:
        """The whole result as plain data.

        Returns
        -------
        dict
            What run.json holds: the selection, table, effects, settings, guarantee, model, plan, and the
            checksums of the inputs. docs/reports.md lists the keys.
        """
        return self._record.to_dict()

    def summary(self, *, details: bool = False, lines: int | None = None) -> str:
        """Describe the result, as `ckdsl run` does.

        Parameters
        ----------
        details : bool, default False
            Also give all the evidence, the settings, the assumptions, the warnings and the notes.
        lines : int, optional
            Without `details`, the lines that the text may take beside its table's rows. It needs 7, and has
            no use for over 14. By default it takes what the run's warnings leave of 16.

        Returns
        -------
        str
            The findings with their effects, strongest first; the question, the rows and events, the grade
            with its reason, and what to do next.
        """
        if lines is not None and (details or lines < result_text.LEAST_LINES):
            raise Error(f"lines is for a summary without details, and is at least {result_text.LEAST_LINES}.")
        return result_text.detailed(self._record) if details else result_text.brief(self._record, lines)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write selection.csv, effects.csv, run.json and report.html, all or none.

        A run in windows also gets loci.csv, and selection-WIDTH.csv and effects-WIDTH.csv for finer widths.
        A run from several summaries also gets sites.csv, if it has effects.
        With several responses, selection-by-response.csv and effects-by-response.csv have each one's own.

        Parameters
        ----------
        folder : str or PathLike
            Where to write. It is made if it does not exist.
        overwrite : bool, default False
            Write even if the folder is not empty. An earlier run's files go, and any others stay.

        Raises
        ------
        DataError
            If the folder cannot be written, is not empty and `overwrite` is false, or has one of the run's
            inputs under the name of an output.

        See Also
        --------
        load_result : Read the result back.
        repeat : Run it again.

        Examples
        --------
        >>> import os
        >>> import ckdsl
        >>> result = ckdsl.load("examples/gaussian_dense.ck").run("examples/gaussian_dense.csv", seed=1)
        >>> result.save("genes")
        >>> sorted(os.listdir("genes"))
        ['effects.csv', 'report.html', 'run.json', 'selection.csv']
        """
        record = self.to_dict()
        # Paths from the folder as well, so that a project can be moved or shared whole.
        for entry, key in [(record["model"], "folder"), *((source, "path") for source in record["data"])]:
            entry["relative"] = entry[key] and relative_path(entry[key], os.path.realpath(folder))
        model, earlier = self._record.model, _files_by_width(folder)
        inputs = [source.path for source in self._record.data if source.path]
        inputs += [os.path.join(model.folder, name) for name in model.files]
        with guarding(inputs), files.atomic_directory(folder, overwrite, earlier) as temporary:
            for width, result in (self.resolutions or {0: self}).items():
                ending = ".csv" if result is self else f"-{width:.12g}.csv"
                files.write_frame(result.table, temporary / f"selection{ending}", index=True)
                files.write_frame(result.effects, temporary / f"effects{ending}", index=False)
                if len(each := result.responses) > 1:
                    tables = pd.concat({name: own.table for name, own in each.items()}, names=["response"])
                    effects = pd.concat({name: own.effects for name, own in each.items()}, names=["response"])
                    files.write_frame(
                        tables.reset_index(), temporary / f"selection-by-response{ending}", index=False
                    )
                    files.write_frame(
                        effects.reset_index(0), temporary / f"effects-by-response{ending}", index=False
                    )
            if self.resolutions:
                variants = self.loci["credible"].map(" ".join)
                files.write_frame(self.loci.assign(credible=variants), temporary / "loci.csv", index=False)
            if len(self.site_effects):
                files.write_frame(self.site_effects, temporary / "sites.csv", index=False)
            (temporary / "run.json").write_text(json.dumps(record, indent=1, allow_nan=False), "utf-8")
            (temporary / "report.html").write_text(html.page(self._record), "utf-8")

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return html.result_fragment(self._record)


def _files_by_width(folder: str | os.PathLike[str]) -> list[str]:
    """Those that the run in this folder wrote for its windows, its responses or its sites, if it had any."""
    try:
        earlier = json.loads(Path(folder, "run.json").expanduser().read_bytes())
        widths = [f"{finer['width']:.12g}" for finer in earlier["resolutions"]]
        by_site = any(site["effects"] for site in earlier.get("effects", {}).get("sites", ()))
    except (AttributeError, OSError, KeyError, TypeError, ValueError):
        return []
    names = [f"{stem}-{width}.csv" for stem in ("selection", "effects") for width in widths]
    if earlier.get("responses"):
        endings = ["", *(f"-{width}" for width in widths)]
        names += [
            f"{stem}-by-response{ending}.csv" for stem in ("selection", "effects") for ending in endings
        ]
    return names + ["loci.csv"] * bool(earlier.get("width")) + ["sites.csv"] * by_site


def record_path(path: str | os.PathLike[str]) -> Path:
    """The path of a run.json, given either that file or its folder."""
    path = Path(os.path.expanduser(path))
    return path / "run.json" if path.is_dir() else path


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a stored result. It needs no data, and can be plotted.

    Parameters
    ----------
    path : str or PathLike
        A run.json, or the folder that holds one.

    Returns
    -------
    Result
        The result as it was saved.

    Raises
    ------
    DataError
        If the file cannot be read, is not the complete record of a run, or has a later format than this
        release reads.

    See Also
    --------
    repeat : Run a stored analysis again.

    Examples
    --------
    >>> import ckdsl
    >>> result = ckdsl.load("examples/gaussian_dense.ck").run("examples/gaussian_dense.csv", seed=1)
    >>> result.save("stored")
    >>> ckdsl.load_result("stored").selected == result.selected
    True
    """
    return Result(read_record(path))


def read_record(path: str | os.PathLike[str]) -> Record:
    """The record in a run.json, given either that file or its folder."""
    path = record_path(path)
    remedy = "Give the run.json that 'ckdsl run --out' wrote."
    try:
        stored = json.loads(files.read_text(path))
    except json.JSONDecodeError as problem:
        raise DataError(
            f"{path}, line {problem.lineno}: this is not JSON ({problem.msg}). {remedy}"
        ) from None
    version = stored.get("format") if isinstance(stored, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise DataError(f"{path} has format {version}, and this ckdsl reads up to {FORMAT}. Upgrade ckdsl.")
    try:
        if version != FORMAT:
            raise KeyError("format")
        record = Record.from_dict(stored)
        # Whatever else it lacks shows now, and not as a fault when it is printed.
        result_text.brief(record), result_text.detailed(record)
        return record
    except (AttributeError, KeyError, TypeError, ValueError) as problem:
        lack = f": it has no value for {problem}" if isinstance(problem, KeyError) else ""
        raise DataError(f"{path} is not a complete record of a run{lack}. {remedy}") from None
