"""Ctrl-C and SIGTERM stop a command promptly, with exit code 130 and no partial file."""

from __future__ import annotations

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ckdsl.compute import scratch

_GRACE_SECONDS = 1.0


def _stop() -> None:
    scratch.discard_all()
    # Show the cursor again, in case a progress bar had hidden it.
    show_cursor = "\x1b[?25h\n" if sys.stderr.isatty() else ""
    print(show_cursor + "Interrupted.", file=sys.stderr, flush=True)
    os._exit(130)  # An ordinary exit would wait for the worker threads.


def _watch(signals: socket.socket) -> None:
    """Python hears of a signal only when a long call into a library returns. This thread does not wait."""
    with signals:
        while received := signals.recv(1):
            if received[0] in (signal.SIGINT, signal.SIGTERM):
                time.sleep(_GRACE_SECONDS)
                _stop()


@contextmanager
def stopping_promptly() -> Iterator[None]:
    """Inside the block, Ctrl-C or SIGTERM removes unfinished files and exits 130.

    Outside the main thread, which alone can handle signals, it does nothing.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    threading.Thread(target=_watch, args=(reader,), daemon=True).start()
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    wakeup = signal.set_wakeup_fd(writer.fileno())
    try:
        yield
    except (KeyboardInterrupt, SystemError) as problem:
        # Compiled code reports an interruption that reached it as the cause of a SystemError.
        cause: BaseException | None = problem
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if not isinstance(cause, KeyboardInterrupt):
            raise
        _stop()
    finally:
        signal.set_wakeup_fd(wakeup)
        signal.signal(signal.SIGTERM, handler)
        writer.close()
