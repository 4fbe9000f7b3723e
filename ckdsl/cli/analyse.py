"""The commands that take a model and data."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import ckdsl
from ckdsl import data as files
from ckdsl.cli.console import show, tell, working
from ckdsl.cli.options import (
    DataFiles,
    Fdr,
    Force,
    Format,
    Jobs,
    ModelFile,
    Output,
    Scheduler,
    Seed,
    Unlabeled,
)
from ckdsl.report import text, words

Folder = Annotated[
    Path | None, Option(metavar="DIR", help="Write selection.csv, run.json and report.html here.")
]


class PlanFormat(StrEnum):
    text = "text"
    json = "json"
    latex = "latex"


def explain(
    model: ModelFile,
    data: Annotated[
        list[Path] | None, Argument(metavar="[DATA...]", help="Needed unless the model names its columns.")
    ] = None,
    rows: Annotated[int | None, Option(metavar="N", help="Plan for this many rows.")] = None,
    unlabeled: Unlabeled = None,
    format: Annotated[PlanFormat, Option(help="json is for programs.")] = PlanFormat.text,
) -> None:
    """Show the sufficient statistic and the plan."""
    with working():
        program = ckdsl.load(model).compile(data or None, rows=rows, unlabeled=unlabeled or None)
        explanation = program.explain(format.value)
    print(explanation)


def run(
    model: ModelFile,
    data: DataFiles,
    fdr: Fdr = None,
    seed: Seed = None,
    statistic: Annotated[
        str | None, Option(metavar="NAME", help="lasso, lasso_path, ridge, marginal or forest.")
    ] = None,
    draws: Annotated[
        int | None, Option(metavar="N", help="Combine this many draws, for a stabler selection.")
    ] = None,
    kfwer: Annotated[
        int | None, Option(metavar="K", help="Keep the chance of K or more false selections below --fdr.")
    ] = None,
    offset: Annotated[
        int | None, Option(metavar="0|1", help="1 is knockoff+. 0 gives up the exact guarantee.")
    ] = None,
    unlabeled: Unlabeled = None,
    out: Folder = None,
    force: Force = False,
    format: Output = Format.text,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Select the columns that matter for the response."""
    with working():
        if out:
            files.check_target(out, force, directory=True)
        result = ckdsl.load(model).run(
            data,
            seed=seed,
            fdr=fdr,
            statistic=statistic,
            offset=offset,
            draws=draws,
            kfwer=kfwer,
            unlabeled=unlabeled or None,
            jobs=jobs,
            scheduler=scheduler,
        )
    _deliver(result, out, force, format)


def repeat(
    run: Annotated[Path, Argument(metavar="RUN", help="A run.json, or the folder that holds it.")],
    data: Annotated[
        list[Path] | None, Argument(metavar="[DATA...]", help="The data, if it has moved.")
    ] = None,
    unlabeled: Unlabeled = None,
    out: Folder = None,
    force: Force = False,
    format: Output = Format.text,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a stored analysis again."""
    with working():
        if out:
            files.check_target(out, force, directory=True)
        result = ckdsl.repeat(run, data or None, unlabeled=unlabeled or None, jobs=jobs, scheduler=scheduler)
    _deliver(result, out, force, format)


def _deliver(result: "ckdsl.Result", out: Path | None, force: bool, format: Format) -> None:
    """The result is shown even if it cannot be saved, and saved even if nobody reads standard output."""
    try:
        if out:
            with working():
                result.save(out, overwrite=force)
            tell(f"Wrote selection.csv, run.json and report.html in {out}")
    finally:
        show(format, result.summary, result.to_dict)


def knockoffs(
    model: ModelFile,
    data: DataFiles,
    out: Annotated[
        Path, Option(metavar="FILE", help="A .csv, .tsv (either with .gz), .parquet, .npy or .bed file.")
    ],
    seed: Seed = None,
    unlabeled: Unlabeled = None,
    force: Force = False,
    format: Output = Format.text,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Write the knockoff matrix, for use in other software."""
    with working():
        written = ckdsl.load(model).write_knockoffs(
            data, out, seed=seed, unlabeled=unlabeled or None, overwrite=force, jobs=jobs, scheduler=scheduler
        )
    rows = [
        ("Wrote", f"{out}: {written['rows']:,} rows, {written['columns']:,} columns"),
        ("Guarantee", words.guarantee(written["guarantee"])),
        *(("Note", note) for note in written["notes"]),
        ("Seed", str(written["seed"])),
    ]
    show(format, lambda: text.fields(rows), lambda: written)


def check(
    model: ModelFile,
    data: DataFiles,
    seed: Seed = None,
    alpha: Annotated[float, Option(help="Reject the model at this level.")] = 0.05,
    copies: Annotated[int, Option(metavar="M", help="The least p-value is 1 / (M + 1).")] = 199,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write the statistic's whole value here.")
    ] = None,
    knockoffs: Annotated[Path | None, Option(metavar="FILE", help="Also audit this knockoff matrix.")] = None,
    unlabeled: Unlabeled = None,
    force: Force = False,
    format: Output = Format.text,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Test whether the model fits. Exit 1 if it does not."""
    with working():
        if out:
            files.check_frame_target(out, force)
        if knockoffs and unlabeled:
            raise ckdsl.Error(
                "An audit needs a knockoff for every row. Put the unlabeled rows in the data itself."
            )
        loaded = ckdsl.load(model)
        audit = loaded.compile(data).audit(data, knockoffs) if knockoffs else None
        found = loaded.check(
            data,
            seed=seed,
            copies=copies,
            alpha=alpha,
            unlabeled=unlabeled or None,
            jobs=jobs,
            scheduler=scheduler,
        )
        if out:
            found.save_statistic(out, overwrite=force)
            tell(f"Wrote the statistic to {out}")
    audited = {"audit": {"passed": audit.passed, "problems": audit.problems}} if audit else {}
    show(format, lambda: f"{found}\n\n{audit}" if audit else str(found), lambda: found.to_dict() | audited)
    if found.rejected or (audit and not audit.passed):
        raise typer.Exit(1)


def pvalues(
    model: ModelFile,
    data: DataFiles,
    seed: Seed = None,
    residual: Annotated[
        str, Option(metavar="lasso|marginal", help="Whether the other columns are regressed out first.")
    ] = "lasso",
    permutations: Annotated[
        int | None, Option(metavar="N", help="The most for a discrete column. Default: enough.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write all the p-values here.")] = None,
    unlabeled: Unlabeled = None,
    force: Force = False,
    format: Output = Format.text,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Give an exact p-value for each column or group."""
    with working():
        if out:
            files.check_frame_target(out, force)
        table = ckdsl.load(model).pvalues(
            data,
            seed=seed,
            residual=residual,
            permutations=permutations,
            unlabeled=unlabeled or None,
            jobs=jobs,
            scheduler=scheduler,
        )
        if out:
            with files.atomic_file(out, force) as temporary:
                files.write_frame(table, temporary, index=True)
            tell(f"Wrote the p-values to {out}")
    from ckdsl.study.frames import plain_columns

    show(
        format,
        lambda: text.pvalues(table, 20),
        lambda: {"format": 1, **table.attrs, "table": plain_columns(table)},
    )
