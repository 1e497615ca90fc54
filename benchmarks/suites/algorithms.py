"""Each algorithm's default beside a compiled serial loop and the fastest peer.

A ratio is their time over ours. On the cluster, which has two workers of one thread, a call has to
send the input and fetch the result. Growth is the time over that for a tenth of the input.

Peers climb from a thousandth of the input, ten times at a step. One stops when it falls well behind
another, or would take too long. Each is compared with us at the last size that it ran.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import peers
import races
import workloads as w
from harness import (
    Options,
    is_installed,
    local_cluster,
    median,
    medians,
    once,
    peak_bytes,
    print_header,
    print_row,
    same_answers,
    times,
)
from peers import Field, Peer
from races import Race

import phasedask as ph

MOST_PEER_SECONDS = 15  # to convert and to call once
LEVEL, FAR_BEHIND = 1.25, 2  # times the fastest peer's time


class Problem(NamedTuple):
    size: int
    unit: str
    make: Callable[[int], Race]
    field: Field = peers.NONE
    target: float = 1.3  # against the loop


class Trial(NamedTuple):
    peer: Peer
    size: int
    converting: float
    seconds: float  # infinite if it gave up
    ours: float


PROBLEMS = {
    "sssp-power-law": Problem(
        1 << 21, "vertices", lambda n: races.paths(w.power_law(n)), peers.PATHS
    ),
    "sssp-grid": Problem(
        1400**2, "vertices", lambda n: races.paths(w.grid(math.isqrt(n))), peers.PATHS
    ),
    "independent-set": Problem(
        1 << 21, "vertices", lambda n: races.greedy("mis", w.power_law(n)), peers.INDEPENDENT_SET
    ),
    "colouring": Problem(
        1 << 21, "vertices", lambda n: races.coloring(w.power_law(n)), peers.COLORING
    ),
    "matching": Problem(
        1 << 21, "vertices", lambda n: races.matching(w.power_law(n)), peers.MATCHING
    ),
    "lis": Problem(20_000_000, "values", lambda n: races.lis(w.random_values(n))),
    "weighted-lis": Problem(5_000_000, "values", lambda n: races.weighted_lis(w.random_values(n))),
    "whac-a-mole": Problem(5_000_000, "moles", lambda n: races.moles(*w.moles(n, 1))),
    "activities": Problem(10_000_000, "activities", lambda n: races.activities(w.activities(n))),
    "knapsack": Problem(
        10_000_000, "states", lambda n: races.knapsack(w.items(), n), peers.KNAPSACK, 1
    ),
    "huffman": Problem(20_000_000, "symbols", lambda n: races.huffman(w.frequencies(n))),
    "shuffle": Problem(20_000_000, "items", races.shuffle, peers.SHUFFLE, 1),
    "list-ranking": Problem(
        10_000_000, "elements", lambda n: races.list_rank(w.linked_list(n, shuffled=True))
    ),
    "tree-contraction": Problem(
        10_000_000, "nodes", lambda n: races.contract_tree(w.random_tree(n))
    ),
    "run-dag": Problem(3_000_000, "nodes", lambda n: races.dag(w.dag_matrix(n)), peers.DAG),
}


def try_peer(peer: Peer, field: Field, race: Race, size: int, repeats: int) -> Trial:
    prepared, ours = [], partial(race.ours, ph.Runner())
    converting = once(partial(peer.prepare, race.given), prepared.append)
    (solve, read), check = prepared[0], same_answers()
    check(expected := ours())
    checks = [lambda answer: field.check(race.given, expected, read(answer)), check]
    try:
        return Trial(peer, size, converting, *medians([solve, ours], checks, repeats, budget=1))
    except peers.Unfinished:
        return Trial(peer, size, converting, math.inf, median(ours, check, repeats))


def climb(field: Field, make: Callable[[int], Race], sizes: list[int], repeats: int) -> list[Trial]:
    """Each peer's last trial. The fastest comes first."""
    running, stopped, costs = [peer for peer in field.peers if is_installed(peer.library)], [], {}
    for peer in running:  # so that importing it does not count as converting
        peer.prepare(make(sizes[0]).given)
    for size in sizes:
        if not running:
            break
        trials = [try_peer(peer, field, make(size), size, repeats) for peer in running]
        trials.sort(key=lambda trial: trial.seconds)
        running = []
        for trial in trials:
            cost = trial.converting + trial.seconds
            growth = max(10, cost / costs.get(trial.peer, math.inf))  # some are quadratic
            costs[trial.peer] = cost
            # The smallest size mostly measures fixed costs, so none falls behind there.
            is_close = size == sizes[0] or trial.seconds <= FAR_BEHIND * trials[0].seconds
            # A clearly slower peer may not outlast the fastest, or it would take its title.
            may_go = running or trial.seconds <= LEVEL * trials[0].seconds
            if is_close and may_go and cost * growth < MOST_PEER_SECONDS and size != sizes[-1]:
                running.append(trial.peer)
        stopped = [trial for trial in trials if trial.peer not in running] + stopped
    return stopped


