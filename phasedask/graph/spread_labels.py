"""The labels of a graph that was built on the workers, and that stay there."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from phasedask.engine.collections.fetching import computed
from phasedask.engine.collections.spread import Spread
from phasedask.engine.shards import despite_losses
from phasedask.graph.coding import label_vector
from phasedask.graph.labels import Labels
from phasedask.inputs.containers import as_array
from phasedask.structures.jit import Array


def label_chunk(values: Any, name: str) -> Array:
    """Like `label_vector`, but the type follows from the chunk's type, not from its values."""
    dtype = as_array(values[:0], name).dtype if hasattr(values, "dtype") else np.dtype(object)
    fits = dtype.kind in "iu" and np.can_cast(dtype, np.int64)
    return label_vector(values, name).astype(np.int64 if fits else object, copy=False)


class SpreadLabels(Labels):
    def __init__(self, labels: Spread, read_again: Callable[[], Spread]) -> None:
        self._spread, self._read_again = labels, read_again

    def offer(self, labels: Spread) -> None:
        """Take these, which were read anew, if ours are lost."""
        if not self._spread.is_held():
            self._spread = labels

    def __reduce__(self) -> tuple[Any, ...]:
        return Labels, (computed(self.array),)

    def __len__(self) -> int:
        return len(self._spread)

    def __getitem__(self, position: int) -> Any:
        return self.at(np.array([position])).tolist()[0]

    @property
    def column(self) -> Spread:
        if not self._spread.is_held():
            self._spread = self._read_again()
        return self._spread

    @property
    def array(self) -> Any:
        return self.column.as_dask_array()

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._spread.dtype

    def at(self, positions: Array) -> Array:
        return despite_losses(lambda: self.column[positions])

    def find(self, wanted: Array) -> Array:
        def search() -> Array:
            labels, positions = self.column, np.full(len(wanted), -1)
            answers = labels.each(partial(_find_in, wanted))
            for first, (found, places) in zip(labels.bounds, answers, strict=False):
                positions[found] = first + places
            return positions

        return despite_losses(search)


def _find_in(wanted: Array, labels: Array) -> tuple[Array, Array]:
    places = Labels(labels).find(wanted)
    return np.flatnonzero(places >= 0), places[places >= 0]
