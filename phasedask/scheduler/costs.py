"""What the tasks of each kind have been measured to cost, and so how many fit in a block."""

from collections import Counter, deque
from collections.abc import Sequence
from statistics import median_low

from phasedask.scheduler.blocks import Report

BLOCK_BYTES = 1 << 20  # of a block's values, all of which travel to whatever needs one
LARGE_BYTES = BLOCK_BYTES // 4  # a value that gets a block to itself
_SAMPLES = 3  # that have to agree before a kind counts as slow, since a first call often is


class Costs:
    def __init__(
        self,
        kinds: Sequence[int],
        count: int,
        block_seconds: float,
        slow_seconds: float,
        threads: int,
    ) -> None:
        self._threads = threads
        self.block_seconds, self._slow_seconds = block_seconds, slow_seconds
        # The seconds that a task is planned with. One of a kind that is unknown fills a block.
        self.weights = [block_seconds] * count
        self.seconds_run = 0.0
        self.seconds_left = 0.0  # a low estimate, in which unknown kinds count for nothing
        self._left, self._trusted, self._typical = Counter(kinds), [0] * count, [0.0] * count
        self._nbytes, self._means = [0.0] * count, [deque[float](maxlen=8) for _ in range(count)]

    def note(self, report: Report) -> None:
        for kind, tasks, seconds, nbytes in report.kinds:
            self._nbytes[kind] = nbytes = nbytes or self._nbytes[kind]
            self._note_time(kind, tasks, seconds)
            # A block holds at most twice as many tasks of a kind as have kept to their time. The
            # first on each thread do not count, since the quickest report first.
            has_overrun = seconds > 2 * self.block_seconds
            self._trusted[kind] = trusted = 0 if has_overrun else self._trusted[kind] + tasks
            is_slow = self._typical[kind] >= self._slow_seconds
            share = max(
                1 / max(2 * (trusted - self._threads), 1),
                nbytes / BLOCK_BYTES,
                is_slow or nbytes >= LARGE_BYTES,
            )
            self.weights[kind] = max(seconds / tasks, share * self.block_seconds)

    def share_done(self) -> float:
        """By time, since the last few tasks may be the slow ones."""
        left = sum(count * self.weights[kind] for kind, count in self._left.items())
        return self.seconds_run / (self.seconds_run + max(left, 1e-9))

    def distrust(self, kind: int) -> None:
        """A task of this kind is taking far longer than it should."""
        self._trusted[kind], self.weights[kind] = 0, self.block_seconds

    def _note_time(self, kind: int, tasks: int, seconds: float) -> None:
        self.seconds_run += seconds
        self.seconds_left -= self._left[kind] * self._typical[kind]
        self._left[kind] -= tasks
        self._means[kind].append(seconds / tasks)
        typical = median_low(self._means[kind]) * (len(self._means[kind]) >= _SAMPLES)
        # A large value counts as slow. Neither its task nor those that read it can share a block.
        least = 10 * self._slow_seconds * (self._nbytes[kind] >= LARGE_BYTES)
        self._typical[kind] = max(typical, least)
        self.seconds_left += self._left[kind] * self._typical[kind]
