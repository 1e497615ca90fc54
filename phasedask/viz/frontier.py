"""The frontier's size by round, for a run whose objects' ranks are not known."""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean

from phasedask.engine.trace.history import RoundRecord
from phasedask.viz.chart import Axis, Box, Chart, Mark, axis_for
from phasedask.viz.colors import DISTINCT, GREY
from phasedask.viz.folding import fold, step_of
from phasedask.viz.wording import counted, duration, numbered

_BARS = 150


def chart(rounds: Sequence[RoundRecord]) -> Chart:
    groups, is_folded = fold(rounds, _BARS), len(rounds) > _BARS
    steps = [step_of(rounds, numbers) for numbers in groups]
    sizes = [[rounds[number].objects for number in numbers] for numbers in groups]
    bars = Counter(step for step, counts in zip(steps, sizes, strict=True) if any(counts))
    palette = dict(zip(dict(bars.most_common()), DISTINCT, strict=False))
    marks, margin = list[Mark](), 0.5 if is_folded else 0.4
    for numbers, step, counts in zip(groups, steps, sizes, strict=True):
        seconds = duration(sum(rounds[number].seconds for number in numbers))
        tip = f"{numbered('round', numbers)}, {step}\n{counted(sum(counts), 'object')} in {seconds}"
        tip += f", at most {max(counts):,} in a round" if len(counts) > 1 else ""
        xs, color = (numbers[0] - margin, numbers[-1] + margin), palette.get(step, GREY)
        marks.append(Box(xs, (0, fmean(counts)), color=color, tip=tip, rounds=numbers))
    last = max(len(rounds) - 1, 0)
    ticks = [tick for tick in axis_for("", [0, last], whole=True).ticks if 0 <= tick[0] <= last]
    y = axis_for("objects", [0, 1, *map(fmean, sizes)], whole=True, padded=False)
    legend = [(palette[step], step) for step in bars if step in palette]
    caption = "The objects that each round processed. Their ranks are not known."
    caption += " A bar is the mean of several rounds." if is_folded else ""
    x = Axis("round", -0.5, last + 0.5, ticks)
    return Chart("The frontier", x, y, 220, marks, legend, caption)
