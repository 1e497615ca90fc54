"""The order of the vertices, as each one's turn."""

from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.collections.fetching import computed
from phasedask.engine.threads import difference, shares, thread_map
from phasedask.errors import InputError, bad_element
from phasedask.graph.coding import label_vector
from phasedask.graph.labels import Labels
from phasedask.inputs import arrays, checks
from phasedask.structures.csr import Arcs, from_pairs
from phasedask.structures.jit import Array
from phasedask.structures.scatter import scatter
from phasedask.structures.shuffle import shuffle_places


class Order(NamedTuple):
    """Turns are listed, or shuffled by a seed, or else the positions themselves."""

    vertices: int
    seed: int | None = None
    turns: Array | None = None
    listed: Array | None = None  # the inverse of `turns`, until that is cut into parts
    by_degree: bool = False  # the shards have yet to find the turns, largest first

    @property
    def is_natural(self) -> bool:
        return self.seed is None and self.turns is None and not self.by_degree

    def part(self, first: int, end: int) -> "Order":
        if self.turns is None or end - first == self.vertices:
            return self
        return self._replace(turns=self.turns[first:end], listed=None)

    def turns_of(self, positions: Array) -> Array:
        """For an order that is not listed. The array is reused."""
        if self.seed is not None:
            shuffle_places(positions, self.vertices, self.seed)
        return positions

    def all_turns(self) -> Array:
        is_listed = self.turns is not None
        return (
            np.array(self.turns)
            if is_listed
            else self.turns_of(np.arange(self.vertices, dtype="i4"))
        )


def vertex_order(order: Any, seed: Any, labels: Labels, arcs: Arcs | None) -> Order:
    """`arcs` are None if they are not in this process."""
    count, seed = len(labels), checks.seed(seed)
    if not isinstance(order, str):
        return _from_labels(computed(order), labels)
    checks.choice(order, "order", ("random", "natural", "largest_first"))
    if order != "largest_first":
        return Order(count, seed if order == "random" else None)
    if arcs is None:
        return Order(count, by_degree=True)
    degrees = difference(arcs.offsets[1:], arcs.offsets[:-1], np.int32)
    most = int(degrees.max(initial=0))
    listed = from_pairs(most - degrees, np.arange(count, dtype=np.int32), most + 1).targets.copy()
    return Order(count, None, inverse(listed), listed)


def _from_labels(order: Any, labels: Labels) -> Order:
    if isinstance(order, set | frozenset):
        raise InputError("order must be a sequence of labels, and a set has no order")
    listed = labels.positions(label_vector(order, "order"), "order").astype(np.int32)
    turns = inverse(listed, len(labels))
    if len(listed) != len(labels) or turns.min(initial=0) < 0:
        firsts = np.unique(listed, return_index=True)[1]
        if len(firsts) < len(listed):
            again = arrays.mask_of(firsts, len(listed)).argmin()
            raise bad_element("order", again, f"repeats the vertex {labels[listed[again]]!r}")
        raise InputError(f"order misses the vertex {labels[int(turns.argmin())]!r}")
    return Order(len(labels), None, turns, listed)


def inverse(places: Array, count: int | None = None) -> Array:
    """Where each number below `count` stands in `places`, or -1."""
    found = np.full(len(places) if count is None else count, -1, np.int32)

    def fill(cut: slice) -> None:
        scatter(np.arange(cut.start, cut.stop, dtype=np.int32), places[cut], found)

    thread_map(fill, shares(len(places)))
    return found
