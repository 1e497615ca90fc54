"""Lets a worker reuse the memory of temporary arrays while it has a run.

A nanny tells glibc to give freed memory back at once, so that Dask can see what is in use. Then
every array over 128 kB is mapped anew and faults in page by page, which can take longer than the
work on it. So while a run lasts we use the limits that glibc reaches by itself in other processes.
"""

import contextlib
import ctypes
import os
import platform
import threading
from collections.abc import Iterator

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of `mallopt`
_LEAST_MAPPED, _MOST_MAPPED, _MOST_KEPT = 128 << 10, 4 << 20, 8 << 20

_lock, _runs = threading.Lock(), set[object]()


@contextlib.contextmanager
def reusing_memory() -> Iterator[None]:
    """It leaves alone a process whose settings are not just the nanny's."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    is_tuned = {"MALLOC_MMAP_THRESHOLD_", "GLIBC_TUNABLES"} & os.environ.keys()
    if trim != "65536" or is_tuned or platform.libc_ver()[0] != "glibc":
        yield
        return
    libc, run = ctypes.CDLL(None), object()
    with _lock:
        _runs.add(run)
        libc.mallopt(_M_MMAP_THRESHOLD, _MOST_MAPPED)
        libc.mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT)
    try:
        yield
    finally:
        with _lock:
            _runs.remove(run)
            if not _runs:
                libc.mallopt(_M_MMAP_THRESHOLD, _LEAST_MAPPED)
                libc.mallopt(_M_TRIM_THRESHOLD, int(trim))
                libc.malloc_trim(0)
