"""A table of trips, each with an origin and a destination."""

from collections.abc import Container
from dataclasses import replace

from phasedask.io.columns import Field
from phasedask.io.edge_lists import edge_fields
from phasedask.io.files import File
from phasedask.io.reader import stored_table, text_table
from phasedask.io.records import Records, from_table
from phasedask.io.table import Dialect
from phasedask.io.text import utf8_of


def trip_fields(origin: str | None, destination: str | None) -> list[Field]:
    tail, head, _ = edge_fields(None, None, None, weighted=False)
    return [
        Field("--origin", origin, _names("origin", *tail.usual, "pickup", "start"), "label"),
        Field(
            "--destination",
            destination,
            _names("destination", *head.usual, "dropoff", "end"),
            "label",
        ),
    ]


def _names(*words: str) -> tuple[str, ...]:
    return tuple(word + ending for word in words for ending in ("", "id", "node", "nodeid"))


def read_trips(
    file: File, fields: list[Field], vertices: Container[str], encoding: str | None
) -> Records:
    """The `vertices` tell a first trip from a header.

    The two ends are left out of its `columns` unless they have names of their own.
    """
    dialect = Dialect(encoding=encoding)
    if (table := stored_table(file, dialect)) is None:
        table = text_table(file, utf8_of(file, encoding), fields, dialect, labels=vertices)
    if table.header is None and len(table.columns) > 2 and not any(end.given for end in fields):
        file.notice(
            "columns 1 and 2 were taken as the ends; --origin and --destination take others"
        )
    records = from_table(table, fields)
    roles = zip(records.names, ("origin", "destination"), strict=True)
    plain = {name for name, role in roles if table.header is None or name == role}
    return replace(records, columns=[pair for pair in records.columns if pair[0] not in plain])
