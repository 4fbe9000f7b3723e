"""The commands that take a model and data."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import ckdsl
from ckdsl import data as files
from ckdsl.cli.console import Messages, show, tell, working
from ckdsl.cli.options import WORKERS, DataFiles, Force, Format, ModelFile, Output, passing
from ckdsl.report import text
from ckdsl.report.result_text import LEAST_LINES, MOST_LINES
from ckdsl.report.terminal import fields, lines_taken

Folder = Annotated[
    Path | None,
    Option(metavar="DIR", help="Write selection.csv, effects.csv, run.json and report.html here."),
]
Details = Annotated[
    bool,
    Option("--details", help="Also print all the evidence, the assumptions, the warnings and the notes."),
]


class PlanFormat(StrEnum):
    """The formats in which `explain` prints a plan."""

    text = "text"
    json = "json"
    latex = "latex"


@passing("question", "method", "copies", "unlabeled")
def explain(
    model: ModelFile,
    data: Annotated[
        list[Path] | None, Argument(metavar="[DATA...]", help="Needed unless the model names its columns.")
    ] = None,
    rows: Annotated[int | None, Option(metavar="N", help="Plan for this many rows.")] = None,
    format: Annotated[PlanFormat, Option(help="json is for programs.")] = PlanFormat.text,
    **options: Any,
) -> None:
    """Show the density, the sufficient statistic and the plan."""
    with working():
        explanation = ckdsl.load(model).compile(data or None, rows=rows, **options).explain(format.value)
    print(explanation)


@passing(
    "fdr",
    "question",
    "method",
    "statistic",
    "copies",
    "draws",
    "kfwer",
    "offset",
    "seed",
    "unlabeled",
    *WORKERS,
    "scratch",
)
def run(
    model: ModelFile,
    data: DataFiles,
    out: Folder = None,
    force: Force = False,
    details: Details = False,
    format: Output = Format.text,
    **options: Any,
) -> None:
    """Select the columns that matter for the response."""
    _deliver(lambda: ckdsl.load(model).run(data, **options), out, force, format, details)


@passing("unlabeled", *WORKERS, "scratch")
def repeat(
    run: Annotated[Path, Argument(metavar="RUN", help="A run.json, or the folder that holds it.")],
    data: Annotated[
        list[Path] | None, Argument(metavar="[DATA...]", help="The data, if it has moved.")
    ] = None,
    out: Folder = None,
    force: Force = False,
    details: Details = False,
    format: Output = Format.text,
    **options: Any,
) -> None:
    """Run a stored analysis again."""
    _deliver(lambda: ckdsl.repeat(run, data or None, **options), out, force, format, details)


def _deliver(
    work: Callable[[], "ckdsl.Result"], out: Path | None, force: bool, format: Format, details: bool
) -> None:
    """Do the work, then save and show its result.

    The result is shown even if it cannot be saved, and saved even if nobody reads standard output.
    """
    brief = format is Format.text and not details
    loci, sites, each = "loci.csv, ", "sites.csv, ", "the same by response, "
    wrote = "Wrote selection.csv, effects.csv, {}run.json and report.html in "
    saving = lines_taken(f"{wrote.format(each + loci)}{out}") if out else 0
    messages = Messages(MOST_LINES - LEAST_LINES - saving) if brief else Messages()
    with working(messages):
        if out:
            files.check_target(out, force, directory=True)
        result = work()
    try:
        if out:
            with working():
                result.save(out, overwrite=force)
            more = each * (len(result.responses) > 1) + loci * bool(result.resolutions)
            messages.tell(f"{wrote.format(more + sites * bool(len(result.site_effects)))}{out}")
    finally:
        lines = max(MOST_LINES - messages.lines, LEAST_LINES) if brief else None
        show(format, lambda: result.summary(details=details, lines=lines), result.to_dict)


@passing("copies", "seed", "unlabeled", *WORKERS, "scratch")
def knockoffs(
    model: ModelFile,
    data: DataFiles,
    out: Annotated[
        Path,
        Option(
            metavar="FILE",
            help="A .csv, .tsv (either with .gz), .parquet, .npy or .bed file, numbered for --copies.",
        ),
    ],
    force: Force = False,
    format: Output = Format.text,
    **options: Any,
) -> None:
    """Write the knockoff matrix, for use in other software."""
    with working():
        written = ckdsl.load(model).write_knockoffs(data, out, overwrite=force, **options)
    rows = [
        ("Wrote", f"{', '.join(written['paths'])}: {written['rows']:,} rows, {written['columns']:,} columns"),
        *text.assurance(written),
        ("Seed", str(written["seed"])),
    ]
    show(format, lambda: fields(rows), lambda: written)


@passing("seed", "unlabeled", *WORKERS)
def check(
    model: ModelFile,
    data: DataFiles,
    alpha: Annotated[float, Option(help="Reject the model at this level.")] = 0.05,
    copies: Annotated[int, Option(metavar="M", help="The least p-value is 1 / (M + 1).")] = 199,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write the statistic's whole value here.")
    ] = None,
    knockoffs: Annotated[Path | None, Option(metavar="FILE", help="Also audit this knockoff matrix.")] = None,
    force: Force = False,
    format: Output = Format.text,
    **options: Any,
) -> None:
    """Test whether the model fits. Exit 1 if it does not."""
    with working():
        if out:
            files.check_frame_target(out, force)
        if knockoffs and options["unlabeled"]:
            raise ckdsl.Error(
                "An audit needs a knockoff for every row. Put the unlabeled rows in the data itself."
            )
        loaded = ckdsl.load(model)
        audit = loaded.compile(data).audit(data, knockoffs) if knockoffs else None
        fit_test = loaded.check(data, copies=copies, alpha=alpha, **options)
        if out:
            fit_test.save_statistic(out, overwrite=force)
            tell(f"Wrote the statistic to {out}")
    audited = {"audit": {"passed": audit.passed, "problems": audit.problems}} if audit else {}
    show(
        format,
        lambda: f"{fit_test}\n\n{audit}" if audit else str(fit_test),
        lambda: fit_test.to_dict() | audited,
    )
    if fit_test.rejected or (audit and not audit.passed):
        raise typer.Exit(1)


@passing("question", "seed", "unlabeled", *WORKERS, "scratch")
def pvalues(
    model: ModelFile,
    data: DataFiles,
    residual: Annotated[
        str, Option(metavar="lasso|marginal", help="Whether the other columns are regressed out first.")
    ] = "lasso",
    permutations: Annotated[
        int | None, Option(metavar="N", help="The most for a discrete column. Default: enough.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write all the p-values here.")] = None,
    force: Force = False,
    format: Output = Format.text,
    **options: Any,
) -> None:
    """Give the p-value of each column or group."""
    with working():
        if out:
            files.check_frame_target(out, force)
        table = ckdsl.load(model).pvalues(data, residual=residual, permutations=permutations, **options)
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
