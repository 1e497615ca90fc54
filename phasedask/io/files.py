"""A file's bytes, and its text as UTF-8 with plain line ends, however it was saved."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import sys
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from phasedask.errors import InputError, InputNotice

_COMPRESSIONS: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"(?s)BZh.1AY": bz2.decompress,
    rb"\xfd7zXZ\x00": lzma.decompress,
}
_COMPRESSED_SUFFIXES = {".gz", ".bz2", ".xz"}
# UTF-32's little-endian mark begins with UTF-16's, so it has to come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Bytes that Windows-1252 lacks, a letter in UTF-8, or whole words in another alphabet.
_NOT_WESTERN = re.compile(rb"[\0\x81\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]|[\x80-\xff]{4}")
_NOT_TEXT = {b"PAR1": "a Parquet file", b"PK\x03\x04": "a zip archive (such as .xlsx or .npz)"}


@dataclass(frozen=True)
class File:
    name: str
    suffix: str  # in lower case, and without that of a compression
    content: bytes

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name}{'' if line is None else f', line {line}'}: {message}")

    def notice(self, message: str) -> None:
        warnings.warn(f"{self.name}: {message}", InputNotice, stacklevel=2)

    def text(self, encoding: str | None) -> bytes:
        for magic, kind in _NOT_TEXT.items():
            if self.content.startswith(magic) and b"\0" in self.content:  # PAR1 may be a label
                raise self.error(f"this is {kind}, which cannot be read; save it as CSV")
        text = self.content
        if encoding is not None or not text.isascii() or b"\0" in text[:4]:
            text = self._decoded(encoding).removeprefix("\ufeff").encode(errors="replace")
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\0" in text:
            raise self.error("this is not text", text.count(b"\n", 0, text.index(b"\0")) + 1)
        return text.removesuffix(b"\x1a")  # the end mark of DOS

    def _decoded(self, encoding: str | None) -> str:
        encoding = encoding or _marked_encoding(self.content)
        try:
            return self.content.decode(encoding or "utf-8")
        except LookupError:
            raise InputError(f"encoding {encoding!r} is not known") from None
        except UnicodeDecodeError as error:
            problem = f"byte {error.start} is not {encoding or 'UTF-8'}"
        if encoding is None and not _NOT_WESTERN.search(self.content):
            self.notice(f"{problem}; read as Windows-1252 (--encoding names another)")
            return self.content.decode("cp1252")
        raise self.error(f"{problem}; if this is text, name its encoding with --encoding")


def read_file(path: str | os.PathLike[str]) -> File:
    """Read and decompress a file, or standard input for "-"."""
    name, content = raw_bytes(path)
    return unpacked(name, suffix_of(path), content)


def raw_bytes(path: str | os.PathLike[str]) -> tuple[str, bytes]:
    """A name for messages, and the content as it is stored."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, not {type(path).__name__}")
    name = "standard input" if path == "-" else os.fspath(path)
    try:
        return name, sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{name}: {getattr(error, 'strerror', error)}") from None


def suffix_of(path: str | os.PathLike[str]) -> str:
    suffixes = [suffix.lower() for suffix in Path(path).suffixes]
    return next((own for own in reversed(suffixes) if own not in _COMPRESSED_SUFFIXES), "")


def unpacked(name: str, suffix: str, content: bytes) -> File:
    for magic, decompress in _COMPRESSIONS.items():
        if re.match(magic, content):
            try:
                content = decompress(content)
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{name}: damaged or cut-off compression ({error})") from None
    return File(name, suffix, content)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero half of its first characters.
    zeros = "".join("x" if byte else "0" for byte in content[:4])
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros)
