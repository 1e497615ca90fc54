"""The experiments of Shen, Wan, Gu and Sun at the scale of one small machine, on all threads."""

import math
import statistics
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import plots
import races
import workloads
from baselines.activities import longest_schedule, prefixes, sweep
from baselines.chains import ranks_by_binary_search, ranks_by_fenwick
from baselines.huffman import leaves_by_depth
from baselines.paths import dijkstra
from harness import (
    Call,
    Check,
    Options,
    agree,
    is_installed,
    median,
    medians,
    once,
    print_header,
    print_row,
    same_answers,
)
from plots import Curve, Panel

import phasedask as ph

# The paper's mean wake-ups at n = 10**8, by rank.
RANKS = 3, 10, 30, 100, 300, 1000, 3000, 10_000
WAKE_UPS = {
    "segment": (1.67, 2.55, 2.79, 3.35, 3.39, 3.87, 3.74, 3.66),
    "line": (1.36, 1.97, 3.20, 4.58, 5.82, 7.18, 8.39, 8.41),
}
HEAVIEST_ARC = 1 << 23


def add_times(curves: dict[str, Curve], x: float, calls: dict[str, Call], quick: bool) -> None:
    """A point on each curve. The calls check one another."""
    check = same_answers()
    if not curves and not quick:
        medians(list(calls.values()), check, 1)  # to compile
    seconds = medians(list(calls.values()), check, 1 if quick else 3, budget=3)
    for name, spent in zip(calls, seconds, strict=True):
        curves.setdefault(name, []).append((x, spent))


class Apart:
    """Curves of whole calls, of their phases alone, and of the threads that those used."""

    def __init__(self, step: str, quick: bool) -> None:
        self.step, self.quick = step, quick  # the name of the rounds that run the phases
        self.whole: dict[str, Curve] = {}
        self.phases: dict[str, Curve] = {}
        self.threads: dict[str, Curve] = defaultdict(list)

    def add(self, x: float, calls: dict[str, Call], core: Call, check: Check) -> None:
        """The last of the `calls` is the serial one, and `core` is its counterpart of phases."""
        *ours, serial = calls
        runs: dict[str, list[Any]] = {name: [] for name in ours}

        def traced(name: str) -> Any:
            with ph.traces() as traces:
                answer = calls[name]()
            runs[name].append([round_ for round_ in traces[-1].rounds if round_.name == self.step])
            return answer

        add_times(self.whole, x, calls | {name: partial(traced, name) for name in ours}, self.quick)
        for name, repeats in runs.items():
            seconds = statistics.median(
                sum(one.seconds for one in rounds) for rounds in repeats[-3:]
            )
            self.phases.setdefault(name, []).append((x, seconds))
            self.threads[name].append((x, threads_used(repeats[-1])))
        self.phases.setdefault(serial, []).append((x, median(core, check, 1 if self.quick else 3)))

    def panels(self, title: str, x_label: str, phases: str, x_base: int | None = 10) -> list[Panel]:
        return [
            Panel(f"{title}: the whole call", x_label, "seconds", self.whole, x_base),
            Panel(phases, x_label, "seconds", self.phases, x_base),
            Panel("Threads that the phases used", x_label, "threads", self.threads, x_base),
        ]


def threads_used(rounds: list[Any]) -> float:
    """All objects over those of each round's busiest task. A task that had none does not count."""
    busiest = sum(max(task.objects for task in round_.tasks) for round_ in rounds)
    return sum(round_.objects for round_ in rounds) / busiest


def for_each(by_size: dict[str, Curve]) -> dict[str, Curve]:
    return {name: [(n, 1e9 * spent / n) for n, spent in curve] for name, curve in by_size.items()}


