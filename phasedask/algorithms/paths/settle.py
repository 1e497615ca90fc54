"""The rounds that lower distances until nothing changes.

By default a shard runs Dijkstra's algorithm on what it knows, for a band of work, and then tells
the owners of its ghosts. What they answer may lower vertices that were done, which are then done
again. The result is still Dijkstra's to the bit: float addition is monotone, so every order of
relaxations ends at the same distances.

With windows the shards keep in step instead: none goes past the earliest window of another.

A graph whose paths cross shards at every step makes rounds thin either way. Then what is unsettled
moves to shard 0, and the distances come back at the end.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from phasedask.algorithms.paths.search import Rules, Search, Standing, Stint, bits_of
from phasedask.engine.run import Run
from phasedask.engine.step import Step, Task
from phasedask.framework.gather import gathered
from phasedask.structures.jit import Array
from phasedask.structures.radix_queue import EMPTY

SECONDS_PER_ARC = 1.5e-8
_BANDS = 8  # for one pass over a large shard: more waste less work, and cost more rounds
_ALONE_SOONER = 4  # a band ends, if the other shards have nothing to do until it does


def settle(run: Run, shards: list[Standing], rules: Rules, threads: int) -> list[Standing]:
    """Run rounds until no `Search` has a vertex that is due. Returns how they then stand."""
    plan, is_whole = run.plan, len(shards) == 1
    band = math.inf if is_whole or rules.width else plan.band_seconds / SECONDS_PER_ARC
    has_begun = False
    while (front := min(shard.front for shard in shards)) <= _last_key(rules, shards):
        if not is_whole and run.should_gather(sum(shard.unsettled_bytes for shard in shards)):
            with gathered(run, "the unsettled vertices", partial(Search.pack, front=front)):
                whole = settle(run, run.collect(Search.standing, only=[0]), rules, threads)
            is_large = any(shard.may_be_rounded for shard in [*shards, *whole])
            return [whole[0]._replace(may_be_rounded=is_large)]
        horizons = _horizons([shard.front for shard in shards], rules, plan.fuse)
        partitions = {
            shard: 0
            if standing.front > min(horizon, EMPTY - 1)
            else 1
            if standing.wasteful
            else threads
            for shard, (standing, horizon) in enumerate(zip(shards, horizons, strict=True))
        }
        is_alone = sum(map(bool, partitions.values())) == 1
        if not has_begun:  # so that all shards are set up at once, and not the idle ones last
            partitions, has_begun = {shard: count or 1 for shard, count in partitions.items()}, True
        watched = front if plan.may_gather and not is_whole else None
        step = Relax(horizons, band, watched, cutoff_of(rules, shards), is_alone)
        shards = run.round(step, partitions)
        run.advance(sum(shard.done for shard in shards), sum(shard.size for shard in shards))
    return shards


def cutoff_of(rules: Rules, shards: list[Standing]) -> float:
    """No target is farther than it seems so far."""
    return min(rules.cutoff, max(shard.farthest for shard in shards))


def _last_key(rules: Rules, shards: list[Standing]) -> int:
    cutoff = np.float64(cutoff_of(rules, shards))
    if not rules.width:
        return bits_of(cutoff)
    with np.errstate(over="ignore"):
        return bits_of(np.floor(cutoff / rules.width))


def _horizons(fronts: list[int], rules: Rules, fuse: bool) -> tuple[int, ...]:
    """The last window that each shard may open."""
    first, second = sorted([*fronts, EMPTY])[:2]
    if not rules.width:
        return (EMPTY,) * len(fronts)
    return tuple(second if fuse and front == first else first for front in fronts)


@dataclass(frozen=True)
class Relax(Step[Search, Standing]):
    horizons: tuple[int, ...]
    band: float  # the least effort between two exchanges
    front: int | None
    cutoff: float
    is_alone: bool  # in having work

    def prepare(self, shard: Search) -> None:
        shard.begin_round(self.horizons[shard.index], self.cutoff)

    def process(self, shard: Search, task: Task) -> int:
        effort = max(self.band, shard.size / _BANDS / task.partitions)
        effort /= _ALONE_SOONER if self.is_alone else 1
        return shard.relax(task, Stint(effort, effort * SECONDS_PER_ARC, self.is_alone))

    def send(self, shard: Search) -> Mapping[int, tuple[Array, Array]]:
        return shard.graph.to_owners(*shard.lowered_ghosts()) if len(shard.graph.ghosts) else {}

    def reconcile(self, shard: Search, inbox: Mapping[int, tuple[Array, Array]]) -> Standing:
        # Even with no messages, an offer makes room for what spilled and finds the front.
        for vertices, distances in inbox.values() or [(np.empty(0), np.empty(0))]:
            shard.offer(vertices, distances)
        return shard.standing(self.front)
