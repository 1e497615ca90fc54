"""The public protocol, the building blocks, and the two examples that use them."""

import ast
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask.array as da
import numba
import numpy as np
import pytest
from box_stacking import BoxStacking, tallest_stack
from edit_distance import EditDistance, edit_distance
from hypothesis import given
from hypothesis import strategies as st
from strategies import runners

import phasedask as ph
from phasedask import blocks

EXAMPLES = Path(__file__).parents[2] / "examples"


def distance_by_rows(first, second):
    row = list(range(len(second) + 1))
    for i, letter in enumerate(first, 1):
        above, row = row, [i]
        for j, other in enumerate(second):
            row.append(min(above[j] + (letter != other), above[j + 1] + 1, row[j] + 1))
    return row[-1]


def stack_by_all_pairs(widths, depths, heights):
    best = np.zeros(len(widths), int)
    for box in np.argsort(widths):
        best[box] = heights[box] + best[(widths < widths[box]) & (depths < depths[box])].max(
            initial=0
        )
    return best.max(initial=0)


@given(st.text("abç", max_size=20), st.text("abç", max_size=20), st.integers(1, 8), runners)
def test_edit_distance(first, second, side, runner):
    assert edit_distance(first, second, side, runner) == distance_by_rows(first, second)


@given(st.integers(0, 80), st.sampled_from([4, 1000]), st.integers(0, 999), runners)
def test_box_stacking(count, most, seed, runner):
    sizes = np.random.default_rng(seed).integers(1, most, (3, count))
    assert tallest_stack(*sizes, runner) == stack_by_all_pairs(*sizes)
    ranks = ph.run(BoxStacking(*sizes), runner=runner).ranks
    assert ranks.max(initial=0) == stack_by_all_pairs(*sizes[:2], np.ones(count, int))


@pytest.mark.parametrize("name", ["edit_distance", "box_stacking"])
@pytest.mark.slow
def test_an_example_is_short_and_public_and_runs_on_a_cluster(name):
    source = (EXAMPLES / f"{name}.py").read_text(encoding="utf-8")
    modules = [
        node.module for node in ast.walk(ast.parse(source)) if isinstance(node, ast.ImportFrom)
    ]
    assert len(source.splitlines()) < 80
    assert set(modules) <= {"phasedask", "distributed"}
    words = [sys.executable, EXAMPLES / f"{name}.py", "--cluster"]
    done = subprocess.run(words, capture_output=True, text=True)
    boxes = np.random.default_rng(0).integers(1, 1000, (3, 2000))
    expected = 3 if name == "edit_distance" else stack_by_all_pairs(*boxes)
    assert done.stdout == f"{expected}\n", done.stderr


def test_phases_are_fused_and_only_what_is_in_reach_is_sent():
    program = EditDistance("ab" * 200, "ba" * 200, side=2)
    fused = ph.run(program, runner=ph.Runner(shards=2))
    assert fused.trace.phases == 401 > 5 * len(fused.trace.rounds)
    assert fused.trace.to_pandas().bytes_sent.sum() < fused.values.nbytes / 20


