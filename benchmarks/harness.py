"""What the suites share: their options, the clock, the check, tables and a cluster."""

import contextlib
import importlib.util
import logging
import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import click
import numpy as np
from distributed import Client, LocalCluster

Call = Callable[[], Any]
Check = Callable[[Any], None]
Row = TypeVar("Row")
BUDGET = 2.5  # seconds


class Options(NamedTuple):
    quick: bool
    prefixes: tuple[str, ...]
    workers: tuple[int, ...]
    images: Path

    def chosen(self, rows: Mapping[str, Row]) -> dict[str, Row]:
        kept = {name: row for name, row in rows.items() if name.startswith(self.prefixes or "")}
        if not kept:
            raise click.UsageError(f"choose rows from: {'; '.join(rows)}")
        return kept

    @property
    def repeats(self) -> int:
        return 1 if self.quick else 5


@cache  # so that a notice comes once
def is_installed(library: str, module: str = "") -> bool:
    found = importlib.util.find_spec(module or library.lower()) is not None
    if not found:
        click.echo(f"{library} is left out. It comes with the extra `bench`.", err=True)
    return found


def require(is_right: Any) -> None:
    if not np.all(is_right):
        raise click.ClickException("an answer is wrong")


def agree(answer: Any, expected: Any, tolerance: float = 0) -> None:
    if isinstance(expected, tuple):
        for part, other in zip(answer, expected, strict=True):
            agree(part, other, tolerance)
    elif tolerance and np.asarray(expected).dtype.kind == "f":
        require(np.allclose(answer, expected, rtol=tolerance, atol=0))
    else:
        require(np.array_equal(answer, expected))


def same_answers() -> Check:
    """A check that every answer equals the first that it was shown."""
    first: list[Any] = []

    def check(answer: Any) -> None:
        if first:
            agree(answer, first[0])
        else:
            first.append(answer)

    return check


def once(call: Call, check: Check) -> float:
    """The seconds of one call. Checking and freeing its answer are not counted."""
    began = time.perf_counter()
    answer = call()
    seconds = time.perf_counter() - began
    check(answer)
    return seconds


def medians(
    calls: Sequence[Call], check: Check | Sequence[Check], repeats: int = 5, budget: float = BUDGET
) -> list[float]:
    """The median seconds of calls that are warm already.

    They take turns, so that a busy moment slows them all. A call that has used its `budget` of
    seconds drops out.
    """
    checks = [check] * len(calls) if callable(check) else check
    seconds: list[list[float]] = [[] for _ in calls]
    for _ in range(repeats):
        for timings, call, own_check in zip(seconds, calls, checks, strict=True):
            if sum(timings) < budget:
                timings.append(once(call, own_check))
    return [statistics.median(timings) for timings in seconds]


def median(call: Call, check: Check, repeats: int = 5, budget: float = BUDGET) -> float:
    return medians([call], check, repeats, budget)[0]


def peak_bytes(call: Call, check: Check) -> int:
    """The most that is allocated at once during a call, the result included."""
    tracemalloc.start()
    try:
        answer, peak = call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    check(answer)
    return peak


def times(ratio: float | None) -> str:
    """A ratio to two digits."""
    return "" if ratio is None else f"{float(f'{ratio:.2g}'):g}×"


def print_header(*names: str, words: Sequence[int] = (0,)) -> None:
    """Columns are aligned to the right, except for those that hold `words`."""
    print()
    print_row(*names)
    print("", *("---" if n in words else "--:" for n in range(len(names))), "", sep="|")


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


@contextlib.contextmanager
def local_cluster(workers: int, *, default: bool = True, **options: Any) -> Iterator[Client]:
    """Processes of one thread each, on loopback."""
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, **local, **options) as cluster,
        Client(cluster, set_as_default=default) as client,
    ):
        yield client