def activities(quick: bool) -> list[Panel]:
    def calls(columns: tuple[Any, ...]) -> dict[str, Call]:
        methods = {"Type 1": "range", "Type 2": "pivot", "default": "auto"}
        each = {name: races.activities(columns, method) for name, method in methods.items()}
        ours = {name: partial(race.ours, ph.Runner()) for name, race in each.items()}
        return ours | {"serial": each["default"].baseline}

    count, by_rank, by_size = 1000 if quick else 5_000_000, Apart("Phases", quick), {}
    for aim in [10, 100] if quick else [10**power for power in range(1, 8)]:
        columns = workloads.activities(count, aim)
        loop = partial(sweep, *prefixes(*columns))
        check = partial(agree, expected=ph.select_activities(*columns).weight)
        by_rank.add(longest_schedule(*columns[:2]), calls(columns), loop, check)
    for size in [100, 1000] if quick else [300_000, 10**6, 3 * 10**6, 10**7, 2 * 10**7]:
        add_times(by_size, size, calls(workloads.activities(size)), quick)
    each = for_each(by_size)
    return [
        *by_rank.panels(f"{count:,} activities", "rank", "The phases or the sweep alone"),
        Panel("Lengths for a rank of up to 45,000", "activities", "nanoseconds for each", each),
    ]


def huffman(quick: bool) -> list[Panel]:
    kinds: dict[str, Callable[[int, int], Any]] = {
        "uniform": workloads.uniform_frequencies,
        "exponential": workloads.exponential_frequencies,
        "Zipf": lambda count, _: workloads.zipf_frequencies(count),
    }

    def calls(kind: str, counts: Any) -> dict[str, Call]:
        race = races.huffman(counts)
        return {kind: partial(race.ours, ph.Runner()), f"serial, {kind}": race.baseline}

    count, by_phases, by_size = 1000 if quick else 5_000_000, Apart("Pair", quick), {}
    for kind, make in kinds.items():
        for bits in [32] if quick or kind == "Zipf" else [4, 10, 32]:
            code = ph.huffman(counts := make(count, (1 << bits) - 1))
            merge = partial(leaves_by_depth, np.sort(counts))
            check = partial(agree, expected=np.bincount(code.lengths))
            by_phases.add(code.trace.phases, calls(kind, counts), merge, check)
        for size in [100, 1000] if quick else [10**5, 10**6, 10**7]:
            add_times(by_size, size, calls(kind, make(size, 1000)), quick)
    each = for_each(by_size)
    return [
        *by_phases.panels(f"{count:,} symbols", "phases", "The phases or the merge alone", None),
        Panel("Frequencies up to 1,000, or Zipf's", "symbols", "nanoseconds for each", each),
    ]


def by_delta(title: str, shape: Any, lightest: list[int], quick: bool) -> list[Panel]:
    """Time and work. A ring marks Δ = w*, and the default is timed for the last w*."""
    seconds, work, source = defaultdict(list), defaultdict(list), races.hub(shape)
    deltas = lightest if quick else range(16, 27)
    for bits in lightest:
        weights = np.random.default_rng(0).integers(1 << bits, HEAVIEST_ARC, shape.nnz)
        matrix, name = workloads.with_weights(shape, weights), f"w* = 2^{bits}"
        expected = dijkstra(matrix.indptr, matrix.indices, matrix.data, source)
        arcs, relaxed = np.diff(matrix.indptr)[expected < np.inf].sum(), []

        def check(result: Any, expected: Any = expected, relaxed: Any = relaxed) -> None:
            agree(result.distances, expected)
            relaxed.append(result.trace.counters["relaxations"])

        solve = partial(ph.shortest_paths, ph.Graph.from_scipy(matrix), source)
        calls = [partial(solve, delta=1 << delta) for delta in deltas]
        once(calls[0], check)
        relaxed.clear()
        timed = medians([*calls, solve], check, 1 if quick else 3)
        for power, took, count in zip(deltas, timed, relaxed, strict=False):
            seconds[name].append((1 << power, took))
            work[name].append((1 << power, count / arcs))

    def rings(curves: dict[str, Curve]) -> Curve:
        pairs = zip(lightest, curves.values(), strict=True)
        return [point for bits, curve in pairs for point in curve if point[0] == 1 << bits]

    default = {f"default, {name}": [(1 << delta, timed[-1]) for delta in deltas]}
    return [
        Panel(title, "Δ", "seconds", seconds | default, 2, rings(seconds)),
        Panel(title, "Δ", "relaxations for each arc", work, 2, rings(work)),
    ]


