"""One pass over all objects: a kernel on all blocks at once, or a carry from shard to shard."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, Generic, TypeVar

from phasedask.engine.run import Run, become
from phasedask.engine.step import BLOCK, Rebuilt, Step, Task, round_name
from phasedask.framework.shard import Host, Stage

Part = TypeVar("Part")
Carry = TypeVar("Carry")

OBJECTS = attrgetter("count")


def map_blocks(
    run: Run,
    kernel: Callable[[Host, slice], Part],
    partitions: Mapping[int, int] | int,
    *,
    length: Callable[[Host], int] = OBJECTS,
    size: int = BLOCK,
    counted: bool = True,
    combine: Callable[[Host, list[Part]], Any] | None = None,
    receive: Callable[[Host, Mapping[int, Any]], Any] | None = None,
) -> list[Any]:
    """One round, in which threads call `kernel(shard, block)` for the blocks of `length(shard)`.

    `combine` gets what they returned, in order, and gives the shard's summary. If there is a
    `receive`, it gives messages instead, and that the summary. A round that only prepares for the
    work is not `counted` in the trace's objects.
    """
    become(run, _Parts, only=partitions if isinstance(partitions, Mapping) else None)
    return run.round(_MapBlocks(kernel, length, size, counted, combine, receive), partitions)


def as_they_are(_: Any, parts: list[Part]) -> list[Part]:
    """A `combine` that leaves it to the program."""
    return parts


class _Parts(Stage[Host], Generic[Host, Part]):
    def __init__(self, host: Host) -> None:
        super().__init__(host)
        self.parts: dict[int, Part] = {}  # by the start of their blocks

    def take(self) -> list[Part]:
        return [self.parts.pop(start) for start in sorted(self.parts)]


@dataclass(frozen=True)
class _MapBlocks(Step[_Parts[Host, Part], Any]):
    kernel: Callable[[Host, slice], Part]
    length: Callable[[Host], int]
    size: int
    counted: bool
    combine: Callable[[Host, list[Part]], Any] | None
    receive: Callable[[Host, Mapping[int, Any]], Any] | None

    @property
    def name(self) -> str:
        return round_name(self.kernel)

    def process(self, shard: _Parts[Host, Part], task: Task) -> int:
        length = self.length(shard.host)
        for block in task.blocks(length, self.size):
            shard.parts[block.start] = self.kernel(shard.host, block)
        return len(task.share(length)) if self.counted else 0

    def send(self, shard: _Parts[Host, Part]) -> Mapping[int, Any]:
        return self.combine(shard.host, shard.take()) if self.combine and self.receive else {}

    def reconcile(self, shard: _Parts[Host, Part], inbox: Mapping[int, Any]) -> Rebuilt:
        if self.receive:
            return shard.hand_over(self.receive, inbox)
        return shard.hand_over(self.combine, shard.take()) if self.combine else Rebuilt(shard.host)


def fold(
    run: Run, visit: Callable[[Host, Carry], Carry], carry: Carry, *, backwards: bool = False
) -> Carry:
    """Take a small value through the shards, a round for each: `carry = visit(shard, carry)`."""
    for shard in range(run.plan.shards)[:: -1 if backwards else 1]:
        (carry,) = run.collect(partial(_visit, visit, carry), only=[shard])
    return carry


def _visit(visit: Callable[[Host, Carry], Carry], carry: Carry, shard: Host) -> Carry:
    return visit(shard, carry)
