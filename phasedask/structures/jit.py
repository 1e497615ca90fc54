"""The one place that decides how code is compiled and cached.

Kernels release the GIL and cannot allocate: their callers pass every array in. That lets us turn
numba's reference counting off, whose atomic updates would make threads fight over each array
that they share.
"""

import contextlib
import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.serialize import dumps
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


def with_runtime(function: Function) -> Function:
    """Compile code around a user's function. It may allocate and raise, and is never cached."""
    return cast(Function, numba.njit(nogil=True, no_cfunc_wrapper=True)(function))


def runtime_helper(function: Function) -> Function:
    """The same for what Python never calls, which compiles in half the time."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(function))


def frozen(array: Array) -> Array:
    """A read-only view. Inputs always take this form, so that each kernel compiles once."""
    view = array.view()
    view.flags.writeable = False
    return view


class _KernelCache(FunctionCache):  # type: ignore[misc]
    """numba's disk cache, made safe for many processes at once, and to say when it misses."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stem = Path(self._cache_path, self._impl.filename_base)
        self._cache_file = _CacheFiles(stem, Path(function.__code__.co_filename).parent)

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = super().load_overload(signature, context)
        if found is None:
            _announce("compiling kernels, a few seconds; later runs load them from disk")
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk should not fail the run
            super().save_overload(signature, compiled)


class _CacheFiles:
    """One whole file for each signature and kind of CPU, under a seal of all that it depends on.

    numba numbers its files in an index. Two machines that share the folder can both take a number,
    and one then loads the other's code.
    """

    def __init__(self, stem: Path, folder: Path) -> None:
        self._stem, self._folder = stem, folder

    def load(self, key: Any) -> Any:
        try:
            seal, _, code = self._path(key).read_bytes().partition(b"\n")
        except OSError:
            return None
        return pickle.loads(code) if seal == self._seal(key, code) else None

    def save(self, key: Any, compiled: Any) -> None:
        code, draft = dumps(compiled), Path(f"{self._stem}.{uuid.uuid4().hex[:16]}.part")
        try:
            draft.write_bytes(self._seal(key, code) + b"\n" + code)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        return Path(f"{self._stem}.{hashlib.sha256(str(key[:2]).encode()).hexdigest()[:16]}.nbc")

    def _seal(self, key: Any, code: bytes) -> bytes:
        helpers = _digest(Path(__file__).parent), _digest(self._folder)
        versions = numba.__version__, sys.modules["phasedask"].__version__
        sources = str((key, versions, helpers))
        return hashlib.sha256(sources.encode() + code).hexdigest().encode()


class _NoCache(NullCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> None:
        _announce("compiling kernels; set NUMBA_CACHE_DIR to a writable folder to keep them")


@cache
def _digest(folder: Path) -> str:
    sources = sorted(folder.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


@cache
def _announce(message: str) -> None:
    if not any(tell(f"phasedask: {message}") for tell in messengers):
        print(f"phasedask: {message}", file=sys.stderr, flush=True)
