"""A shard's values as the chunks that they came in, since joining them costs time and memory."""

import bisect
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from phasedask.structures.jit import Array


class Chunks:
    """It can be read like a vector, but only in slices."""

    def __init__(self, parts: Sequence[Array]) -> None:
        self._parts, self._firsts = parts, [0, *accumulate(map(len, parts))]
        self.shape = (self._firsts[-1],)

    def __len__(self) -> int:
        return self.shape[0]

    def map(self, convert: Callable[[Array], Array]) -> "Chunks":
        return Chunks([convert(part) for part in self._parts])

    def __getitem__(self, where: tuple[Any, slice]) -> Array:
        first, end, _ = where[-1].indices(self.shape[0])
        low = bisect.bisect_right(self._firsts, first) - 1
        high = bisect.bisect_left(self._firsts, end)
        pairs = zip(self._parts[low:high], self._firsts[low:], strict=False)
        found = [part[max(first - start, 0) : end - start] for part, start in pairs]
        return found[0] if len(found) == 1 else np.concatenate([self._parts[0][:0], *found])
