"""What every command does around its work: progress and warnings on standard error, and exit codes."""

from __future__ import annotations

import json
import math
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from ckdsl.cli.interrupts import stopping_promptly
from ckdsl.cli.options import Format
from ckdsl.compute import progress
from ckdsl.compute.warn import ContradictionWarning
from ckdsl.errors import Error, StudyWarning, count, printable
from ckdsl.report.terminal import lines_taken

_QUIET_SECONDS = 1.5
_LOG_SECONDS = 10
_CONTRADICTED = "The data contradict the model, so the error rate is not guaranteed."
_FEWER = "Use fewer columns at a time"
_WORK = {
    "data": ("reading or writing the data", "Use fewer rows or columns, PLINK's files for genotypes"),
    "design": ("making features of the columns", "Use fewer columns, labels with fewer levels"),
    "genetics": ("comparing the genotypes", "Use fewer markers at a time"),
    "compiler": ("planning", "Use a sparser graph, fewer columns at a time"),
    "runtime": ("drawing knockoffs", "Use fewer --copies or --jobs, a sparser graph"),
    "inference": ("fitting the response", "Use fewer --copies or --jobs, fewer columns or classes"),
    "diagnostics": ("checking the model against the data", _FEWER),
    "effects": ("estimating the effects", _FEWER),
    "authoring": ("choosing a first model", _FEWER),
    "simulate": ("simulating", "Use fewer rows, columns or --jobs"),
}


class Messages:
    """What a command says on standard error, of which it counts the `lines`.

    If it has only so much `room`, it holds back the warnings that do not fit, and in the end says how many.
    """

    def __init__(self, room: float = math.inf) -> None:
        self.room, self.lines = room, 0
        self._seen: set[str] = set()
        self._held: list[str] = []

    def tell(self, message: str) -> None:
        """Print a message, whatever the room."""
        self.lines += lines_taken(message)
        tell(message)

    def warn(self, warning: Warning | str) -> None:
        """Print a warning once, if it leaves a line for the count of those that are held back."""
        # Only a text of few lines has a limit on the room, and that text gives the reasons.
        brief = isinstance(warning, ContradictionWarning) and self.room < math.inf
        message = f"warning: {_CONTRADICTED if brief else warning}"
        if message in self._seen:
            return
        self._seen.add(message)
        if self.lines + lines_taken(message) < self.room:
            self.tell(message)
        else:
            self._held.append(message)

    def close(self, *, failed: bool) -> None:
        """Print what was held back, if it fits after all or the work `failed`, and otherwise its count."""
        if failed or self.lines + sum(map(lines_taken, self._held)) <= self.room:
            for message in self._held:
                self.tell(message)
        elif self._held:
            self.tell(f"warning: --details and the report have {count(len(self._held), 'more warning')}.")


class _Progress:
    """Silent on short work. Then bars on a terminal, or an occasional line in a log."""

    def __init__(self, messages: Messages) -> None:
        self._messages = messages
        self._next_report = time.monotonic() + (_QUIET_SECONDS if sys.stderr.isatty() else _LOG_SECONDS / 2)
        self._bars: Any = None
        self._announced_compiling = False
        self._tasks: dict[str, Any] = {}

    def __call__(self, stage: str, done: int, total: int) -> None:
        if stage == progress.COMPILING and not self._announced_compiling:
            self._announced_compiling = True
            self._messages.tell(
                "Compiling kernels for this machine. That takes some seconds, the first time only."
            )
        if time.monotonic() < self._next_report or total < 2:
            return
        stage = stage[0].upper() + stage[1:]
        if not sys.stderr.isatty():
            self._next_report = time.monotonic() + _LOG_SECONDS
            print(f"{stage}: {done:,} of {total:,}", file=sys.stderr, flush=True)
            return
        if self._bars is None:
            from rich.console import Console
            from rich.progress import Progress

            self._bars = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._bars.start()
        if stage not in self._tasks:
            self._tasks[stage] = self._bars.add_task(stage)
        self._bars.update(self._tasks[stage], completed=done, total=total)

    def close(self) -> None:
        """Take the bars off the terminal."""
        if self._bars is not None:
            self._bars.stop()


def tell(message: str) -> None:
    """Print a message on standard error, with control characters spelled out."""
    print(printable(message), file=sys.stderr, flush=True)


@contextmanager
def working(messages: Messages | None = None) -> Iterator[None]:
    """Show the progress and warnings of a command's work, and turn its failures into exit codes.

    A user's mistake exits 2 with its message, and an interruption exits 130 after cleaning up.
    """
    said, failed = messages or Messages(), True

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        # A library's own warnings are about code, and are shown only to those who ask with -W.
        if isinstance(message, StudyWarning) or sys.warnoptions:
            said.warn(message)

    bars = _Progress(said)
    try:
        with (
            stopping_promptly(),
            warnings.catch_warnings(action="always", category=StudyWarning),
            progress.listening(bars),
        ):
            warnings.showwarning = show
            try:
                yield
                failed = False
            finally:
                bars.close()
                said.close(failed=failed)
    except Error as problem:
        tell(f"error: {problem}")
        raise typer.Exit(2) from None
    except MemoryError as problem:
        tell(f"error: {_out_of_memory(problem)}")
        raise typer.Exit(2) from None


def _out_of_memory(problem: MemoryError) -> str:
    """What was being done, by the part of the package that asked for the memory, and how much it asked."""
    package = Path(__file__).parents[1]
    files = [Path(frame.f_code.co_filename) for frame, _ in traceback.walk_tb(problem.__traceback__)]
    layers = [file.relative_to(package).parts[0] for file in files if file.is_relative_to(package)]
    work, remedy = next((_WORK[layer] for layer in reversed(layers) if layer in _WORK), _WORK["inference"])
    asked = f" ({str(problem).rstrip('.')})" if str(problem) else ""
    return f"the machine ran out of memory in {work}{asked}. {remedy}, or a machine with more memory."


def show(format: Format, text: Callable[[], str], record: Callable[[], Any]) -> None:
    """Print a result on standard output: its `text`, or its `record` as JSON."""
    if format is Format.text:
        print(text())
        return
    # JSON has no way to write infinite and undefined numbers, so they become null.
    print(json.dumps(json.loads(json.dumps(record()), parse_constant=lambda _: None), indent=1))
