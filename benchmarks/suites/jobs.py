"""Whole jobs of Dask's users, timed from the first line to the answer. The files exist already."""

import math
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from harness import Options, agree, is_installed, medians, print_header, print_row, times
from schedulers import Scheduler, on_clusters, on_threads, under

import phasedask as ph

COLUMNS = "plain", "Dask", "Frisky", "Ours"


class Job(NamedTuple):
    plain: Callable[[], Any]  # without Dask
    lazy: Callable[[Any], Any]  # given the `delayed` to use


def climatology(folder: Path, shrink: int) -> Job:
    """The mean of each month, from ten years of daily maps in 1,952 chunks of 243 kB."""
    import xarray as xr

    days = pd.date_range("2000", periods=3650 // shrink)
    heat = np.random.default_rng(0).normal(15, 8, (len(days), 180, 180)).round(1).astype("f4")
    encoding = {"heat": {"chunks": (30, 45, 45)}}
    maps = xr.Dataset({"heat": (("time", "y", "x"), heat)}, {"time": days})
    maps.to_zarr(store := folder / "heat.zarr", encoding=encoding, consolidated=False)

    def means(chunks: Any) -> Any:
        opened = xr.open_zarr(store, chunks=chunks, consolidated=False)
        return opened.heat.groupby("time.month").mean().compute().to_numpy()

    return Job(partial(means, None), lambda _: means({}))


def grown(rate: float, start: float) -> float:
    size = start
    for _ in range(500):
        size = rate * size * (1 - size)
    return size


def score(size: float) -> float:
    return abs(size - 0.5)


def sweep(folder: Path, shrink: int) -> Job:
    """The logistic map for 100 rates and 50 starts: 10,101 calls, half of 20 microseconds."""
    rates, starts = np.linspace(2.5, 4, 100 // shrink).tolist(), np.linspace(0.1, 0.9, 50).tolist()

    def scores(delayed: Any) -> Any:
        return delayed(np.array)(
            [
                delayed(math.fsum)(
                    [delayed(score)(delayed(grown)(rate, start)) for start in starts]
                )
                for rate in rates
            ]
        )

    return Job(partial(scores, lambda same: same), lambda delayed: scores(delayed).compute())


def sales(folder: Path, shrink: int) -> Job:
    """Orders in 100 Parquet files of 2,000 rows, merged with 20 files of customers and summed."""
    rng = np.random.default_rng(0)
    for name in "orders", "customers":
        (folder / name).mkdir()
    for file in range(100 // shrink):
        columns = {"customer": rng.integers(0, 40_000, 2000), "cents": rng.integers(1, 9999, 2000)}
        pd.DataFrame(columns).to_parquet(folder / "orders" / f"{file:03}.parquet")
    for file in range(20):
        columns = {"customer": np.arange(2000) + 2000 * file, "region": rng.integers(0, 50, 2000)}
        pd.DataFrame(columns).to_parquet(folder / "customers" / f"{file:03}.parquet")

    def totals(library: Any) -> Any:
        orders, customers = (
            library.read_parquet(folder / name) for name in ("orders", "customers")
        )
        return orders.merge(customers, on="customer").groupby("region").cents.sum()

    return Job(
        lambda: totals(pd).to_numpy(), lambda _: totals(dd).compute().sort_index().to_numpy()
    )


JOBS = {"xarray climatology": climatology, "parameter sweep": sweep, "merge and groupby": sales}


def compare(name: str, job: Job, place: str, ways: Mapping[str, Scheduler], repeats: int) -> None:
    calls = {"plain": job.plain}
    for way, scheduler in ways.items():
        delayed = ph.delayed if way == "Ours" else dask.delayed
        calls[way] = partial(under, scheduler, job.lazy, delayed)
    check = partial(agree, expected=job.plain(), tolerance=1e-4)
    for call in calls.values():
        check(call())
    seconds = dict(zip(calls, medians(list(calls.values()), check, repeats, 40), strict=True))
    cells = [f"{seconds[way]:.2f} s" if way in seconds else "" for way in COLUMNS]
    print_row(name, place, *cells, times(seconds["Dask"] / seconds["Ours"]))


def run(options: Options) -> list[str]:
    chosen = options.chosen(JOBS)
    if not (is_installed("xarray") and is_installed("Zarr")):
        chosen.pop("xarray climatology", None)
    print_header("Job", "On", "Without Dask", *COLUMNS[1:], "Dask over ours", words=(0, 1))
    with tempfile.TemporaryDirectory() as folder:
        jobs = {
            name: make(Path(folder), 10 if options.quick else 1) for name, make in chosen.items()
        }
        for name, job in jobs.items():
            compare(name, job, "threads", on_threads(), options.repeats)
        with on_clusters(__name__) as (_, ways):
            for name, job in jobs.items():
                compare(name, job, "a cluster", ways, options.repeats)
    return []
