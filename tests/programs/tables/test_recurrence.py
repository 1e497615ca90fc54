import math
from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from strategies import runners
from tables import as_if_large, cells_by_shard, cells_side_by_side

import phasedask as ph
from phasedask.engine.trace import pictures_of

NOTHING, DIVIDE, OVERFLOW = -(10**6), -(10**6) - 1, -(10**6) - 2  # in place of a row to read


@numba.njit
def gather(i, j, values, reads, ranks):
    """`reads[i, j]` lists the cells that it reads."""
    total = i + 2 * j
    for row, column in reads[i, j]:
        if row <= NOTHING:
            total += (row == OVERFLOW) * 2**40 // (row - DIVIDE)
        else:
            total = (3 * total + values[row, column]) % 1009
    return total


@numba.njit
def listed(i, j, reads, ranks):
    return ranks[i, j] // (ranks[i, j] != DIVIDE)


def by_loop(reads, ranks, fill=0):
    """The values, and how deep the dependences are."""
    values, depths = np.full(ranks.shape, fill), np.zeros(ranks.shape, int)
    for cell in sorted(np.ndindex(ranks.shape), key=ranks.__getitem__):
        if ranks[cell] > 0:
            values[cell] = gather.py_func(*cell, values, reads, ranks)
            depths[cell] = 1 + max((depths[i, j] for i, j in reads[cell] if i > NOTHING), default=0)
    return values, depths.max(initial=0)


def in_order(shape):
    return np.arange(math.prod(shape)).reshape(shape) + 1


def reads_for(ranks, seed, reach):
    """Two for each cell, among the last `reach` cells of a lower rank."""
    order = ranks.argsort(axis=None, kind="stable")
    lower = ranks.ravel()[order].searchsorted(ranks)[..., None]
    back = np.random.default_rng(seed).random((*ranks.shape, 2)) * np.minimum(lower, reach)
    reads = np.stack(np.divmod(order[lower - 1 - back.astype(int)], max(ranks.shape[1], 1)), -1)
    reads[lower[..., 0] == 0] = NOTHING
    return reads


def solved(reads, ranks, **options):
    return ph.recurrence(gather, ranks.shape, args=(reads, ranks), dtype="int32", **options)


shapes = st.tuples(st.integers(0, 30), st.integers(0, 30))
seeds, reaches = st.integers(0, 99), st.sampled_from([1, 5, 40, 10**6])


@given(shapes, reaches, runners, seeds)
def test_any_earlier_cells(shape, reach, runner, seed):
    reads = reads_for(ranks := in_order(shape), seed, reach)
    with as_if_large(seed):
        result = solved(reads, ranks, runner=runner)
    values, depth = by_loop(reads, ranks)
    assert np.array_equal(result.values, values)
    assert result.trace.phases in (depth, None)
    assert sum(cells_by_shard(result.trace)) == values.size


