"""A file's text as UTF-8 with plain line ends, however it was saved."""

import codecs
import itertools
import re

import numpy as np

from phasedask.errors import InputError
from phasedask.io.files import File
from phasedask.io.other_formats import refuse_other_bytes

LINE = re.compile(rb"([^\r\n]*)\r?\n?")

_OPENING = 1 << 18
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


def text_of(file: File, encoding: str | None) -> bytes:
    return plain_line_ends(utf8_of(file, encoding))


def utf8_of(file: File, encoding: str | None) -> bytes:
    """With its own line ends. A clean file is then never copied, even if it comes from Windows."""
    if file.parts:
        raise file.error("a directory can only be read as Parquet")
    refuse_other_bytes(file)
    text = file.content
    # With a sign, one pass finds both zero bytes and those outside ASCII.
    is_ascii = encoding is None and np.frombuffer(text, np.int8).min(initial=1) > 0
    if not is_ascii:
        text = _decoded(file, encoding).removeprefix("\ufeff").encode(errors="replace")
    if not is_ascii and b"\0" in text:
        raise file.error("expected text, but found a zero byte", line_at(text, text.index(b"\0")))
    text = text.removesuffix(b"\x1a")  # the end mark of DOS
    if not text or text.isspace():
        raise file.error("the file is empty")
    return text


def plain_line_ends(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def opening(text: bytes) -> bytes:
    """As much as it takes to tell a format and read its comments."""
    return plain_line_ends(text[:_OPENING])


def line_at(text: bytes, offset: int) -> int:
    return plain_line_ends(text[:offset]).count(b"\n") + 1


def after_lines(text: bytes, count: int) -> memoryview:
    """What follows the first lines, without a copy."""
    following = next(itertools.islice(LINE.finditer(text), count, None), None)
    return memoryview(text)[following.start() if following else len(text) :]


def _decoded(file: File, encoding: str | None) -> str:
    encoding = encoding or _marked_encoding(file.content)
    try:
        return file.content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = line_at(file.content, error.start)
    except (LookupError, ValueError):
        raise InputError(f"encoding {encoding!r} is not known") from None
    if encoding is None and not _NOT_WESTERN.search(file.content):
        file.notice(f"line {line} is not UTF-8; read as Windows-1252 (--encoding names another)")
        return file.content.decode("cp1252")
    advice = "if it is text, name its encoding with --encoding"
    raise file.error(f"this is not {encoding or 'UTF-8'}; {advice}", line)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero half of its first characters.
    zeros = "".join("x" if byte else "0" for byte in content[:4])
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros)
