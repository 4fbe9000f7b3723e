"""`ckdsl simulate` and `ckdsl calibrate`."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import ckdsl
from ckdsl import data as files
from ckdsl.cli.console import show, tell, working
from ckdsl.cli.options import WORKERS, DataFiles, Force, Format, ModelFile, Output, passing
from ckdsl.errors import count
from ckdsl.report.terminal import fields

CHECKPOINT = "replicates.jsonl"


def _numbers(arguments: list[str] | None, kind: type, option: str) -> list[Any] | None:
    try:
        return [kind(piece) for listed in arguments for piece in listed.split(",")] if arguments else None
    except ValueError:
        expected = "whole numbers" if kind is int else "numbers"
        raise ckdsl.Error(f"{option} takes {expected} with commas between them, such as 200,400.") from None


@passing("fdr", "statistic", "copies", "seed", *WORKERS)
def simulate(
    model: ModelFile,
    rows: Annotated[list[str], Option(metavar="N[,N...]", help="Rows with a response.")],
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help=(
                "Gets data.csv and truth.csv; or in a study power.csv, power.png and a checkpoint to "
                "resume from."
            ),
        ),
    ] = None,
    strength: Annotated[
        float | None, Option(help="Dependence, from 0 to 1: on a chain, the correlation. Default: 0.3.")
    ] = None,
    fit: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Take the dependence from this data instead.")
    ] = None,
    signals: Annotated[
        int | None, Option(metavar="K", help="Default: a quarter of the columns, at most 60.")
    ] = None,
    amplitude: Annotated[
        list[str] | None, Option(metavar="A[,A...]", help="Coefficients are ±A/√rows. Default: 6.")
    ] = None,
    effect: Annotated[
        list[str] | None, Option(metavar="B[,B...]", help="Coefficients are ±B, whatever the rows.")
    ] = None,
    response: Annotated[
        str | None, Option(metavar="linear|logistic|survival", help="Default: as declared, or linear.")
    ] = None,
    unlabeled_rows: Annotated[int, Option(metavar="N", help="Further rows with no response.")] = 0,
    replicates: Annotated[
        int | None, Option(metavar="R", help="Study FDR and power over R data sets.")
    ] = None,
    method: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help=(
                "default, knockoffs, tests, both, paper, oracle, or settings such as 'statistic = mlr'. "
                "Repeat it to compare."
            ),
        ),
    ] = None,
    force: Force = False,
    format: Output = Format.text,
    **options: Any,
) -> None:
    """Draw data from the model, or study power and FDR."""
    with working():
        loaded = ckdsl.load(model)
        sizes = {
            "rows": _numbers(rows, int, "--rows"),
            "amplitude": _numbers(amplitude, float, "--amplitude"),
            "effect": _numbers(effect, float, "--effect"),
        }
        shared = {
            "strength": strength,
            "fit": fit or None,
            "signals": signals,
            "response": response,
            "unlabeled_rows": unlabeled_rows,
            "seed": options.pop("seed"),
        }
        if replicates is None:
            if (
                method
                or any(option is not None for option in options.values())
                or any(len(size_list or ()) > 1 for size_list in sizes.values())
            ):
                raise ckdsl.Error(
                    "Lists of values, --method, --fdr, --statistic, --copies, --jobs and --scheduler belong "
                    "to a study. Add --replicates R."
                )
            _write_data_set(
                loaded,
                {key: values and values[0] for key, values in sizes.items()} | shared,
                out=out,
                force=force,
                format=format,
            )
            return
        options |= sizes | shared | {"replicates": replicates, "methods": method or ["default"]}
        study = _run_or_resume(partial(loaded.power, **options), out, force)
    show(format, study.__repr__, study.to_dict)


@passing("fdr", "question", "method", "statistic", "copies", "seed", "unlabeled", *WORKERS)
def calibrate(
    model: ModelFile,
    data: DataFiles,
    replicates: Annotated[int, Option(metavar="R", help="Responses to plant in each scenario.")] = 40,
    scenario: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="linear, curved, interactions, confounded, shared or unequal; for genotypes also "
            "families or recessive. Default: all.",
        ),
    ] = None,
    signals: Annotated[
        int | None, Option(metavar="K", help="Default: a third of the columns, at most 15.")
    ] = None,
    explained: Annotated[float, Option(metavar="SHARE", help="Of the response's variance.")] = 0.8,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Gets the table, its plot and a checkpoint to resume from.")
    ] = None,
    force: Force = False,
    format: Output = Format.text,
    **options: Any,
) -> None:
    """Plant signals on your covariates, and measure FDR and power."""
    with working():
        settings: dict[str, Any] = {
            "replicates": replicates,
            "scenarios": scenario or None,
            "signals": signals,
            "explained": explained,
        }
        study = _run_or_resume(partial(ckdsl.load(model).calibrate, data, **settings | options), out, force)
    show(format, study.__repr__, study.to_dict)


def _run_or_resume(work: Callable[..., Any], out: Path | None, force: bool) -> Any:
    checkpoint = out and Path(os.path.expanduser(out), CHECKPOINT)
    if out and checkpoint and not checkpoint.exists():
        files.check_target(out, force, directory=True)
    elif checkpoint and not force:
        tell(f"Resuming from {checkpoint}; --force starts afresh.")
    study = work(checkpoint=checkpoint, overwrite=force)
    if out:
        study.save(out, overwrite=True)
        tell(f"Wrote the table and its plot in {out}")
    return study


def _write_data_set(
    model: "ckdsl.Model", settings: dict[str, Any], out: Path | None, force: bool, format: Format
) -> None:
    if out is None:
        raise ckdsl.Error("Say where the data goes with --out DIR, or ask for a study with --replicates R.")
    files.check_target(out, force, directory=True)
    drawn = model.simulate(**settings)
    drawn.save(out, overwrite=force)
    rows = [
        (
            "Wrote",
            f"{out / 'data.csv'}: {count(len(drawn.data), 'row')}, {count(len(drawn.truth), 'covariate')}",
        ),
        ("", f"{out / 'truth.csv'}: {count(len(drawn.signals), 'signal')}"),
        ("Covariates", drawn.covariates),
        ("Seed", str(drawn.seed)),
    ]
    show(
        format,
        lambda: fields(rows),
        lambda: {"folder": str(out), "signals": drawn.signals, "seed": drawn.seed},
    )
