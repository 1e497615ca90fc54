"""Hidden files and folders in which a write is made ready, and what a killed one leaves behind.

A writer locks its draft. The system lifts the lock when the process ends, however it ends, so the
next write to that folder can tell an abandoned draft from one that is still growing.
"""

import contextlib
import os
import re
import shutil
import socket
import sys
import uuid
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from phasedask.errors import notice

# The second kind of name is that of releases which took no lock.
_NAME = re.compile(r"\.(?:phasedask-([0-9a-f]{8})-)?[0-9a-f]{32}\.part")


@contextlib.contextmanager
def draft_in(folder: Path, create: Callable[[Path], None]) -> Iterator[Path]:
    """It is removed at the end, unless it has been renamed."""
    _clear_up(folder)
    while True:
        create(draft := folder / f".phasedask-{_machine()}-{uuid.uuid4().hex}.part")
        try:
            with _locked(draft) as is_ours:
                if is_ours is not False:  # or else another write found it before it was locked
                    yield draft
                    return
        finally:
            _remove(draft)


def _clear_up(folder: Path) -> None:
    """A shared folder may keep its locks to each machine, so another machine's draft is left."""
    try:
        names = [found for name in os.listdir(folder) if (found := _NAME.fullmatch(name))]  # noqa: PTH208
    except OSError:  # a folder may take files, and yet not list them
        return
    for name in names:
        with _locked(draft := folder / name[0]) as is_ours:
            if is_ours and name[1] == _machine():
                _remove(draft)
            if is_ours is not False and draft.exists():
                notice(f"{draft} is an unfinished write; delete it, unless that is still running")


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[bool | None]:
    """False if another has the lock or has removed the path, and None if there are no locks."""
    with contextlib.ExitStack() as stack:
        is_ours = None
        if sys.platform != "win32":
            import fcntl

            try:
                # NFS locks only what is open for writing.
                mode = os.O_RDONLY if path.is_dir() else os.O_RDWR
                descriptor = os.open(path, mode | os.O_NOFOLLOW | os.O_NONBLOCK)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                is_ours = path.exists()
            except (BlockingIOError, FileNotFoundError):
                is_ours = False
            except OSError:
                pass
        yield is_ours


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with contextlib.suppress(OSError):
        path.unlink()


def _machine() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"
