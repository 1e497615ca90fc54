"""The best local alignment of two sequences, with affine gaps, and the way back through it.

    python examples/local_alignment.py

A first pass finds where the best alignment ends, and keeps no table. A second pass, backwards from
there, finds where it begins. Only the part between the two is kept, to trace the alignment back.
"""

import numba
import numpy as np

import phasedask as ph

MATCH, MISMATCH, OPEN, EXTEND = 2, -3, -5, -2  # the first letter of a gap costs OPEN
NEVER = -(10**9)


@numba.njit
def score(i, j, up, left, diagonal, a, b, floor):
    """The best that ends here, and the best that ends with a letter of `a` or of `b` beside a gap.

    With a floor of 0 an alignment may begin anywhere, and with NEVER only at the first letters.
    """
    down = max(up[0] + OPEN, up[1] + EXTEND, NEVER)
    across = max(left[0] + OPEN, left[2] + EXTEND, NEVER)
    before = diagonal[0] if i or j else 0
    return max(before + (MATCH if a[i] == b[j] else MISMATCH), down, across, floor), down, across


def fill(a, b, floor, **options):
    options |= {"args": (a, b, floor), "dtype": ("int32", 3), "border": (floor, NEVER, NEVER)}
    return ph.wavefront(score, (len(a), len(b)), **options)


def align(a, b, runner=None):
    """The score, where the alignment begins in `a` and in `b`, and its two lines. All are bytes."""
    forwards = fill(a, b, 0, best="max", runner=runner)
    if forwards.best == 0:
        return 0, (0, 0), b"", b""
    i, j = forwards.best_cell
    rows, columns = fill(a[i::-1], b[j::-1], NEVER, best="max", runner=runner).best_cell
    a, b = a[i - rows : i + 1], b[j - columns : j + 1]
    table = fill(a, b, NEVER, keep_table=True, runner=runner).table
    return int(forwards.best), (i - rows, j - columns), *trace_back(table, a, b)


def trace_back(table, a, b):
    upper, lower, i, j, gap = bytearray(), bytearray(), len(a) - 1, len(b) - 1, 0
    while i >= 0:
        best, down, across = cell = table[i, j]
        gap = gap or (1 if best == down else 2 if best == across else 0)
        upper += a[i : i + 1] if gap != 2 else b"-"
        lower += b[j : j + 1] if gap != 1 else b"-"
        i, j = i - (gap != 2), j - (gap != 1)
        if gap and cell[gap] == table[i, j, 0] + OPEN:
            gap = 0
    return bytes(upper[::-1]), bytes(lower[::-1])


if __name__ == "__main__":
    letters = np.random.default_rng(0).choice(list(b"ACGT"), (5, 4000)).astype(np.uint8)
    gene, *noise = map(bytes, letters)
    mutant = gene[:20] + gene[23:45] + b"TT" + gene[45:70]
    best, (i, j), upper, lower = align(
        noise[0] + gene[:70] + noise[1], noise[2] + mutant + noise[3]
    )
    print(f"A score of {best}, from the letters {i:,} and {j:,}:")
    print(upper.decode(), lower.decode(), sep="\n")
