"""Checks a user's program against the sequential algorithm that it stands for.

Each run differs from the sequential one in one respect, so the first that gives other values points
to the cause.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import cloudpickle
import numpy as np

from phasedask.engine.collections.fetching import together
from phasedask.engine.program import PlainProgram
from phasedask.engine.run import Run, become
from phasedask.engine.runner import Runner, execute
from phasedask.engine.step import Task
from phasedask.errors import InputError, type_name
from phasedask.framework.loops import Loop, run_loop
from phasedask.framework.shard import Stage
from phasedask.programs.kinds import (
    FrontierProgram,
    PivotProgram,
    checked_columns,
    with_columns,
)
from phasedask.programs.objects import Objects
from phasedask.programs.running import CheckedProgram
from phasedask.structures.jit import Array, frozen
from phasedask.structures.pivots import READY

_SHARDS = (2, 7)  # whose bounds have little in common


def verify(program: FrontierProgram | PivotProgram) -> None:
    """Check that a program gives the values that it gives one object at a time.

    It is run so, then by phases, and then on several shards. That takes Python some tens of
    microseconds for each object, so give it a small input. Floats may differ by rounding.

    Parameters
    ----------
    program
        It is copied, and not changed. `process` has to work without `next_frontier` before it.

    Raises
    ------
    InputError
        With the first object that differs, as its `position` too, and the likely cause: a frontier
        whose objects depend on each other, a blocker that `find_pivots` missed, or too small a
        `reach`.

    Examples
    --------
    >>> import phasedask as ph
    >>> class Fibonacci(ph.FrontierProgram):
    ...     def next_frontier(self, phase):
    ...         return [phase - 1]
    ...
    ...     def process(self, objects):
    ...         return [self.values[i - 2 : i].sum() if i > 1 else 1 for i in objects]
    >>> ph.verify(Fibonacci(8, reach=2))
    >>> ph.verify(Fibonacci(8, reach=1))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    phasedask.errors.InputError: Fibonacci gives object 2 the value 2 ... within its reach of 1...
    """
    if not isinstance(program, FrontierProgram | PivotProgram):
        kind = type_name(program)
        raise InputError(f"program must be a FrontierProgram or a PivotProgram, not {kind}")
    columns = checked_columns(program)
    if columns:
        program = with_columns(
            program, dict(zip(columns, together(*columns.values()), strict=True))
        )

    def run(drive: Callable[[CheckedProgram, Run], Any], shards: int = 1) -> Any:
        checked = CheckedProgram(copy.deepcopy(program), Runner(shards=shards, progress=False))
        return execute(
            PlainProgram("verify", checked.size(), partial(drive, checked), "python"),
            checked.given.runner,
        )

    expected = run(partial(_one_at_a_time, None))
    run(partial(_one_at_a_time, expected))
    for shards in (1, *_SHARDS):
        found = run(CheckedProgram.drive, shards)
        if (first := _first_difference(expected, found.values)) is not None:
            how = _early(program, first, found.ranks) if shards == 1 else _apart(program, shards)
            raise _refusal(program, first, expected[first], _shown(found.values[first]), how)


def _one_at_a_time(expected: Array | None, checked: CheckedProgram, run: Run) -> Array:
    checked.load(run)
    become(run, _OneAtATime, expected)
    run_loop(run, "OneAtATime", {0: 1}, checked.program.objects)
    become(run, Stage.leave)
    values: Array = run.column(Objects.own_values)
    return values


class _OneAtATime(Loop[Objects]):
    """Once the values are `expected`, each object sees only what a shard of it alone would hold."""

    def __init__(self, host: Objects, expected: Array | None) -> None:
        super().__init__(host)
        self.expected, self.next, self.whole = expected, 0, host.columns
        self.held = [] if expected is None else [np.zeros_like(column) for column in self.whole]
        if self.held:
            host.program.columns = dict(
                zip(host.program.columns, map(frozen, self.held), strict=True)
            )

    def partitions(self) -> int:
        return self.count - self.next

    def work(self, task: Task) -> int:
        host, first = self.host, self.next
        while self.next < self.count and not task.should_return():
            objects = frozen(np.array([self.next]))
            if self.expected is None:
                self._process(objects)
            else:
                self._process_within_reach(objects, self.expected[self.next])
            host.done[self.next], self.next = True, self.next + 1
            host.program.finish(objects)
        return self.next - first

    def _process(self, objects: Array) -> None:
        host = self.host
        if isinstance(host.program, PivotProgram):
            pivots = host.numbers("find_pivots", host.program.find_pivots(objects)).tolist()
            if pivots != [READY]:
                problem = f"gave {pivots} for the object {self.next}, though all before it are done"
                raise host.misuse("find_pivots", problem)
        host.process(objects, is_all=True)

    def _process_within_reach(self, objects: Array, expected: Any) -> None:
        host, number = self.host, self.next
        for held, whole in zip(self.held, self.whole, strict=True):
            held[number] = whole[number]
        if (gone := number - host.program.reach - 1) >= 0:
            for column in (host.values, host.done, *self.held):
                column[gone] = np.zeros((), column.dtype).item()
        how = (
            f"from what lies within its reach of {host.program.reach}. It reads a value from "
            "further back, or a column's row from further back or ahead, which a shard may not hold"
        )
        try:
            self._process(objects)
        except Exception as error:
            raise _refusal(host.program, number, expected, f"{error!r:.80}", how) from error
        if not _is_same(expected, host.values[number]):
            raise _refusal(host.program, number, expected, _shown(host.values[number]), how)


def _early(program: Any, first: int, ranks: Array) -> str:
    unfinished = np.flatnonzero(ranks[:first] >= ranks[first]).tolist()
    if not unfinished:
        return "by phases. It may read a later object, or depend on the objects that it comes with"
    listed = ", ".join(map(str, unfinished[-5:][::-1])) + ", ..." * (len(unfinished) > 5)
    cause = f"The frontier of phase {ranks[first]} has it too early"
    if isinstance(program, PivotProgram):
        cause = "find_pivots has missed a blocker"
    return f"by phases. {cause}: it likely depends on an object that was not yet done ({listed})"


def _apart(program: Any, shards: int) -> str:
    return (
        f"on {shards} shards. Either it needs `finish` to see objects beyond its reach of "
        f"{program.reach}, or the program changes something that `setup` did not make"
    )


def _refusal(program: Any, number: int, expected: Any, found: str, how: str) -> InputError:
    return InputError(
        f"{type(program).__name__} gives object {number} the value {_shown(expected)} one object "
        f"at a time, but {found} {how}",
        number,
    )


def _shown(value: Any) -> str:
    return f"{value.tolist() if isinstance(value, np.generic | np.ndarray) else value!r:.60}"


def _first_difference(expected: Array, found: Array) -> int | None:
    pairs = enumerate(zip(expected, found, strict=True))
    return next((number for number, pair in pairs if not _is_same(*pair)), None)


def _is_same(expected: Any, found: Any) -> bool:
    """A vectorised sum may round otherwise than one of a single row."""
    dtype: Any = getattr(
        expected, "dtype", np.dtype(float if isinstance(expected, float) else object)
    )
    if dtype.names:
        return all(_is_same(expected[name], found[name]) for name in dtype.names)
    try:
        if np.array_equal(expected, found, equal_nan=dtype.kind in "fcMm"):
            return True
        if dtype.kind in "fc":
            closeness = float(np.finfo(dtype).eps) ** 0.75
            return np.allclose(expected, found, rtol=closeness, atol=0, equal_nan=True)
    except (TypeError, ValueError):
        pass
    return dtype.kind == "O" and cloudpickle.dumps(expected) == cloudpickle.dumps(found)
