"""numba's compiler as this package uses it: cached on disk wherever it can be, and never silent for long."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
from numba.core import caching, event

from ckdsl.compute import progress
from ckdsl.compute.caches import kernel_folder


class _MendingCache(caching.FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The stored kernel, or None if there is none or its files are damaged, so that it is compiled."""
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling damaged bytes can raise anything.
            self.flush()
            return None


def njit(**options: Any) -> Callable[[Any], Any]:
    """A decorator that compiles a kernel with these options of `numba.njit`.

    The kernels release the interpreter's lock. None is called through a C pointer, so that wrapper is
    skipped. A helper with one caller compiles sooner with `inline="always"`, as it is optimised only once.
    """
    options |= {"nogil": True, "no_cfunc_wrapper": True}

    def compile_(function: Any) -> Any:
        """The kernel, cached on disk if there is a place for that."""
        kernel = numba.njit(**options)(function)
        if (folder := kernel_folder()) is not None:
            # numba reads this setting when a cache is made, so other libraries' kernels are not moved.
            settings = vars(numba.config)
            usual, settings["CACHE_DIR"] = settings["CACHE_DIR"], str(folder)
            try:
                # This is what `cache=True` does, with numba's own kind of cache.
                vars(kernel)["_cache"] = _MendingCache(function)
            finally:
                settings["CACHE_DIR"] = usual
        return kernel

    return compile_


class _Announcer(event.Listener):
    def on_start(self, _: event.Event) -> None:
        """Report that a kernel is being compiled."""
        progress.report(progress.COMPILING, 0, 1)

    def on_end(self, _: event.Event) -> None:
        """Report nothing."""


event.register("numba:compile", _Announcer())
