"""Checked edges, whatever form they came in, as compressed sparse rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from operator import length_hint
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.threads import least_of, thread_map
from phasedask.errors import InputError, type_name
from phasedask.graph.coding import coded, listed_labels, positions_in, sorted_labels
from phasedask.graph.grouping import Pairs, group_arcs
from phasedask.graph.labels import Labels
from phasedask.inputs import arrays, indexes
from phasedask.inputs.containers import EXACT_INTEGERS
from phasedask.structures.csr import Arcs
from phasedask.structures.jit import Array


class Weights(NamedTuple):
    values: Array | None  # float64; None if every edge weighs 1
    whole: bool  # they were integers
    negative: str | None  # the first that is, in words


@dataclass(frozen=True)
class Edges:
    """An undirected edge is an arc in each direction. Parallel edges are all kept."""

    labels: Labels
    arcs: Arcs
    directed: bool
    whole: bool
    negative: str | None
    simple: dict[bool, Arcs] = field(default_factory=dict)  # what `simple_arcs` has found
    # Undirected: how many of each row's arcs, which come first, point as their edges were given.
    given: Array | None = None


def check_weights(weights: Any, describe: Callable[[int], str]) -> Weights:
    """`describe(i)` names edge i for the user."""
    if weights is None:
        return Weights(None, True, None)
    if not (type(weights) is np.ndarray and weights.ndim == 1 and weights.dtype.kind in "biuf"):
        weights = arrays.vector(weights, "weights", times=False)
    whole = arrays.all_whole(weights)
    try:
        values = weights.astype(np.float64, copy=False)
    except OverflowError:
        raise InputError(f"{describe(int(abs(weights).argmax()))} is too heavy") from None
    least = least_of(values)
    negative = None
    if np.isnan(least):
        raise InputError(f"{describe(int(np.isnan(values).argmax()))} has weight NaN")
    if least < 0:
        first = int((values < 0).argmax())
        negative = f"{describe(first)} has the negative weight {weights[first]}"
    if whole and max(values.max(initial=0), -least) >= EXACT_INTEGERS:
        # 2**53 + 1 has been rounded toward 0, and would pass for exact.
        edge = np.flatnonzero(np.abs(values) == EXACT_INTEGERS)
        rounded = edge[weights[edge] % 2 == 1]
        values[rounded] += 2 * np.sign(values[rounded])
    return Weights(values, whole, negative)


def from_labels(
    u: Any,
    v: Any,
    weights: Any,
    directed: bool,
    nodes: Any = None,
    *,
    names: tuple[str, str] = ("u", "v"),
    place: Callable[[int], str] = "position {}".format,
) -> Edges:
    indexes.compare_columns(u=u, v=v, weights=weights)
    columns = zip((u, v), names, strict=True)
    u, v = thread_map(lambda column: coded(*column), columns, work=length_hint(u))
    if u.length != v.length:
        raise InputError(f"{names[0]} has {u.length} elements, but {names[1]} has {v.length}")
    if weights is not None:
        if not hasattr(weights, "__len__") or getattr(weights, "ndim", 1) == 0:
            raise InputError(f"weights must be a sequence, not {type_name(weights)}")
        if len(weights) != u.length:
            raise InputError(f"weights has {len(weights)} elements, but {names[0]} has {u.length}")
    if nodes is None:
        labels, sources, targets = sorted_labels(u, v)
    else:
        labels = listed_labels(nodes)
        sources, targets = positions_in(labels, u, names[0]), positions_in(labels, v, names[1])
    return from_positions(labels, sources, targets, weights, directed, place)


def from_positions(
    labels: Labels,
    sources: Array,
    targets: Array,
    weights: Any,
    directed: bool,
    place: Callable[[int], str] | None = None,
) -> Edges:
    """Edges between positions that are known to lie in range."""

    def describe(edge: int) -> str:
        ends = f"the edge from {labels[sources[edge]]!r} to {labels[targets[edge]]!r}"
        return ends if place is None else f"{ends} ({place(edge)})"

    values, whole, negative = check_weights(weights, describe)
    blocks = [given := Pairs(sources, targets, values)]
    blocks += [] if directed else [given.reversed(is_mirror=True)]
    arcs, counts = group_arcs(blocks, len(labels), values is not None)
    return Edges(labels, arcs, directed, whole, negative, given=None if directed else counts)


def from_arcs(
    labels: Labels, arcs: Arcs, directed: bool, whole: bool, given: Array | None = None
) -> Edges:
    """From rows whose targets are known to lie in range."""

    def describe(arc: int) -> str:
        source = int(arcs.offsets.searchsorted(arc, "right")) - 1
        return f"the edge from {labels[source]!r} to {labels[arcs.targets[arc]]!r}"

    negative = check_weights(arcs.weights, describe).negative if arcs.weight_step else None
    return Edges(labels, arcs, directed, whole, negative, given=given)
