"""The default: sweep the order, in a number of rounds that does not depend on its depth.

One shard's threads sweep the whole order. Several shards cut it into bands with equal shares of the
arcs, and take two rounds for each:

    Reduce   all shards look at what earlier bands decided, which is most of the work, and send
             one shard what is left: the arcs within the band, about 1/k of them for k bands
    Decide   that shard's threads sweep the small graph, and it tells all shards the values

However deep a band is, its phases cost no rounds. Each band has another shard to decide it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from phasedask.algorithms.greedy.rule import Band, Residue, Rule, Vertices
from phasedask.engine.run import Run, become
from phasedask.engine.step import Rebuilt, Step, Task
from phasedask.framework.loops import run_loop
from phasedask.framework.phases import OrderedLoop
from phasedask.framework.shard import Stage
from phasedask.structures.csr import from_pairs
from phasedask.structures.jit import Array, frozen, kernel
from phasedask.structures.splitters import sample_of
from phasedask.structures.turns import DECIDED, NEVER

_BANDS_PER_SHARD = 4
_MOST_BANDS = 32  # unless there are more shards
_SAMPLES_PER_BAND = 64


def decide_in_bands(run: Run, rule: type[Rule], vertices: int, arcs: int) -> None:
    plan, seconds = run.plan, (vertices + arcs) * rule.seconds_per_arc
    if plan.shards == 1:
        become(run, _whole_order)
        _decide(run, 0, seconds, vertices)
        return
    count = max(min(_BANDS_PER_SHARD * plan.shards, _MOST_BANDS), plan.shards)
    rate = count * _SAMPLES_PER_BAND / (vertices + arcs)
    sample = np.sort(np.concatenate(run.collect(partial(_sample_turns, rate))))
    cuts = np.unique([0, *sample[len(sample) * np.arange(1, count) // count], vertices])
    become(run, Vertices.cut_into_bands, cuts[:-1])
    for number, band in enumerate(map(Band._make, pairwise(cuts.tolist()))):
        decider = number % plan.shards
        become(run, _Residues)
        run.round(Reduce(band, decider), plan.spread(seconds / count))
        _decide(run, decider, seconds / count, vertices)


def _decide(run: Run, decider: int, seconds: float, vertices: int) -> None:
    partitions = dict.fromkeys(range(run.plan.shards), 0) | {decider: run.plan.partitions(seconds)}
    run_loop(run, "Decide", partitions, vertices)
    become(run, Stage.leave)


def _sample_turns(rate: float, shard: Vertices) -> Array:
    """Of vertices that are drawn by their share of the work."""
    load = shard.graph.arcs.offsets + np.arange(shard.graph.owned + 1)
    return shard.turns[load.searchsorted(sample_of(load[-1], rate, shard.index), "right") - 1]


class _Listening(OrderedLoop[Vertices]):
    """A shard that waits for a band to be decided."""

    def __init__(self, host: Vertices, band: Band, vertices: int = 0) -> None:
        super().__init__(host, vertices)
        self.band = band

    def receive(self, inbox: Mapping[int, Array]) -> None:
        for cells in inbox.values():
            vertices = self.host.in_band(self.band)
            self.host.cells[vertices] = cells.take(self.host.turns[vertices] - self.band.first)


class _Deciding(_Listening):
    def __init__(self, host: Vertices, band: Band, rule: Rule, order: Array) -> None:
        super().__init__(host, band, len(order))
        self.rule, self.sweep = rule, rule.sweep_of(order)

    def work(self, task: Task) -> int:
        batch = np.empty(self.rule.batch, np.int32)
        return self.in_order(task, partial(self.rule.sweeper(self.sweep), batch))

    def send(self) -> Mapping[int, Array]:
        if self.partitions() or self.host.is_whole:
            return {}
        cells = self.rule.cells[: self.band.end - self.band.first]
        return dict.fromkeys(range(self.plan.shards), cells)

    def progress(self) -> float:
        return self.band.end - self.partitions()


def _whole_order(shard: Vertices) -> _Deciding:
    rule = shard.rule(shard.graph.arcs, shard.cells)
    return _Deciding(shard, Band(0, shard.count), rule, shard.by_turn)


class _Residues(Stage[Vertices]):
    def __init__(self, host: Vertices) -> None:
        super().__init__(host)
        self.found: list[Residue] = []


@dataclass(frozen=True)
class Reduce(Step[_Residues, Rebuilt]):
    band: Band
    decider: int

    def process(self, shard: _Residues, task: Task) -> int:
        shard.found.append(shard.host.rule.residue(shard.host, self.band, task))
        return len(shard.host.own_part(self.band, task))

    def send(self, shard: _Residues) -> Mapping[int, list[Residue]]:
        return {self.decider: shard.found}

    def reconcile(self, shard: _Residues, inbox: Mapping[int, list[Residue]]) -> Rebuilt:
        if not inbox:
            return Rebuilt(_Listening(shard.host, self.band))
        return Rebuilt(_join(shard.host, self.band, [r for sent in inbox.values() for r in sent]))


def _join(shard: Vertices, band: Band, residues: list[Residue]) -> _Deciding:
    """Number the band's vertices first, then the stand-ins, and then the hubs."""
    count = band.end - band.first
    stand_ins = max(~int(residue.targets.min(initial=0)) for residue in residues) + 1
    sources, targets, nodes = [], [], count + stand_ins
    for residue in residues:
        ends = np.empty(len(residue.targets), np.int32)
        _number_ends(frozen(residue.targets), count, ends)
        if residue.hubs:
            hubs, nodes = residue.sources + np.int32(nodes), nodes + residue.hubs
            sources += [hubs, ends[ends < count]]
            targets += [ends, hubs[ends < count]]
        else:
            sources.append(residue.sources)
            targets.append(ends)
    cells = np.full(nodes, NEVER, np.int32)
    cells[:count], cells[count:][:stand_ins] = np.arange(*band), DECIDED + np.arange(stand_ins)
    for residue in residues:
        cells[residue.decided] = residue.cells
    arcs = from_pairs(np.concatenate(sources), np.concatenate(targets), nodes)
    undecided = np.flatnonzero(cells[:count] >= 0).astype(np.int32)
    return _Deciding(shard, band, shard.rule(arcs, cells), undecided)


@kernel
def _number_ends(targets: Array, count: int, ends: Array) -> None:
    for arc in range(len(targets)):
        ends[arc] = count + ~targets[arc] if targets[arc] < 0 else targets[arc]
