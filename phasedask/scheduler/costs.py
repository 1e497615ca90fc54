"""What the tasks of each kind have been measured to cost, and so how many fit in a block."""

from collections import Counter, deque
from collections.abc import Sequence
from statistics import median_low

from phasedask.scheduler.blocks import Report

LARGE_BYTES = 1 << 21  # a value that gets a block to itself
_SAMPLES = 3  # that have to agree before a kind counts as slow, since a first call often is
_QUICK_SECONDS = 0.005  # a mean that is worth a trial


class Costs:
    """A block holds at most twice as many tasks of a kind as have kept to their time.

    On a cluster, growing so slowly would take longer than the work. So once any task has been
    quick, a block may take so many tasks `on_trial`, of kinds that are not known to be slow.
    """

    def __init__(
        self,
        kinds: Sequence[int],
        count: int,
        block_seconds: float,
        slow_seconds: float,
        threads: int,
        on_trial: int,
    ) -> None:
        self._threads, self._on_trial = threads, on_trial
        self.block_seconds, self._slow_seconds = block_seconds, slow_seconds
        # The seconds that a task is planned with. One of a kind that is unknown fills a block.
        self.weights = [block_seconds] * count
        self.nbytes = [0] * count  # of a value
        self.seconds_run = 0.0
        self.seconds_left = 0.0  # a low estimate, in which unknown kinds count for nothing
        self._left, self._trusted, self._typical = Counter(kinds), [0] * count, [0.0] * count
        self._means = [deque[float](maxlen=8) for _ in range(count)]
        self._untried, self._overran = set(range(count)), set[int]()

    def note(self, report: Report) -> None:
        self._untried.difference_update(kind for kind, *_ in report.kinds)
        for kind, tasks, seconds, nbytes in report.kinds:
            self.nbytes[kind] = nbytes = nbytes or self.nbytes[kind]
            self._note_time(kind, tasks, seconds)
            self._trusted[kind] += tasks
            if seconds > 2 * self.block_seconds:
                self.distrust(kind)
            # The first on each thread do not count, since the quickest report first.
            most = max(2 * (self._trusted[kind] - self._threads), 1)
            if self._typical[kind] >= self._slow_seconds or nbytes >= LARGE_BYTES:
                most = 1
            elif seconds < tasks * _QUICK_SECONDS and kind not in self._overran:
                most = max(most, self._on_trial, self._trusted[kind] * self._on_trial // 16)
                self._try_the_others()
            self.weights[kind] = max(seconds / tasks, self.block_seconds / most)

    def is_trusted(self, kind: int, tasks: int) -> bool:
        """Whether so many in one block are more than a trial."""
        return tasks <= 2 * self._trusted[kind]

    def share_done(self) -> float:
        """By time, since the last few tasks may be the slow ones."""
        left = sum(count * self.weights[kind] for kind, count in self._left.items())
        return self.seconds_run / (self.seconds_run + max(left, 1e-9))

    def distrust(self, kind: int) -> None:
        """A task of this kind is taking far longer than it should."""
        self._trusted[kind], self.weights[kind] = 0, self.block_seconds
        self._untried.discard(kind)
        self._overran.add(kind)

    def _try_the_others(self) -> None:
        while self._untried:
            self.weights[self._untried.pop()] = self.block_seconds / self._on_trial

    def _note_time(self, kind: int, tasks: int, seconds: float) -> None:
        self.seconds_run += seconds
        self.seconds_left -= self._left[kind] * self._typical[kind]
        self._left[kind] -= tasks
        self._means[kind].append(seconds / tasks)
        typical = median_low(self._means[kind]) * (len(self._means[kind]) >= _SAMPLES)
        # A large value counts as slow. Neither its task nor those that read it can share a block.
        least = 10 * self._slow_seconds * (self.nbytes[kind] >= LARGE_BYTES)
        self._typical[kind] = max(typical, least)
        self.seconds_left += self._left[kind] * self._typical[kind]
