"""Running a stored analysis again."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ckdsl import __version__
from ckdsl.analysis import driver
from ckdsl.analysis.record import ModelSource, Record, checksums, versions
from ckdsl.analysis.rehearsal import Rehearsal
from ckdsl.analysis.settings import Settings
from ckdsl.api.result import Result, read_record, record_path
from ckdsl.compiler.plan import Plan
from ckdsl.compute.scratch import using
from ckdsl.compute.warn import warn
from ckdsl.data import checksum
from ckdsl.errors import DataError, Error, listing
from ckdsl.language import checker
from ckdsl.language.spec import Spec
from ckdsl.language.syntax import ModelText
from ckdsl.study.binding import Inputs
from ckdsl.study.study import Study

# Evidence agrees if it is this close, which is far beyond rounding and far short of another random draw. A W
# near 0 is judged against the largest, and a p-value below the floor is as good as 0.
_CLOSE, _CLOSE_TO_LARGEST_W, _P_VALUE_FLOOR = 1e-2, 1e-4, 1e-12


def repeat(
    path: str | os.PathLike[str],
    data: Any = None,
    *,
    unlabeled: Any = None,
    y: Any = None,
    statistic: Any = None,
    graphs: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    scratch: str | os.PathLike[str] | None = None,
) -> Result:
    """Run a stored analysis again with its model, settings, plan and seed, if its inputs are unchanged.

    Files are looked for relative to run.json, and then where they were. Whatever came from Python (frames,
    `y`, a statistic, graphs) has to be passed again.

    Parameters
    ----------
    path : str or PathLike
        A run.json, or the folder that holds one.
    data : DataFrame, path, list of those, or 2-D array, optional
        The data, if it came from Python or has moved.
    unlabeled : DataFrame, path, list of those, or 2-D array, optional
        The unlabeled rows, if they came from Python or have moved.
    y : array-like, optional
        The response, if the run was passed one.
    statistic : scikit-learn estimator or callable, optional
        The importance statistic, if the run was passed such a one.
    graphs : mapping, optional
        The graphs, if the model was passed any.
    jobs : int, optional
        The number of local cores; all by default. It does not change the result.
    scheduler : str, optional
        The address of a Dask cluster on which to run the tasks. It does not change the result.
    scratch : str or PathLike, optional
        An existing folder in which large genotypes are kept during the call. By default `$CKDSL_SCRATCH`, or
        else the system's temporary folder (on a cluster, the data's folder).

    Returns
    -------
    Result
        The result of the new run.

    Raises
    ------
    DataError
        If the record cannot be read, or an input is missing or has another checksum.
    Error
        If something that came from Python is not passed again, or `y` or `statistic` is passed to a run that
        took none.

    Warns
    -----
    StudyWarning
        If the result differs from the stored one, as it can with another version of ckdsl, other libraries
        or another kind of processor. The warning gives the likely cause.

    See Also
    --------
    load_result : Read a stored result without running it.

    Examples
    --------
    >>> import ckdsl
    >>> result = ckdsl.load("examples/gaussian_dense.ck").run("examples/gaussian_dense.csv", seed=1)
    >>> result.save("first-run")
    >>> ckdsl.repeat("first-run").selected == result.selected
    True
    """
    stored = read_record(path)
    run_folder = record_path(path).resolve().parent
    passed = {"data": data, "unlabeled": unlabeled, "y": y, "statistic": statistic, "graphs": graphs}
    if lacking := [f"{name}=" for name in stored.from_python if passed[name] is None]:
        raise Error(
            f"The run took input from Python. Call ckdsl.repeat, and pass it again as {', '.join(lacking)}."
        )
    for name in ("y", "statistic"):
        if passed[name] is not None and name not in stored.from_python:
            raise Error(f"The run took no {name} from Python, so this would not repeat it. Start a new run.")
    folder = _model_folder(stored.model, run_folder)
    spec = checker.check(
        ModelText(stored.model.text, stored.model.label, folder), graphs or {}, stored.question
    )
    spec = _read_as_stored(spec, stored)
    if (rehearsed := Rehearsal.stored(stored.guarantee)) and rehearsed.revision:
        spec = rehearsed.revision.of(spec)
    data = _stored_files(stored, "data", run_folder) if data is None else data
    unlabeled = (_stored_files(stored, "unlabeled", run_folder) or None) if unlabeled is None else unlabeled

    settings = Settings.of(spec, jobs=jobs, scheduler=scheduler, **_stored_settings(stored, statistic))
    with using(scratch, scheduler, settings.most_copies):
        procedure = driver.bind(spec, Inputs(data, unlabeled, y, jobs, scheduler))
        _require_same(procedure.study, stored)
        planned = driver.plan(procedure, settings, scorer=partial(_as_stored, stored))
        scorers = {one.width: partial(_as_stored, one) for one in stored.at_each_width if one.width}
        repeated = driver.select(procedure, planned, settings, scorers, stored=stored)
    # A finer width may have been saved by itself, and the first release recorded no width.
    repeated = next((one for one in repeated.at_each_width if one.width == stored.width), repeated)
    if not stored.responses:  # So may one of several responses.
        repeated = next(
            (one for one in repeated.responses if one.response["name"] == stored.response["name"]), repeated
        )
    pairs = [
        pair
        for now, then in zip((repeated, *repeated.responses), (stored, *stored.responses), strict=True)
        for pair in zip(now.at_each_width, then.at_each_width, strict=False)
    ]
    for now, then in pairs:
        now.plan["selection"]["choices"] = then.plan.get("selection", {}).get("choices", [])
        for part, before in zip(now.plan["parts"], then.plan["parts"], strict=True):
            part["candidates"] = before["candidates"]
    if not all(_agree(now, then) for now, then in pairs):
        warning = f"The result differs from the stored one. {_likely_cause(stored)}"
        warn([warning])
        repeated = replace(repeated, planned=repeated.plan, warnings=[*repeated.warnings, warning])
    return Result(repeated)


def _stored_settings(stored: Record, statistic: Any) -> dict[str, Any]:
    """Every setting of the run, stated outright, so that no default of this version takes its place."""
    settings = asdict(stored.options) | {"seed": stored.seed}
    if not stored.options.uses_knockoffs:
        return {key: settings[key] for key in ("method", "fdr", "kfwer", "twins", "seed")}
    return settings if statistic is None else settings | {"statistic": statistic}


def _read_as_stored(spec: Spec, stored: Record) -> Spec:
    """A part that the run read as calls is read so again, even from a file that has dosages too."""
    parts = (
        part if (then["states"] or {}).get("dosages") else replace(part, perhaps_dosages=False)
        for part, then in zip(spec.parts, stored.plan["parts"], strict=True)
    )
    return replace(spec, parts=tuple(parts))


def _as_stored(stored: Record, i: int, plans: Sequence[Plan]) -> list[float]:
    """Scores by which, of the candidate plans of part `i`, the one that the stored run had wins."""
    part = stored.plan["parts"][i]
    return [float((plan.algorithm, plan.method) == (part["algorithm"], part["method"])) for plan in plans]


def _agree(now: Record, then: Record) -> bool:
    """Whether two runs selected the same, on the same evidence up to rounding."""
    if now.selected != then.selected or list(now.table.index) != list(then.table.index):
        return False
    if not then.options.uses_knockoffs:
        return np.allclose(now.table.p_value, then.table.p_value, rtol=_CLOSE, atol=_P_VALUE_FLOOR)
    largest = then.table.W.abs().max()
    return np.allclose(now.table.W, then.table.W, rtol=_CLOSE, atol=_CLOSE_TO_LARGEST_W * largest)


def _likely_cause(stored: Record) -> str:
    if (version := stored.versions["ckdsl"]) != __version__:
        return (
            f"That run was made by ckdsl {version}, and this is {__version__}. The selection for a seed can "
            "change between versions, and the changelog lists the results that were corrected."
        )
    if changed := [
        f"{name} {then}" for name, then in stored.versions.items() if versions().get(name) != then
    ]:
        return f"That run used {listing(changed)}."
    if {"statistic", "graphs"} & set(stored.from_python):
        return "Check what was passed from Python."
    return (
        "Processors round differently, which can send a sampler such as mlr's down another path. Both "
        "results are valid; report the stored one."
    )


def _require_same(study: Study, stored: Record) -> None:
    sources, y_sha256 = checksums(study)
    then, now = ({source.sha256: source.label for source in data} for data in (stored.data, sources))
    if then.keys() != now.keys():
        changed = [now[key] for key in now if key not in then] or [
            then[key] for key in then if key not in now
        ]
        raise DataError(
            f"The data is not what the run used: the checksum of {listing(changed)} differs. Restore it, or "
            "start a new run."
        )
    if y_sha256 != stored.y_sha256:
        raise DataError("y is not what the run used: its checksum differs. Restore it, or start a new run.")


def _places(relative: str | None, path: str, run_folder: Path) -> list[Path]:
    """Where to look for an input: from the run's folder, and then where it was."""
    return [run_folder / relative, Path(path)] if relative else [Path(path)]


def _model_folder(model: ModelSource, run_folder: Path) -> Path:
    for folder in _places(model.relative, model.folder, run_folder):
        if all(
            (folder / name).is_file() and checksum(folder / name) == sha for name, sha in model.files.items()
        ):
            return folder
    raise DataError(
        f"The model's files ({listing(list(model.files))}) are missing from {model.folder}, or changed. "
        "Restore them."
    )


def _stored_files(stored: Record, role: str, run_folder: Path) -> list[Path]:
    paths = []
    for source in stored.data:
        if source.role == role and source.path:
            places = _places(source.relative, source.path, run_folder)
            paths.append(next((place for place in places if place.exists()), places[-1]))
    return paths
