"""The one place where warnings are issued.

The layers below the driver return theirs as text. Only a cluster speaks for itself, since it may be waiting
for workers and have nothing to return. A warning is what the user should look into or act on. What is merely
how the method works is a note, or one of the guarantee's approximations.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable
from pathlib import Path

from ckdsl.errors import StudyWarning, as_shown, printable


class ContradictionWarning(StudyWarning):
    """The data speak against an assumption. A command whose output gives the reasons need not repeat them."""


def warn(messages: Iterable[str], category: type[StudyWarning] = StudyWarning) -> None:
    """Issue each message as a `StudyWarning` that points at the caller's own code."""
    package, level = str(Path(__file__).parents[1]), 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(printable(as_shown(message)), category, stacklevel=level)
