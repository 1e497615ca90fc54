"""Keeps pictures small: one column can stand for many rounds, and one track for many shards."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby, pairwise

from phasedask.engine.trace.history import RoundRecord, has_blocks
from phasedask.viz.steps import in_words


def evenly(numbers: range, most: int) -> list[range]:
    parts = max(min(len(numbers), most), 1)
    cuts = [len(numbers) * part // parts for part in range(parts + 1)]
    return [numbers[first:end] for first, end in pairwise(cuts) if first < end]


def stretches(names: Sequence[str]) -> list[range]:
    """The runs of equal names."""
    cuts = [0]
    for _, equal in groupby(names):
        cuts.append(cuts[-1] + sum(1 for _ in equal))
    return [range(first, end) for first, end in pairwise(cuts)]


def fold(rounds: Sequence[RoundRecord], most: int) -> list[range]:
    """At most so many runs of rounds. If there is room, none mixes steps."""
    runs = stretches([round_.name for round_ in rounds])
    if len(rounds) <= most or len(runs) > 2 * most // 3:
        return evenly(range(len(rounds)), most)
    spare, extra = most - len(runs), len(rounds) - len(runs)
    return [part for run in runs for part in evenly(run, 1 + spare * (len(run) - 1) // extra)]


def step_of(rounds: Sequence[RoundRecord], numbers: range) -> str:
    """The commonest among these rounds."""
    names = Counter(rounds[number].name for number in numbers)
    return in_words(names.most_common(1)[0][0], has_blocks(rounds))
