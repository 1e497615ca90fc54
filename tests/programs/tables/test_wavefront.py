import re
import tracemalloc

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from strategies import runners
from tables import as_if_large, cells_by_shard

import phasedask as ph
from phasedask.programs.tables import sweeps, tiled

LIMIT = 1_000_003


@numba.njit
def mix(i, j, up, left, diagonal, a, b):
    """Any change of an argument shows. Where the letters add up to over 1,000, it overflows."""
    excess = (a[i] + b[j] > 1000) << 40
    return (3 * up + 5 * left + 7 * diagonal + a[i] * b[j] + i + 2 * j) % LIMIT + excess


@numba.njit
def pairs(i, j, up, left, diagonal, a, b):
    """Its first numbers often tie."""
    return (up[1] + left[0] + a[i]) % 7, (diagonal[1] + 2 * up[0] + 3 * left[1] + b[j]) % 101


def by_rows(cell, a, b, border, band):
    table = [[border] * (len(b) + 1) for _ in range(len(a) + 1)]
    for i, j in np.ndindex(len(a), len(b)):
        if band is None or abs(i - j) <= band:
            near = table[i][j + 1], table[i + 1][j], table[i][j]
            table[i + 1][j + 1] = cell.py_func(i, j, *near, a, b)
    return np.array(table)[1:, 1:]


def check(shape, border, keep_table, runner, band=None, best=None):
    cell, dtype = (pairs, ("int16", 2)) if best else (mix, "int32")
    a, b = (np.random.default_rng(side).integers(0, 99, side) for side in shape)
    options = {"border": border, "dtype": dtype, "keep_table": keep_table, "runner": runner}
    result = ph.wavefront(cell, shape, args=(a, b), band=band, best=best, **options)
    table = by_rows(cell, a, b, border, band)
    assert result.last_row.tolist() == table[-1].tolist()
    assert np.array_equal(result.to_pandas().last_row.tolist(), table[-1])
    assert result.last_column.tolist() == table[:, -1].tolist()
    assert np.array_equal(result.table, table) if keep_table else result.table is None
    inside = np.argwhere(abs(np.subtract(*np.indices(shape))) <= (np.inf if band is None else band))
    assert sum(round_.objects for round_ in result.trace.rounds) == len(inside)
    assert result.trace.phases == len(set(inside.sum(axis=1)))
    firsts, drawn = table.reshape(*shape, -1)[..., 0], result.trace._picture_data.fields
    assert np.array_equal(drawn["values"], firsts[:: drawn["steps"][0], :: drawn["steps"][1]])
    if best:
        first = {"max": max, "min": min}[best](map(tuple, inside), key=firsts.__getitem__)
        assert (result.best, result.best_cell) == (firsts[first], first)
    else:
        assert result.best is result.best_cell is None
    return result


shapes = st.tuples(st.integers(1, 60), st.integers(1, 60))
bands = st.none() | st.integers(0, 5) | st.integers(0, 70)
seeds, small = st.integers(0, 99), st.integers(-9, 9)


@given(shapes, small, st.booleans(), runners, bands, seeds)
def test_any_table(shape, border, keep_table, runner, band, seed):
    with as_if_large(seed):
        check(shape, border, keep_table, runner, band)


@given(shapes, st.tuples(small, small), runners, bands, st.sampled_from(["max", "min"]), seeds)
def test_tuples_and_the_best_of_them(shape, border, runner, band, best, seed):
    with as_if_large(seed):
        check(shape, border, seed % 2 == 0, runner, band, best)


@given(shapes, runners, seeds)
def test_the_error_is_that_of_the_plain_loop(shape, runner, seed):
    a, b = np.split(np.random.default_rng(seed).integers(0, 540, sum(shape)), shape[:1])
    a[-1] = b[-1] = 540
    i, j = np.argwhere(np.add.outer(a, b) > 1000)[0]
    message = rf"the cell \({i}, {j}\) is \d{{13}}, which dtype=int32 cannot hold"
    with as_if_large(seed), pytest.raises(ph.InputError, match=message):
        ph.wavefront(mix, shape, args=(a, b), dtype="int32", runner=runner)


@pytest.mark.parametrize(
    ("shape", "band"), [((1, 3000), None), ((3000, 1), None), ((130, 270), None), ((270, 130), 9)]
)
def test_on_every_runner(runner, shape, band):
    check(shape, 4, True, runner, band)


