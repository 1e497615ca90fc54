"""Each default alone, and while other processes keep every core busy.

A fair share of the cores would make it take twice as long. Threads that wait for each other can
lose far more than that.
"""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import races
import workloads as w
from dask.system import CPU_COUNT
from harness import Options, median, print_header, print_row, same_answers, times
from races import Race

import phasedask as ph
from suites.algorithms import PROBLEMS

MOST_TIMES = 3


def grid_moles(count: int) -> Race:
    moles = w.moles(count, 2)
    return Race(lambda runner: ph.whac_a_mole(*moles, runner=runner).hits, int, 0)


# By name: the size, and the race. After the defaults come other methods with thin phases.
ROWS: dict[str, tuple[int, Callable[[int], Race]]] = {
    **{name: (problem.size, problem.make) for name, problem in PROBLEMS.items()},
    "moles-grid": (300_000, grid_moles),
    "knapsack-window": (3_000_000, lambda n: races.knapsack(w.items(), n, "window")),
    "lis-pivot": (300_000, lambda n: races.lis(w.line(n), method="pivot")),
    "sssp-windows": (10**6, lambda n: races.paths(w.grid(int(n**0.5)), delta="min_weight")),
    "mis-tas": (1 << 19, lambda n: races.greedy("mis", w.power_law(n), method="tas")),
}


@contextmanager
def busy_cores() -> Iterator[None]:
    command = [sys.executable, "-c", "print(flush=True)\nwhile True: pass"]
    others = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(CPU_COUNT)]
    try:
        for other in others:
            other.stdout.readline()
        yield
    finally:
        for other in others:
            other.kill()
            other.communicate()


def run(options: Options) -> list[str]:
    print_header("Algorithm", "Alone", "Busy", "Times as long")
    short = []
    for name, (size, make) in options.chosen(ROWS).items():
        call, check = (
            partial(make(size // (1000 if options.quick else 1)).ours, ph.Runner()),
            same_answers(),
        )
        check(call())
        alone = median(call, check, options.repeats)
        with busy_cores():
            busy = median(call, check, options.repeats)
        print_row(name, f"{alone:.3f} s", f"{busy:.3f} s", times(busy / alone))
        short += [name] * (busy > MOST_TIMES * alone)
    return short
