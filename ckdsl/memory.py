"""How much memory this process may use, so that work too large for it is refused before it starts."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from pathlib import Path


def available() -> float:
    """Bytes of physical memory, or a container's limit if that is lower; infinite where unknown."""
    room = math.inf
    with suppress(AttributeError, OSError, ValueError):
        room = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            room = min(room, int(Path(limit).read_text()))
    return room
