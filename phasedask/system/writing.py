"""Files that appear whole or not at all."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from phasedask.errors import InputError
from phasedask.system.drafts import draft_in


def check_writable(path: Path) -> None:
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: {'this is a' if path.is_dir() else 'there is no such'} folder")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: the folder cannot be written to")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream to a draft, which takes the path's place unless there is an error."""
    path = path.resolve()  # write through a link, not over it
    with draft_in(path.parent, Path.touch) as draft:
        with draft.open("r+b") as stream:
            with contextlib.suppress(OSError):  # a private file stays private
                shutil.copymode(path, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())  # or a power cut could leave the new name on an empty file
        draft.replace(path)


@contextlib.contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """An empty draft, which gets the path's name unless there is an error."""
    check_new_folder(path)
    with draft_in(path.resolve().parent, Path.mkdir) as draft:
        yield draft
        draft.rename(path)


def check_new_folder(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path}: this exists already, and a folder cannot replace it safely")
