"""The default: sweep the order, in a number of rounds that does not depend on its depth.

One shard's threads sweep the whole order. Several shards cut it into bands with equal shares of the
arcs, and take two rounds for each:

    Reduce   all shards look at what earlier bands decided, which is most of the work, and send
             one shard what is left: the arcs within the band, about 1/k of them for k bands
    Decide   that shard's threads sweep the small graph, and it tells all shards the values

However deep a band is, its phases cost no rounds. The shards take turns to decide.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from phasedask.algorithms.greedy.rule import Band, Residue, Rule, Vertices
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.structures.csr import from_pairs
from phasedask.structures.jit import Array, frozen
from phasedask.structures.splitters import sample_of
from phasedask.structures.turns import DECIDED, NEVER, Sweep

_BANDS_PER_SHARD = 4
_MOST_BANDS = 32  # unless there are more shards
_SAMPLES_PER_BAND = 64
_SLICE = 1 << 21  # arcs between two looks at the clock


def decide_in_bands(run: Run, rule: type[Rule], vertices: int, arcs: int) -> None:
    plan, seconds = run.plan, (vertices + arcs) * rule.seconds_per_arc
    if plan.shards == 1:
        _sweep(run, Decide(Band(0, vertices)), 0, plan.partitions(seconds), vertices)
        return
    count = max(min(_BANDS_PER_SHARD * plan.shards, _MOST_BANDS), plan.shards)
    rate = count * _SAMPLES_PER_BAND / (vertices + arcs)
    sample = np.sort(np.concatenate(run.collect(partial(_sample_turns, rate))))
    cuts = np.unique([0, *sample[len(sample) * np.arange(1, count) // count], vertices])
    for number, band in enumerate(map(Band._make, pairwise(cuts.tolist()))):
        decider = number % plan.shards
        run.round(Reduce(band, decider), plan.spread(seconds / count))
        _sweep(run, Decide(band), decider, plan.partitions(seconds / count), vertices)


def _sweep(run: Run, step: "Decide", decider: int, threads: int, vertices: int) -> None:
    partitions, done = dict.fromkeys(range(run.plan.shards), 0) | {decider: threads}, -1
    while done < step.band.end:
        done = run.round(step, partitions)[decider]
        run.advance(done, vertices)


def _sample_turns(rate: float, shard: Vertices) -> Array:
    """Of vertices that are drawn by their share of the work."""
    load = shard.graph.arcs.offsets + np.arange(shard.graph.owned + 1)
    return shard.turns[load.searchsorted(sample_of(load[-1], rate, shard.index), "right") - 1]


class _Sweeper:
    def __init__(self, rule: Rule, order: Array) -> None:
        self.rule = rule
        self.sweep = Sweep(rule.arcs, rule.cells, frozen(order), np.zeros(1, np.int64))
        rule.before_sweep(self.sweep.order)

    @property
    def left(self) -> int:
        return max(len(self.sweep.order) - int(self.sweep.claimed[0]), 0)


@dataclass(frozen=True)
class Reduce(Step[Vertices, None]):
    band: Band
    decider: int

    def prepare(self, shard: Vertices) -> None:
        shard.stage = []

    def process(self, shard: Vertices, task: Task) -> int:
        shard.stage.append(shard.rule.residue(shard, self.band, task))
        return len(shard.own_part(self.band, task))

    def send(self, shard: Vertices) -> Mapping[int, list[Residue]]:
        residues, shard.stage = shard.stage, None
        return {self.decider: residues}

    def reconcile(self, shard: Vertices, inbox: Mapping[int, list[Residue]]) -> None:
        if inbox:
            shard.stage = _join(shard.rule, self.band, [r for own in inbox.values() for r in own])


def _join(rule: type[Rule], band: Band, residues: list[Residue]) -> _Sweeper:
    """Number the band's vertices first, then the stand-ins, and then the hubs."""
    count = band.end - band.first
    stand_ins = max(~int(residue.targets.min(initial=0)) for residue in residues) + 1
    sources, targets, nodes = [], [], count + stand_ins
    for residue in residues:
        ends = np.where(residue.targets < 0, count + ~residue.targets, residue.targets)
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
    return _Sweeper(rule(arcs, cells), np.flatnonzero(cells[:count] >= 0).astype(np.int32))


@dataclass(frozen=True)
class Decide(Step[Vertices, int]):
    """Its summary is the turn up to which the band is decided."""

    band: Band

    def prepare(self, shard: Vertices) -> None:
        if shard.stage is None:
            shard.stage = _Sweeper(shard.rule(shard.graph.arcs, shard.cells), shard.by_turn)

    def process(self, shard: Vertices, task: Task) -> int:
        rule, decided = shard.stage.rule, 0
        scratch = rule.scratch()
        while count := rule.sweep(shard.stage.sweep, scratch, _SLICE):
            decided += count
            if task.should_return():
                break
        return decided

    def send(self, shard: Vertices) -> Mapping[int, Array]:
        if shard.stage.left or shard.is_whole:
            return {}
        cells = shard.stage.rule.cells[: self.band.end - self.band.first]
        return dict.fromkeys(range(len(shard.graph.bounds) - 1), cells)

    def reconcile(self, shard: Vertices, inbox: Mapping[int, Any]) -> int:
        for cells in inbox.values():
            vertices = shard.in_band(self.band)
            shard.cells[vertices] = cells[shard.turns[vertices] - self.band.first]
        left = 0 if shard.stage is None else shard.stage.left
        if left == 0:
            shard.stage = None
        return self.band.end - left
