"""What the three loops share: checking the user's function, naming its mistakes, and the run."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np

from phasedask.engine.collections import bytes_of
from phasedask.engine.plan import Size
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner
from phasedask.engine.trace.picture_data import PictureData
from phasedask.errors import ClusterError, InputError, PhaseDaskError, note_origin
from phasedask.framework.inputs import Inputs, shared_arguments
from phasedask.framework.shard import Columns
from phasedask.framework.solve import solve
from phasedask.inputs import arrays, checks
from phasedask.structures.user_code import signatures
from phasedask.structures.user_code.calls import Call, evaluate
from phasedask.structures.user_code.guards import BadRead, Guarded
from phasedask.system.memory import usable_bytes

Answer = TypeVar("Answer")


def checked_sides(sides: Iterable[Any], *, least: int) -> tuple[int, ...]:
    shape = tuple(checks.whole_number(side, "a side of shape", least=least) for side in sides)
    if len(shape) > 1 and max(shape) > arrays.MOST_OBJECTS:
        raise InputError(f"shape is {shape}; the limit of a side is 2**31 - 1")
    return shape


def checked_call(
    function: Any,
    indices: tuple[str, ...],
    offers: Sequence[Mapping[str, Any]],
    args: Any,
    dtype: np.dtype[Any],
    role: str = "func",
    rows: float = math.inf,
) -> Call:
    """With the first of the `offers` that the function compiles for. See `Call` for the rest."""
    if not signatures.is_compiled(function):
        raise InputError(f"{role} must be compiled with @numba.njit, but is {function!r:.60}")
    args, refusals = shared_arguments(args, compiled=True), []
    for ours in offers:
        try:
            return Call(function, indices, ours, args, dtype, role, rows).compile()
        except InputError as refusal:
            refusals.append(refusal)
            for name, kind in ours.items():
                if f"setitem({kind}" in str(refusal.__cause__):
                    problem = f"{role} writes to {name}. It has to return its cell"
                    raise InputError(problem) from None
    if isinstance(kind := ours.get("values"), Guarded) and str(kind) in str(refusals[-1].__cause__):
        refusals[-1].add_note("Reads of values are checked, so index it, or take a slice of it.")
    raise refusals[-1]


def cell_name(call: Call, i: int, j: int) -> Any:
    return (int(i), int(j)) if len(call.indices) == 2 else int(j)


def error_at(call: Call, i: int, j: int, *ours: Any) -> Exception:
    """A loop only learns that a cell has failed, so the function is called once more for it."""
    cell = cell_name(call, i, j)
    try:
        value = evaluate(call, i, j, ours, call.args)
    except BadRead:
        return InputError(f"the cell {cell} reads outside {next(iter(call.ours))}")
    except Exception as error:
        note_origin(error, "cell", cell)
        return error
    try:
        signatures.value_of(value, f"what {call.role} returned for the cell {cell}", call.dtype)
    except InputError as error:
        return error
    return PhaseDaskError(f"{call.role} failed for the cell {cell}, but not when called again")


def load_runs(run: Run, count: int) -> None:
    """Give each shard a run of so many cells or rows."""
    run.load(Columns, run.split(range(count)))
    run.advance(0, 1)  # or the bar would take a slow function's first round for much of the work


def solve_table(
    name: str,
    size: Size,
    result_bytes: int,
    args: tuple[Any, ...],
    drive: Callable[[Run], tuple[Answer, PictureData]],
    runner: Runner | None,
) -> Answer:
    """`size` leaves out the `args`, of which each worker gets a copy."""
    if result_bytes > (room := usable_bytes()):
        needed = f"the result needs {result_bytes / 1e6:,.0f} MB of memory"
        raise ClusterError(f"{needed}, but this process may use {room / 1e6:,.0f} MB")
    given = Inputs(runner)
    copies = bytes_of(args) * bool(given.runner.client)
    size = replace(size, replicated_bytes=size.replicated_bytes + copies)
    return solve(given, name, size, drive, itemgetter(1), code="compiled")[0]
