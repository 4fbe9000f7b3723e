"""The `ckdsl` command: thin wrappers over the public API. Nothing heavy is imported until a command runs."""

from __future__ import annotations

import gc
import io
import logging
import sys
import traceback
import warnings
from typing import Annotated

import typer

import ckdsl
from ckdsl.cli import analyse, authoring, simulate, summarise
from ckdsl.cli.options import sparing_inputs

# Python itself would exit 1, which here says that a model is rejected.
_OWN_FAULT = 70

app = typer.Typer(
    add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
)
for command in (
    authoring.init,
    analyse.explain,
    analyse.check,
    analyse.run,
    analyse.pvalues,
    analyse.knockoffs,
    analyse.repeat,
    summarise.summarise,
    simulate.calibrate,
    simulate.simulate,
    authoring.fmt,
):
    # A repeat may replace the run that it was read from, and `fmt` rewrites its files.
    app.command()(command if command in (analyse.repeat, authoring.fmt) else sparing_inputs(command))


def _version(asked: bool) -> None:
    if asked:
        print(f"ckdsl {ckdsl.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find the columns that matter for a response, with a guaranteed false discovery rate."""


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Formulas and users' names are not ASCII, and a pipe on Windows would otherwise take a code page.
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    # Loading the libraries makes a million objects and no garbage. Left alone, the collector would walk them
    # again and again, and once more at exit: a third of a short command's time.
    gc.set_threshold(100_000)
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
        logging.getLogger("matplotlib").setLevel(logging.ERROR)
    try:
        app(prog_name="ckdsl")
    except Exception:
        traceback.print_exc()
        sys.exit(_OWN_FAULT)
    finally:
        gc.freeze()
