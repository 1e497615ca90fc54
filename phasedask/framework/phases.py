"""Rounds on the compiled phase loop, which `structures.phase_loop` explains.

An `OrderedLoop` knows its whole order beforehand. A `PhaseLoop` is Algorithm 1 of the paper:

    while some objects are unfinished:
        find the frontier
        process its objects in parallel
"""

import time
from abc import abstractmethod
from collections.abc import Callable

from phasedask.engine.step import Task
from phasedask.framework.loops import FIRST_EFFORT, Loop, budgets
from phasedask.framework.shard import Host
from phasedask.structures import phase_loop as loop
from phasedask.structures.atomics import NAP_SECONDS
from phasedask.structures.jit import Array
from phasedask.structures.phase_loop import Hand

Kernel = Callable[[Hand], int | None]  # returns the objects it finished, if not just those it took

_SHARE_SECONDS = 1e-5  # a smaller piece of a phase costs more in the caches than it saves
_LONGEST_PIECE = 256  # times the smallest
_REST_SECONDS = 0.001  # the longest, for each thread of the round


def work_in_order(
    claims: Array,
    task: Task,
    kernel: Kernel,
    is_due: Callable[[Task], bool] = Task.should_return,
    effort: int = FIRST_EFFORT,
) -> int:
    """One thread's part of a round: until all is claimed, or the round `is_due` to end.

    If threads lack cores, each waits in turn for one that is not running. So a thread that has
    mostly napped gives way: it rests with nothing in its hands, for longer each time.
    """
    hand, done, rest = loop.new_hand(claims, task.partition, task.partitions), 0, 0.0
    for budget in budgets(task, effort):
        hand.tally[loop.BUDGET : loop.NAPS + 1], began = (budget, 0, 0), time.monotonic()
        try:
            count = kernel(hand)
        except BaseException:
            claims[loop.HAS_FAILED] = True  # so that none waits for this thread's piece
            raise
        taken, naps = hand.tally[loop.TAKEN : loop.NAPS + 1].tolist()
        done += taken if count is None else count
        if claims[loop.IS_OPEN] and not claims[loop.HAS_FAILED]:
            if is_due(task):  # then the round ends with the phase
                claims[loop.IS_LAST_PHASE] = True
        elif claims[loop.HAS_FAILED] or claims[loop.CLAIMED] == claims[loop.END] or is_due(task):
            break
        if 2 * naps * NAP_SECONDS > time.monotonic() - began:
            time.sleep(rest := min(2 * rest + NAP_SECONDS, _REST_SECONDS * task.partitions))
        else:
            rest /= 2
    return done


class OrderedLoop(Loop[Host]):
    """An algorithm writes `run_kernel`, or `work` if each thread needs room of its own."""

    def __init__(self, host: Host, positions: int) -> None:
        super().__init__(host)
        self.claims = loop.new_claims(positions, self.plan.threads)

    def run_kernel(self, hand: Hand) -> int | None:
        """Call a kernel that claims. See `Kernel`."""
        return 0

    def work(self, task: Task) -> int:
        return self.in_order(task, self.run_kernel)

    def in_order(self, task: Task, kernel: Kernel) -> int:
        return work_in_order(self.claims, task, kernel, self.is_due, self.first_effort)

    def one_by_one(self, task: Task, do: Callable[[int, Hand], int]) -> int:
        """For long pieces, which Python does. `do(position, hand)` counts what it has finished."""

        def do_some(hand: Hand) -> int:
            count = 0
            while loop.claim_one(hand):
                count += do(int(loop.held(hand)[0]), hand)
                if task.cancelled.is_set() or self.is_due(task):
                    hand.tally[loop.BUDGET] = 0
            return count

        return self.in_order(task, do_some)

    def is_due(self, task: Task) -> bool:
        """Whether the round should end."""
        return task.should_return()

    @property
    def claimed(self) -> int:
        """Between rounds, these positions are finished too."""
        return int(self.claims[loop.CLAIMED])

    def partitions(self) -> int:
        return int(self.claims[loop.END]) - self.claimed

    def progress(self) -> float:
        return self.claimed


class PhaseLoop(OrderedLoop[Host]):
    """Its kernel calls `run_phases`. A round ends between two phases, and unfused after one."""

    seconds_per_object: float

    def __init__(self, host: Host) -> None:
        super().__init__(host, 0)

    @abstractmethod
    def frontier_size(self) -> int:
        """Between rounds. It is 0 if the shard has to wait, or is done."""

    def partitions(self) -> int:
        size = self.frontier_size()
        if self.plan.fuse:
            return size and self.plan.threads
        return min(self.plan.partitions(size * self.seconds_per_object), size)

    def prepare(self) -> None:
        size, least = self.frontier_size(), int(_SHARE_SECONDS / self.seconds_per_object) + 1
        self.claims = loop.new_claims(size, self.plan.threads, is_open=size > 0)
        self.claims[loop.LEAST], self.claims[loop.MOST] = least, least * _LONGEST_PIECE
        self.claims[loop.IS_LAST_PHASE] = not self.plan.fuse