def paths(quick: bool) -> list[Panel]:
    vertices, side = (256, 16) if quick else (1 << 20, 1000)
    lightest = [21, 22] if quick else list(range(17, 23))
    social, roads = workloads.power_law(vertices), workloads.grid(side)
    return [
        *by_delta(f"Power-law graph, {social.nnz:,} arcs", social, lightest, quick),
        by_delta(f"{side} × {side} grid", roads, [17, 20, 22], quick)[0],
    ]


def line_of_rank(count: int, rank: int) -> Any:
    """The line pattern, with its slope found by bisection. Rank grows with the slope."""
    low, high = -math.asinh(count), math.asinh(count)
    for _ in range(20):
        middle = (low + high) / 2
        values = workloads.sloped(count, math.sinh(middle))
        found = ranks_by_binary_search(values).max()
        if abs(found - rank) <= rank / 100:
            break
        low, high = (middle, high) if found < rank else (low, middle)
    return values


def lis(quick: bool) -> list[Panel]:
    count, panels, wake_ups = 1000 if quick else 1_000_000, [], defaultdict(list)
    print_header("Pattern", "Rank", "The paper's wake-ups", "Ours", "With random pivots")
    for pattern, make in {"segment": workloads.segments, "line": line_of_rank}.items():
        curves: dict[str, Curve] = {}
        for aim, theirs in list(zip(RANKS, WAKE_UPS[pattern], strict=True))[: 2 if quick else None]:
            values, means = make(count, aim), {}
            ranks = ranks_by_binary_search(values)

            def pivot(pivots: Any, values: Any = values, means: Any = means) -> Any:
                result = ph.lis(values, method="pivot", pivots=pivots)
                means[pivots] = result.trace.counters["wakeups"] / count
                return result.ranks

            race = races.lis(values)
            calls = {
                "pivot": partial(pivot, "rightmost"),
                "default": partial(race.ours, ph.Runner()),
                "serial Fenwick tree": partial(ranks_by_fenwick, values),
                "serial binary search": race.baseline,
            }
            add_times(curves, rank := ranks.max(), calls, quick)
            agree(pivot("random"), ranks)
            cells = theirs, means["rightmost"], means["random"]
            print_row(pattern, f"{rank:,}", *(f"{cell:.2f}" for cell in cells))
            wake_ups[f"{pattern}, ours"].append((rank, means["rightmost"]))
            wake_ups[f"{pattern}, the paper's"].append((aim, theirs))
        panels.append(Panel(f"The {pattern} pattern, {count:,} values", "rank", "seconds", curves))
    return [*panels, Panel("Rightmost pivots", "rank", "mean wake-ups", wake_ups)]


def print_panel(panel: Panel) -> None:
    print(f"\n{panel.title}: {panel.y_label}, by {panel.x_label}.")
    print_header("Curve", "Points", words=(0, 1))
    for name, curve in panel.curves.items():
        print_row(name, "; ".join(f"{x:,}: {y:.3g}" for x, y in curve))


def run(options: Options) -> list[str]:
    experiments = {
        experiment.__name__: experiment for experiment in (activities, huffman, paths, lis)
    }
    can_draw = is_installed("Matplotlib")
    for name, experiment in options.chosen(experiments).items():
        panels = experiment(options.quick)
        for panel in panels:
            print_panel(panel)
        if can_draw:
            plots.save(path := options.images / f"paper-{name}.png", panels)
            print(f"\nDrawn in {path}.")
    return []
