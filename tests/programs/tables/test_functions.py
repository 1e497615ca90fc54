"""The kinds of function that users write. Each compiles for a second or two, so all are `slow`."""

import importlib
import re
import time

import numba
import numpy as np
import pytest
from numba.typed import Dict
from ring import eventually

import phasedask as ph

pytestmark = pytest.mark.slow
by_row = numba.njit(lambda i, j, *args: i + 1)


def by_loop(cell, shape, *args, dtype=float):
    values = np.zeros(shape, dtype)
    for index in np.ndindex(shape):
        values[index] = cell(*index, values, *args)
    return values


@numba.njit
def above(values, i):
    return values[i - 1, :].sum()


READS = {
    "a row and then a cell": lambda i, j, v: v[i - 1][j] + v[i - 1][0] + len(v[i]) if i else j,
    "a whole row": lambda i, j, v: np.max(v[i - 1]) + j if i else 0.5,
    "slices": lambda i, j, v: v[:i, j].sum() + v[i - 2 : i, ::-2].sum() / 9 + v.shape[1] + len(v),
    "an array of indices": lambda i, j, v: v[i - 1, np.arange(j)].sum() + 1 if i else 1,
    "a helper": lambda i, j, v: above(v, np.int32(i)) / v.size + j if i else v.ndim,
}


@pytest.mark.parametrize("name", READS)
@pytest.mark.parametrize("options", [{}, {"rank": by_row}, {"rank": by_row, "check": True}])
def test_ways_to_read(name, options):
    cell = numba.njit(READS[name])
    found = ph.recurrence(cell, (7, 6), runner=ph.Runner(shards=2), **options)
    assert np.array_equal(found.values, by_loop(cell, (7, 6)))


@pytest.mark.parametrize("options", [{}, {"rank": by_row, "check": True}])
def test_a_slice_reads_all_of_its_cells(options):
    cell = numba.njit(lambda i, j, values: values[: i + (i == 3), j].sum())
    with pytest.raises(ph.InputError, match=r"the cell \(3, 0\).* reads the cell \(3, 0\)"):
        ph.recurrence(cell, (5, 5), **options)


def test_a_refused_read_cannot_be_caught():
    @numba.njit
    def cell(i, values):
        try:
            return values[i - 1] + 1
        except Exception:
            return 0.0

    with pytest.raises(ph.InputError, match="the cell 0 reads the cell -1"):
        ph.recurrence(cell, 10_000)


def test_previous_is_an_array():
    @numba.njit
    def cell(t, k, previous):
        total = (previous * 2).max() + np.dot(previous, previous) / 99 + previous[:k].sum()
        for value in previous if k else previous.copy():
            total += value / 9
        return total / 9 + previous[-1] + previous[np.uint8(k)]

    row = first = [0.5, 1, 2.0]
    for t in range(3):
        row = [cell(t, k, np.array(row)) for k in range(3)]
    assert ph.rowwise(cell, first, 3).last_row.tolist() == row


def test_signatures_defaults_and_any_arguments():
    fixed = numba.njit("f8(i8, i8, f8[:])")(lambda t, k, previous: previous[k] + 1)
    assert ph.rowwise(fixed, [-np.inf, 2.0], 3).last_row.tolist() == [-np.inf, 5]
    calling = numba.njit(lambda t, k, previous, step=2: fixed(t, k, previous) + step)
    assert ph.rowwise(calling, [0.0], 3).last_row.tolist() == [9]
    with pytest.raises(ph.InputError, match="without one"):
        ph.recurrence(numba.njit("f8(i8, f8[:])")(lambda i, values: 0), 3)
    table = Dict()
    table["a"] = 5
    args = table, "ab", b"ab", None, (np.arange(9)[::3], 1), np.array(2)
    cell = numba.njit(lambda i, _, d, s, b, n, p, z: d[s[0]] + b[i] + p[0][i] + p[1] + z[()])
    assert ph.recurrence(cell, 2, args=args).values.tolist() == [105, 109]


@pytest.mark.parametrize(
    ("dtype", "fits", "unfit"),
    [
        ("int8", -128, 128),
        ("uint8", 255, -1),
        ("uint64", 2**62, -1),
        ("bool", 1, 2),
        ("int64", np.uint64(7), np.uint64(2**63)),
        ("complex64", 1j, None),
    ],
)
def test_what_a_dtype_holds(dtype, fits, unfit):
    cell = numba.njit(lambda t, k, previous, value: value)
    assert ph.rowwise(cell, np.zeros(99, dtype), 2, args=(fits,)).last_row.tolist() == [fits] * 99
    with pytest.raises(ph.InputError, match=f"dtype={dtype} cannot hold"):
        ph.rowwise(cell, np.zeros(99, dtype), 2, args=(unfit,))


def test_a_function_may_not_write():
    @numba.njit
    def push(i, j, values):
        values[i] = 1
        return 0

    for options in ({}, {"rank": by_row}):
        with pytest.raises(ph.InputError, match="func writes to values"):
            ph.recurrence(push, (2, 2), **options)
    with pytest.raises(ph.InputError, match="func writes to previous"):
        ph.rowwise(push, [0], 1)


STEP = 1


def test_a_function_that_is_compiled_again_is_used(monkeypatch):
    cell = numba.njit(lambda t, k, previous: previous[k] + STEP)
    assert ph.rowwise(cell, [0], 5).last_row == [5]
    monkeypatch.setitem(globals(), "STEP", 2)
    cell.recompile()
    assert ph.rowwise(cell, [0], 5).last_row == [10]


@numba.njit
def dawdle(steps):
    total = 0.0
    for step in range(steps):
        total = np.sin(total + step)
    return total


CELLS = [
    numba.njit(lambda i, j, up, left, diagonal, steps: dawdle(steps)),
    numba.njit(lambda i, j, values, steps: dawdle(steps)),
]
LONG_CALLS = {
    "wavefront": lambda side, **options: ph.wavefront(CELLS[0], (side, side), **options),
    "rowwise": lambda side, **options: ph.rowwise(CELLS[1], np.zeros(side), side, **options),
    "ranked": lambda side, **options: ph.recurrence(CELLS[1], (side, side), rank=by_row, **options),
    "unranked": lambda side, **options: ph.recurrence(CELLS[1], (side, side), **options),
}


@pytest.mark.parametrize("name", LONG_CALLS)
def test_progress_and_ctrl_c_with_a_slow_function(name, ctrl_c_after, capsys):
    """The whole would take an hour. Once polars is loaded, Ctrl-C is seen only between rounds."""
    importlib.import_module("polars")
    LONG_CALLS[name](1100, args=(0,))
    ctrl_c_after(6)
    with pytest.raises(KeyboardInterrupt):
        LONG_CALLS[name](4000, args=(10_000,), runner=ph.Runner(progress=True))
    rounds = re.findall(r"%.*?round (\d+)", capsys.readouterr().err)
    assert len(set(rounds)) > 2

    def is_idle():
        began = time.process_time()
        time.sleep(0.2)
        return time.process_time() - began < 0.1

    assert eventually(is_idle)
