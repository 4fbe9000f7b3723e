"""numba's compiler as this package uses it: cached on disk wherever it can be, and never silent for long."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from ckdsl.compute import progress
from ckdsl.compute.caches import cache_folder


def njit(**options: Any) -> Callable[[Any], Any]:
    """A decorator that compiles a kernel with these options of `numba.njit`.

    The kernels release the interpreter's lock. None is called through a C pointer, so that wrapper is
    skipped. A helper with one caller compiles sooner with `inline="always"`, as it is optimised only once.
    """
    options |= {"nogil": True, "no_cfunc_wrapper": True}

    def compile_(function: Any) -> Any:
        # numba reads this setting when a kernel is declared, so other libraries' kernels are not moved.
        settings, folder = vars(numba.config), cache_folder()
        usual, settings["CACHE_DIR"] = settings["CACHE_DIR"], str(folder)
        try:
            return numba.njit(cache=folder is not None, **options)(function)
        finally:
            settings["CACHE_DIR"] = usual

    return compile_


class _Announcer(event.Listener):
    def on_start(self, _: event.Event) -> None:
        """Report that a kernel is being compiled."""
        progress.report(progress.COMPILING, 0, 1)

    def on_end(self, _: event.Event) -> None:
        """Report nothing."""


event.register("numba:compile", _Announcer())
