"""A canonical prefix code, with its encoder and decoder.

Canonical codes rise with their length and then with their symbol, so a long one is nearly all
ones. We keep each code inverted: its place among the tree's nodes of that depth, from the right.
That is less than the number of symbols, so it fits in a word however long the code is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, overload

import numpy as np

from phasedask.engine.collections import is_collection, map_chunks
from phasedask.engine.collections.fetching import computed, per_chunk
from phasedask.engine.trace import Trace
from phasedask.errors import InputError, bad_element, type_name
from phasedask.framework.result import Result
from phasedask.inputs import arrays, checks
from phasedask.structures.bits import unsigned
from phasedask.structures.csr import group_by_source
from phasedask.structures.jit import Array, as_input, frozen, inline, kernel

_WORD = 32  # bits that are written at a time; an inverted code has no more that are not 0
_PEEK = 11  # bits that one look-up decodes


class _Tables(NamedTuple):
    lengths: Array
    inverted: Array  # by symbol
    symbols: Array  # in the order of their codes
    ends: Array  # by depth: where its symbols end in that order
    inner: Array  # by depth: how many nodes are not leaves
    peeked: Array  # for the next `_PEEK` bits: the depth that they reach, and the node there


@dataclass(frozen=True, eq=False, repr=False)
class HuffmanCode(Result, index="symbol", columns={"length": "lengths", "code": "_spelt"}):
    """The result of `huffman`. Its table has the columns `length` and `code`.

    If the lengths lie on a cluster, `codes`, `encode` and `decode` fetch them.

    Attributes
    ----------
    lengths
        The number of bits in each symbol's code, or 0 if it has none.
    cost
        The sum of each frequency times its length.
    trace
        The record of the run.
    """

    lengths: Array
    cost: int | float
    trace: Trace

    def __post_init__(self) -> None:
        if not is_collection(self.lengths):
            self.lengths.flags.writeable = False  # the kernels trust them

    @property
    def codes(self) -> Sequence[str]:
        """Each symbol's code in 0s and 1s, canonical as in RFC 1951. They are spelt when read."""
        return _Codes(self._tables)

    def encode(self, symbols: Any) -> bytes:
        """Join the symbols' codes, from the high bit of each byte, and fill the last with 0s.

        `symbols` is a sequence of integers, or bytes.

        Examples
        --------
        >>> import phasedask as ph
        >>> ph.huffman([2, 1, 1]).encode([2, 0, 1]).hex()
        'd0'
        """
        text = self._checked_symbols(symbols)
        bits, stop = _measure(self._tables.lengths, text)
        if stop < len(text):
            raise bad_element("symbols", stop, f"is {text[stop]}, which has no code")
        words = np.empty(bits // _WORD + 1, np.uint32)
        _encode(self._tables, text, words)
        return words.astype(">u4").view(np.uint8)[: -(-bits // 8)].tobytes()

    def decode(self, data: Any, count: int) -> Array:
        """The `count` symbols that `encode` made into these bytes.

        Data is refused unless it is exactly that many codes, filled up with 0s. Other damage can
        spell a valid message, so keep a checksum beside data that may be damaged.

        Examples
        --------
        >>> import phasedask as ph
        >>> ph.huffman([2, 1, 1]).decode(bytes.fromhex("d0"), 3)
        array([2, 0, 1])
        """
        count = checks.whole_number(count, "count", least=0)
        packed = _as_bytes(data)
        if count > 8 * len(packed):
            raise InputError(f"data is too short: {len(packed):,} bytes for {count:,} symbols")
        symbols = np.empty(count, np.int64)
        # A few spare bytes let the decoder look ahead without a test.
        padded = np.concatenate([packed, np.zeros(len(self._tables.inner) // 8 + 8, np.uint8)])
        decoded, bits = _decode(self._tables, padded, 8 * len(packed), symbols)
        if bits > 8 * len(packed):
            raise InputError(f"data is too short: it ends after {decoded:,} of {count:,} symbols")
        if decoded < count:
            raise InputError(f"data is damaged: no code begins at bit {bits:,}")
        if len(packed) > -(-bits // 8) or (bits % 8 and packed[-1] & (255 >> bits % 8)):
            raise InputError(
                f"data is damaged: more follows the {count:,} symbols, at bit {bits:,}"
            )
        return symbols

    @property
    def _spelt(self) -> Array:
        counts = self._counts_by_chunk
        firsts = [0] * counts.shape[1]  # the first code of each length
        for length in range(2, len(firsts)):
            firsts[length] = 2 * (firsts[length - 1] + int(counts[:, length - 1].sum()))
        starts = np.array(firsts, object) + (counts.cumsum(axis=0) - counts).astype(object)
        return map_chunks(
            self.lengths, [partial(_spell, start.tolist()) for start in starts], object
        )

    def __repr__(self) -> str:
        counts = self._counts_by_chunk.sum(axis=0)
        used, longest = counts[1:].sum(), len(counts) - 1
        return f"HuffmanCode(cost={self.cost}, {used} codes of up to {longest} bits)"

    @cached_property
    def _counts_by_chunk(self) -> Array:
        """Of the codes of each length."""
        found = per_chunk(self.lengths, np.bincount)
        return np.array(
            [np.pad(counts, (0, max(1, *map(len, found)) - len(counts))) for counts in found]
        )

    @cached_property
    def _tables(self) -> _Tables:
        return _tables_for(frozen(np.array(computed(self.lengths))))

    def _checked_symbols(self, symbols: Any) -> Array:
        if isinstance(symbols, bytes | bytearray):
            symbols = np.frombuffer(symbols, np.uint8)
        text = arrays.vector(symbols, "symbols", times=False)
        if len(text) and not arrays.all_whole(text):
            raise InputError(f"symbols must be integers, not {text.dtype}")
        if len(text) and (text.min() < 0 or text.max() >= len(self.lengths)):
            unknown = (text < 0) | (text >= len(self.lengths))
            arrays.refuse_where(unknown, text, "symbols", "which has no code")
        return as_input(text, np.int32)


class _Codes(Sequence[str]):
    def __init__(self, tables: _Tables) -> None:
        self._lengths, self._inverted = tables.lengths, tables.inverted

    def __len__(self) -> int:
        return len(self._lengths)

    @overload
    def __getitem__(self, symbol: int) -> str: ...
    @overload
    def __getitem__(self, symbol: slice) -> list[str]: ...
    def __getitem__(self, symbol: int | slice) -> str | list[str]:
        if isinstance(symbol, slice):
            return [self[each] for each in range(len(self))[symbol]]
        length = int(self._lengths[symbol])
        return f"{(2 << length) - 1 - int(self._inverted[symbol]):b}"[1:]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, list | tuple | _Codes) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(self[:20])[:-1] + (", ...]" if len(self) > 20 else "]")


def _spell(following: list[int], lengths: Array) -> Array:
    """The codes of a run of symbols, where `following` holds the next code of each length."""
    codes, following = np.full(len(lengths), "", object), following.copy()
    for symbol, length in enumerate(lengths.tolist()):
        if length:
            codes[symbol] = f"{following[length]:0{length}b}"
            following[length] += 1
    return codes


def _as_bytes(data: Any) -> Array:
    try:
        view = memoryview(data)
    except (TypeError, ValueError):
        raise InputError(f"data must be bytes, not {type_name(data)}") from None
    if view.itemsize != 1:
        raise InputError(f"data must be bytes, not items of {view.itemsize} bytes each")
    return np.frombuffer(view if view.c_contiguous else view.tobytes(), np.uint8)


def _tables_for(lengths: Array) -> _Tables:
    depths = int(lengths.max(initial=1)) + 1
    bounds, symbols = group_by_source(lengths, depths)
    inner = np.ones(depths, np.int64)
    for depth in range(1, depths):
        inner[depth] = 2 * inner[depth - 1] - (bounds[depth + 1] - bounds[depth])
    inverted = np.empty(len(lengths), np.int64)
    inverted[symbols] = np.repeat(inner + bounds[1:] - 1, np.diff(bounds)) - np.arange(len(lengths))
    inverted[lengths == 0] = 0
    patterns = np.arange(1 << _PEEK)[::-1]
    peeked = np.zeros((len(patterns), 2), np.int64)
    for depth in range(1, min(depths, _PEEK + 1)):
        goes_on = peeked[:, 1] < inner[peeked[:, 0]]
        peeked[goes_on, 0], peeked[goes_on, 1] = depth, patterns[goes_on] >> (_PEEK - depth)
    return _Tables(lengths, inverted, symbols, bounds[1:], inner, peeked)


@kernel
def _measure(lengths: Array, text: Array) -> tuple[int, int]:
    """The bits that the text takes, and where its first symbol without a code is."""
    bits = 0
    for i in range(len(text)):
        if lengths[unsigned(text[i])] == 0:
            return bits, i
        bits += lengths[unsigned(text[i])]
    return bits, len(text)


@kernel
def _encode(tables: _Tables, text: Array, words: Array) -> None:
    held, count, written = 0, 0, 0
    for symbol in text:
        length = tables.lengths[unsigned(symbol)]
        while length:
            taken = (length - 1) % _WORD + 1
            length -= taken
            piece = tables.inverted[unsigned(symbol)] if length == 0 else 0
            held, count = held << taken | piece, count + taken
            words[unsigned(written)] = ~held >> (count % _WORD)  # kept only once it is full
            written, count = written + count // _WORD, count % _WORD
    words[written] = ~held << (_WORD - count)


@kernel
def _decode(tables: _Tables, data: Array, bits: int, symbols: Array) -> tuple[int, int]:
    """Returns how many symbols it found, and the bit at which it stopped."""
    position = 0
    for i in range(len(symbols)):
        pattern = _bits_at(data, position, _PEEK)
        depth, node = tables.peeked[pattern, 0], tables.peeked[pattern, 1]
        while node < tables.inner[depth]:
            if depth + 1 == len(tables.inner):  # only a lone symbol leaves a code unused
                return i, position
            depth, node = depth + 1, 2 * node + 1 - _bits_at(data, position + depth, 1)
        position += depth
        if position > bits:
            return i, position
        symbols[i] = tables.symbols[tables.ends[depth] - 1 - (node - tables.inner[depth])]
    return len(symbols), position


@inline
def _bits_at(data: Array, position: int, count: int) -> int:
    window = 0
    for byte in range(3):
        window = window << 8 | data[unsigned((position >> 3) + byte)]
    return window >> (24 - count - (position & 7)) & ((1 << count) - 1)
