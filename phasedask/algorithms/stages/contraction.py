r"""The depth of every node of a forest, by random-mate contraction.

Each node has a link: an ancestor, and its distance from it. At each level every node tosses a
coin, which is a hash, so any shard can tell any node's toss. A node that shows heads under an
ancestor that shows tails leaves, and those that linked to it jump over it:

    tails  g                g
           |               / \
    heads  p      =>      c  (p)      a quarter of the nodes leave, on average
           |
           c

A node whose ancestor knows its depth learns its own. Then the levels are undone in reverse. With
high probability there are O(log n) levels and O(n) work, whatever the forest's shape.

In a fused run, a node sees what its shard has already done at the same level. That can only save
levels, and saves most where parents come before their children.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from phasedask.algorithms.stages import Staged
from phasedask.algorithms.stages.routing import by_owner
from phasedask.engine.program import Step, Task
from phasedask.engine.run import Run
from phasedask.structures.atomics import load, store
from phasedask.structures.bits import scramble
from phasedask.structures.jit import Array, inline, kernel

Shard = TypeVar("Shard", bound=Staged)
Summary = TypeVar("Summary")

ROOT = -1  # the parent of a root, and the ancestor in a link that holds a depth
_SECONDS_PER_NODE = 8e-9
_DISTANCE = (1 << 32) - 1  # a link is one word, ancestor << 32 | distance, so it is read whole
_STAYS, _LEAVES, _RESOLVED = range(3)


def find_depths(
    run: Run, bounds: Array, read: Callable[[Shard], Array], keep: Callable[[Shard, Array], Summary]
) -> list[Summary]:
    """`read` gives the parents of a shard's nodes, and `keep` gets their depths, from 0.

    Nodes are numbered across the shards, each of which has those between two of the `bounds`.
    """
    states = run.round(Link(bounds, read, run.plan.fuse))
    while any(state.nodes for state in states):
        states = _run_level(run, Contract, states)
    while any(state.nodes or state.levels for state in states):
        states = _run_level(run, Expand, states)
    return run.collect(partial(_hand_over, keep))


class State(NamedTuple):
    nodes: int  # that take part in the next level
    asking: bool  # whether some of them link to other shards
    levels: int  # that are still to be undone


def _run_level(run: Run, step: type["_Level"], states: list[State]) -> list[State]:
    plan = run.plan
    if any(state.asking for state in states):
        run.round(Ask())
        run.round(Answer())
    # Shards have to keep in step, but a lone one can go on through its thin levels.
    thick = plan.thick(_SECONDS_PER_NODE) if plan.shards == 1 else 0
    partitions = [
        plan.partitions(state.nodes * _SECONDS_PER_NODE) if state.nodes >= thick else 1
        for state in states
    ]
    return run.round(step(thick if states[0].nodes < thick else 0), dict(enumerate(partitions)))


def _hand_over(keep: Callable[[Shard, Array], Summary], shard: Shard) -> Summary:
    links, shard.stage = shard.stage.links, None
    return keep(shard, links.astype(np.int32))  # the low half of each word


class _Question(NamedTuple):
    wanted: Array  # the owner's nodes
    askers: Array  # indices into the level's nodes
    which: Array  # for each of those, an index into `wanted`


class _Part(NamedTuple):
    """Some nodes of a level, as a kernel takes them."""

    links: Array
    live: Array
    first: int
    nodes: Array
    fetched: Array


class _Forest:
    def __init__(self, bounds: Array, first: int, parents: Array, fuse: bool) -> None:
        self.bounds, self.first = bounds, first
        self.links = np.left_shift(parents, 32, dtype=np.int64)
        self.links |= parents != ROOT
        self.live = self.links if fuse else self.links[:0]  # the links that are read as they change
        self.gone: list[Array] = []  # the nodes that left at each level
        self.to_answer: Mapping[int, Array] = {}
        self.begin_level(np.arange(len(parents), dtype=np.int32)[parents != ROOT])

    def begin_level(self, nodes: Array) -> None:
        self.nodes, self.fates = nodes, np.empty(len(nodes), np.int8)
        self.fetched = np.empty(len(nodes), np.int64)  # the ancestor's link, unless it is live
        self.questions: dict[int, _Question] = {}
        if len(self.live) < self.bounds[-1]:
            ancestors = self.links[nodes] >> 32
            is_far = (ancestors < self.first) | (ancestors >= self.first + len(self.links))
            if len(self.live) == 0:
                self.fetched[~is_far] = self.links[ancestors[~is_far] - self.first]
            far = np.flatnonzero(is_far)
            for owner, chosen in by_owner(self.bounds[:-1], ancestors[far]):
                # Siblings ask once, or a star would swamp the shard of its centre.
                wanted, which = np.unique(ancestors[far[chosen]], return_inverse=True)
                self.questions[owner] = _Question(wanted - self.bounds[owner], far[chosen], which)

    def part(self, block: slice) -> _Part:
        return _Part(self.links, self.live, self.first, self.nodes[block], self.fetched[block])

    def state(self) -> State:
        return State(len(self.nodes), bool(self.questions), len(self.gone))


@dataclass(frozen=True)
class Link(Step[Shard, State]):
    bounds: Array
    read: Callable[[Shard], Array]
    fuse: bool

    def reconcile(self, shard: Shard, inbox: Mapping[int, Any]) -> State:
        first = int(self.bounds[shard.index])
        shard.stage = _Forest(self.bounds, first, self.read(shard), self.fuse)
        return shard.stage.state()


class Ask(Step[Staged, None]):
    def send(self, shard: Staged) -> Mapping[int, Array]:
        return {owner: question.wanted for owner, question in shard.stage.questions.items()}

    def reconcile(self, shard: Staged, inbox: Mapping[int, Array]) -> None:
        shard.stage.to_answer = inbox


class Answer(Step[Staged, None]):
    def send(self, shard: Staged) -> Mapping[int, Array]:
        forest: _Forest = shard.stage
        return {asker: forest.links[wanted] for asker, wanted in forest.to_answer.items()}

    def reconcile(self, shard: Staged, inbox: Mapping[int, Array]) -> None:
        forest: _Forest = shard.stage
        for owner, links in inbox.items():
            _, askers, which = forest.questions[owner]
            forest.fetched[askers] = links[which]


@dataclass(frozen=True)
class _Level(Step[Staged, State]):
    fuse_below: int

    @abstractmethod
    def visit(self, forest: _Forest, block: slice) -> None: ...

    @abstractmethod
    def next_level(self, forest: _Forest) -> None: ...

    def process(self, shard: Staged, task: Task) -> int:
        forest, visited = shard.stage, 0
        while True:
            for block in task.blocks(len(forest.nodes)):
                self.visit(forest, block)
            visited += len(task.share(len(forest.nodes)))
            if not self.fuse_below:
                return visited
            self.next_level(forest)
            if self.is_over(forest) or len(forest.nodes) >= self.fuse_below or task.should_return():
                return visited

    def is_over(self, forest: _Forest) -> bool:
        return len(forest.nodes) == 0

    def reconcile(self, shard: Staged, inbox: Mapping[int, Any]) -> State:
        if not self.fuse_below:
            self.next_level(shard.stage)
        return shard.stage.state()


class Contract(_Level):
    def visit(self, forest: _Forest, block: slice) -> None:
        _contract(forest.part(block), len(forest.gone), forest.fates[block])

    def next_level(self, forest: _Forest) -> None:
        forest.gone.append(forest.nodes.compress(forest.fates == _LEAVES))
        forest.begin_level(forest.nodes.compress(forest.fates == _STAYS))


class Expand(_Level):
    def visit(self, forest: _Forest, block: slice) -> None:
        _expand(forest.part(block))

    def next_level(self, forest: _Forest) -> None:
        forest.begin_level(forest.gone.pop() if forest.gone else forest.nodes[:0])

    def is_over(self, forest: _Forest) -> bool:
        return len(forest.nodes) == 0 and not forest.gone


@kernel
def _contract(part: _Part, level: int, fates: Array) -> None:
    # A live link may be from before or after its own move at this level. Both are true, and a jump
    # lands only on tails, which does not leave.
    for i, node in enumerate(part.nodes):
        link = part.links[node]
        above, heads = _link_above(part, i), _is_heads(link >> 32, level)
        resolved = above >> 32 == ROOT
        jumps = resolved | (heads & ~_is_heads(above >> 32, level))
        leaves = ~resolved & ~heads & _is_heads(part.first + node, level)
        store(part.links, node, above + (link & _DISTANCE) if jumps else link)
        fates[i] = _RESOLVED * resolved + _LEAVES * leaves


@kernel
def _expand(part: _Part) -> None:
    for i, node in enumerate(part.nodes):
        part.links[node] = _link_above(part, i) + (part.links[node] & _DISTANCE)


@inline
def _link_above(part: _Part, i: int) -> int:
    ancestor = (part.links[part.nodes[i]] >> 32) - part.first
    return load(part.live, ancestor) if 0 <= ancestor < len(part.live) else part.fetched[i]


@inline
def _is_heads(node: int, level: int) -> Any:
    return scramble(level << 40, node) & 1 == 1
