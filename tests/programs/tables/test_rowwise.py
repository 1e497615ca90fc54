import tracemalloc

import dask.array as da
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from strategies import runners
from tables import as_if_large, cells_by_shard, cells_side_by_side

import phasedask as ph


@numba.njit
def stir(t, k, previous, shifts, scales):
    """It reads to the left, which wraps round, or to the right, which may be too far."""
    return (3 * previous[k] + previous[k - shifts[t]] + t + k) % 1009 * scales[t] // scales[-t]


def by_loop(first, steps, *args):
    rows = [first.astype(int)]
    for t in range(steps):
        rows.append(np.array([stir.py_func(t, k, rows[-1], *args) for k in range(len(first))], int))
    return np.array(rows)


def check(width, steps, keep_table, runner):
    rng = np.random.default_rng(width)
    first, args = (
        rng.integers(0, 99, width, np.int16),
        (rng.integers(0, width + 1, steps), np.ones(steps, int)),
    )
    result = ph.rowwise(stir, first, steps, args=args, keep_table=keep_table, runner=runner)
    rows, drawn = by_loop(first, steps, *args), result.trace._picture_data.fields
    assert result.last_row.tolist() == rows[-1].tolist() == result.to_pandas().last_row.tolist()
    assert (result.last_row.dtype, result.trace.phases) == (np.int16, steps)
    assert np.array_equal(result.table, rows[1:]) if keep_table else result.table is None
    assert np.array_equal(drawn["values"], rows[1 :: drawn["steps"][0], :: drawn["steps"][1]])
    assert sum(cells_by_shard(result.trace)) == width * steps
    return result.trace


@given(st.integers(0, 70), st.integers(0, 60), st.booleans(), runners, st.integers(0, 99))
def test_any_rows(width, steps, keep_table, runner, seed):
    with as_if_large(seed):
        check(width, steps if runner.fuse else steps // 4, keep_table, runner)


@pytest.mark.parametrize("keep_table", [False, True])
def test_shards_share_wide_rows_and_take_turns_at_narrow_ones(runner, keep_table):
    wide, narrow = check(3000, 9, keep_table, runner), check(3, 3000, keep_table, runner)
    assert cells_side_by_side(wide) > 20_000 * (wide.plan.shards > 1) - 1
    assert len(narrow.rounds) < 50
    for cells in map(cells_by_shard, (wide, narrow)):
        assert min(cells) > 0.6 * max(cells)


def test_memory_is_a_few_rows():
    first, ones = np.zeros(50_000, np.int16), np.ones(2000, int)
    ph.rowwise(stir, first, 1, args=(ones, ones))
    tracemalloc.start()
    ph.rowwise(stir, first, 2000, args=(ones, ones))
    peak, _ = tracemalloc.get_traced_memory()[1], tracemalloc.stop()
    assert peak < 10 * first.nbytes


@pytest.mark.parametrize(
    ("shift", "scale", "kind", "message"),
    [
        (-3, 1, ph.InputError, r"the cell \(7, 4997\) reads outside previous"),
        (10**12, 1, ph.InputError, r"the cell \(7, 0\) reads outside previous"),
        (0, 10**6, ph.InputError, r"the cell \(7, 0\) is \d+, which dtype=int16 cannot hold"),
        (0, 0, ZeroDivisionError, r"for the cell \(3, 0\)"),
    ],
)
@pytest.mark.slow
def test_a_mistake_names_its_first_cell(runner, shift, scale, kind, message):
    shifts, scales = np.zeros(10, int), np.ones(10, int)
    shifts[7], scales[7] = shift, scale
    with pytest.raises(kind, match=message):
        ph.rowwise(stir, np.zeros(5000, np.int16), 10, args=(shifts, scales), runner=runner)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first": [[1]]}, "first must be one row"),
        ({"first": 3}, "first must be one row"),
        ({"first": ["a"]}, "the dtype of first must be"),
        ({"first": da.ones(3)}, "compute it first"),
        ({"steps": -1}, "steps must be a whole number"),
        ({"steps": 2**70}, "over the limit"),
        ({"func": stir.py_func}, "compiled with @numba.njit"),
        ({"args": ()}, r"we call func\(t: int64, k: int64, previous: int64\[:\]\), but it takes"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.rowwise(**{"func": stir, "first": [1], "steps": 1, "args": ([1], [1])} | options)


def test_a_table_that_cannot_fit_is_refused():
    with pytest.raises(ph.ClusterError, match="MB of memory"):
        ph.rowwise(stir, np.zeros(10**6, np.int16), 10**9, args=([1], [1]), keep_table=True)
