"""Whether a run's rounds still do enough to pay for themselves."""

from phasedask.engine.plan import Plan, Size

_THIN = 0.1  # a round is thin if one core would make its progress in this share of its time
_GATHER_AFTER_ROUNDS = 8
_GATHER_BYTES_PER_SECOND = 3e8  # cutting out, sending and joining together


class Pace:
    def __init__(self, size: Size, plan: Plan) -> None:
        self._size, self._plan = size, plan
        self._share_done = self._seconds_lost = 0.0
        self._thin_rounds = 0

    def note(self, share: float, gained: float | None, took: float) -> None:
        if gained is None:
            gained = max(share - self._share_done, 0) * self._size.seconds
        thin = gained < _THIN * took
        self._thin_rounds = self._thin_rounds + 1 if thin else 0
        self._seconds_lost = self._seconds_lost + took if thin else 0.0
        self._share_done = share

    def should_gather(self, nbytes: int) -> bool:
        """We move once a run of thin rounds has lost as much time as moving takes.

        So we lose at most twice as much as if we had known whether they would go on.
        """
        if not self._plan.may_gather or self._thin_rounds < _GATHER_AFTER_ROUNDS:
            return False
        # Each shard reads all that it has, and shard 0 holds what it gets beside what it joins.
        share = self._size.nbytes / self._plan.shards
        fits = share + 2 * nbytes <= self._plan.shard_bytes
        if not fits or share + nbytes > self._seconds_lost * _GATHER_BYTES_PER_SECOND:
            return False
        self._thin_rounds, self._seconds_lost = 0, 0.0
        return True
