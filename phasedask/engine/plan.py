"""How many shards and partitions a run uses, and why."""

import contextlib
import math
import sys
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

from phasedask.errors import ClusterError
from phasedask.inputs import checks

ROUNDS_PER_SHARD = 10  # what each shard adds to a run, in empty rounds
_SECONDS_PER_PARTITION = 0.002  # less would hardly pay for starting a task


@dataclass(frozen=True)
class Size:
    """Rough figures, from which a run is planned.

    Attributes
    ----------
    objects
        A run has no more shards than this.
    seconds
        The work on one core.
    nbytes
        The most that all shards hold together. A run that cannot fit is refused.
    crossing_bytes, crossing_seconds
        How much more memory and work there is on several shards, for ghosts and messages.
    replicated_bytes
        What each shard holds besides, however many there are.
    shards
        How many to use unless the runner says, if the input has been cut already.
    can_shrink
        Whether the program makes do with `plan.total_bytes`, and so is never refused.
    """

    objects: int
    seconds: float
    nbytes: int = 0
    _: KW_ONLY
    crossing_bytes: int = 0
    replicated_bytes: int = 0
    shards: int | None = None
    can_shrink: bool = False
    crossing_seconds: float = 0

    def __post_init__(self) -> None:
        checks.whole_number(self.objects, "objects", least=0)
        for name in ("seconds", "nbytes", "crossing_bytes", "replicated_bytes", "crossing_seconds"):
            checks.length(getattr(self, name), name)
        if self.shards is not None:
            checks.whole_number(self.shards, "shards", least=1)


class Resources(NamedTuple):
    """What the place that runs the rounds has to offer."""

    workers: int
    threads: int  # of each worker
    memory: float  # bytes that each worker can give to shards
    round_seconds: float  # what an empty round costs there
    wait: float = 0  # seconds in which more of them may yet come
    smaller: tuple["Resources", ...] = ()  # the same without the smallest worker, and so on


class TooLarge(ClusterError):
    """The shards would not fit. They cannot spill, so their workers would pause for ever."""

    workers = 0  # as large as the largest, on which they would fit


@dataclass(frozen=True)
class Plan:
    """The shape of a run.

    Attributes
    ----------
    shards, threads
        The number of shards, and the most partitions on each.
    fuse
        Whether a round may cover many phases.
    fixed
        Whether the caller chose the shards, so that the run neither plans small nor gathers.
    round_seconds
        The assumed cost of an empty round, against which work is weighed.
    shard_bytes, total_bytes
        The most that one worker should hold, and all that have a shard together.
    reason
        The choice in words.
    detail
        Whether shards note what happens to single objects, for `Trace.dependences`.
    """

    shards: int
    threads: int
    fuse: bool
    fixed: bool
    round_seconds: float
    shard_bytes: float
    total_bytes: float
    reason: str
    detail: bool = False

    @property
    def band_seconds(self) -> float:
        """The least work that a shard should do between two exchanges."""
        return 4 * self.round_seconds

    @property
    def may_gather(self) -> bool:
        """Whether the run may move what is unfinished to one shard."""
        return self.shards > 1 and self.fuse and not self.fixed

    def partitions(self, seconds: float) -> int:
        """How many tasks should share this much work on one shard."""
        if self.fixed:
            return self.threads
        return _parts(seconds, _SECONDS_PER_PARTITION, self.threads)

    def spread(self, seconds: float) -> dict[int, int]:
        """The partitions of a round in which all shards share this much work evenly."""
        return dict.fromkeys(range(self.shards), self.partitions(seconds / self.shards))

    def thick(self, seconds_per_object: float) -> int:
        """A phase of this many objects gets a round of its own, in which threads share it."""
        if not self.fuse:
            return 0
        return int(self.band_seconds / seconds_per_object) if self.threads > 1 else sys.maxsize

    def bounds(self, objects: int) -> list[int]:
        """Where each shard's equal run of the objects begins, and where the last ends."""
        return [objects * shard // self.shards for shard in range(self.shards + 1)]


def make_plan(
    size: Size, resources: Resources, shards: int | None, threads: int | None, fuse: bool
) -> Plan:
    """Shards are of one size, so workers that are too small for one are left out."""
    offers = [resources, *resources.smaller]
    strict = replace(size, can_shrink=False) if size.can_shrink else size
    for offer in offers:
        with contextlib.suppress(TooLarge):
            return _plan_on(strict, offer, shards, threads, fuse)
    roomiest = max(offers, key=lambda offer: offer.workers * offer.memory)
    return _plan_on(size, roomiest, shards, threads, fuse)


def _plan_on(
    size: Size, resources: Resources, shards: int | None, threads: int | None, fuse: bool
) -> Plan:
    count, reason = _count_for_time(size, resources, shards)
    count, shard_bytes = max(1, min(count, size.objects)), resources.memory
    if _on_fullest(size, resources, count) > shard_bytes:
        most = max(min(resources.workers, size.objects), 1)
        others = [*range(count + 1, most + 1), *range(count - 1, 0, -1)] if shards is None else []
        fitting = [other for other in others if _on_fullest(size, resources, other) <= shard_bytes]
        if not fitting and not size.can_shrink:
            raise _too_large(size, resources, count if shards else most)
        count = fitting[0] if fitting else count if shards else most
        if shards is None:
            reason = f"{size.nbytes / 1e6:,.0f} MB need {count} of {resources.workers} workers"
    sharing = math.ceil(count / resources.workers)  # the most shards on one worker
    if threads is None:
        threads = max(1, resources.threads // sharing)
    fixed = shards is not None
    total_bytes = shard_bytes * min(count, resources.workers)
    return Plan(
        count, threads, fuse, fixed, resources.round_seconds, shard_bytes, total_bytes, reason
    )


def _count_for_time(size: Size, resources: Resources, shards: int | None) -> tuple[int, str]:
    work = f"about {size.seconds:.2g} s of work" if size.seconds < math.inf else "unknown work"
    if shards is not None:
        return shards, f"shards={shards} was asked for"
    if size.shards is not None:
        return size.shards, f"the input is kept in {size.shards} shards"
    if resources.workers == 1:
        return 1, f"{work} on one worker, whose threads share one shard"
    # With k shards a run takes work / k + k * cost, which is least at this root.
    cost = ROUNDS_PER_SHARD * resources.round_seconds
    sharded = size.seconds + size.crossing_seconds
    count = _parts(math.sqrt(sharded), math.sqrt(cost), resources.workers)
    if sharded / count > size.seconds:  # the messages cost more than the other workers save
        count = 1
    return count, f"{work} pays for {count} of {resources.workers} workers"


def _on_fullest(size: Size, resources: Resources, shards: int) -> float:
    """The bytes on the worker that has the most shards."""
    total = size.nbytes + size.crossing_bytes * (shards > 1)
    return (total / shards + size.replicated_bytes) * math.ceil(shards / resources.workers)


def _too_large(size: Size, resources: Resources, shards: int) -> TooLarge:
    needed, used = _on_fullest(size, resources, shards), min(shards, resources.workers)
    refusal = TooLarge(
        f"the run needs about {needed / 1e6:,.0f} MB of memory on each of {used} workers, but a "
        f"worker has room for {resources.memory / 1e6:,.0f} MB, and there are {resources.workers}"
    )
    if (room := resources.memory - size.replicated_bytes) > 0:
        refusal.workers = math.ceil(min((size.nbytes + size.crossing_bytes) / room, size.objects))
    return refusal


def _parts(seconds: float, seconds_each: float, most: int) -> int:
    return max(1, int(min(seconds / seconds_each, most)))
