"""The one measure of the memory that this process may use."""

import contextlib
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import psutil

_GROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")


def usable_bytes() -> int:
    """The least that the machine, the container or batch job, and `ulimit` allow."""
    return min([_machine_bytes(), *_group_limits(), *_process_limits()])


@cache
def _machine_bytes() -> int:
    return int(psutil.virtual_memory().total)


@cache
def _group_limits() -> list[int]:
    """Those of this process's control group and of all above it, in both of Linux's layouts."""
    paths, limits = {Path()}, []
    with contextlib.suppress(OSError):
        lines = _OWN_GROUPS.read_text("utf-8").splitlines()
        groups = [Path(line.split(":", 2)[-1].lstrip("/")) for line in lines]
        paths |= {path for group in groups for path in (group, *group.parents)}
    for path in paths:
        for file in (path / "memory.max", "memory" / path / "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):  # there is none, or it says "max"
                limits.append(int((_GROUPS / file).read_bytes()))
    return limits


def _process_limits() -> Iterator[int]:
    """Libraries and threads have taken much of the address space before any data is read."""
    if sys.platform != "win32":
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                used = psutil.Process().memory_info()
                taken = used.vms if kind == resource.RLIMIT_AS else getattr(used, "data", 0)
                yield max(cap - taken, 0)
