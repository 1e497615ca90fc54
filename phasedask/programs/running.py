"""Runs users' own algorithms. `programs` says what their authors write."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, overload

from phasedask.engine.collections import bytes_of
from phasedask.engine.collections.spread import Spread
from phasedask.engine.program import Program, Run, Size
from phasedask.engine.run import become, load_and_release, watch_ranks
from phasedask.engine.runner import Runner, execute
from phasedask.engine.trace.picture_data import PictureData, sampled
from phasedask.errors import InputError
from phasedask.framework.inputs import Inputs
from phasedask.framework.loops import Status, run_loop
from phasedask.framework.shard import Stage
from phasedask.framework.solve import solve
from phasedask.graph.labels import Labels
from phasedask.programs.evaluation import Evaluation
from phasedask.programs.kinds import (
    FrontierProgram,
    ObjectProgram,
    PivotProgram,
    checked_columns,
    with_columns,
)
from phasedask.programs.objects import Objects, Share
from phasedask.programs.phases import ByFrontiers, ByPivots

Answer = TypeVar("Answer")

_BYTES_PER_OBJECT = 32  # for ranks, frontiers and pivots


@overload
def run(program: FrontierProgram | PivotProgram, *, runner: Runner | None = None) -> Evaluation: ...
@overload
def run(program: Program[Answer], *, runner: Runner | None = None) -> Answer: ...
def run(program: Any, *, runner: Runner | None = None) -> Any:
    """Run an algorithm of your own.

    Parameters
    ----------
    program
        A `FrontierProgram` or a `PivotProgram`, which gives an `Evaluation`. Or any `Program`,
        which gives what its `drive` returns. After a worker is lost it is run again from the start.
    runner
        Where and how to run.

    Raises
    ------
    InputError
        If the program breaks its protocol, or stalls with objects unfinished.

    Examples
    --------
    >>> import phasedask as ph
    >>> class Fibonacci(ph.FrontierProgram):
    ...     def next_frontier(self, phase):
    ...         return [0, 1] if phase == 1 else [phase]
    ...
    ...     def process(self, objects):
    ...         return [self.values[i - 2 : i].sum() if i > 1 else 1 for i in objects]
    >>> ph.run(Fibonacci(8, reach=2), runner=ph.Runner(shards=3)).values.tolist()
    [1, 1, 2, 3, 5, 8, 13, 21]
    """
    if isinstance(program, ObjectProgram):
        checked, name = CheckedProgram(program, runner), type(program).__name__
        return solve(checked.given, name, checked.size(), checked.drive, _picture, code="python")
    has_members = hasattr(program, "drive") and hasattr(program, "name")
    if not has_members or not isinstance(getattr(program, "size", None), Size):
        raise InputError(
            "program must be a FrontierProgram, a PivotProgram, or an object with a name, "
            f"a Size and a drive method, not {program!r:.60}"
        )
    return execute(program, runner)


class CheckedProgram:
    """A Type 1 or Type 2 program, checked, and apart from its columns."""

    def __init__(self, program: ObjectProgram, runner: Runner | None) -> None:
        columns = checked_columns(program)
        self.program = with_columns(program, None)
        self.names = None if columns is None else [*columns]
        self.given = Inputs(runner, *(columns or {}).values())
        self.columns = [
            self.given.rows(column, f"columns[{name!r}]", program.objects, "objects")
            for name, column in (columns or {}).items()
        ]

    def size(self) -> Size:
        """A shard holds the rows of its own objects, those within reach, and the whole program."""
        program, runner, count = self.program, self.given.runner, self.program.objects
        # A lone shard in this process reads the caller's arrays as they are.
        is_copied = bool(runner.client or runner.shards or self.given.is_spread)
        copied = sum(column.nbytes for column in self.columns) * is_copied // max(count, 1)
        row, reach = program.dtype.itemsize + 1 + copied, min(program.reach, count)
        whole = bytes_of(vars(program).values()) * bool(runner.client)
        return Size(
            count,
            count * program.seconds_per_object,
            (count - reach) * row + count * _BYTES_PER_OBJECT,
            crossing_bytes=min(reach, count - reach) * row,
            replicated_bytes=reach * row + whole,
        )

    def load(self, run: Run) -> None:
        # Chunks go straight to their places in a shard's column, so they are not joined first.
        columns = [
            replace(column, join=list) if isinstance(column, Spread) else column
            for column in self.columns
        ]
        shares = []
        for piece in run.split(range(self.program.objects)):
            held = slice(max(piece.first - self.program.reach, 0), piece.columns[0].stop)
            shares.append(Share(piece, self.names, tuple(column[held] for column in columns)))
        load_and_release(run, partial(Objects, self.program), shares)

    def drive(self, run: Run) -> Evaluation:
        program, count, check = self.program, self.program.objects, _StallCheck(self.program)
        self.load(run)
        watch_ranks(run, count)
        become(run, ByPivots if isinstance(program, PivotProgram) else ByFrontiers)
        partitions = run.plan.spread(math.inf)
        run_loop(run, "Phases", partitions, count, until=check)
        become(run, Stage.leave)
        run.trace.phases = check.phases
        values, ranks = run.column(Objects.own_values), run.column(Objects.own_ranks)
        return Evaluation(values, ranks, run.trace, Labels(range(count)))


class _StallCheck:
    """Counts the phases that all shards have run, and refuses one that finished no object."""

    def __init__(self, program: ObjectProgram) -> None:
        self.program, self.phases, self.busy = program, 0, set[int]()

    def __call__(self, statuses: list[Status]) -> bool:
        tallies = [status.summary for status in statuses]
        self.busy.update(*(tally.busy for tally in tallies))
        last = max(tally.phase for tally in tallies)
        reached = min((tally.phase for tally in tallies if tally.unfinished), default=last)
        while self.phases + 1 < reached:
            self.phases += 1
            if self.phases not in self.busy:
                raise InputError(
                    f"{type(self.program).__name__} stalled: the frontier of phase {self.phases} "
                    f"is empty, though some of its {self.program.objects:,} objects are unfinished"
                )
            self.busy.remove(self.phases)
        return False


def _picture(result: Evaluation) -> PictureData:
    values = {"values": result.values} if result.values.dtype.kind in "biuf" else {}
    return sampled("Objects", {"found": result.ranks, **values}, phases=result.trace.phases)
