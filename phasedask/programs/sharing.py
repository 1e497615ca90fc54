"""How much of a user's phase a thread takes at a time, by what `process` has cost so far."""

import time
from collections.abc import Callable

from phasedask.structures.jit import Array
from phasedask.structures.phase_loop import LEAST, MOST

_SHARE_SECONDS = 2e-4  # a shorter piece does not pay for passing the interpreter to another thread
_PIECE_SECONDS = 0.05  # between two looks at whether the run was cancelled
_FIRST_PIECE = 64  # objects, before anything has been timed
_FORGETTING = 0.99  # for each phase


class Sharing:
    """Threads gain nothing on code that holds the interpreter, and may repeat its fixed costs.

    That shows as a shared phase which keeps just one core busy. Each such phase makes the next wait
    for a larger frontier.
    """

    def __init__(self, seconds_per_object: float) -> None:
        # The program's own figure bounds a piece too, since its objects may turn slow at any time.
        self._limit = max(int(_PIECE_SECONDS / seconds_per_object), 1)
        self._most = min(self._limit, _FIRST_PIECE)
        self._least, self._doubt = 1, 1.0
        self._pieces: list[tuple[float, float, float]] = []  # when each began and ended; core time

    def begin_round(self, claims: Array) -> None:
        self._cells = claims.data
        self._cells[LEAST], self._cells[MOST] = self._least, self._most

    def timed(self, process: Callable[[int, int], int], first: int, end: int, size: int) -> int:
        """Of a frontier of this `size`."""
        core = time.thread_time() if end - first < size else None
        began = time.perf_counter()
        count = process(first, end)
        ended = time.perf_counter()
        if core is not None:
            self._pieces.append((began, ended, time.thread_time() - core))
        rate = (end - first) / max(ended - began, 1e-7)
        self._cells[LEAST] = self._least = int(rate * _SHARE_SECONDS * self._doubt) + 1
        self._cells[MOST] = self._most = min(int(rate * _PIECE_SECONDS) + 1, self._limit)
        return count

    def end_phase(self) -> None:
        self._doubt = max(self._doubt * _FORGETTING, 1)
        if self._pieces:
            (begins, ends, cores), self._pieces = zip(*self._pieces, strict=True), []
            is_no_gain = 0.7 < sum(cores) / max(max(ends) - min(begins), 1e-7) < 1.2
            self._doubt = min(2 * self._doubt, 100) if is_no_gain else max(self._doubt / 2, 1)