def against(trial: Trial) -> str:
    if trial.seconds < math.inf:
        return times(trial.seconds / trial.ours)
    return f"over {times(peers.SOLVER_SECONDS / trial.ours)}"


def measure(
    problem: Problem, cluster: ph.Runner, options: Options
) -> tuple[list[Any], list[Trial], float]:
    """The row's cells, the peers' trials, and the ratio to the loop on all threads."""
    size, make = problem.size // (1000 if options.quick else 1), cache(problem.make)
    tenth, check = make(size // 10), same_answers()
    calls = [tenth.baseline, partial(tenth.ours, ph.Runner())]
    medians(calls, check, 1)  # to compile
    small_loop, small = medians(calls, check, options.repeats, budget=1)

    race, check = make(size), same_answers()
    ours = [partial(race.ours, runner) for runner in (ph.Runner(threads=1), ph.Runner(), cluster)]
    if not options.quick:
        medians(ours[1:], check, 1)
    peak = peak_bytes(ours[1], check)
    loop, *seconds = medians([race.baseline, *ours], check, options.repeats)

    sizes = [size // step for step in ((10, 1) if options.quick else (1000, 100, 10, 1))]
    trials = climb(problem.field, make, sizes, options.repeats)
    peer = ["-", "-"]
    if trials:
        part = "" if trials[0].size == size else f", at 1/{round(size / trials[0].size):,}"
        peer = [trials[0].peer.library + part, against(trials[0])]
    cells = [f"{size:,} {problem.unit}", f"{loop:.3f} s", *(times(loop / ours) for ours in seconds)]
    growths = times(seconds[1] / small), times(loop / small_loop)
    return [*cells, *peer, f"{peak / 1e6:,.0f} MB", *growths], trials, loop / seconds[1]


def run(options: Options) -> list[str]:
    chosen, trials, short = options.chosen(PROBLEMS), {}, []
    ratios = "One thread", "All threads", "Cluster", "Fastest peer", "Against it"
    print_header(
        "Algorithm",
        "Input",
        "Serial loop",
        *ratios,
        "Peak memory",
        "Growth",
        "The loop's",
        words=(0, 6),
    )
    with local_cluster(2, default=False) as client:
        for name, problem in chosen.items():
            cells, trials[name], ratio = measure(problem, ph.Runner(client), options)
            short += [name] * (ratio < problem.target)
            print_row(name, *cells)
    print_header("Algorithm", "Peer", "Size", "Conversion", "Call", "Ours", "Ratio", words=(0, 1))
    for name, tried in trials.items():
        for trial in tried:
            seconds = (
                f"{spent * 1e3:,.1f} ms" if spent < math.inf else "gave up" for spent in trial[2:]
            )
            peer = f"{trial.peer.library}, {trial.peer.method}"
            print_row(name, peer, f"{trial.size:,}", *seconds, against(trial))
    return short
