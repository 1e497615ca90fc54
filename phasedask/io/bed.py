"""BED files: intervals on chromosomes, from 0 and without their ends."""

import re
from collections.abc import Sequence

import pyarrow.compute as pc

from phasedask.io.columns import Field
from phasedask.io.files import File
from phasedask.io.layout import Layout
from phasedask.io.records import Records, from_table
from phasedask.io.rows import parse_rows
from phasedask.io.sample import SPACES
from phasedask.io.table import check_width
from phasedask.io.text import text_of

_NAMES = "chrom start end name score strand thickStart thickEnd itemRgb".split()  # noqa: SIM905
_SCORE = _NAMES.index("score")
_NOT_DATA = re.compile(rb"(?m)^(#|(track|browser)( |$)).*")
_FIRST_ROW = re.compile(rb"(?:\s|#.*|(?:track|browser) .*)*+chr\w+[ \t]+\d+[ \t]+\d+(?!\S)")


def is_bed(file: File) -> bool:
    """By its name, or by a first row such as `chr1 100 200`."""
    return file.suffix == ".bed" or _FIRST_ROW.match(file.content) is not None


def read_bed(file: File, fields: Sequence[Field], encoding: str | None) -> Records:
    """Unless others are named, the groups are the chromosomes and the weights are the scores."""
    text = _NOT_DATA.sub(b"", text_of(file, encoding))
    first = re.search(rb"\S.*", text)
    line = first[0].rstrip() if first else b""
    separator = "\t" if b"\t" in line else SPACES
    width = max(len(line.split(b"\t" if b"\t" in line else None)), 3)
    check_width(file, width)
    names = (_NAMES + [str(number + 1) for number in range(len(_NAMES), width)])[:width]
    table = parse_rows(file, Layout(separator, width, names, 0), text)
    defaults = {"--group": "chrom"}
    if width > _SCORE and any(field.option == "--weight" and field.has_default for field in fields):
        # Files that have no scores fill the column with one of these.
        if pc.all(pc.match_substring_regex(table.columns[_SCORE], r"^[0.]$")).as_py():
            file.notice("no row has a score, so each weighs 1")
        else:
            defaults["--weight"] = "score"
    named = [
        field._replace(
            given=field.given or defaults.get(field.option), usual=field.usual * field.required
        )
        for field in fields
    ]
    return from_table(table, named)