class Halves(ph.PivotProgram):
    """Object i needs object i // 2."""

    def find_pivots(self, objects):
        return np.where((objects == 0) | self.done[objects // 2], -1, objects // 2)

    def process(self, objects):
        return self.values[objects // 2] + objects


@pytest.mark.parametrize("kind", [ph.FrontierProgram, ph.PivotProgram])
def test_threads_share_the_phases_of_a_process_that_proves_slow(kind):
    """Rows of three, of which the first twenty are quick. Sharing may begin a row late."""
    meeting = threading.Barrier(3, timeout=60)

    class Rows(kind):
        def next_frontier(self, phase):
            return range(3 * phase - 3, 3 * phase)

        def find_pivots(self, objects):
            return np.where((objects < 3) | self.done[objects - 3], -1, objects - 3)

        def process(self, objects):
            if objects[0] >= 60:
                time.sleep(0.03 * len(objects))
            if objects[0] >= 66:
                meeting.wait()
            return self.values[objects - 3] + 1

    result = ph.run(Rows(75), runner=ph.Runner(threads=3))
    assert result.values.tolist() == result.ranks.tolist() == [1 + i // 3 for i in range(75)]


def test_wake_ups_are_counted():
    result = ph.run(Halves(1 << 16), runner=ph.Runner(shards=1, threads=3))
    assert result.values[-1] == sum(((1 << 16) - 1) >> shift for shift in range(16))
    assert result.trace.counters["wakeups"] == 2 * (1 << 16) - 1


def test_no_part_of_a_phase_sees_the_values_of_another():
    class Peeking(ph.FrontierProgram):
        def next_frontier(self, phase):
            return range(self.objects)

        def process(self, objects):
            return np.full(len(objects), self.values.sum() + 1)

    assert set(ph.run(Peeking(500, seconds_per_object=1), runner=ph.Runner(threads=2)).values) == {
        1
    }


class Scripted(ph.FrontierProgram):
    def __init__(self, frontiers, value=1, dtype=int):
        super().__init__(4, dtype)
        self.frontiers, self.value = frontiers, value

    def next_frontier(self, phase):
        return self.frontiers[phase - 1] if phase <= len(self.frontiers) else []

    def process(self, objects):
        return None if self.value is None else [self.value] * len(objects)


class Stubborn(Halves):
    def __init__(self, pivots):
        super().__init__(4, reach=2)
        self.pivots = np.array(pivots)

    def find_pivots(self, objects):
        return self.pivots[objects]


@pytest.mark.parametrize("options", [{}, {"shards": 3}, {"shards": 2, "fuse": False}])
@pytest.mark.parametrize(
    ("program", "message"),
    [
        (Scripted([[0], [1, 2]]), "stalled: the frontier of phase 3 is empty"),
        (Scripted([[3]]), "stalled: the frontier of phase 2 is empty"),
        (Scripted([[0, 1], [], [2, 3]]), "stalled: the frontier of phase 2 is empty"),
        (Scripted([[2], [2, 1]]), "object 2 twice"),
        (Scripted([[1, 1]]), "object 1 twice"),
        (Scripted([[4]]), "gave 4 of 4 objects"),
        (Scripted([[0.5]]), "sequence of integers"),
        (Scripted([[0, 1, 2, 3]], None), "must return the shape"),
        (Scripted([[0, 1, 2, 3]], 0.5), "float64 that int64 cannot hold"),
        (Scripted([[0, 1, 2, 3]], 300, "i1"), "int64 that int8 cannot hold"),
        (Stubborn([-1, 2, 1, -1]), "gave 2 for the object 1, which would stall"),
        (Stubborn([-1, 0, -1, -1]), "gave 0 for the object 1, which would stall"),
        (Stubborn([-1, -1, -1, 0]), "gave 0 for the object 3, which would stall"),
        (Stubborn([-1, -1, -1, 99]), "gave 99 for the object 3"),
        (Halves, "program must be"),
    ],
)
def test_a_program_that_breaks_the_protocol(program, message, options):
    with pytest.raises(ph.InputError, match=message):
        ph.run(program, runner=ph.Runner(**options))


def test_values_of_any_kind():
    assert ph.run(Scripted([[0, 1], [2, 3]], [7], object)).values.tolist() == [[7]] * 4
    assert ph.run(Scripted([[0, 1, 2, 3]], [7, 8], ("i2", 2))).to_pandas().value[3].tolist() == [
        7,
        8,
    ]


class Driven:
    name, size = "driven", ph.Size(objects=9, seconds=0)

    def __init__(self, drive):
        self.drive = drive


@pytest.mark.parametrize("values", [np.arange(9), da.arange(9, chunks=4)], ids=["numpy", "dask"])
def test_a_program_that_drives_its_own_rounds(runner, values):
    def running_totals(run):
        run.load(lambda piece: [piece.shard, np.cumsum(piece.columns[0])], run.split(values))
        shards = run.plan.shards

        def add_earlier(shard, inbox):
            shard[1] += sum(inbox.values())

        run.exchange(
            lambda shard: dict.fromkeys(range(shard[0] + 1, shards), shard[1][-1]), add_earlier
        )
        return run.column(lambda shard: shard[1])

    totals = ph.run(Driven(running_totals), runner=runner)
    assert type(totals) is type(values)
    assert (
        da.asarray(totals).compute(scheduler=runner.client).tolist()
        == np.arange(9).cumsum().tolist()
    )


class Stray(ph.Step):
    def send(self, shard):
        return {1: "lost"}


@pytest.mark.parametrize(
    ("drive", "message"),
    [
        (lambda run: run.collect(len), "load its shards before"),
        (lambda run: run.load(int, [1]), "1 pieces for 2 shards"),
        (lambda run: run.split([1, 2], None, [1, 2, 3]), r"lengths \[2, 3\]"),
        (lambda run: run.split(None), "columns of one length"),
        (lambda run: run.split([1, 2, 3], bounds=[0, 1, 2]), "rise from 0 to 3"),
        (lambda run: run.split([1, 2, 3], bounds=[0, 4, 3]), "rise from 0 to 3"),
        (lambda run: run.split([1, 2, 3], bounds=[0, 3]), "must be 3 positions"),
        (lambda run: run.round(Stray(), [1]), "1 counts for 2 shards"),
        (lambda run: run.round(Stray(), -1), "partitions must be"),
        (lambda run: ph.Size(2, float("nan")), "seconds must be"),
        (lambda run: ph.Size(2.5, 1), "objects must be"),
        (lambda run: [run.load(int, [1, 2]), run.collect(int, only=[2])], "no shard 2"),
        (lambda run: [run.load(int, [1, 2]), run.round(Stray(), {0: 1})], "not in its round"),
    ],
)
def test_a_driver_that_breaks_the_protocol(drive, message):
    with pytest.raises(ph.InputError, match=message):
        ph.run(Driven(drive), runner=ph.Runner(shards=2))


def test_bounds_may_be_an_array():
    def drive(run):
        return [piece.columns for piece in run.split("abcd", None, bounds=np.array([0, 1, 4]))]

    assert ph.run(Driven(drive), runner=ph.Runner(shards=2)) == [("a", None), ("bcd", None)]


def test_blocks_work_in_a_users_kernel():
    @numba.njit
    def use(cells, waiting, woken):
        blocks.insert(waiting, 1, 0)
        blocks.insert(waiting, 1, 2)
        blocks.store(cells, 0, 200)
        held = (
            blocks.fetch_max(cells, 0, 5),
            blocks.fetch_min(cells, 0, 7),
            blocks.fetch_add(cells, 0, 1),
        )
        return (
            held,
            blocks.exchange(cells, 0, 3),
            blocks.load(cells, 0),
            blocks.drain(waiting, 1, woken, 0),
        )

    woken = np.zeros(2, int)
    assert use(np.zeros(1, "u1"), blocks.new_multimap(2, 3), woken) == ((200, 200, 7), 8, 3, 2)
    assert sorted(woken) == [0, 2]
    with pytest.raises(Exception, match="array of integers"):
        use(np.zeros(1), blocks.new_multimap(2, 3), woken)


@pytest.mark.parametrize(
    "call",
    [
        lambda: blocks.new_range_tree([1, np.nan]),
        lambda: blocks.new_multimap(-1, 2),
        lambda: blocks.new_tas_trees([1, -1]),
        lambda: blocks.new_tas_trees([1.5]),
    ],
)
def test_blocks_refuse_bad_sizes(call):
    with pytest.raises(ph.InputError):
        call()
