"""Which columns are the ends of the edges, if their names are not the usual ones."""

import itertools
import re

import pyarrow as pa

from phasedask.inputs.axes import WORD
from phasedask.io.table import Table, is_text, plain_name
from phasedask.io.times import holds_times

# Two names that differ only in such a pair of words, as from_stop_id and to_stop_id do.
_PAIRS = (
    "1 2, a b, i j, u v, from to, start end, source target, source destination, src dst, src dest, "
    "origin destination, origin dest, o d, tail head, init term, left right, first second"
)
_EDGE_ID = re.compile(r"(edge|link|arc|road|segment|way|trip|row|object|osm|f|e)(id|no|nr|number)")
_ANY_ID = re.compile(r"id|index|idx|no|nr|number|#|key|name")
_SAMPLE, _MOST_COLUMNS = 1000, 200


def likely_ends(table: Table, free: list[int], wanted: int) -> tuple[list[int], bool]:
    """The columns to take in order for so many ends, and whether only their place says so."""
    if len(free) > wanted and _is_id(table, free[0], free[1:]):
        free = free[1:]
    if wanted == 2 and len(free) > 1:
        pairs = _named_pairs(table, free[:_MOST_COLUMNS])
        # Names such as score1 and score2 must not displace two first columns that share labels.
        first = [pair for pair in pairs if set(pair) == set(free[:2])]
        if first or (pairs and not _may_be_ends(table, *free[:2])):
            return list((first or pairs)[0]), not first and len(pairs) > 1
    return free, True


def is_named_as_id(table: Table, column: int) -> bool:
    name = plain_name(table.names[column])
    return bool(_EDGE_ID.fullmatch(name) or _ANY_ID.fullmatch(name))


def _may_be_ends(table: Table, one: int, other: int) -> bool:
    are_labels = not _has_id_name(table, one) and not holds_times(table, one)
    return are_labels and _share_labels(table, one, other)


def _is_id(table: Table, column: int, following: list[int]) -> bool:
    """A column named id may well be an end, as it is beside one named parent."""
    if _EDGE_ID.fullmatch(plain_name(table.names[column])):
        return True
    is_apart = _has_id_name(table, column) and not _share_labels(table, column, following[0])
    return is_apart and (len(following) < 2 or _share_labels(table, *following[:2]))


def _has_id_name(table: Table, column: int) -> bool:
    return _ANY_ID.fullmatch(plain_name(table.names[column])) is not None


def _named_pairs(table: Table, columns: list[int]) -> list[tuple[int, int]]:
    words = {i: [word.lower() for word in WORD.findall(table.names[i])] for i in columns}
    pairs = []
    for one, other in itertools.permutations(columns, 2):
        if len(words[one]) == len(words[other]):
            differing = [
                f"{a} {b}" for a, b in zip(words[one], words[other], strict=True) if a != b
            ]
            if len(differing) == 1 and differing[0] in _PAIRS.split(", "):
                pairs.append((one, other))
    return [pair for pair in pairs if all(_may_be_labels(table, column) for column in pair)]


def _may_be_labels(table: Table, column: int) -> bool:
    """Not times, nor fractions such as coordinates."""
    is_fraction = (re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", cell) for cell in _sample(table, column))
    return not holds_times(table, column) and not any(is_fraction)


def _share_labels(table: Table, one: int, other: int) -> bool:
    return not _sample(table, one).isdisjoint(_sample(table, other))


def _sample(table: Table, column: int) -> set[str]:
    cells = table.cells(column, slice(_SAMPLE))
    is_plain = is_text(cells) or pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)
    return set(map(str, cells.to_pylist())) if is_plain else set()