@given(shapes, st.sampled_from([0, 1, -1]), st.sampled_from([2, 9, 2**62]), runners, seeds)
def test_any_ranks(shape, way, most, runner, seed):
    """They rise, fall or have no order, and some cells are left out."""
    ranks = np.random.default_rng(seed).integers(-most // 3, most, math.prod(shape))
    ranks = ranks if runner.fuse else ranks % 9
    ranks = (np.sort(ranks)[::way] if way else ranks).reshape(shape).copy()
    reads = reads_for(ranks, seed, 10**6)
    with as_if_large(seed):
        result = solved(reads, ranks, rank=listed, fill=seed, check=seed % 2 == 0, runner=runner)
    assert np.array_equal(result.values, by_loop(reads, ranks, seed)[0])
    assert result.trace.phases == len(set(ranks[ranks > 0]))
    assert sum(cells_by_shard(result.trace)) == (ranks > 0).sum()


@given(st.integers(2, 30), st.sampled_from([DIVIDE, OVERFLOW, -1]), runners, seeds)
def test_the_error_is_that_of_the_plain_loop(side, mistake, runner, seed):
    reads = reads_for(ranks := in_order((side, side)), seed, 10**6)
    wrong = np.random.default_rng(seed).integers(0, side, (9, 2))
    reads[*wrong.T, 1, 0] = mistake
    with as_if_large(seed), pytest.raises((ph.InputError, ZeroDivisionError)) as caught:
        solved(reads, ranks, runner=runner)
    assert caught.match(r"the cell \({}, {}\)".format(*min(wrong.tolist())))
    assert (caught.type is ZeroDivisionError) == (mistake == DIVIDE)


@given(st.integers(10, 20), st.sampled_from([1, -1]), st.sampled_from([1, 7, 90]), runners, seeds)
def test_the_error_is_that_of_the_lowest_rank(side, way, phase, runner, seed):
    ranks = ((in_order((side, side)) - 1) // phase + 1)[::way, ::way].copy()
    reads, wrong = (
        reads_for(ranks, seed, 10**6),
        np.random.default_rng(seed).integers(0, side, (9, 2)),
    )
    reads[*wrong.T, 1, 0] = DIVIDE
    first = (min if way > 0 else max)(wrong.tolist())
    with as_if_large(seed), pytest.raises(ZeroDivisionError, match=r"\({}, {}\)".format(*first)):
        solved(reads, ranks, rank=listed, runner=replace(runner, fuse=True))


def neighbours(shape, *steps):
    reads = np.moveaxis(np.indices(shape), 0, -1)[:, :, None] + steps
    reads[((reads < 0) | (reads >= shape)).any(axis=-1)] = NOTHING
    return np.ascontiguousarray(reads)


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["scattered", "neighbours", "both sides", "chain", "ranked"])
def test_shards_divide_the_cells_in_few_rounds(runner, pattern):
    shape, options = (500, 80), {}
    if pattern == "ranked":
        ranks, options = in_order(shape)[::-1] // 4000 + 1, {"rank": listed}
    else:
        ranks = in_order(shape)
    reads = {
        "neighbours": neighbours(shape, (-1, 0), (0, -1)),
        "both sides": neighbours(shape, (-1, -1), (-1, 1)),
    }.get(pattern, reads_for(ranks, 0, 1 if pattern == "chain" else 10**6))
    result = solved(reads, ranks, runner=runner, **options)
    assert np.array_equal(result.values, by_loop(reads, ranks)[0])
    cells = cells_by_shard(result.trace)
    assert (min(cells) > 0.6 * max(cells), len(result.trace.rounds) < 100) == (True, True)
    if len(cells) > 1 and pattern in ("scattered", "neighbours", "ranked"):
        assert cells_side_by_side(result.trace) > sum(cells) / 2


@pytest.mark.parametrize(
    ("read", "options", "message"),
    [
        ((70, 3), {}, r"\(70, 3\) reads the cell \(70, 3\), which is itself"),
        ((70, 4), {}, r"\(70, 3\) reads the cell \(70, 4\), which is a later one"),
        ((0, 80), {}, r"\(70, 3\) reads the cell \(0, 80\), which is outside the shape \(90, 80\)"),
        ((2**61, 0), {}, "outside the shape"),
        ((5, -1), {}, r"reads the cell \(5, -1\), which is outside"),
        ((70, 9), {"check": True}, r"\(70, 3\), of rank 71, reads the cell \(70, 9\), of rank 71"),
        ((-1, 0), {"check": True}, r"reads the cell \(-1, 0\), of rank 90"),
        ((90, 0), {"check": True}, r"reads the cell \(90, 0\), which is outside the shape"),
        ((OVERFLOW, 0), {"check": False}, r"\(70, 3\) is -\d+, which dtype=int32 cannot hold"),
    ],
)
@pytest.mark.slow
def test_a_mistake_names_its_cells(runner, read, options, message):
    reads, ranks = neighbours((90, 80), (-1, 0), (-1, 1)), np.indices((90, 80))[0] + 1
    reads[70, 3, 1] = read
    with pytest.raises(ph.InputError, match=message):
        solved(reads, ranks, runner=runner, **options, rank=listed if options else None)


@pytest.mark.slow
def test_an_exception_in_rank_names_its_first_cell(runner):
    reads, ranks = neighbours((9, 9), (-1, 0), (-1, 1)), np.indices((9, 9))[0] + 1
    ranks[4:, 2] = DIVIDE
    with pytest.raises(ZeroDivisionError, match=r"for the cell \(4, 2\)"):
        solved(reads, ranks, rank=listed, runner=runner)


@numba.njit
def hofstadter(i, q):
    """What it reads is known only once other cells are."""
    return 1 if i < 2 else q[i - q[i - 1]] + q[i - q[i - 2]]


@pytest.mark.slow
def test_one_dimension(runner):
    expected = [1, 1]
    while len(expected) < 20_000:
        expected.append(expected[-expected[-1]] + expected[-expected[-2]])
    result = ph.recurrence(hofstadter, len(expected), dtype=int, runner=runner)
    assert result.values.tolist() == expected == result.to_pandas().value.tolist()
    assert list(result.to_pandas().reset_index()) == ["cell", "value"]


def test_its_table_and_its_picture():
    reads, ranks = neighbours((3, 4), (-1, 0), (0, -1)), in_order((3, 4))
    result = solved(reads, ranks)
    rows = [[*cell, value] for cell, value in np.ndenumerate(result.values)]
    assert result.to_pandas().to_numpy().tolist() == rows
    assert (repr(result), result.trace.phases) == ("Recurrence(3 by 4 of int32)", 6)
    assert result.plot().axes[0].get_title("left") == "A table of 3 by 4"
    depths = np.add(*np.indices((3, 4))) + 1
    for drawn in (result, solved(reads, depths, rank=listed)):
        tips = [box.tip for box in pictures_of(drawn.trace).chart("problem").layers()[0]]
        assert tips == [f"[{i}, {j}] = {value:,}, phase {depths[i, j]}" for i, j, value in rows]
        assert np.array_equal(drawn.trace._picture_data.ranks.ranks, depths.ravel())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": (1, 2, 3)}, "one or two sides"),
        ({"shape": -1}, "from 0 up"),
        ({"shape": 2.5}, "whole number"),
        ({"shape": (2, 2)}, r"we call func\(i: int64, j: int64, values: int64\[:, :\]\), but it"),
        ({"func": hofstadter.py_func}, "func must be compiled"),
        ({"rank": abs}, "rank must be compiled"),
        ({"rank": numba.njit(lambda i: i / 2)}, "returns float64, which is no whole number"),
        ({"func": numba.njit(lambda i, values: object())}, "numba cannot compile that"),
        ({"func": numba.njit(lambda i, values: values.max())}, r"take a slice"),
        ({"dtype": (int, 2)}, "dtype must be"),
        ({"fill": 0.5}, "fill is 0.5"),
        ({"check": 1}, "check must be True or False"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.recurrence(**{"func": hofstadter, "shape": 5, "dtype": int} | options)


def test_an_array_that_cannot_fit_is_refused():
    with pytest.raises(ph.ClusterError, match="MB of memory"):
        ph.recurrence(hofstadter, 10**30, dtype=int)
