"""Edges from SciPy, NetworkX and frames."""

from collections.abc import Hashable, Mapping, Set
from typing import Any

import numpy as np

from phasedask.engine.threads import shares, thread_map
from phasedask.errors import InputError, notice, type_name
from phasedask.graph.coding import factorize, listed_labels
from phasedask.graph.edges import Edges, check_weights, from_labels, from_positions
from phasedask.graph.labels import Labels
from phasedask.inputs import arrays, containers
from phasedask.structures.csr import make_arcs
from phasedask.structures.jit import Array


def from_scipy(matrix: Any, directed: bool, *, borrow: bool) -> Edges:
    """With `borrow`, the result may share the matrix's arrays, and must not outlive the call."""
    import scipy.sparse

    if not scipy.sparse.issparse(matrix):
        raise InputError(f"matrix must be a SciPy sparse array, not {type_name(matrix)}")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"matrix must be square to be a graph, but has shape {matrix.shape}")
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"matrix must hold real numbers, not {matrix.dtype}")
    labels = Labels(range(matrix.shape[0]))
    if matrix.format not in ("csr", "csc"):
        entries = stored_entries(matrix)
        if not len(entries.row) == len(entries.col) == len(entries.data):
            raise InputError("matrix.row, matrix.col and matrix.data differ in length")
        _check_range(entries.row, len(labels), "matrix.row")
        _check_range(entries.col, len(labels), "matrix.col")
        return from_positions(labels, entries.row, entries.col, entries.data, directed)
    offsets, minors, data = _compressed(matrix)
    if matrix.format == "csr" and (directed or _is_symmetric(matrix)):

        def describe(arc: int) -> str:
            return f"the edge from {offsets.searchsorted(arc, 'right') - 1} to {minors[arc]}"

        values, whole, negative = check_weights(data, describe)
        if not borrow:
            offsets, minors, values = offsets.copy(), minors.copy(), np.array(values)
        return Edges(labels, make_arcs(offsets, minors, values), directed, whole, negative)
    majors = np.repeat(np.arange(len(labels), dtype=np.int32), np.diff(offsets))
    sources, targets = (majors, minors) if matrix.format == "csr" else (minors, majors)
    return from_positions(labels, sources, targets, data, directed)


def stored_entries(matrix: Any) -> Any:
    """As COO, with repeated entries apart. The zeros that fill up BSR's blocks are no entries."""
    entries = matrix.tocoo()
    if matrix.format == "bsr" and tuple(matrix.blocksize) != (1, 1):
        entries = entries.copy()
        entries.eliminate_zeros()
    return entries


def from_networkx(graph: Any, weight: Any) -> Edges:
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(f"G must be a NetworkX graph, not {type_name(graph)}")
    if callable(weight):
        raise InputError("weight must name an edge attribute; store a function's values in one")
    if isinstance(weight, bool) or not isinstance(weight, Hashable):
        raise InputError(f"weight must name an edge attribute, or be None for none, not {weight!r}")
    position = {node: number for number, node in enumerate(graph)}
    edges = list(graph.edges(data=False if weight is None else weight, default=1))
    sources = np.array([position[edge[0]] for edge in edges], np.int32)
    targets = np.array([position[edge[1]] for edge in edges], np.int32)
    weights = None
    if (
        weight not in (None, "weight")
        and edges
        and not any(weight in attributes for *_, attributes in graph.edges(data=True))
    ):
        found = ", ".join(map(repr, next(iter(graph.edges(data=True)))[-1])) or "no attribute"
        notice(f"no edge has the attribute {weight!r}, so each weighs 1; the first has {found}")
    if weight is not None:
        try:
            weights = arrays.vector([edge[2] for edge in edges], "weights", times=False)
        except InputError:
            u, v, value = next(edge for edge in edges if not arrays.is_number(edge[2]))
            raise InputError(
                f"the edge from {u!r} to {v!r} has {weight!r} = {value!r}, which is not a number"
            ) from None
    return from_positions(listed_labels(graph), sources, targets, weights, graph.is_directed())


