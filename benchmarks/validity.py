"""Checks for answers that may differ from ours, because they follow another order."""

from typing import Any

import numpy as np
from harness import require


def independent_set(matrix: Any, selected: Any) -> None:
    """It must be maximal too. The weights must be positive."""
    require((matrix @ selected == 0) == selected)


def coloring(matrix: Any, colors: Any) -> None:
    require(np.repeat(colors, np.diff(matrix.indptr)) != colors[matrix.indices])


def maximal_matching(upper: Any, mate: Any) -> None:
    """`upper` lists each edge once."""
    u, v = mate[upper.row], mate[upper.col]
    taken = np.count_nonzero((u == upper.col) & (v == upper.row))
    require(2 * taken == np.count_nonzero(mate >= 0) and (np.maximum(u, v) >= 0).all())


def permutation(count: int, items: Any) -> None:
    seen = np.zeros(count, bool)
    seen[items] = True
    require(len(items) == count and seen.all())
