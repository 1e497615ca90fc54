"""The methods and variants beside one-core baselines, with their targets."""

from collections.abc import Callable
from functools import partial

import numpy as np
import workloads
from harness import Options, medians, once, peak_bytes, print_header, print_row, same_answers, times
from races import (
    Race,
    activities,
    contract_tree,
    greedy,
    huffman,
    knapsack,
    lis,
    list_rank,
    matching,
    moles,
    paths,
    shuffle,
    weighted_lis,
)

import phasedask as ph


def rows(quick: bool) -> dict[str, tuple[float | None, Callable[[], Race]]]:
    """By name: the target for the baseline's time over ours, if there is one, and the race."""
    w = workloads
    vertices, side, count = (1 << 13, 120, 100_000) if quick else (1 << 21, 1400, 20_000_000)
    return {
        "sssp-power-law": (4, lambda: paths(w.power_law(vertices))),
        "sssp-grid": (3, lambda: paths(w.grid(side))),
        "sssp-shuffled-grid": (3, lambda: paths(w.grid(side, shuffled=True))),
        "sssp-spread-weights": (
            None,
            lambda: paths(w.with_spread_weights(w.grid(side)), by_heap=True),
        ),
        "sssp-zero-weights": (None, lambda: paths(w.with_zero_weights(w.grid(side)))),
        "sssp-path": (None, lambda: paths(w.path(count // 5), by_heap=True)),
        "sssp-star": (None, lambda: paths(w.star(count // 5))),
        "sssp-windows-power-law": (None, lambda: paths(w.power_law(vertices), delta="min_weight")),
        "sssp-windows-grid": (None, lambda: paths(w.grid(side), delta="min_weight")),
        "sssp-tree-power-law": (None, lambda: paths(w.power_law(vertices), predecessors=True)),
        "sssp-tree-grid": (None, lambda: paths(w.grid(side), predecessors=True)),
        "lis-random": (4, lambda: lis(w.random_values(count))),
        "lis-line": (2, lambda: lis(w.line(count))),
        "lis-segments": (1, lambda: lis(w.segments(count))),
        "lis-sorted": (None, lambda: lis(np.arange(count))),
        "lis-pivot-rightmost": (0.01, lambda: lis(w.line(count // 20), method="pivot")),
        "lis-pivot-random": (
            0.01,
            lambda: lis(w.line(count // 20), method="pivot", pivots="random"),
        ),
        "weighted-lis-random": (2, lambda: weighted_lis(w.random_values(count // 4))),
        "weighted-lis-sorted": (None, lambda: weighted_lis(np.arange(count // 4))),
        "moles-line": (None, lambda: moles(*w.moles(count // 4, 1))),
        "activities": (3, lambda: activities(w.activities(count))),
        "activities-range": (2, lambda: activities(w.activities(count), "range")),
        "activities-pivot": (1.5, lambda: activities(w.activities(count), "pivot")),
        "activities-long": (None, lambda: activities(w.activities(count, rank=10))),
        "activities-unweighted": (None, lambda: activities(w.activities(count)[:2])),
        "activities-contract": (None, lambda: activities(w.activities(count)[:2], "contract")),
        "huffman-uniform": (3, lambda: huffman(w.frequencies(count))),
        "huffman-zipf": (None, lambda: huffman(w.zipf_frequencies(count))),
        "knapsack": (3, lambda: knapsack(w.items(), count // 2)),
        "knapsack-window": (1.3, lambda: knapsack(w.items(), count // 2, "window")),
        "shuffle": (None, lambda: shuffle(count)),
        "shuffle-numpy": (None, lambda: shuffle(count, by_numpy=True)),
        "list-random": (None, lambda: list_rank(w.linked_list(count, shuffled=True))),
        "list-natural": (None, lambda: list_rank(w.linked_list(count, shuffled=False))),
        "tree-random": (None, lambda: contract_tree(w.random_tree(count // 2))),
        "tree-shuffled-path": (
            None,
            lambda: contract_tree(w.linked_list(count // 2, shuffled=True)),
        ),
        "tree-natural-path": (None, lambda: contract_tree(np.arange(count // 2) - 1)),
        "mis-power-law": (1, lambda: greedy("mis", w.power_law(vertices))),
        "mis-tas": (0.125, lambda: greedy("mis", w.power_law(vertices), method="tas")),
        "mis-natural-path": (None, lambda: greedy("mis", w.path(count // 5), natural=True)),
        "color-power-law": (1.2, lambda: greedy("color", w.power_law(vertices))),
        "color-tas": (None, lambda: greedy("color", w.power_law(vertices), method="tas")),
        "color-natural-path": (None, lambda: greedy("color", w.path(count // 5), natural=True)),
        "color-2-grid": (None, lambda: greedy("color-2", w.grid(side))),
        "color-2-power-law": (None, lambda: greedy("color-2", w.power_law(vertices // 16))),
        "match-power-law": (2, lambda: matching(w.power_law(vertices // 2))),
        "match-tas": (None, lambda: matching(w.power_law(vertices // 2), "tas")),
    }


def run(options: Options) -> list[str]:
    print_header("Workload", "Baseline", "One thread", "All threads", "Target", "Extra memory")
    short = []
    for name, (target, make) in options.chosen(rows(options.quick)).items():
        if not options.quick:  # a slow baseline is called once only, so compile it on less
            rows(quick=True)[name][1]().baseline()
        race, check = make(), same_answers()
        ours = [partial(race.ours, runner) for runner in (ph.Runner(threads=1), ph.Runner())]
        once(ours[1], check)
        extra = peak_bytes(ours[1], check) / race.input_bytes
        baseline, one, every = medians([race.baseline, *ours], check, options.repeats)
        ratios = map(times, (baseline / one, baseline / every))
        print_row(
            name, f"{baseline:.3f} s", *ratios, f"{target}×" if target else "", f"{extra:.2f}×"
        )
        short += [name] * (baseline / every < (target or 0))
    return short
