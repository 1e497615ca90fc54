"""CSV or TSV that is read a block at a time, by processes that each see only their own.

Whatever it would take the whole table to settle is refused, and not guessed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from phasedask.io import cells
from phasedask.io.columns import Field, choose_columns, known_names
from phasedask.io.files import File
from phasedask.io.headers import is_header, title_length
from phasedask.io.labels import as_text, composed, whole_numbers
from phasedask.io.layout import Layout
from phasedask.io.reader import is_called_total
from phasedask.io.rows import parse_rows
from phasedask.io.sample import first_lines, split_rows
from phasedask.io.table import Table, check_width, listed
from phasedask.io.text import after_lines, line_at

SEPARATORS = {".csv": ",", ".tsv": "\t"}

_ADVICE = "a run without --on-workers reads more kinds of table"

Types = dict[int, np.dtype[Any]]  # by column


class Block(NamedTuple):
    """Where some whole lines come from."""

    file: File
    number: int = 0
    is_last: bool = False


class CleanText(NamedTuple):
    separator: str
    names: list[str]
    chosen: list[int | None]  # the column of each field
    kinds: Mapping[int, str]  # of those columns

    @classmethod
    def of(cls, file: File, sample: bytes, fields: Sequence[Field]) -> "CleanText":
        """From the first lines of one part."""
        separator, known = SEPARATORS[file.suffix], known_names(fields)
        rows = split_rows(first_lines(_checked(file, sample)), separator)
        begins_table = rows and rows[0].last_line == 1
        begins_table = begins_table and not title_length(rows, len(rows[0].cells), known)
        if not begins_table or is_header(rows, known) is False:
            raise file.error(f"expected the names of the columns; {_ADVICE}", 1)
        names = rows[0].cells
        check_width(file, len(names))
        if len(set(names)) < len(names):
            raise file.error("expected a different name for each column", 1)
        text = cls(separator, names, [], {})
        chosen = whole_columns(text._table(Block(file), sample), fields)
        kinds = {i: field.kind for field, i in zip(fields, chosen, strict=True) if i is not None}
        return text._replace(chosen=chosen, kinds=kinds)

    def types(self, block: Block, content: bytes) -> Types:
        """What each chosen column needs in this block. All of its cells are checked."""
        table = self._table(block, content)
        labels = [column for column, kind in self.kinds.items() if kind == "label"]
        # A row that has labels of its own, such as an edge's other end, is data.
        if block.is_last and not any(labels) and is_called_total(table):
            raise table.error(0, len(table) - 1, f"which may begin a row of totals; {_ADVICE}")
        whole = [whole_numbers(as_text(table, column, "label")) is not None for column in labels]
        label_type = np.dtype(np.int64 if all(whole) else object)
        return {i: label_type if i in labels else _number_type(table, i) for i in self.kinds}

    def frame(self, block: Block, content: bytes, types: Types) -> pd.DataFrame:
        table, columns = self._table(block, content), {}
        for column, name in enumerate(self.names):
            text = table.columns[column]
            if column not in types:
                columns[name] = pd.array(text, "string[pyarrow]")
            elif types[column].kind == "O":  # another block may spell an accent the other way
                columns[name] = pd.array(composed(text), "string[pyarrow]")
            else:
                columns[name] = cells.numbers(table, column).astype(types[column])
        return pd.DataFrame(columns)

    def _table(self, block: Block, content: bytes) -> Table:
        file, skipped = block.file, int(block.number == 0)
        if block.number:
            file = replace(file, name=f"{file.name}, block {block.number + 1}")
        content = _checked(file, content)
        if skipped and content.strip():
            top = split_rows(first_lines(content)[:1], self.separator)
            if [row.cells for row in top] != [self.names]:
                header = f"the header {listed(self.names)}"
                raise file.error(f"expected each part to begin with {header}", 1)
        layout = Layout(self.separator, len(self.names), self.names, skipped)
        return parse_rows(file, layout, after_lines(content, skipped), comments=True)


def whole_columns(sample: Table, fields: Sequence[Field]) -> list[int | None]:
    """The column of each field. The workers do not join two into one."""
    chosen, halves = choose_columns(sample, fields)
    for pair in halves.values():
        names = listed([sample.names[column] for column in pair])
        raise sample.file.error(f"a date and its time lie apart, in {names}; {_ADVICE}")
    return chosen


def _checked(file: File, content: bytes) -> bytes:
    """Without a byte-order mark."""
    try:
        content.decode()
        bad = content.find(b"\0")
    except UnicodeDecodeError as error:
        bad = error.start
    if bad >= 0:
        raise file.error(f"expected text in UTF-8; {_ADVICE}", line_at(content, bad))
    return content.removeprefix("\ufeff".encode())


def _number_type(table: Table, column: int) -> np.dtype[Any]:
    has_comma = pc.match_substring(table.columns[column], ",")
    table.refuse(column, has_comma, f"whose comma may set off decimals or thousands; {_ADVICE}")
    values = cells.numbers(table, column)
    if values.dtype == object:
        table.refuse(column, (values < -(2**63)) | (values >= 2**63), "which is past int64")
    return np.dtype(np.float64 if values.dtype.kind == "f" else np.int64)
