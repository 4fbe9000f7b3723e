"""The arguments and options that several commands take."""

from collections.abc import Callable
from enum import StrEnum
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ckdsl.data.files import guarding


class Format(StrEnum):
    """The formats in which a command prints its result."""

    text = "text"
    json = "json"


ModelFile = Annotated[Path, Argument(metavar="MODEL", help="The model, a .ck file.")]
DataFiles = Annotated[
    list[Path],
    Argument(
        metavar="DATA...",
        help="Tables (CSV, Excel, Parquet, Stata, SPSS, SAS, R, ...) or genotypes. Several join on an id. "
        "run, explain and pvalues also take sites' summaries.",
    ),
]
Output = Annotated[Format, Option("--format", help="json is for programs.")]
Force = Annotated[bool, Option("--force", help="Replace earlier output.")]
# Options that a command passes straight on to the library: the type, the placeholder and the help.
_PASSED: dict[str, tuple[Any, str, str]] = {
    "fdr": (float, "Q", "The target false discovery rate. Default: the model's, or 0.1."),
    "question": (str, "NAME", "conditional, marginal or modifiers. Default: the model's, or conditional."),
    "method": (str, "NAME", "knockoffs, tests or both. Default: the model's, or the compiler's choice."),
    "statistic": (str, "NAME", "mlr, lasso, lasso_path, ridge, marginal or forest."),
    "copies": (int, "M", "Simultaneous knockoffs, which lower the fewest findings to 1/(MQ)."),
    "draws": (int, "N", "Combine this many draws, for a stabler selection."),
    "kfwer": (int, "K", "Keep the chance of K or more false selections below --fdr."),
    "offset": (int, "0|1", "1 is knockoff+. 0 gives up the exact guarantee."),
    "seed": (int, "S", "Default: the model's, or a fresh one, which is shown."),
    "unlabeled": (list[Path], "FILE", "More rows of covariates, with no response."),
    "jobs": (int, "N", "Local cores to use. Default: all."),
    "scheduler": (str, "ADDRESS", "Run the tasks on this Dask cluster."),
    "scratch": (Path, "DIR", "Where large genotypes and their knockoffs are kept during the run."),
}
WORKERS = ("jobs", "scheduler")
Command = Callable[..., None]


def passing(*names: str) -> Callable[[Command], Command]:
    """Give a command these options, in its `**options`. One that is not set is None."""

    def extend(command: Command) -> Command:
        *parameters, _ = signature(command).parameters.values()
        for name in names:
            kind, metavar, help_text = _PASSED[name]
            command.__annotations__[name] = annotation = Annotated[
                kind | None, Option(metavar=metavar, help=help_text)
            ]
            parameters.append(Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation))
        command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        return command

    return extend


def sparing_inputs(command: Command) -> Command:
    """The command, whose `--out` then never replaces a file that it is given or reads, even with --force."""

    @wraps(command)
    def guarded(**arguments: Any) -> None:
        given = [value for name, value in arguments.items() if name != "out"]
        items = [item for value in given for item in (value if isinstance(value, list) else [value])]
        with guarding(item for item in items if isinstance(item, Path)):
            command(**arguments)

    return guarded
