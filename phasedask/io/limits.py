"""How much a file may hold or claim. Each limit is checked before the memory is asked for."""

import contextlib
import sys
from pathlib import Path

import psutil

from phasedask import checks
from phasedask.arrays import MOST_OBJECTS

MOST_COLUMNS = 20_000  # more than a spreadsheet has

_MEMORY_PER_BYTE = 8  # about what it takes to make a graph of an edge list
_MEMORY_PER_VERTEX = 32  # that any run needs
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def most_bytes(max_bytes: int | None) -> int:
    """The limit on an input, both as it is stored and once it is unpacked."""
    if max_bytes is None:
        return _memory() // _MEMORY_PER_BYTE
    return checks.whole_number(max_bytes, "max_bytes", least=0)


def most_vertices() -> int:
    return min(MOST_OBJECTS, _memory() // _MEMORY_PER_VERTEX)


def _memory() -> int:
    """The least that the machine, the container and `ulimit` allow this process."""
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # there is no such file, or it says "max"
            limits.append(int(Path(path).read_bytes()))
    if sys.platform != "win32":
        import resource

        caps = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        limits += [cap for cap in caps if cap != resource.RLIM_INFINITY]
    return min(limits)