def test_anti_diagonals_have_vector_instructions_and_the_bits_of_the_loop():
    @numba.njit
    def warp(i, j, up, left, diagonal, x, y):
        return abs(x[i] - y[j]) / 3 + (0.9 * min(up, left, diagonal) + 0.1 if i or j else 0.0)

    @numba.njit
    def loop(x, y):
        table = np.full((len(x) + 1, len(y) + 1), np.inf)
        for i in range(len(x)):
            for j in range(len(y)):
                near = table[i, j + 1], table[i + 1, j], table[i, j]
                table[i + 1, j + 1] = warp(i, j, *near, x, y)
        return table[1:, 1:]

    x, y = np.random.default_rng(0).random((2, 2500))
    result = ph.wavefront(warp, (2500, 2500), args=(x, y), border=np.inf, keep_table=True)
    assert np.array_equal(result.table, loop(x, y))
    kernel = sweeps.by_anti_diagonals
    assert re.search(r"fadd <\d+ x double>", kernel.inspect_llvm(kernel.signatures[-1]))


@pytest.mark.parametrize(("side", "band"), [(3_000_000, 1), (100_000, 30)])
def test_the_work_follows_the_band(side, band, monkeypatch):
    """Even after a slab that seems very slow, as the few cells in a tile's corner do."""
    slabs, sweep_slab = [], tiled.TiledRows._sweep_slab

    def counted(shard, rows, columns):
        slabs.append(rows)
        shard._pace = 1 if len(slabs) == 9 else shard._pace
        return sweep_slab(shard, rows, columns)

    monkeypatch.setattr(tiled.TiledRows, "_sweep_slab", counted)
    a = np.arange(side) % 99
    trace = ph.wavefront(mix, (side, side), args=(a, a), dtype="int32", band=band).trace
    assert sum(cells_by_shard(trace)) == side * (2 * band + 1) - band * (band + 1)
    assert len(slabs) < 1000


@pytest.mark.slow
def test_the_best_passes_nan_over():
    cell = numba.njit(lambda i, j, up, left, diagonal, given: given[i, j])
    for given_, best in [([[np.nan, 1], [-np.inf, 1]], (0, 1)), ([[np.nan, -np.inf]], (0, 1))]:
        assert ph.wavefront(cell, np.shape(given_), args=(given_,), best="max").best_cell == best
    lost = ph.wavefront(cell, (2, 2), args=(np.full((2, 2), np.nan),), best="min")
    assert (np.isnan(lost.best), lost.best_cell) == (True, (0, 0))


def test_memory_follows_the_sides_and_only_borders_travel():
    a, runner = np.arange(6000) % 99, ph.Runner(shards=3, threads=2)
    ph.wavefront(mix, (2000, 2000), args=(a, a), dtype="int32", runner=runner)
    tracemalloc.start()
    trace = ph.wavefront(mix, (6000, 6000), args=(a, a), dtype="int32", runner=runner).trace
    peak, _ = tracemalloc.get_traced_memory()[1], tracemalloc.stop()
    assert (peak < 5e6, len(trace.rounds) < 20, trace.phases) == (True, True, 11_999)
    assert 2 * 4 * 6000 <= trace.to_pandas().bytes_sent.sum() < 3 * 4 * 6000


divide = numba.njit(lambda i, j, up, left, diagonal: 1 // (i - 40))


def test_an_exception_arrives(runner):
    with pytest.raises(ZeroDivisionError, match=r"for the cell \(40, 0\)"):
        ph.wavefront(divide, (99, 99), runner=runner)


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
        ({"dtype": (int, (2, 2))}, "dtype must be"),
        ({"dtype": (int, 0)}, "dtype must be"),
        ({"dtype": (int, 3), "func": pairs}, r"returns .*int64 x 2.* cannot hold"),
        ({"dtype": (int, 2), "func": pairs, "border": (0, 0, 0)}, "border has 3 numbers"),
        ({"border": (0, 0)}, r"border is \(0, 0\)"),
        ({"band": -1}, "band must be a whole number from 0 up"),
        ({"best": "most"}, "best must be one of"),
        ({"best": "max", "dtype": complex}, "best needs numbers that have an order"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.wavefront(**{"func": mix, "shape": (1, 1), "args": ([1], [1]), "dtype": int} | options)
