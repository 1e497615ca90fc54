"""Users' own algorithms. `programs` says what their authors write, and `phases` runs it."""

from typing import Any, TypeVar, overload

from phasedask.algorithms.custom.phases import PhaseProgram
from phasedask.algorithms.custom.programs import FrontierProgram, ObjectProgram, PivotProgram
from phasedask.algorithms.evaluation import Evaluation
from phasedask.algorithms.subjects import sequences, solve_and_keep
from phasedask.engine.program import Program, Size
from phasedask.engine.runner import Runner, execute
from phasedask.errors import InputError

__all__ = ["FrontierProgram", "PivotProgram", "run"]

Answer = TypeVar("Answer")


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
        if not hasattr(program, "reach"):
            raise InputError(f"{type(program).__name__}.__init__ has to call super().__init__")
        return solve_and_keep(PhaseProgram(program), runner, program.objects, sequences.Objects)
    has_members = hasattr(program, "drive") and hasattr(program, "name")
    if not has_members or not isinstance(getattr(program, "size", None), Size):
        raise InputError(
            "program must be a FrontierProgram, a PivotProgram, or an object with a name, "
            f"a Size and a drive method, not {program!r:.60}"
        )
    return execute(program, runner)
