"""The order of the edges, as a key for each. Equal keys go in natural order."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.collections.fetching import computed
from phasedask.errors import InputError, bad_element, type_name
from phasedask.graph.coding import label_vector
from phasedask.graph.edges import Edges
from phasedask.graph.graph import OpenGraph
from phasedask.graph.labels import Labels
from phasedask.graph.simple import simple_arcs
from phasedask.graph.sources import ArcSource, Form, LocalArcs
from phasedask.inputs import checks
from phasedask.structures.bits import INT64_MAX, as_bits, scramble
from phasedask.structures.csr import Arcs, make_arcs, sources_of, weight_of
from phasedask.structures.jit import Array, frozen, inline, kernel

HALF = 32  # an edge's name is lower end << HALF | higher end, so names rise in natural order
BY_WEIGHT = -1


class EdgeOrder(NamedTuple):
    """By a seeded hash, or else by falling weight."""

    seed: int | None
    whole: bool = False  # the weights were integers
    is_natural: bool = False

    def check(self, arcs: Arcs) -> None:
        if self.whole and max(arcs.weights.max(initial=0), -arcs.weights.min(initial=0)) > 2**53:
            raise InputError(
                "an integer weight passes 2**53, where float64 rounds integers and ties them; "
                "give the weights as floats to accept that"
            )

    @property
    def salt(self) -> int:
        """As `key_of` takes the order."""
        return BY_WEIGHT if self.seed is None else _salt_of(self.seed)

    def keys(self, arcs: Arcs, which: Array, names: Array) -> Array:
        """Of these arcs, whose edges have these names."""
        _find_keys(arcs, frozen(which), frozen(names), self.salt, keys := np.empty_like(names))
        return keys

    def ends_in_order(self, source: ArcSource) -> Array:
        """A row for each edge of a graph in this process."""
        assert source.here is not None
        lower, higher = sources_of(source.here), source.here.targets
        which = np.flatnonzero(lower < higher)
        names = names_of(lower[which], higher[which])
        which = which[np.lexsort((names, self.keys(source.here, which, names)))]
        return np.c_[lower[which], higher[which]]


def names_of(one: Array, other: Array) -> Array:
    return np.minimum(one, other).astype(np.int64) << HALF | np.maximum(one, other)


def edge_order(order: Any, seed: Any, graph: OpenGraph) -> tuple[ArcSource, EdgeOrder]:
    """The simple graph's arcs, with the weights that the order goes by."""
    seed = checks.seed(seed)
    if not isinstance(order, str):
        if graph.origin.is_collection:
            raise InputError(
                "order cannot list the edges of a Dask collection; give them falling weights, "
                "and use order='heaviest'"
            )
        return LocalArcs(_from_pairs(computed(order), graph.origin.edges)), EdgeOrder(None)
    checks.choice(order, "order", ("random", "natural", "heaviest"))
    arcs = graph.arcs(Form(simple=True, weighted=order == "heaviest"))
    return arcs, EdgeOrder(seed if order == "random" else None, graph.whole, order == "natural")


def _from_pairs(order: Any, edges: Edges) -> Arcs:
    """An edge may be listed as often as the graph holds it, and its first place counts."""
    listed, labels = _listed_names(order, edges.labels), edges.labels
    sources, targets = sources_of(edges.arcs), edges.arcs.targets
    held = names_of(sources, targets)
    held = np.sort(held if edges.directed else held[sources <= targets])
    places = np.argsort(listed, kind="stable")
    names = listed[places]
    allowed = held.searchsorted(names, "right") - held.searchsorted(names)
    if (too_many := np.arange(len(names)) - names.searchsorted(names) >= allowed).any():
        first = places[too_many].min()
        shown, is_known = _shown(listed[first], labels), allowed[places == first].all()
        problem = f"repeats the edge {shown}" if is_known else f"is {shown}, which is not an edge"
        raise bad_element("order", first, problem)
    arcs = simple_arcs(edges, weighted=False)
    wanted = names_of(sources_of(arcs), arcs.targets)
    found = names.searchsorted(wanted)
    if (missing := np.append(names, -1)[found] != wanted).any():
        raise InputError(f"order misses the edge {_shown(wanted[missing.argmax()], labels)}")
    return make_arcs(arcs.offsets, arcs.targets, -places[found])


def _listed_names(order: Any, labels: Labels) -> Array:
    if isinstance(order, set | frozenset) or not hasattr(order, "__iter__"):
        raise InputError(f"order must be a sequence of label pairs, not {type_name(order)}")
    if getattr(order, "ndim", None) == 2 and order.shape[1] == 2:
        table = getattr(order, "iloc", order)
        ends = table[:, 0], table[:, 1]
    else:
        pairs = list(order)
        for place, pair in enumerate(pairs):
            if (
                isinstance(pair, str)
                or not isinstance(pair, Sequence | np.ndarray)
                or len(pair) != 2
            ):
                raise bad_element("order", place, f"is {pair!r}, not a pair of labels")
        ends = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    return names_of(*(labels.positions(label_vector(end, "order"), "order") for end in ends))


def _shown(name: int, labels: Labels) -> str:
    return repr(tuple(labels[end] for end in divmod(int(name), 1 << HALF)))


@inline
def key_of(arcs: Arcs, arc: int, name: int, salt: int) -> int:
    if salt != BY_WEIGHT:
        return scramble(salt, name)
    bits = as_bits(weight_of(arcs, arc) + 0.0)  # turns -0.0 into 0.0
    return ~(bits ^ (bits >> 63 & INT64_MAX))  # the bits of negative floats order backwards


@kernel
def _salt_of(seed: int) -> int:
    return scramble(seed, 0)


@kernel
def _find_keys(arcs: Arcs, which: Array, names: Array, salt: int, keys: Array) -> None:
    for i in range(len(keys)):
        keys[i] = key_of(arcs, which[i], names[i], salt)
