"""The graph that NetworkX caches and hands to the backend's functions."""

from typing import Any

import phasedask as ph
from phasedask.nx_backend.notes import Notes, Transient, kept_notes
from phasedask.nx_backend.rows import Rows
from phasedask.nx_backend.weights import Weights, read_weights


class Converted(Transient):
    """Reads each part of its source when it is first needed.

    NetworkX makes one for each weight attribute, and they share the rows through the notes. It
    also keeps one for a view whose graph has changed since, so only the notes say what still holds.
    """

    __networkx_backend__ = "phasedask"

    def __init__(self, source: Any) -> None:
        self.source = source
        self._rows: Rows | None = None  # those that the weights go with
        self._weighted: dict[Any, tuple[Weights, ph.Graph]] = {}

    def rows(self) -> Rows:
        """Of the source as it is now."""
        notes = kept_notes(self.source) or Notes()
        if notes.rows is None:
            notes.rows = Rows(self.source)
        return notes.rows

    def weighted(self, name: Any) -> "tuple[Rows, Weights, ph.Graph]":
        rows = self.rows()
        if rows is not self._rows:
            self._rows, self._weighted = rows, {}
        if name not in self._weighted:
            weights = read_weights(self.source, name)
            self._weighted[name] = weights, rows.weighted(weights.values)
        return rows, *self._weighted[name]
