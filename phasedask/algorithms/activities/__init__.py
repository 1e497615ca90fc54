"""Activity selection: the heaviest set of activities that do not overlap.

In order of their ends, the activities that fit before a given one are a prefix. So

    total[i] = weight[i] + the largest total in i's prefix

and an activity's rank is the most activities that fit in a row, ending with it. `timeline` sorts
them and finds the prefixes. `recurrence` is that formula, which `frontiers` runs as a Type 1
algorithm and `pivots` as a Type 2. `forest` finds the ranks alone by tree contraction.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from phasedask.algorithms.activities import forest, frontiers, pivots, recurrence, timeline
from phasedask.algorithms.activities.inputs import Activities, checked_activities
from phasedask.engine.plan import Size
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import PictureData, Sample, picture_of, with_ranks
from phasedask.errors import InputError
from phasedask.framework.inputs import Inputs
from phasedask.framework.result import Chosen, Result
from phasedask.framework.solve import method_name, solve
from phasedask.framework.weights import total_weight
from phasedask.inputs import checks
from phasedask.inputs.containers import element
from phasedask.structures.jit import Array

__all__ = ["Schedule", "select_activities"]

_SECONDS_PER_ACTIVITY = 7e-8
_NAMED_GROUPS = 16  # in a picture
_PHASES: dict[str, Any] = {
    "auto": frontiers.ByRuns,
    "range": frontiers.ByRanges,
    "pivot": pivots.ByPivots,
}


@dataclass(frozen=True, eq=False, repr=False)
class Schedule(Result, columns={"rank": "ranks", "selected": Chosen("indices")}):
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
    given = Inputs(runner, start, end, weights, groups)
    activities = checked_activities(given, start, end, weights, groups)

    def drive(run: Run) -> Schedule:
        layout = timeline.arrange(run, activities)
        if method == "contract":
            forest.choose(run, layout)
        else:
            recurrence.choose(run, layout, _PHASES[method], weights is not None)
        indices, ranks = timeline.read_choice(run, layout, groups is not None)
        return Schedule(total_weight(activities.weights, indices), indices, ranks, run.trace)

    count, extra = len(activities.start), 170 if method == "contract" else 16
    size = Size(count, count * _SECONDS_PER_ACTIVITY, count * 80, crossing_bytes=count * extra)
    picture = partial(_picture, activities, groups)
    return solve(given, method_name("activities", method), size, drive, picture)


def _picture(activities: Activities, labels: Any, result: Schedule) -> PictureData:
    """`labels` are the groups as the user gave them."""
    sample = Sample(len(result.ranks), result.indices)
    start, end, lengths = map(sample.of, (*activities[:2], result.ranks))
    groups = np.zeros(len(start)) if labels is None else sample.of(activities.groups)
    codes, firsts = np.unique(groups, return_index=True)
    names, has_positions = ["chosen"] * len(codes), hasattr(labels, "__getitem__")
    if len(codes) <= _NAMED_GROUPS and has_positions and not isinstance(labels, Mapping):
        names = [
            f"{element(labels, position)!s:.32}" for position in sample.positions[firsts].tolist()
        ]
    drawn: dict[str, Any] = {"start": start, "end": end, "lengths": lengths, "groups": groups}
    if activities.weights is not None:
        drawn |= {"weights": sample.of(activities.weights), "weight": result.weight}
    named = dict(zip(codes, names, strict=True))
    return with_ranks(picture_of("Intervals", sample=sample, labels=named, **drawn), result.ranks)
