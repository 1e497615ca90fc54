"""Files that appear whole or not at all."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from phasedask.errors import InputError


def check_writable(path: Path) -> None:
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: {'this is a' if path.is_dir() else 'there is no such'} folder")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: the folder cannot be written to")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream to a draft, which takes the path's place unless there is an error."""
    path = path.resolve()  # write through a link, not over it
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as stream:
            with contextlib.suppress(OSError):  # a private file stays private
                shutil.copymode(path, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())  # or a power cut could leave the new name on an empty file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
