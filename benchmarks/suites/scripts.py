"""The scripts of `whole_jobs.py`, each in a new process, from its first import to the answer."""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
import whole_jobs
import workloads
from harness import Options, is_installed, print_header, print_row, require, times

from suites.routes import ids_of, short_trips, table_of


class Job(NamedTuple):
    write: Callable[[Path], Any]  # its input
    file: str
    ours: str
    others: dict[str, str]  # the functions, by what they use


def write_edges(count: int, file: Path) -> None:
    """The ids are sparse, and the largest hub has 0."""
    matrix, ids = workloads.power_law(count), ids_of("sparse", count)
    ids[np.diff(matrix.indptr).argmax()] = 0
    table_of(matrix, ids).to_parquet(file)


def write_trips(side: int, count: int, folder: Path) -> None:
    folder.mkdir()
    table_of(workloads.grid(side), np.arange(side**2)).to_parquet(folder / "roads.parquet")
    starts, ends = short_trips(side, count)
    pd.DataFrame({"u": starts, "v": ends}).to_parquet(folder / "rides.parquet")


def write_survey(count: int, file: Path) -> None:
    points = np.random.default_rng(0).random((count, 2))
    np.save(file, np.c_[points, points @ [2, 3]])


def write_needs(count: int, file: Path) -> None:
    before = workloads.dag_matrix(count).T.tocsr()
    rows = np.split(before.indices, before.indptr[1:-1])
    file.write_bytes(pickle.dumps({node: row.tolist() for node, row in enumerate(rows)}))


def jobs(shrink: int) -> dict[str, Job]:
    rng, scipy = np.random.default_rng(0), {"pandas and SciPy": "distances_by_scipy"}
    large, length = partial(write_edges, (1 << 20) // shrink), 20_000 // shrink
    letters = b"\n".join(map(bytes, rng.choice(np.frombuffer(b"ACGT", "u1"), (2, length))))
    return {
        "10,000 delayed calls": Job(
            Path.touch, "none", "calls", {"Dask": "calls_by_dask", "A Python loop": "calls_by_loop"}
        ),
        "Your Python function on a DAG of a million nodes": Job(
            partial(write_needs, 10**6 // shrink), "needs", "dag", {"graphlib": "dag_by_graphlib"}
        ),
        "Your loop for time warping, 20,000 by 20,000": Job(
            partial(np.save, arr=rng.random((2, length))),
            "series.npy",
            "warping",
            {"A numba loop": "warping_by_loop"},
        ),
        "Your loop for edit distance, 20,000 by 20,000": Job(
            lambda file: file.write_bytes(letters),
            "letters",
            "edits",
            {"RapidFuzz": "edits_by_rapidfuzz"} if is_installed("RapidFuzz") else {},
        ),
        "Distances in a table of 16 million edges": Job(large, "large.parquet", "distances", scipy),
        "The same on a new LocalCluster": Job(
            large, "large.parquet", "distances_on_a_cluster", scipy
        ),
        "Distances in a table of 12,000 edges": Job(
            partial(write_edges, 1 << 10), "small.parquet", "distances", scipy
        ),
        "20,000 short trips": Job(
            partial(write_trips, 450 if shrink == 1 else 30, length),
            "trips",
            "trips",
            {"pandas and SciPy": "trips_by_scipy"},
        ),
        "Gridding 500,000 heights": Job(
            partial(write_survey, 500_000 // shrink),
            "survey.npy",
            "gridding",
            {"SciPy": "gridding_by_scipy"},
        ),
        "LIS of 20 million values": Job(
            lambda file: np.save(file, workloads.random_values(1000 * length)),
            "values.npy",
            "lis",
            {"A numba loop": "lis_by_loop"},
        ),
        "Colouring 2 million vertices": Job(
            lambda file: sp.save_npz(file, workloads.power_law((1 << 21) // shrink), False),
            "graph.npz",
            "colouring",
            {"A numba loop": "colouring_by_loop"},
        ),
    }


def in_a_process(function: str, file: Path) -> tuple[list[float], Any]:
    """The seconds of its first and of its second time, and its answer."""
    out = file.with_name("answer")
    subprocess.run([sys.executable, whole_jobs.__file__, function, file, out], check=True)
    return pickle.loads(out.read_bytes())


def run(options: Options) -> list[str]:
    heads = "Theirs", "Ours", "Ratio"
    print_header("Job", "Against", *heads, *(f"{head}, again" for head in heads), words=(0, 1))
    with tempfile.TemporaryDirectory() as folder:
        for name, job in options.chosen(jobs(128 if options.quick else 1)).items():
            if not (file := Path(folder, job.file)).exists():
                job.write(file)
            seconds: dict[str, list[list[float]]] = {
                own: [] for own in (job.ours, *job.others.values())
            }
            expected = None
            for _ in range(min(options.repeats, 3)):  # the median drops one that fills a cache
                for function, timings in seconds.items():
                    spent, answer = in_a_process(function, file)
                    answer = np.asarray(answer, float)
                    expected = answer if expected is None else expected
                    require(np.allclose(answer, expected, rtol=1e-9, atol=0, equal_nan=True))
                    timings.append(spent)
            ours = np.median(seconds[job.ours], axis=0)
            for other, function in job.others.items():
                pairs = zip(np.median(seconds[function], axis=0), ours, strict=True)
                cells = ((f"{a:.3f} s", f"{b:.3f} s", times(a / b)) for a, b in pairs)
                print_row(name, other, *(cell for three in cells for cell in three))
    return []
