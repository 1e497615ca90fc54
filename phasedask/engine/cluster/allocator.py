"""Lets a worker reuse the memory of temporary arrays while it has a run.

A nanny tells glibc to give freed memory back at once, so that Dask can see what is in use. Then
every array over 128 kB is mapped anew and faults in page by page, which can take longer than the
work on it. So while a run lasts, glibc keeps smaller arrays in its heap, as it does elsewhere.
"""

import contextlib
import ctypes
import os
import platform
import threading
import time
from collections.abc import Iterator
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of `mallopt`
_NANNYS_TRIM, _USUAL_MAPPED = 1 << 16, 128 << 10
# The arrays of a block take up to a megabyte. Larger ones would leave holes that add to the peak.
_MAPPED, _KEPT = 1100 << 10, 8 << 20
_TRIM_SECONDS = 0.05  # of work, beside which faulting the heap in again costs little

_lock, _runs, _trimmed = threading.Lock(), set[object](), 0.0


@contextlib.contextmanager
def reusing_memory() -> Iterator[None]:
    if (libc := _libc()) is None:
        yield
        return
    with _lock:
        _runs.add(run := object())
        libc.mallopt(_M_MMAP_THRESHOLD, _MAPPED)
        libc.mallopt(_M_TRIM_THRESHOLD, _KEPT)
    try:
        yield
    finally:
        with _lock:
            _runs.remove(run)
            if not _runs:
                libc.mallopt(_M_MMAP_THRESHOLD, _USUAL_MAPPED)
                libc.mallopt(_M_TRIM_THRESHOLD, _NANNYS_TRIM)
                libc.malloc_trim(0)


def trim_now_and_then() -> None:
    """Between rounds, or the holes that one stage leaves would add to the peak of the next."""
    global _trimmed
    if (libc := _libc()) is not None and time.monotonic() - _trimmed > _TRIM_SECONDS:
        libc.malloc_trim(0)
        _trimmed = time.monotonic()


@cache
def _libc() -> ctypes.CDLL | None:
    """None unless it is glibc, with just the nanny's settings."""
    is_nannys = os.environ.get("MALLOC_TRIM_THRESHOLD_") == str(_NANNYS_TRIM)
    is_tuned = {"MALLOC_MMAP_THRESHOLD_", "GLIBC_TUNABLES"} & os.environ.keys()
    is_glibc = platform.libc_ver()[0] == "glibc"
    return ctypes.CDLL(None) if is_nannys and not is_tuned and is_glibc else None