def from_needs(needs: Mapping[Any, Any], *, weighted: bool) -> Edges:
    """An edge to each key from all that it needs, as `graphlib` has it. The keys come first."""
    sources, targets, weights = list[Any](), list[Any](), list[Any]()
    for node, needed in needs.items():
        if not np.iterable(needed) or (isinstance(needed, str | bytes) and len(needed) > 1):
            raise InputError(f"dag[{node!r}] must list the nodes that it needs, not {needed!r:.40}")
        # The order of a set differs from one process to the next.
        listed = sorted(needed, key=repr) if isinstance(needed, Set) else list(needed)
        sources += listed
        targets += [node] * len(listed)
        weights += needed.values() if isinstance(needed, Mapping) else [1] * len(listed)
    codes, nodes = factorize(np.fromiter([*needs, *sources, *targets], object), "the nodes of dag")
    u, v = np.split(codes[len(needs) :].astype(np.int32), 2)
    return from_positions(listed_labels(nodes), u, v, weights if weighted else None, True)


def find_column(names: list[Any], name: Any) -> int:
    # False equals 0, so it would pass for a column of that name.
    found = [
        i
        for i, candidate in enumerate(names)
        if isinstance(candidate, bool) == isinstance(name, bool) and candidate == name
    ]
    if len(found) != 1:
        listed = ", ".join(map(repr, names))
        raise InputError(f"frame has {len(found) or 'no'} columns named {name!r}; it has {listed}")
    return found[0]


def from_frame(frame: Any, source: Any, target: Any, weight: Any, directed: bool) -> Edges:
    if (found := containers.frame_columns(frame)) is None:
        kinds = "a pandas DataFrame, a Dask one or an Arrow table, such as a polars DataFrame"
        raise InputError(f"frame must be {kinds}, not {type_name(frame)}")
    names, columns = found[0], list(found[1])
    for level, name in enumerate(frame.index.names if hasattr(frame, "iloc") else ()):
        if name is not None and name not in names:
            names, columns = [*names, name], [*columns, frame.index.get_level_values(level)]
    u, v = (columns[find_column(names, name)] for name in (source, target))
    weights = None
    if weight is not None:
        weights = columns[find_column(names, weight)]
        weights = arrays.vector(weights, f"frame[{weight!r}]", times=False)
    return from_labels(u, v, weights, directed, names=(f"frame[{source!r}]", f"frame[{target!r}]"))


def with_named_columns(frame: Any, *names: Any) -> Any:
    """A Dask DataFrame that has each of these as one column, though it may have been its index."""
    if any(name in frame._meta.index.names and name not in frame.columns for name in names):
        frame = frame.reset_index()
    for name in names:
        find_column(list(frame.columns), name)
    return frame


def _compressed(matrix: Any) -> tuple[Array, Array, Array]:
    """A CSR or CSC matrix's arrays. SciPy does not check them in full, and users may edit them."""
    offsets, count = matrix.indptr, matrix.shape[0]
    if len(offsets) != count + 1 or offsets.dtype.kind != "i" or offsets[0] != 0:
        raise InputError(f"matrix.indptr must be {count + 1} integers that start with 0")
    if (falling := offsets[1:] < offsets[:-1]).any():
        raise InputError(f"matrix.indptr[{falling.argmax() + 1}] is less than the one before")
    entries = offsets[-1]
    if entries > min(len(matrix.indices), len(matrix.data)):
        raise InputError(f"matrix.indptr ends at {entries}, past the end of the matrix's entries")
    _check_range(matrix.indices[:entries], count, "matrix.indices")
    return offsets, matrix.indices[:entries], matrix.data[:entries]


def _check_range(indices: Array, count: int, name: str) -> None:
    if indices.dtype not in (np.int32, np.int64):
        raise InputError(f"{name} must be int32 or int64, not {indices.dtype}")
    # Read without a sign, a negative index is huge, so one pass checks both ends.
    outside = indices.view(f"u{indices.itemsize}")
    highest = thread_map(lambda cut: outside[cut].max(initial=0), shares(len(outside)))
    if len(indices) and max(highest) >= count:
        first = int((outside >= count).argmax())
        raise InputError(f"{name}[{first}] is {indices[first]}, outside 0 to {count - 1}")


def _is_symmetric(matrix: Any) -> bool:
    """Whether both directions are stored already, in the same order."""
    mirrored = matrix.tocsc()
    parts = ("indptr", "indices", "data")
    return all(np.array_equal(getattr(matrix, part), getattr(mirrored, part)) for part in parts)
