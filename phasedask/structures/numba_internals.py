"""All that we use of numba beyond its documented interface: its caches, and a box's address.

tests/test_internals.py has a test for each. If the cache's classes change, kernels are compiled in
every process, which is slower to start and otherwise the same.
"""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numba
from numba.core.dispatcher import Dispatcher

from phasedask.system.writing import replacing

_COMPILING = "compiling kernels, a few seconds; later runs load them from disk"
_NO_FOLDER = "compiling kernels; set NUMBA_CACHE_DIR to a writable folder to keep them"
_CHANGED = f"compiling kernels, which cannot be kept with numba {numba.__version__}"


def address_of(box: Any) -> int:
    """Of the content of a `StructRefProxy`."""
    return int(box._meminfo.data)


def compilation_of(function: Any) -> str:
    """The name by which other processes know a compiled function. `recompile` changes it."""
    return str(function._uuid)


def rename_on_recompiling() -> None:
    """numba unpickles a function once for each name, so a worker would keep its old code.

    No event tells of a `recompile` if only the workers have compiled it, so the method is wrapped.
    """
    recompile = Dispatcher.recompile

    @wraps(recompile)
    def recompile_and_rename(function: Any) -> None:
        function._MemoMixin__uuid = None
        recompile(function)

    Dispatcher.recompile = recompile_and_rename


def keep_on_disk(compiled: Any, announce: Callable[[str], None]) -> None:
    """Give a dispatcher our cache. `announce` is told when it has to compile."""
    compiled._cache = _Cache(compiled.py_func, announce)


class _Cache:
    """Stands between a dispatcher and numba's cache, so that no fault of that fails a run."""

    def __init__(self, function: Callable[..., Any], announce: Callable[[str], None]) -> None:
        self._function, self._announce = function, announce

    @property
    def cache_path(self) -> str | None:
        with contextlib.suppress(Exception):
            return str(_on_disk(self._function).cache_path)
        return None

    def load_overload(self, *arguments: Any) -> Any:
        try:
            found = _on_disk(self._function).load_overload(*arguments)
        except Exception as error:  # numba's RuntimeError says that no folder is writable
            self._announce(_NO_FOLDER if isinstance(error, RuntimeError) else _CHANGED)
            return None
        if found is None:
            self._announce(_COMPILING)
        return found

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):  # such as a full disk
            _on_disk(self._function).save_overload(*arguments)

    def flush(self) -> None:
        """A file that is out of date has the wrong seal, and so need not be removed."""


@cache
def _on_disk(function: Callable[..., Any]) -> Any:
    from numba.core.caching import FunctionCache

    found = FunctionCache(function)
    stem = Path(found.cache_path, found._impl.filename_base)
    del found._cache_file  # which fails if numba no longer calls it so
    found._cache_file = _CacheFiles(stem, Path(function.__code__.co_filename).parent)
    return found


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
        from numba.core.serialize import dumps

        code = dumps(compiled)
        with replacing(self._path(key)) as stream:
            stream.write(self._seal(key, code) + b"\n" + code)

    def _path(self, key: Any) -> Path:
        return Path(f"{self._stem}.{hashlib.sha256(str(key[:2]).encode()).hexdigest()[:16]}.nbc")

    def _seal(self, key: Any, code: bytes) -> bytes:
        shared = Path(__file__).parent
        helpers = digest(shared), digest(shared / "user_code"), digest(self._folder)
        versions = numba.__version__, sys.modules["phasedask"].__version__
        sources = str((key, versions, helpers))
        return hashlib.sha256(sources.encode() + code).hexdigest().encode()


@cache
def digest(folder: Path) -> str:
    """Of the sources in it."""
    sources = sorted(folder.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
