"""Result tables as CSV or Parquet. A file appears whole or not at all."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from phasedask.errors import InputError
from phasedask.system.writing import check_writable, replacing

if TYPE_CHECKING:
    import pandas as pd

# Text that a spreadsheet would run. A signed number is no formula.
_FORMULA = r"(?![-+][\d.,]+(?:[eE][-+]?\d+)?\Z)[=+\-@\t\r]"


class TextColumn(NamedTuple):
    """A column of a text file. It goes into CSV as it was typed, and into Parquet with a type."""

    text: Any
    typed: Callable[[], Any]


def check_destination(path: Path) -> None:
    """Find out before a long run that its result could not be written."""
    if path.suffix.lower() not in (".csv", ".tsv", ".parquet"):
        raise InputError(f"{path}: the output's name must end in .csv, .tsv or .parquet")
    check_writable(path)


def write_table(columns: list[tuple[str, Any]], path: Path) -> None:
    """Of columns with the same name, the last keeps it and the earlier get underscores."""
    named: dict[str, Any] = {}
    for name, values in reversed(columns):
        while name in named:
            name += "_"
        named[name] = values
    named = dict(reversed(named.items()))
    suffix = path.suffix.lower()
    with replacing(path) as stream:
        if suffix == ".parquet":
            _write_parquet(named, stream)
        else:
            _write_text(named, stream, "\t" if suffix == ".tsv" else ",")


def _write_parquet(columns: dict[str, Any], stream: Any) -> None:
    import pandas as pd
    import pyarrow as pa
    import pyarrow.parquet as pq

    # pandas' notes on its columns let it read integers with gaps back as integers.
    results = {name: values for name, values in columns.items() if isinstance(values, pd.Series)}
    converted = pa.Table.from_pandas(pd.DataFrame(results), preserve_index=False)
    typed = {
        name: column.typed() for name, column in columns.items() if isinstance(column, TextColumn)
    }
    columns = columns | typed | {name: converted[name] for name in results}
    pq.write_table(pa.table(columns, metadata=converted.schema.metadata), stream)


def _write_text(columns: dict[str, Any], stream: Any, separator: str) -> None:
    import pandas as pd

    header = _inert(pd.Series(list(columns))).tolist()
    frame = pd.DataFrame({name: _inert(_as_series(values)) for name, values in columns.items()})
    # A cell is only quoted for a carriage return if that is a part of the line end.
    texts = [
        pd.Series(header),
        *(column for _, column in frame.items() if column.dtype.kind == "O"),
    ]
    ending = "\r\n" if any(text.str.contains("\r", regex=False).any() for text in texts) else None
    frame.to_csv(stream, sep=separator, index=False, header=header, lineterminator=ending)


def _as_series(values: Any) -> "pd.Series":
    import pandas as pd

    values = values.text if isinstance(values, TextColumn) else values
    if not hasattr(values, "to_pandas"):
        return lists_as_json(pd.Series(values))
    if values.type.num_fields or "binary" in str(values.type):  # NumPy would abridge long lists
        return pd.Series([None if cell is None else repr(cell) for cell in values.to_pylist()])
    return values.to_pandas(integer_object_nulls=True)


def lists_as_json(column: "pd.Series") -> "pd.Series":
    """For a column of paths. Any separator of our own could stand in a label too."""
    if column.dtype == object and len(column) and isinstance(column.iloc[0], list):
        return column.map(partial(json.dumps, ensure_ascii=False, default=str))
    return column


def _inert(column: "pd.Series") -> "pd.Series":
    """Put an apostrophe before formulas, which makes a spreadsheet show them as text."""
    if column.dtype.kind != "O":
        return column
    text = column.astype("string[python]")
    return text.mask(text.str.match(_FORMULA, na=False), "'" + text)
