"""The commands that write model files."""

import os
import shlex
import shutil
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ckdsl import data as files
from ckdsl.cli.console import tell, working
from ckdsl.cli.options import DataFiles, Force


def init(
    data: DataFiles,
    response: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Repeat it for several. Default: a guess, which is marked."),
    ] = None,
    treatment: Annotated[str | None, Option(metavar="COLUMN", help="The arms of a trial.")] = None,
    out: Annotated[Path | None, Option(metavar="MODEL", help="Write here, not to standard output.")] = None,
    force: Force = False,
) -> None:
    """Write a commented first model for a data file."""
    from ckdsl.authoring.starter import starter

    with working():
        folder = Path(os.path.expanduser(out)).parent if out else Path()
        model, data = starter(data, response, folder, treatment)
        if out is None:
            print(model, end="")
            return
        with files.atomic_file(out, force) as temporary:
            temporary.write_text(model, "utf-8")
    tell(f"Wrote {out}. Read its comments, then: ckdsl run {shlex.join(map(str, [out, *data]))} --out result")


def fmt(
    models: Annotated[list[Path], Argument(metavar="MODEL...")],
    check: Annotated[
        bool, Option("--check", help="Change nothing, and exit 1 if anything would change.")
    ] = False,
) -> None:
    """Put model files in the canonical layout."""
    from ckdsl.api.model import read_source
    from ckdsl.language.formatter import format_source

    with working():
        sources = {path: read_source(path) for path in models}
        changed = {
            path: text for path, source in sources.items() if (text := format_source(source)) != source.text
        }
        for path, text in changed.items():
            if not check:
                with files.atomic_file(path, True) as temporary:
                    temporary.write_text(text, "utf-8")
                    shutil.copymode(os.path.expanduser(path), temporary)
            tell(f"{'Would reformat' if check else 'Reformatted'} {path}")
    if check and changed:
        raise typer.Exit(1)
