"""Result tables as CSV or Parquet. A file appears whole or not at all."""

import os
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any

from phasedask.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# Text that a spreadsheet would run. A signed number is no formula.
_FORMULA = r"(?![-+][\d.,]+(?:[eE][-+]?\d+)?\Z)[=+\-@\t\r]"


def check_destination(path: Path) -> None:
    """Find out before a long run that its result could not be written."""
    if path.suffix.lower() not in (".csv", ".tsv", ".parquet"):
        raise InputError(f"{path}: the output's name must end in .csv, .tsv or .parquet")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{path}: {'this is a' if path.is_dir() else 'there is no such'} folder")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: the folder cannot be written to")


def write_table(columns: list[tuple[str, Any]], path: Path) -> None:
    """Of columns with the same name, the last keeps it and the earlier get underscores."""
    import pandas as pd

    named: dict[str, Any] = {}
    for name, values in reversed(columns):
        while name in named:
            name += "_"
        named[name] = values.to_pandas() if hasattr(values, "to_pandas") else values
    frame = pd.DataFrame(dict(reversed(named.items())))
    suffix = path.suffix.lower()
    path = path.resolve()  # write through a link, not over it
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if suffix == ".parquet":
            frame.to_parquet(draft, index=False)
        else:
            separator = "\t" if suffix == ".tsv" else ","
            header = _inert(pd.Series(frame.columns)).tolist()
            inert = pd.DataFrame({name: _inert(frame[name]) for name in frame})
            inert.to_csv(draft, sep=separator, index=False, header=header)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _inert(column: "pd.Series") -> "pd.Series":
    """Put an apostrophe before formulas, which makes a spreadsheet show them as text."""
    if column.dtype.kind != "O":
        return column
    text = column.astype("string[python]")
    return text.mask(text.str.match(_FORMULA, na=False), "'" + text)
