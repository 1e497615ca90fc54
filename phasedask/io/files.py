"""A file's bytes: from a path, a folder of Parquet parts or standard input, within a limit."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from phasedask.errors import InputError, notice, type_name
from phasedask.io.limits import most_bytes

PARQUET_MAGIC = b"PAR1"
PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")

_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"(?s)BZh.(1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
_COMPRESSED_SUFFIXES = {".gz", ".bz2", ".xz", ".zst"}
_CHUNK = 1 << 22


@dataclass(frozen=True)
class File:
    name: str
    suffix: str  # in lower case, and without that of a compression
    limit: int  # on the bytes that it may unpack to
    content: bytes = b""
    parts: tuple["File", ...] = ()  # of a folder

    def place(self, line: int | None) -> str:
        return self.name if line is None else f"{self.name}, line {line}"

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.place(line)}: {message}")

    def notice(self, message: str) -> None:
        notice(f"{self.name}: {message}")

    def check_size(self, size: int, subject: str = "it holds") -> None:
        if size > self.limit:
            raise self.error(
                f"{subject} more than the limit of {self.limit:,} bytes; --max-bytes sets another"
            )


def miscounted(promised: int, found: int, things: str) -> str:
    return f"{promised:,} {things} are promised, but the file holds {found:,}"


def read_file(path: str | os.PathLike[str], max_bytes: int | None = None) -> File:
    """Read and decompress a file, or standard input for "-"."""
    return unpacked(stored_file(path, max_bytes))


def stored_file(path: str | os.PathLike[str], max_bytes: int | None) -> File:
    """The content as it is stored."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, not {type_name(path)}")
    name = "standard input" if path == "-" else os.fspath(path)
    file = File(name, suffix_of(Path(path)), most_bytes(max_bytes))
    try:
        if path == "-":
            return replace(file, content=read_stream(file, sys.stdin.buffer, "it holds"))
        if Path(path).is_dir():
            return _read_folder(file)
        size = Path(path).stat().st_size
        file.check_size(size)
        with Path(path).open("rb") as stream:
            return replace(file, content=read_stream(file, stream, "it holds", size))
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise file.error(str(getattr(error, "strerror", error))) from None


def unpacked(file: File) -> File:
    for magic, opened in _COMPRESSIONS.items():
        if re.match(magic, file.content):
            try:
                with opened(io.BytesIO(file.content)) as stream:
                    return replace(file, content=read_stream(file, stream, "it unpacks to"))
            except (OSError, EOFError, zlib.error, lzma.LZMAError, pa.ArrowInvalid) as error:
                raise file.error(f"damaged or cut-off compression ({error})") from None
            except MemoryError:  # an xz header may ask for gigabytes
                raise file.error("unpacking it takes more memory than there is") from None
    return file


def read_stream(file: File, stream: Any, subject: str, expected: int = 0) -> bytes:
    """All of a stream, which is left as soon as it passes the file's limit."""
    chunks: list[bytes] = []
    size = 0
    while chunk := stream.read(max(expected - size, _CHUNK)):
        size += len(chunk)
        file.check_size(size, subject)
        chunks.append(chunk)
    return b"".join(chunks)


def parquet_parts(folder: Path) -> tuple[list[Path], list[Path]]:
    """The parts of a dataset, in order, and the files that are not parts."""
    parts, others = [], []
    for path in sorted(folder.iterdir(), key=natural_key):
        if path.is_dir() and "=" in path.name:  # a partition, such as year=2025
            inner_parts, inner_others = parquet_parts(path)
            parts += inner_parts
            others += inner_others
        elif not path.name.startswith(("_", ".")):  # such as _SUCCESS and checksums
            (parts if _is_part(path) else others).append(path)
    return parts, others


def notice_left_out(folder: File, others: list[Path], kind: str) -> None:
    if others:
        more = f" and {len(others) - 1:,} more" if len(others) > 1 else ""
        folder.notice(f"left out {others[0].name}{more}, as only {kind} files are read")


def _read_folder(folder: File) -> File:
    paths, others = parquet_parts(Path(folder.name))
    if not paths:
        raise folder.error("this directory holds no Parquet files")
    notice_left_out(folder, others, "Parquet")
    folder.check_size(sum(path.stat().st_size for path in paths))
    return replace(folder, parts=tuple(stored_file(path, folder.limit) for path in paths))


def _is_part(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return path.suffix.lower() in PARQUET_SUFFIXES or stream.read(4) == PARQUET_MAGIC


def natural_key(path: str | Path) -> str:
    """Puts part.2 before part.10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))


def suffix_of(path: Path) -> str:
    """As `File.suffix` has it."""
    suffixes = [suffix.lower() for suffix in path.suffixes]
    return next((suffix for suffix in reversed(suffixes) if suffix not in _COMPRESSED_SUFFIXES), "")
