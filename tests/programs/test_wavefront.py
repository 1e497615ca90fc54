import tracemalloc

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from strategies import runners

import phasedask as ph


@numba.njit
def mix(i, j, up, left, diagonal, a, b):
    """Any change of an argument shows."""
    return (3 * up + 5 * left + 7 * diagonal + a[i] * b[j] + i + 2 * j) % 1_000_003


def by_rows(a, b, border):
    table = np.full((len(a) + 1, len(b) + 1), border).tolist()
    for i, j in np.ndindex(len(a), len(b)):
        near = table[i][j + 1], table[i + 1][j], table[i][j]
        table[i + 1][j + 1] = mix.py_func(i, j, *near, a, b)
    return np.array(table)[1:, 1:]


def check(rows, columns, border, keep_table, runner):
    rng = np.random.default_rng(rows)
    a, b = rng.integers(0, 99, rows), rng.integers(0, 99, columns)
    options = {"border": border, "dtype": "int32", "keep_table": keep_table, "runner": runner}
    result, table = (
        ph.wavefront(mix, (rows, columns), args=(a, b), **options),
        by_rows(a, b, border),
    )
    assert result.last_row.tolist() == table[-1].tolist() == result.to_pandas().last_row.tolist()
    assert result.last_column.tolist() == table[:, -1].tolist()
    assert np.array_equal(result.table, table) if keep_table else result.table is None
    assert sum(round_.objects for round_ in result.trace.rounds) == rows * columns
    return result


@given(st.integers(1, 50), st.integers(1, 50), st.integers(-9, 9), st.booleans(), runners)
def test_any_table(rows, columns, border, keep_table, runner):
    check(rows, columns, border, keep_table, runner)


@pytest.mark.parametrize("shape", [(1, 3000), (3000, 1), (130, 270)])
def test_on_every_runner(runner, shape):
    assert "last row" in check(*shape, 4, True, runner).plot().axes[0].get_title("left")


def test_memory_follows_the_sides_and_only_borders_travel():
    a, runner = np.arange(6000), ph.Runner(shards=3, threads=2)
    ph.wavefront(mix, (9, 9), args=(a, a), dtype="int32", runner=runner)
    tracemalloc.start()
    trace = ph.wavefront(mix, (6000, 6000), args=(a, a), dtype="int32", runner=runner).trace
    peak, _ = tracemalloc.get_traced_memory()[1], tracemalloc.stop()
    assert (peak < 5e6, len(trace.rounds) < 20, trace.phases) == (True, True, 11_999)
    assert 2 * 4 * 6000 <= trace.to_pandas().bytes_sent.sum() < 3 * 4 * 6000


def test_an_exception_arrives(runner):
    with pytest.raises(ZeroDivisionError):
        ph.wavefront(numba.njit(lambda i, j, u, v, w: 1 // (i - 40)), (99, 99), runner=runner)


def test_a_table_that_cannot_fit_is_refused():
    with pytest.raises(ph.ClusterError, match="MB of memory"):
        ph.wavefront(mix, (10**7, 10**7), args=([1], [1]), keep_table=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"func": mix.py_func}, "compiled with @numba.njit"),
        ({"shape": 5}, "numbers of rows and of columns"),
        ({"shape": (5, 0)}, "from 1 up"),
        ({"shape": (5, 2.5)}, "whole number"),
        ({"args": ()}, r"func\(i: int64, j: int64, up: int64, left: int64, diagonal: int64\)"),
        ({"args": ([0.5], [0.5])}, "returns float64, which dtype=int64 cannot hold"),
        ({"border": np.inf}, "border is inf"),
        ({"border": 0.5}, "border is 0.5"),
        ({"border": 300, "dtype": "int8"}, "border is 300"),
        ({"border": "0"}, "border is '0'"),
        ({"dtype": object}, "dtype must be"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.wavefront(**{"func": mix, "shape": (1, 1), "args": ([1], [1]), "dtype": int} | options)
