"""Running a stored analysis again."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ckdsl.analysis import driver, record
from ckdsl.analysis.settings import Settings
from ckdsl.api.result import Result, load_result, record_path, result_of
from ckdsl.compiler.plan import Plan
from ckdsl.compute.scratch import using
from ckdsl.compute.warn import warn
from ckdsl.data import checksum
from ckdsl.errors import DataError, Error, listing
from ckdsl.language import checker
from ckdsl.language.syntax import ModelText
from ckdsl.study.binding import Inputs
from ckdsl.study.study import Study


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
    """Run a stored analysis again with its model, plan and seed, if its inputs are unchanged.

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
        If the result differs from the stored one, as it can with other libraries or another kind of
        processor. The warning gives the likely cause.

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
    stored = load_result(path)
    run_folder = record_path(path).resolve().parent
    facts = stored.to_dict()
    passed = {"data": data, "unlabeled": unlabeled, "y": y, "statistic": statistic, "graphs": graphs}
    if lacking := [f"{name}=" for name in facts["from_python"] if passed[name] is None]:
        raise Error(
            f"The run took input from Python. Call ckdsl.repeat, and pass it again as {', '.join(lacking)}."
        )
    if extra := [
        name for name in ("y", "statistic") if passed[name] is not None and name not in facts["from_python"]
    ]:
        raise Error(f"The run took no {extra[0]} from Python, so this would not repeat it. Start a new run.")
    folder = _model_folder(facts["model"], run_folder)
    spec = checker.check(ModelText(facts["model"]["text"], facts["model"]["label"], folder), graphs or {})
    data = _stored_files(facts, "data", run_folder) if data is None else data
    unlabeled = (_stored_files(facts, "unlabeled", run_folder) or None) if unlabeled is None else unlabeled

    options = {key: facts[key] for key in ("fdr", "kfwer", "seed")} | {"method": stored.method}
    if stored.method != "tests":
        options |= {key: facts[key] for key in ("offset", "draws")}
        options |= {
            "copies": stored.copies,
            "statistic": facts["statistic"] if statistic is None else statistic,
        }
    settings = Settings.of(spec, jobs=jobs, scheduler=scheduler, **options)
    with using(scratch, settings.copies, scheduler):
        procedure = driver.bind(spec, Inputs(data, unlabeled, y, jobs))
        _require_same(procedure.study, facts)
        planned = driver.plan(procedure, settings, scorer=partial(_as_stored, stored))
        scorers = {width: partial(_as_stored, one) for width, one in stored.resolutions.items()}
        result = result_of(procedure, planned, settings, scorers)
    # A finer resolution may have been saved by itself.
    pairs = [(result.resolutions[width], one) for width, one in stored.resolutions.items()] or [
        (result, stored)
    ]
    for now, then in pairs:
        for part, before in zip(now.plan["parts"], then.plan["parts"], strict=True):
            part["candidates"] = before["candidates"]
    result = pairs[0][0]
    if not all(_agree(now, then) for now, then in pairs):
        result.warnings.append(f"The result differs from the stored one. {_likely_cause(facts)}")
        warn(result.warnings[-1:])
    return result


def _as_stored(stored: Result, i: int, plans: Sequence[Plan]) -> list[float]:
    """Scores by which, of the candidate plans of part `i`, the one that the stored run had wins."""
    part = stored.plan["parts"][i]
    return [float((plan.algorithm, plan.method) == (part["algorithm"], part["method"])) for plan in plans]


def _agree(result: Result, stored: Result) -> bool:
    """Whether two runs selected the same, on the same evidence up to rounding."""
    if result.selected != stored.selected:
        return False
    if stored.method == "tests":
        return np.allclose(result.table["p_value"], stored.table["p_value"], rtol=1e-2, atol=1e-12)
    return np.allclose(result.table.W, stored.table.W, rtol=1e-2, atol=1e-4 * stored.table.W.abs().max())


def _likely_cause(facts: dict[str, Any]) -> str:
    now = record.versions()
    if changed := [
        f"{name} {version}" for name, version in facts["versions"].items() if now.get(name) != version
    ]:
        return f"That run used {listing(changed)}."
    if {"statistic", "graphs"} & set(facts["from_python"]):
        return "Check what was passed from Python."
    return (
        "Processors round differently, which can send a sampler such as mlr's down another path. Both "
        "results are valid; report the stored one."
    )


def _require_same(study: Study, facts: dict[str, Any]) -> None:
    stored, current = (
        {source["sha256"]: source["label"] for source in sums}
        for sums in (facts["data"], study.dataset.checksums())
    )
    if stored.keys() != current.keys():
        changed = [current[key] for key in current.keys() - stored.keys()] or [
            stored[key] for key in stored.keys() - current.keys()
        ]
        raise DataError(
            f"The data is not what the run used: the checksum of {listing(changed)} differs. Restore it, or "
            "start a new run."
        )
    if study.outcome.checksum() != facts["y_sha256"]:
        raise DataError("y is not what the run used: its checksum differs. Restore it, or start a new run.")


def _places(entry: dict[str, Any], key: str, run_folder: Path) -> list[Path]:
    return [*([run_folder / entry["relative"]] if entry.get("relative") else []), Path(entry[key])]


def _model_folder(model: dict[str, Any], run_folder: Path) -> Path:
    for folder in _places(model, "folder", run_folder):
        if all(
            (folder / name).is_file() and checksum(folder / name) == sha
            for name, sha in model["files"].items()
        ):
            return folder
    raise DataError(
        f"The model's files ({listing(list(model['files']))}) are missing from {model['folder']}, or "
        "changed. Restore them."
    )


def _stored_files(facts: dict[str, Any], role: str, run_folder: Path) -> list[Path]:
    paths = []
    for source in (source for source in facts["data"] if source["role"] == role):
        places = _places(source, "path", run_folder)
        paths.append(next((place for place in places if place.exists()), places[-1]))
    return paths
