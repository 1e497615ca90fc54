"""The shared sort and delivery, as programs of their own."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from strategies import runners

import phasedask as ph
from phasedask.engine.program import Size
from phasedask.engine.runner import execute
from phasedask.framework.shard import Columns
from phasedask.framework.stages.routing import Addressed, deliver
from phasedask.framework.stages.sorting import Rows, sort


@dataclass
class OnColumns:
    columns: list
    stage: object
    name = "stage"

    @property
    def size(self):
        return Size(len(self.columns[0]), 0.0, 0)

    def drive(self, run):
        bounds = run.plan.bounds(len(self.columns[0]))
        run.load(Columns, run.split(*self.columns))
        return self.stage(run, np.array(bounds))


def sorted_runs(keys, runner):
    def read(shard):
        return Rows(shard.columns, shard.columns[:1], shard.first)

    def stage(run, bounds):
        return sort(run, bounds[-1], read, lambda shard, rows: rows)

    bounds, runs = execute(OnColumns(keys, stage), runner)
    order = np.lexsort(keys[::-1])
    assert np.array_equal(np.concatenate([run.positions for run in runs]), order)
    assert np.array_equal(np.concatenate([run.columns[0] for run in runs]), keys[0][order])
    assert [(run.first, run.first + len(run.positions)) for run in runs] == list(pairwise(bounds))
    return np.diff(bounds)


def key_columns(count):
    extremes = st.sampled_from([-(2**63), -1, 0, 1, 2**63 - 2, 2**63 - 1])
    column = st.one_of(
        arrays("i8", count, elements=extremes),
        arrays(st.sampled_from(["?", "i1", ">i4", "u8", "i8"]), count),
        arrays(
            st.sampled_from(["f4", "f8", "M8[s]", "m8[ns]"]), count, elements={"allow_nan": False}
        ),
    )
    return st.lists(column, min_size=1, max_size=3)


@given(st.integers(0, 120).flatmap(key_columns), runners)
def test_sort_is_stable(keys, runner):
    assert sorted_runs(keys, runner).sum() == len(keys[0])


@pytest.mark.parametrize(
    "name", ["random", "sorted", "reversed", "constant", "skewed", "periodic", "clustered"]
)
def test_sort_stays_balanced(name):
    rng, count = np.random.default_rng(0), 400_000
    keys = {
        "random": rng.integers(-(2**63), 2**63 - 1, count),
        "sorted": np.arange(count),
        "reversed": -np.arange(count, dtype=float),
        "constant": np.zeros(count, "M8[s]"),
        "skewed": rng.zipf(2, count),
        "periodic": np.arange(count) % 64,
        "clustered": (rng.integers(0, 100, count) << 56) + rng.integers(0, 999, count),
    }[name]
    sizes = sorted_runs([keys], ph.Runner(shards=4, threads=2))
    assert sizes.max() < 1.1 * count / 4


@given(st.integers(0, 120).flatmap(key_columns), st.booleans(), runners)
def test_sort_of_rows_that_are_in_order(keys, falling, runner):
    order = np.lexsort(keys[::-1])[:: -1 if falling else 1]
    assert sorted_runs([key[order] for key in keys], runner).sum() == len(order)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("stray", [None, 0, 65_535, 99_999, 149_999, 399_998])
def test_the_short_cut_sees_one_row_out_of_order(sign, stray):
    """At the ends, and where blocks, partitions and shards meet."""
    keys, runner = sign * np.arange(400_000), ph.Runner(shards=4, threads=2)
    if stray is not None:
        keys[[stray, stray + 1]] = keys[[stray + 1, stray]]
    sorted_runs([keys], runner)
    rounds = ph.huffman(keys + 400_000, runner=runner).trace.rounds
    assert ("KeepOrder" in [round_.name for round_ in rounds]) == (stray is None)


@given(st.integers(0, 80).flatmap(lambda count: st.permutations(range(count))), runners)
def test_deliver(order, runner):
    def stage(run, bounds):
        deliver(run, bounds, lambda shard: Addressed(*shard.columns), keep)
        return np.concatenate(run.collect(lambda shard: shard.home))

    def keep(shard, values):
        shard.home = values

    positions = np.array(order, np.int32)
    home = execute(OnColumns([positions, positions / 2], stage), runner)
    assert home.tolist() == [position / 2 for position in range(len(order))]
