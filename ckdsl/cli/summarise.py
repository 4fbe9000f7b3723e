"""The command with which a site writes its summary."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import ckdsl
from ckdsl.cli.console import show, tell, working
from ckdsl.cli.options import DataFiles, Force, Format, ModelFile, Output, passing


@passing("jobs")
def summarise(
    model: ModelFile,
    data: DataFiles,
    out: Annotated[Path, Option(metavar="FILE", help="A .json file. A run calls the site by its name.")],
    like: Annotated[
        Path | None, Option(metavar="FILE", help="Another site's summary, whose knots and levels to take.")
    ] = None,
    force: Force = False,
    format: Output = Format.text,
    **options: Any,
) -> None:
    """Write the sums of one site's rows, for a run that never sees them."""
    from ckdsl.api.summary import check_summary_target

    with working():
        check_summary_target(out, force)
        summary = ckdsl.load(model).summarise(data, like, **options)
        summary.save(out, overwrite=force)
    tell(f"Wrote the summary to {out}")
    show(format, summary.__repr__, summary.to_dict)
