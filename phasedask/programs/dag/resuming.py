"""Whether an earlier result is for the same graph. It keeps hashes of the arcs to tell."""

import weakref
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.collections.fetching import computed
from phasedask.engine.threads import thread_map
from phasedask.errors import InputError, notice, type_name
from phasedask.graph.counting import of_each_piece
from phasedask.graph.graph import OpenGraph
from phasedask.graph.labels import Labels
from phasedask.graph.sharding import GraphPiece, whole_targets
from phasedask.graph.simple import runs_of
from phasedask.programs.evaluation import Evaluation
from phasedask.structures.bits import as_bits, scramble, unsigned
from phasedask.structures.csr import Arcs, weight_of
from phasedask.structures.jit import kernel

_MIXER = 0x2545F4914F6CDD1D  # stored results hold hashes, so these must never change


class Seal(NamedTuple):
    """Sums over the arcs, so that their order does not count."""

    ends: int
    weights: int | None  # if the function gets them


_seals = weakref.WeakKeyDictionary[Any, dict[bool, Seal]]()  # by a graph's edges or kept shards


def seal_of(graph: OpenGraph, weighted: bool) -> Seal:
    known = _seals.setdefault(graph.store or graph.origin, {})
    if weighted not in known:
        parts = of_each_piece("seal-graph", _hashes_of, graph.arcs(), graph.runner, weighted)
        ends, weights = np.concatenate(parts).sum(axis=0).tolist()
        known[weighted] = Seal(ends, weights if weighted else None)
    return known[weighted]


def check_resumable(resume: Any, labels: Labels, seal: Seal, dtype: np.dtype[Any]) -> None:
    if not isinstance(resume, Evaluation):
        raise InputError(f"resume must be a result of run_dag, not {type_name(resume)}")
    if not _are_same(resume._labels, labels) or resume._seal not in (None, seal.ends):
        raise InputError("resume is the result for a graph with other nodes or edges; leave it out")
    if len({resume._weights_seal, seal.weights} - {None}) > 1:
        raise InputError("resume is the result for a graph with other weights; leave it out")
    if not np.can_cast(resume.values.dtype, dtype):
        raise InputError(f"resume has values of {resume.values.dtype}, but dtype is {dtype}")
    if resume._seal is None or (resume._weights_seal is None and seal.weights is not None):
        what = "edges" if resume._seal is None else "weights"
        notice(f"resume has no record of its graph's {what}; leave it out if they have changed")


def _are_same(one: Labels, other: Labels) -> bool:
    if one is other or len(one) != len(other):
        return one is other
    return bool(computed((one.array == other.array).all()))


def _hashes_of(weighted: bool, piece: GraphPiece) -> Any:
    arcs, shift = whole_targets(piece), int(piece.bounds[piece.shard])
    return np.array(thread_map(lambda run: _hashes(arcs, *run, shift, weighted), runs_of(arcs)))


@kernel
def _hashes(arcs: Arcs, first: int, end: int, shift: int, weighted: bool) -> tuple[int, int]:
    ends, weights = 0, 0
    for node in range(first, end):
        for arc in range(arcs.offsets[node], arcs.offsets[node + 1]):
            word = ((shift + node) << 32 | arcs.targets[unsigned(arc)]) * _MIXER
            ends += word ^ word >> 29
            if weighted:
                weights += scramble(word, as_bits(weight_of(arcs, arc)))
    return ends * _MIXER, weights
