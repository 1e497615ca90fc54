"""Totals of weights, whole or real, as int64 words, so that one compiled kernel serves both.

A real weight is the bits of its float64. Positive floats order as their bits do, zero is zero and
negative floats are negative words, so only addition has to know which kind it has.
"""

from phasedask.structures.bits import INT64_MAX, as_bits, as_float
from phasedask.structures.jit import inline


@inline
def plus(total: int, weight: int, real: bool) -> int:
    """The sum of two words that are not negative. A whole sum stops at INT64_MAX."""
    if real:
        return as_bits(as_float(total) + as_float(weight))
    return total + min(weight, INT64_MAX - total)


@inline
def extended(total: int, weight: int, real: bool) -> int:
    """The total of a chain with one more object, or 0 if that object is not worth taking."""
    return plus(total, weight, real) if weight > 0 else 0
