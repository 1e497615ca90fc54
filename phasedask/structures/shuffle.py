"""A seeded permutation that can be read at any one place, so that shards agree without talking.

It is a Feistel network on the smallest power of two that is large enough. A value that lands
outside the range goes through again.
"""

from phasedask.structures.bits import leading_zeros, scramble
from phasedask.structures.jit import Array, kernel

_LEAST_BITS = 12  # on fewer, four rounds would favour some permutations


@kernel
def shuffle_places(places: Array, count: int, seed: int) -> None:
    """Replace each of these numbers below `count` by where the permutation sends it."""
    bits = max(64 - leading_zeros(count - 1), _LEAST_BITS)
    keys = scramble(seed, 0), scramble(seed, 1), scramble(seed, 2), scramble(seed, 3)
    low_bits = bits // 2
    low_mask, high_mask = (1 << low_bits) - 1, (1 << (bits - low_bits)) - 1
    for i in range(len(places)):
        place = places[i]
        while True:
            high, low = place >> low_bits, place & low_mask
            high ^= scramble(keys[0], low) & high_mask
            low ^= scramble(keys[1], high) & low_mask
            high ^= scramble(keys[2], low) & high_mask
            low ^= scramble(keys[3], high) & low_mask
            place = high << low_bits | low
            if place < count:
                break
        places[i] = place
