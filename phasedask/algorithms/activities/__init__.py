"""Activity selection: the heaviest set of activities that do not overlap.

In order of their ends, the activities that fit before a given one are a prefix. So

    total[i] = weight[i] + the largest total in i's prefix

and an activity's rank is the most activities that fit in a row, ending with it. `timeline` sorts
them and finds the prefixes. `phases` then runs the recurrence, with one of three ways to find a
frontier, and `forest` finds the ranks alone by tree contraction.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from phasedask import checks
from phasedask.algorithms.activities import forest, phases, timeline
from phasedask.algorithms.activities.inputs import Activities, checked_activities
from phasedask.algorithms.inputs import is_spread
from phasedask.algorithms.result import Chosen, Result, Table
from phasedask.algorithms.subjects import sequences, solve_and_keep
from phasedask.algorithms.weights import total_weight
from phasedask.engine.program import Size
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner, with_client
from phasedask.engine.trace import Trace
from phasedask.errors import InputError
from phasedask.structures.jit import Array

__all__ = ["Schedule", "select_activities"]

_SECONDS_PER_ACTIVITY = 7e-8


@dataclass(frozen=True, eq=False, repr=False)
class Schedule(Result):
    """The result of `select_activities`. Its table has the columns `rank` and `selected`.

    Attributes
    ----------
    weight
        The total weight of the chosen activities, or their number if there are no weights.
    indices
        Their positions, in order of their starts, whatever their groups.
    ranks
        `ranks[i]` is the most activities that fit in a row ending with i. Weights play no part.
    trace
        The record of the run.
    """

    weight: int | float
    indices: Array
    ranks: Array
    trace: Trace

    def _table(self) -> Table:
        columns = {"rank": self.ranks, "selected": Chosen(self.indices)}
        return Table("position", len(self.ranks), columns)

    def __repr__(self) -> str:
        chosen = f"{len(self.indices)} of {len(self.ranks)} activities"
        return f"Schedule(weight={self.weight}, {chosen})"


def select_activities(
    start: Any,
    end: Any,
    weights: Any = None,
    *,
    groups: Any = None,
    method: Literal["auto", "range", "pivot", "contract"] = "auto",
    runner: Runner | None = None,
) -> Schedule:
    """Choose activities that do not overlap, with the greatest total weight.

    Parameters
    ----------
    start, end
        Real numbers or times, in any order. Two activities fit if one ends no later than the
        other starts. An activity may take no time.
    weights
        By default 1 each. An activity of negative or zero weight is never chosen.
    groups
        A label for each activity, such as its room. Each group is a timeline of its own.
    method
        "range" is the paper's Type 1 algorithm and "pivot" its Type 2. "contract" is its tree
        contraction, which takes no weights. All give the same result, and "auto" is the fastest.
    runner
        Where and how to run.

    Returns
    -------
    Schedule
        Of several best choices, the one that ends earliest.

    Raises
    ------
    InputError
        If a value is missing, an end lies before its start, or the total does not fit in int64.

    Examples
    --------
    >>> import phasedask as ph
    >>> result = ph.select_activities([0, 2, 4, 1], [2, 5, 6, 4], [3, 4, 2, 6])
    >>> result.weight, result.indices.tolist(), result.ranks.tolist()
    (8, [3, 2], [1, 2, 2, 1])
    """
    checks.choice(method, "method", ("auto", "range", "pivot", "contract"))
    if method == "contract" and weights is not None:
        raise InputError("method 'contract' takes no weights")
    runner = with_client(runner, start, end, weights, groups)
    activities = checked_activities(start, end, weights, groups, runner)
    program, spread = ActivityProgram(activities, method), is_spread(*activities)
    subject = partial(sequences.Intervals, activities, groups)
    return solve_and_keep(program, runner, len(activities.start), None if spread else subject)


@dataclass(frozen=True)
class ActivityProgram:
    activities: Activities
    method: str

    @property
    def name(self) -> str:
        return "activities" if self.method == "auto" else f"activities-{self.method}"

    @property
    def size(self) -> Size:
        count = len(self.activities.start)
        extra = 170 if self.method == "contract" else 16
        return Size(count, count * _SECONDS_PER_ACTIVITY, count * 80, crossing_bytes=count * extra)

    def drive(self, run: Run) -> Schedule:
        layout = timeline.arrange(run, self.activities)
        if self.method == "contract":
            forest.choose(run, layout)
        else:
            phases.choose(run, layout, self.method, self.activities.weights is not None)
        indices, ranks = timeline.read_choice(run, layout, self.activities.groups is not None)
        return Schedule(total_weight(self.activities.weights, indices), indices, ranks, run.trace)
