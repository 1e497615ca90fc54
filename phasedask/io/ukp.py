"""PYAsUKP's knapsack files: `n: ITEMS`, `c: CAPACITY`, and rows of weight and value."""

import re
from collections.abc import Sequence

from phasedask.io.columns import Field
from phasedask.io.files import File, miscounted
from phasedask.io.layout import Layout
from phasedask.io.records import Records, from_table
from phasedask.io.rows import parse_rows
from phasedask.io.sample import SPACES
from phasedask.io.text import line_at, text_of

_COMMENT = re.compile(rb"#.*")
_BEGIN = re.compile(rb"(?im)^[ \t]*begin[ \t]+data[ \t]*$")
_END = re.compile(rb"(?im)^[ \t]*end[ \t]+data\b")


def is_ukp(file: File) -> bool:
    return (
        file.suffix == ".ukp"
        or _BEGIN.search(file.content[:4096].replace(b"\r", b"\n")) is not None
    )


def read_ukp(file: File, fields: Sequence[Field], encoding: str | None) -> tuple[Records, int]:
    """The items and the capacity. What follows the data, often a solution, is passed over."""
    text = _COMMENT.sub(b"", text_of(file, encoding))
    begin = _BEGIN.search(text)
    if begin is None:
        raise file.error("expected the line 'begin data'")
    head, end = text[: begin.start()], _END.search(text, begin.end())
    if end is None:
        raise file.error("the file is cut off: expected 'end data'", text.rstrip().count(b"\n") + 1)
    promised, capacity = _setting(file, head, "[nm]", "n"), _setting(file, head, "c", "c")
    layout = Layout(SPACES, 2, ["weight", "value"], head.count(b"\n"))
    table = parse_rows(file, layout, text[begin.end() : end.start()])
    if len(table) != promised:
        raise file.error(miscounted(promised, len(table), "items"), line_at(text, end.start()))
    return from_table(table, fields), capacity


def _setting(file: File, head: bytes, pattern: str, name: str) -> int:
    found = re.findall(rf"(?im)^[ \t]*{pattern}[ \t]*:[ \t]*(\d{{1,30}})[ \t]*$".encode(), head)
    if len(found) != 1:
        raise file.error(f"expected one line '{name}: WHOLE_NUMBER' before 'begin data'")
    return int(found[0])
