"""The one place that decides how code is compiled and cached.

Kernels release the GIL and cannot allocate: their callers pass every array in. That lets us turn
numba's reference counting off, whose atomic updates would make threads fight over each array
that they share.
"""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, NullCache
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

# Each may take the notice that compiling has begun to where a user sees it, and then returns True.
messengers: set[Callable[[str], bool]] = set()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and keep it on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    try:
        compiled._cache = _KernelCache(function)
    except RuntimeError:  # no folder is writable, so every process compiles for itself
        compiled._cache = _NoCache()
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a helper that only kernels call, into each of them."""
    return cast(Function, numba.njit(**_OPTIONS, forceinline=True)(function))


def slicer(function: Function) -> Function:
    """Compile a helper that returns a slice of an array, which numba allows only by pasting it."""
    return cast(Function, numba.njit(**_OPTIONS, inline="always")(function))


def outline(function: Function) -> Function:
    """Compile a helper that is too large, or too rarely run, to be worth inlining."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


def frozen(array: Array) -> Array:
    """A read-only view. Inputs always take this form, so that each kernel compiles once."""
    view = array.view()
    view.flags.writeable = False
    return view


class _KernelCache(FunctionCache):  # type: ignore[misc]
    """numba's disk cache, made to notice edits to shared helpers and to say when it misses."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return super()._index_key(signature, codegen), _structures_digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except (AttributeError, EOFError, ImportError, pickle.UnpicklingError):
            # Damaged, or written by a version whose types no longer exist.
            self.flush()
            found = None
        if found is None:
            _announce("compiling kernels, a few seconds; later runs load them from disk")
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk should not fail the run
            super().save_overload(signature, compiled)


class _NoCache(NullCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> None:
        _announce("compiling kernels; set NUMBA_CACHE_DIR to a writable folder to keep them")


@cache
def _structures_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


@cache
def _announce(message: str) -> None:
    if not any(tell(f"phasedask: {message}") for tell in messengers):
        print(f"phasedask: {message}", file=sys.stderr, flush=True)
