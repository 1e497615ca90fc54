"""TNTP road networks: metadata in angle brackets, names after a tilde, and a link on each line."""

import re
from collections.abc import Sequence

from phasedask.io import cells
from phasedask.io.columns import Field
from phasedask.io.edges import EdgeList, check_vertices, positions
from phasedask.io.files import File, miscounted
from phasedask.io.layout import Layout
from phasedask.io.reader import select
from phasedask.io.rows import parse_rows
from phasedask.io.sample import SPACES
from phasedask.io.table import check_width
from phasedask.io.text import line_at

_NAMES = "init_node term_node capacity length free_flow_time b power speed toll link_type"
_END = re.compile(rb"(?i)<END OF METADATA>")


def read_tntp(file: File, text: bytes, fields: Sequence[Field], directed: bool | None) -> EdgeList:
    if (end := _END.search(text)) is None:
        raise file.error("expected the line '<END OF METADATA>'")
    head, body = text[: end.start()], text[end.end() :].replace(b";", b" ")
    vertices, promised = (_setting(head, f"NUMBER OF {what}") for what in ("NODES", "LINKS"))
    if vertices is None or promised is None:
        raise file.error("expected the <NUMBER OF NODES> and <NUMBER OF LINKS> of a network")
    check_vertices(file, vertices, None)
    rows = re.sub(rb"~.*", b"", body)
    first = re.search(rb"\S.*", rows)
    check_width(file, width := max(len(first[0].split()) if first else 0, 2))
    layout = Layout(SPACES, width, _names(body, width), line_at(text, end.end()) - 1)
    table = parse_rows(file, layout, rows)
    if len(table) != promised:
        raise file.error(miscounted(promised, len(table), "links"))
    ends = [field._replace(given=field.given or place) for place, field in enumerate(fields[:2], 1)]
    table, (source, target, weight) = select(table, [*ends, fields[2]])
    if (through := _setting(head, "FIRST THRU NODE") or 1) > 1:
        file.notice(
            f"traffic may not pass through the zones below node {through}, but paths here do"
        )
    return EdgeList(
        range(1, vertices + 1),
        positions(table, source or 0, vertices),
        positions(table, target or 0, vertices),
        None if weight is None else cells.numbers(table, weight),
        directed is not False,
        table.place_of,
    )


def _setting(head: bytes, name: str) -> int | None:
    found = re.search(rf"(?i)<{name}>[ \t]*(\d{{1,30}})(?!\S)".encode(), head)
    return int(found[1]) if found else None


def _names(body: bytes, width: int) -> list[str]:
    """The file's, without their units, if it has one for each column; else the usual ones."""
    for line in re.findall(rb"(?m)^[ \t]*~(.*)", body):
        bare = re.sub(r"\(.*?\)", "", line.decode())
        for separator in ("\t", None):
            if (
                len(names := [cell.strip() for cell in bare.split(separator) if cell.strip()])
                == width
            ):
                return names
    return [*_NAMES.split(), *map(str, range(len(_NAMES.split()) + 1, width + 1))][:width]
