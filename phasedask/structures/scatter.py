"""`target[places] = values`, with the cache misses overlapping as NumPy's do not."""

import numpy as np

from phasedask.structures.bits import prefetch, unsigned
from phasedask.structures.jit import Array, as_input, inline, kernel

_AHEAD = 32


def scatter(values: Array, places: Array, target: Array) -> None:
    """`target` is contiguous, and has the type of the values. Places are not checked."""
    if values.ndim > 1 or values.dtype.hasobject or values.itemsize not in (4, 8):
        target[places] = values
        return
    move, word = (_move_words, np.int64) if values.itemsize == 8 else (_move_halves, np.int32)
    move(as_input(values.view(word), word), as_input(places, np.int32), target.view(word))


@inline
def _move(values: Array, places: Array, target: Array) -> None:
    for i in range(len(values)):
        prefetch(target, places[unsigned(min(i + _AHEAD, len(places) - 1))])
        target[unsigned(places[i])] = values[i]


@kernel
def _move_words(values: Array, places: Array, target: Array) -> None:
    _move(values, places, target)


@kernel
def _move_halves(values: Array, places: Array, target: Array) -> None:
    _move(values, places, target)
