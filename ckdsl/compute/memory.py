"""How much memory the process may use, so that work too large is refused at once."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available() -> float:
    """Bytes of physical memory, or a container's or a job's limit if lower; infinite where unknown."""
    room = math.inf
    with suppress(AttributeError, OSError, ValueError):
        room = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for limit in _limit_files():
        with suppress(OSError, ValueError):
            room = min(room, int(limit.read_text()))
    return room


def _limit_files() -> Iterator[Path]:
    """Those of the process's own control group and of each one above it, as any of them may set the limit."""
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups.update(dict.fromkeys(controllers.split(","), group))
    # The second version of control groups has one tree, and the first has one for each controller.
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        yield from (_GROUPS / controller / group / name for group in (own, *own.parents))
