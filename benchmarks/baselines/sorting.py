"""A sort that the other loops share."""

from typing import Any

import numpy as np

from baselines import compiled


def packed_order(keys: Any) -> Any:
    """`argsort` for int64, several times as fast: NumPy sorts words of a key and its position.

    Low bits that find no room are made up for by insertion, so few keys may differ in those alone.
    """
    bits, least = len(keys).bit_length(), keys.min()
    cut = max(int(keys.max() - least).bit_length() + bits - 63, 0)
    words = np.empty(len(keys), np.int64)  # NumPy asks for huge pages, as numba does not
    _pack(keys, least, cut, bits, words)
    words.sort()
    if cut:
        _order_ties(words, keys, (1 << bits) - 1)
    words &= (1 << bits) - 1
    return words


@compiled
def _pack(keys: Any, least: int, cut: int, bits: int, words: Any) -> None:
    for position in range(len(keys)):
        words[position] = (keys[position] - least) >> cut << bits | position


@compiled
def _order_ties(words: Any, keys: Any, mask: int) -> None:
    for slot in range(1, len(words)):
        while slot and words[slot] ^ words[slot - 1] <= mask:
            if keys[words[slot - 1] & mask] <= keys[words[slot] & mask]:
                break
            words[slot], words[slot - 1] = words[slot - 1], words[slot]
            slot -= 1
