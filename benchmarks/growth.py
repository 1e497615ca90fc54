"""Time the chain problems at one size and at ten times it. A quadratic one would grow 100 times.

python benchmarks/growth.py [--quick]
"""

import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import click
import numpy as np
import workloads

import phasedask as ph


def subsequence(count: int) -> Callable[..., Any]:
    return partial(ph.lis, workloads.random_values(count))


def moles(axes: int, width: int, count: int) -> Callable[..., Any]:
    return partial(ph.whac_a_mole, *workloads.moles(count, axes, width))


def cone(count: int) -> Callable[..., Any]:
    """Every mole is only just within or out of reach of many others, which is hard on boxes."""
    rng = np.random.default_rng(0)
    places = rng.integers(-(10**9), 10**9, (count, 2))
    return partial(ph.whac_a_mole, (0.99 * np.hypot(*places.T)).astype(np.int64), places)


PROBLEMS: dict[str, Callable[[int], Callable[..., Any]]] = {
    "weighted LIS": subsequence,
    "line": partial(moles, 1, 1 << 58),
    "grid, narrow": partial(moles, 2, 1 << 48),
    "grid, even": partial(moles, 2, 1 << 58),
    "grid, wide": partial(moles, 2, 1 << 60),
    "grid, one hole": partial(moles, 2, 1),
    "grid, cone": cone,
}


def timed(solve: Callable[[], Any]) -> tuple[float, int]:
    """The median of three calls, and the answer."""
    seconds = []
    for _ in range(3):
        began = time.perf_counter()
        weight = solve().weight
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), weight


@click.command(help=__doc__)
@click.option("--quick", is_flag=True, help="Small inputs, which only check the answers.")
def main(quick: bool) -> None:
    small = 300 if quick else 100_000
    print(f"| Problem | Default, {small:,} | Ten times | Growth | Pivot | Ten times | Growth |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, make in PROBLEMS.items():
        calls = [partial(make(n), weights=workloads.frequencies(n)) for n in (small, 10 * small)]
        cells, answers = [], set()
        for method in ("auto", "pivot"):
            (short, one), (long, other) = (timed(partial(call, method=method)) for call in calls)
            cells += [f"{short:.2g} s", f"{long:.2g} s", f"{long / short:.0f}×"]
            answers.add((one, other))
        if len(answers) > 1:
            raise click.ClickException(f"the methods' answers differ on {name}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
