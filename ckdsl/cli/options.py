"""The arguments and options that several commands take."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


class Format(StrEnum):
    text = "text"
    json = "json"


ModelFile = Annotated[Path, Argument(metavar="MODEL", help="The model, a .ck file.")]
DataFiles = Annotated[
    list[Path],
    Argument(
        metavar="DATA...",
        help="CSV, TSV, Parquet, Excel, .npy, PLINK .bed or VCF. Several join on the model's id.",
    ),
]
Unlabeled = Annotated[
    list[Path] | None, Option(metavar="FILE", help="More rows of covariates, with no response.")
]
Seed = Annotated[
    int | None, Option(metavar="S", help="Default: the model's, or a fresh one, which is shown.")
]
Fdr = Annotated[
    float | None, Option(metavar="Q", help="The target false discovery rate. Default: the model's, or 0.1.")
]
Output = Annotated[Format, Option("--format", help="json is for programs.")]
Force = Annotated[bool, Option("--force", help="Replace earlier output.")]
Jobs = Annotated[int | None, Option(metavar="N", help="Local cores to use. Default: all.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run the tasks on this Dask cluster.")]
