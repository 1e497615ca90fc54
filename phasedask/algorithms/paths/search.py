"""One shard's tentative distances, and the queues of those that are due."""

import math
from typing import NamedTuple

import numpy as np

from phasedask.algorithms.paths import kernels
from phasedask.algorithms.paths.kernels import HORIZON, LIMIT, OVERFLOW, STOP, Frontier
from phasedask.engine.program import Task
from phasedask.structures import radix_queue
from phasedask.structures.csr import Arcs
from phasedask.structures.jit import Array, frozen
from phasedask.structures.radix_queue import EMPTY

UNREACHED = int(np.float64(np.inf).view(np.int64))
_REFILL = 1 << 18  # vertices at a time, which keeps the temporary arrays small
_SLICE = 1 << 21  # effort between two looks at the clock


class Rules(NamedTuple):
    width: float = 0.0  # of a window; 0 for none
    cutoff: float = math.inf
    whole: bool = False


class Search:
    def __init__(self, arcs: Arcs, vertices: int, rules: Rules, lanes: int) -> None:
        self.arcs, self.rules, self.owned = arcs, rules, len(arcs.offsets) - 1
        self.distances = np.full(vertices, UNREACHED)
        self._sent = self.distances[self.owned :].copy()
        queues = radix_queue.new_queues(lanes, self.owned // (4 * lanes))
        control, spilled = np.zeros(kernels.CONTROL_CELLS, np.int64), np.zeros(self.owned, bool)
        self._frontier = Frontier(self.distances, queues, control, spilled, *rules)
        self._efforts = [0] * lanes
        self.size = len(arcs.targets) + self.owned + 1
        self.front = EMPTY  # the least key that is due

    @property
    def wasteful(self) -> bool:
        """Whether the default has done so much again that it should go by exact order.

        Batches can be made to redo a hub after every step of a path. This bounds that work by a
        few passes over the graph.
        """
        return self.rules.width == 0 and self.passes > 4

    @property
    def passes(self) -> float:
        """The effort so far, in passes over the shard."""
        return sum(self._efforts) / self.size

    def offer(self, vertices: Array, distances: Array) -> None:
        """Lower some of our own vertices. No `relax` may be running."""
        self._offer(vertices, distances)
        while self._frontier.control[OVERFLOW]:
            self._frontier.control[OVERFLOW] = 0
            lanes, spilled = self._frontier.lanes, self._frontier.spilled
            lanes = radix_queue.enlarged(lanes, int(np.count_nonzero(spilled)) // len(lanes))
            self._frontier = self._frontier._replace(lanes=lanes)
            for first in range(0, self.owned, _REFILL):
                vertices = first + np.flatnonzero(spilled[first : first + _REFILL])
                spilled[vertices] = False
                self._offer(vertices, self._forget(vertices))

    def requeue(self, vertices: Array) -> None:
        """Make vertices due at the distances that they have."""
        self.offer(vertices, self._forget(vertices))

    def begin_round(self, horizon: int) -> None:
        control = self._frontier.control
        control[STOP], control[HORIZON] = 0, horizon
        control[LIMIT] = -1 if self.rules.width else EMPTY  # the first thread opens a window

    def relax(self, task: Task, effort: float) -> tuple[int, int]:
        """One thread's part of a round, up to about `effort`. Returns (vertices, arcs)."""
        batch = np.empty(kernels.BATCH_CELLS, np.int64)
        lowered = np.empty(kernels.LOWERED_CELLS, np.int64)
        control, lane = self._frontier.control, task.partition
        wasteful, vertices, relaxed = self.wasteful, 0, 0
        most = 1 if wasteful else kernels.MOST_BATCH
        try:
            while not control[STOP]:
                budget = int(min(effort, _SLICE, 2 * self.size))
                done = kernels.relax(self.arcs, self._frontier, lane, most, budget, batch, lowered)
                vertices, relaxed, effort = vertices + done[0], relaxed + done[1], effort - done[2]
                self._efforts[lane] += done[2]
                if effort < 1 or task.should_return() or self.wasteful != wasteful:
                    break
        finally:
            control[STOP] = 1
        return vertices, relaxed

    def lowered_ghosts(self) -> tuple[Array, Array]:
        """The ghosts that have fallen since the last call, and their distances."""
        ghosts = np.flatnonzero(self.distances[self.owned :] < self._sent)
        distances = self._sent[ghosts] = self.distances[self.owned + ghosts]
        return ghosts, distances

    def unsettled(self, front: int) -> Array:
        """A mask of our own vertices that may yet fall, when no shard has a key below `front`."""
        own = self.distances[: self.owned]
        if self.rules.width:
            with np.errstate(over="ignore"):
                own = np.floor(own.view(np.float64) / self.rules.width).view(np.int64)
        return own >= front

    def _forget(self, vertices: Array) -> Array:
        known: Array = self.distances[vertices]
        self.distances[vertices] = UNREACHED
        return known

    def _offer(self, vertices: Array, distances: Array) -> None:
        vertices = frozen(np.require(vertices, np.int32, ["C", "A"]))
        distances = frozen(np.require(distances, np.int64, ["C", "A"]))
        scratch = np.empty(kernels.LOWERED_CELLS, np.int64)
        self.front = kernels.offer(self._frontier, vertices, distances, scratch)
