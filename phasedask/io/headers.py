"""Guesses where a text table begins below its title, and whether its first row is a header.

`known` are the plain names of the columns that the caller looks for.
"""

from collections.abc import Collection

from phasedask.io.sample import Row, is_value
from phasedask.io.table import plain_name

_TITLE_ROWS = 20


def title_length(rows: list[Row], width: int, known: Collection[str]) -> int:
    """How many rows come before the table. None of them begins with a value.

    The table begins at a row with known names, or else at the first that `_begins_table`.
    """
    words = next((i for i, row in enumerate(rows) if is_value(row.cells[0])), len(rows))
    if width == 1:  # the column's name is a known one, or else the last word above the values
        last = max(words - 1, 0) if words < len(rows) else 0
        return next((i for i in range(last) if plain_name(rows[i].cells[0]) in known), last)
    starts = [i for i, row in enumerate(rows[: min(words + 1, _TITLE_ROWS)]) if not _is_lone(row)]
    for i in starts:
        if _has_known_names(rows[i], rows, known):
            return i + 1 if _names_groups(rows[i], rows[i + 1 :], known) else i
    for i in starts:
        if i and len(rows[i].cells) == width and _begins_table(rows[:i], rows[i], rows[i + 1 :]):
            return i
    return 0


def is_header(rows: list[Row], known: Collection[str]) -> bool | None:
    """Whether the first row names the columns, or None if nothing in the rows tells."""
    top, *below = rows
    repeated = _repeated(top, below)
    if _has_values(top):
        # Names such as years: it takes a known name beside them, and no short one like "u".
        return any(plain_name(cell) in known and len(cell) > 2 for cell in {*top.cells} - repeated)
    if _has_known_names(top, below, known):
        return True
    if repeated:
        return False
    return True if _stands_over_values(top, below) else None


def _begins_table(above: list[Row], row: Row, below: list[Row]) -> bool:
    """Lone cells are a title if data or a blank line follows. Above a header, less will do."""
    are_lone = all(map(_is_lone, above))
    is_set_apart = row.line > above[-1].last_line + 1
    if not _stands_over_values(row, below):
        return are_lone and (is_set_apart or is_value(row.cells[0]))
    have_other_widths = all(len(other.cells) != len(row.cells) for other in above)
    are_merged_cells = all(row.cells) and all("" in other.cells[1:-1] for other in above)
    return are_lone or is_set_apart or have_other_widths or are_merged_cells


def _names_groups(row: Row, below: list[Row], known: Collection[str]) -> bool:
    """Whether a row with gaps, such as ",Values,", stands over the header proper."""
    if all(row.cells) or not below:
        return False
    return _has_known_names(below[0], below, known) and _stands_over_values(below[0], below[1:])


def _has_known_names(row: Row, rows: list[Row], known: Collection[str]) -> bool:
    """A word that comes again in other rows is a label, even if it is "source"."""
    names = {cell for cell in row.cells if plain_name(cell) in known}
    if not names or _has_values(row):
        return False
    repeated = _repeated(row, [other for other in rows if other.cells != row.cells])
    return not repeated or len(names - repeated) > 1


def _stands_over_values(row: Row, below: list[Row]) -> bool:
    """Whether a row holds only words, one of them over a column that is mostly values."""
    full = [other.cells for other in below if len(other.cells) >= len(row.cells)]
    return not _has_values(row) and any(
        name and 2 * sum(is_value(cells[column]) for cells in full) > len(full)
        for column, name in enumerate(row.cells)
    )


def _is_lone(row: Row) -> bool:
    return not any(row.cells[1:])


def _has_values(row: Row) -> bool:
    return any(map(is_value, row.cells))


def _repeated(row: Row, others: list[Row]) -> set[str]:
    """A row's cells that are not empty, and come again in the others."""
    return set(row.cells) & {cell for other in others for cell in other.cells if cell}
