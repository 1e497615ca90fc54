"""Arcs in compressed sparse rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phasedask.structures.bits import unsigned
from phasedask.structures.jit import Array, as_input, inline, kernel, pasted
from phasedask.structures.search_index import lower_bound


class Arcs(NamedTuple):
    """Vertex v has the arcs from `offsets[v]` up to `offsets[v + 1]`."""

    offsets: Array
    targets: Array
    weights: Array
    weight_step: int  # 0 if every arc has `weights[0]`, else 1


def make_arcs(
    offsets: Array, targets: Array, weights: Array | None, *, uniform: bool = False
) -> Arcs:
    """Arcs of the one type that kernels are compiled for, copying only what has another.

    `uniform` gives every arc `weights[0]`. Without weights, that is 1.
    """
    return Arcs(
        as_input(offsets, np.int64),
        as_input(targets, np.int32),
        as_input(np.ones(1) if weights is None else weights, np.float64),
        0 if uniform or weights is None else 1,
    )


def some_arcs(arcs: Arcs, offsets: Array, kept: slice | Array) -> Arcs:
    """The `kept` arcs, under new offsets."""
    uniform = not arcs.weight_step
    weights = arcs.weights if uniform else arcs.weights[kept]
    return make_arcs(offsets, arcs.targets[kept], weights, uniform=uniform)


def concatenated(parts: Sequence[Arcs]) -> Arcs:
    """The vertices of all parts, one part after another. Targets stay as they are."""
    offsets = np.cumsum(np.concatenate([[0], *(np.diff(part.offsets) for part in parts)]))
    uniform = not parts[0].weight_step
    weights = parts[0].weights if uniform else np.concatenate([part.weights for part in parts])
    targets = np.concatenate([part.targets for part in parts])
    return make_arcs(offsets, targets, weights, uniform=uniform)


@inline
def weight_of(arcs: Arcs, arc: int) -> float:
    return arcs.weights[unsigned(arc * arcs.weight_step)]


@inline
def degree(arcs: Arcs, vertex: int) -> int:
    return arcs.offsets[unsigned(vertex + 1)] - arcs.offsets[unsigned(vertex)]


@pasted
def row(arcs: Arcs, vertex: int) -> Array:
    return arcs.targets[unsigned(arcs.offsets[vertex]) : unsigned(arcs.offsets[vertex + 1])]


@inline
def owner_of(arcs: Arcs, arc: int) -> int:
    """The vertex that an arc leaves."""
    return lower_bound(arcs.offsets, 0, len(arcs.offsets), arc + 1) - 1


def sources_of(arcs: Arcs) -> Array:
    """The vertex that each arc leaves."""
    return np.repeat(np.arange(len(arcs.offsets) - 1, dtype=np.int32), np.diff(arcs.offsets))


def from_pairs(sources: Array, targets: Array, vertices: int) -> Arcs:
    """Arcs without weights. Those of one source keep their order."""
    offsets, grouped = np.zeros(vertices + 2, np.int64), np.empty(len(sources), np.int32)
    _group_targets(as_input(sources, np.int32), as_input(targets, np.int32), offsets, grouped)
    return make_arcs(offsets[:-1], grouped, None)


def group_by_source(sources: Array, vertices: int) -> tuple[Array, Array]:
    """(offsets, order) that sort arcs stably by their sources, all of which lie in range."""
    offsets = np.zeros(vertices + 2, np.int64)
    order = np.empty(len(sources), np.int64)
    _counting_sort(as_input(sources, np.int32), offsets, order)
    return offsets[:-1], order


@inline
def _find_starts(sources: Array, offsets: Array) -> None:
    """`offsets[v + 1]` becomes the start of row v. As its cursor, it then moves to the end."""
    for source in sources:
        offsets[unsigned(source + 2)] += 1
    for vertex in range(2, len(offsets)):
        offsets[vertex] += offsets[vertex - 1]


@inline
def _claim(offsets: Array, source: int) -> int:
    slot = offsets[unsigned(source + 1)]
    offsets[unsigned(source + 1)] = slot + 1
    return slot


@kernel
def _counting_sort(sources: Array, offsets: Array, order: Array) -> None:
    _find_starts(sources, offsets)
    for arc in range(len(sources)):
        order[unsigned(_claim(offsets, sources[arc]))] = arc


@kernel
def _group_targets(sources: Array, targets: Array, offsets: Array, grouped: Array) -> None:
    _find_starts(sources, offsets)
    for arc in range(len(sources)):
        grouped[unsigned(_claim(offsets, sources[arc]))] = targets[arc]
