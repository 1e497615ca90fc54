"""BED files: intervals on chromosomes, from 0 and without their ends."""

import re
from collections.abc import Sequence

import pyarrow.compute as pc

from phasedask.io.columns import Field
from phasedask.io.files import File
from phasedask.io.layout import Layout
from phasedask.io.records import Records, from_table
from phasedask.io.rows import parse_rows
from phasedask.io.sample import SPACES, is_value
from phasedask.io.table import check_width, plain_name
from phasedask.io.text import after_lines, line_at, text_of

_NAMES = "chrom start end name score strand thickStart thickEnd itemRgb".split()  # noqa: SIM905
_SUFFIXES = re.compile(r"\.(bed\d*|(narrow|broad|gapped)peak|bedgraph|bdg|bg)")
_GRAPH_SUFFIXES = (".bedgraph", ".bdg", ".bg")  # whose fourth column is a value
_NOT_DATA = re.compile(rb"(?m)^(#|(track|browser)( |$)).*")
_FIRST_ROW = re.compile(rb"(?:\s|#.*|(?:track|browser) .*)*+chr\w+[ \t]+\d+[ \t]+\d+(?!\S)")


def is_bed(file: File) -> bool:
    """By its name, or by a first row such as `chr1 100 200`."""
    return (
        _SUFFIXES.fullmatch(file.suffix) is not None or _FIRST_ROW.match(file.content) is not None
    )


def read_bed(file: File, fields: Sequence[Field], encoding: str | None) -> Records:
    """Unless others are named, the groups are the chromosomes and the weights are the scores."""
    text = _NOT_DATA.sub(b"", text_of(file, encoding))
    first = re.search(rb"\S.*", text)
    line = first[0].rstrip() if first else b""
    separator = "\t" if b"\t" in line else SPACES
    width = max(len(line.split(b"\t" if b"\t" in line else None)), 3)
    check_width(file, width)
    names = (_NAMES + [str(number + 1) for number in range(len(_NAMES), width)])[:width]
    if file.suffix in _GRAPH_SUFFIXES and width == 4:
        names[3] = "value"
    top, skipped = line.decode().split(None if separator == SPACES else separator), 0
    if first and len(top) > 2 and not any(map(is_value, top)):  # a header
        names[3:], skipped = [word.strip() for word in top[3:]], line_at(text, first.end())
    table = parse_rows(file, Layout(separator, width, names, skipped), after_lines(text, skipped))
    defaults = {"--group": "chrom"}
    scores = [name for name in names if plain_name(name) == "score"]
    if scores and any(field.option == "--weight" and field.has_default for field in fields):
        # Files that have no scores fill the column with one of these.
        if pc.all(
            pc.match_substring_regex(table.columns[names.index(scores[0])], r"^0*\.?0*$")
        ).as_py():
            file.notice("no row has a score, so each weighs 1")
        else:
            defaults["--weight"] = scores[0]
    named = [
        field._replace(
            given=field.given or defaults.get(field.option),
            usual=field.usual * (field.required or not scores),
        )
        for field in fields
    ]
    return from_table(table, named)
