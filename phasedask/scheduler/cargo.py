"""The values that a block on a cluster would leave behind, counted while it is cut.

A value costs nothing once all its users are in the block, since it is dropped there. So a block
takes in a whole neighbourhood of an array's chunks, and only the border counts.
"""

from collections.abc import Callable, Sequence

from phasedask.scheduler.frontier import Frontier

BLOCK_BYTES = 1 << 23  # of the values that a block holds at one time


class Cargo:
    def __init__(
        self, frontier: Frontier, nbytes: Sequence[int], rules: Sequence[Callable[[int, int], bool]]
    ) -> None:
        """`nbytes` is by kind. Each `rule(first, task)` may refuse a task for other reasons."""
        self._graph, self._users = frontier.graph, frontier.users
        self._nbytes, self._rules = nbytes, rules
        self._first: int | None = None
        self._unread: dict[int, int] = {}  # for each of the block's values, its other users
        self._held = 0

    def admit(self, task: int) -> bool:
        """The first task is always taken. A full block still takes those that add nothing."""
        kinds, nbytes, unread = self._graph.kinds, self._nbytes, self._unread
        size, needs = nbytes[kinds[task]], self._graph.needs[task]
        if self._first is None:
            self._first = task
        elif self._held + size > BLOCK_BYTES and size > sum(nbytes[kinds[need]] for need in needs):
            return False
        for rule in self._rules if task != self._first else ():
            if not rule(self._first, task):
                return False
        for need in needs:
            if need in unread:
                unread[need] -= 1
                if not unread[need]:
                    size -= nbytes[kinds[need]]
        unread[task] = self._users[task]
        self._held += size
        return True
