import datetime
import functools
import operator
from decimal import Decimal
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from oracles import chain_totals, heaviest_by_fenwick, ranks_by_bisection, ranks_by_recurrence
from strategies import runners, weights_for

import phasedask as ph

METHODS = [{}, {"method": "pivot"}, {"method": "pivot", "pivots": "random", "seed": 3}]
ORDERS = {
    (True, False): operator.lt,
    (False, False): operator.le,
    (True, True): operator.gt,
    (False, True): operator.ge,
}
EXTREMES = [-(2**63), -(2**63) + 1, 0, 2**63 - 2, 2**63 - 1]

lengths = st.integers(0, 150)
sequences = st.one_of(
    arrays("i8", lengths, elements=st.integers(0, 12), fill=st.nothing()),
    arrays("i8", lengths, elements=st.sampled_from(EXTREMES), fill=st.nothing()),
    arrays(st.sampled_from(["?", "i1", ">i4", "u4", "u8", ">u8", "i8"]), lengths),
    arrays(st.sampled_from(["f2", "f4", ">f8", "f8"]), lengths, elements={"allow_nan": False}),
)


def pattern(name, count):
    rng, position = np.random.default_rng(0), np.arange(count)
    return {
        "random": rng.integers(0, 2**62, count),
        "sorted": position,
        "reversed": -position,
        "constant": position * 0,
        "few": rng.integers(0, 5, count),
        "nearly sorted": position + rng.integers(0, 300, count),
        "falling line": rng.integers(0, 3000, count) - position,
        "saw": position % 1111,
        "sorted, then random": np.where(2 * position < count, position, rng.permutation(count)),
        "largest": 2**63 - 1 - rng.integers(0, 3, count),
    }[name]


PATTERNS = ["random", "sorted", "reversed", "constant", "few", "nearly sorted", "falling line"]
PATTERNS += ["saw", "sorted, then random", "largest"]


@given(sequences, st.sampled_from(list(ORDERS)), st.sampled_from(METHODS), runners)
def test_equals_the_recurrence(values, order, method, runner):
    before, precedes = values.copy(), ORDERS[order]
    result = ph.lis(values, strict=order[0], decreasing=order[1], **method, runner=runner)
    ranks = ranks_by_recurrence(values.tolist(), precedes)
    assert result.ranks.tolist() == ranks
    assert result.length == result.weight == result.trace.phases == max(ranks, default=0)
    assert all(j < i and precedes(values[j], values[i]) for j, i in pairwise(result.indices))
    plain = ph.lis(values, strict=order[0], decreasing=order[1])
    assert result.indices.tolist() == plain.indices.tolist()
    assert values.tobytes() == before.tobytes()


@given(sequences, st.sampled_from(list(ORDERS)), st.sampled_from(METHODS), runners, st.data())
def test_weights_equal_the_recurrence(values, order, method, runner, data):
    weights = data.draw(weights_for(len(values)).filter(lambda drawn: drawn is not None))
    options, precedes = {"strict": order[0], "decreasing": order[1]}, ORDERS[order]
    result = ph.lis(values, weights=weights, **options, **method, runner=runner)
    items = values.tolist()
    totals = chain_totals(weights, lambda j, i: precedes(items[j], items[i]))
    assert result.weight == max(totals, default=0)
    assert result.ranks.tolist() == ranks_by_recurrence(items, precedes)
    assert all(j < i and precedes(items[j], items[i]) for j, i in pairwise(result.indices))
    assert all(weights[i] > 0 for i in result.indices)
    assert result.indices.tolist() == ph.lis(values, weights=weights, **options).indices.tolist()


@pytest.mark.parametrize("name", PATTERNS)
def test_long_weighted_sequences(client, name):
    values = pattern(name, 150_001)
    weights = np.random.default_rng(1).integers(-9, 99, len(values))
    expected = heaviest_by_fenwick(values.tolist(), weights.tolist())
    on_threads = [ph.Runner(), ph.Runner(shards=1, threads=8), ph.Runner(shards=3, threads=2)]
    for runner in [*on_threads, ph.Runner(client, shards=2)]:
        result = ph.lis(values, weights=weights, runner=runner)
        assert result.weight == expected
        assert (np.diff(values[result.indices]) > 0).all()
        assert len(result.trace.rounds) <= 40
    assert ph.lis(values, weights=weights, method="pivot", runner=on_threads[2]).weight == expected


def test_shards_sweep_tiles_at_the_same_time():
    values = pattern("random", 300_000)
    tasks = ph.lis(values, weights=values % 99, runner=ph.Runner(shards=3)).trace.to_pandas()
    working = tasks.query("step == 'SweepTiles' and objects > 0")
    assert working.groupby("round").shard.nunique().max() == 3
    assert 0 < tasks.bytes_sent.sum() < values.nbytes / 10


@pytest.mark.parametrize("strict", [True, False])
@pytest.mark.parametrize("name", PATTERNS)
def test_long_sequences(name, strict):
    """Long enough for several blocks, bands and levels of the search, and for piles to regrow."""
    values = pattern(name, 700_001)
    expected = np.array(ranks_by_bisection(values.tolist(), strict))
    for options in [{}, {"threads": 1}, {"shards": 1, "threads": 8}, {"shards": 3, "threads": 3}]:
        result = ph.lis(values, strict=strict, runner=ph.Runner(**options))
        assert np.array_equal(result.ranks, expected)
        assert np.array_equal(expected[result.indices], np.arange(expected.max()) + 1)
        assert len(result.trace.rounds) <= 40


@functools.cache
def ranked(name):
    values = pattern(name, 60_000)
    return values, ranks_by_bisection(values.tolist())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["random", "sorted", "few", "falling line"])
def test_every_runner(runner, name, method):
    values, ranks = ranked(name)
    result = ph.lis(values, **method, runner=runner)
    assert result.ranks.tolist() == ranks
    assert len(result.trace.rounds) <= 80


@pytest.mark.parametrize("method", METHODS[:2])
def test_shards_work_at_the_same_time_and_send_little(method):
    values = pattern("random", 200_000 if method else 2_000_000)
    tasks = ph.lis(values, **method, runner=ph.Runner(shards=3)).trace.to_pandas()
    working = tasks[tasks.objects > 0]
    assert working.groupby("round").shard.nunique().max() == 3
    assert working.groupby("shard").objects.sum().between(0, len(values) / 3 + 1).all()
    assert working.objects.sum() == len(values)
    assert 0 < tasks.bytes_sent.sum() < values.nbytes / 10


@pytest.mark.parametrize(
    ("method", "shards"), [(METHODS[0], 1), (METHODS[1], 1), (METHODS[2], 1), (METHODS[2], 3)]
)
def test_unfused_settles_one_rank_a_round(method, shards):
    result = ph.lis(pattern("random", 1000), **method, runner=ph.Runner(shards=shards, fuse=False))
    settled = result.trace.to_pandas().groupby("round").objects.sum()
    assert settled[settled > 0].tolist() == np.bincount(result.ranks)[1:].tolist()


def test_pivot_choices_differ_in_work_alone():
    values = pattern("sorted", 5000)

    def wakeups(**options):
        return ph.lis(values, method="pivot", **options).trace.counters["wakeups"]

    # The rightmost predecessor is the last to finish; uniform choices take a harmonic number.
    assert wakeups(pivots="rightmost") == 2 * len(values) - 1
    assert wakeups(pivots="random") / len(values) == pytest.approx(np.log(5000) + 0.577, abs=0.2)
    assert wakeups(pivots="random") == wakeups(pivots="random") != wakeups(pivots="random", seed=1)


@pytest.mark.parametrize(
    ("values", "ranks"),
    [
        ([2**53, 2**53 + 1, 0.5], [1, 2, 1]),
        ([-1, 2**63, 2**63 + 1], [1, 2, 3]),
        ([10**30, 10**30 + 1, 3], [1, 2, 1]),
        ([np.int64(2**53), np.float64(2**53), np.int64(2**53 + 1)], [1, 1, 2]),
        ([Decimal("0.1"), Decimal("0.10000000000000000000001")], [1, 2]),
        (np.longdouble(1) + np.finfo(np.longdouble).eps * np.arange(2), [1, 2]),
        ([datetime.date(2020, 1, 2), datetime.date(2020, 1, 1)], [1, 1]),
        (np.array([3, 1, 2], "m8[s]"), [1, 1, 2]),
        (pd.Series([5, 6, 4], index=[9, 8, 7], dtype="Int64"), [1, 2, 1]),
        (pd.Series(pd.date_range("2025-10-26", periods=4, freq="h", tz="CET")), [1, 2, 3, 4]),
        (np.arange(10)[::-3], [1, 1, 1, 1]),
        (np.frombuffer(b"\0" + np.arange(3).tobytes(), np.int64, offset=1), [1, 2, 3]),
        ((), []),
    ],
)
def test_kinds_of_values(values, ranks):
    assert ph.lis(values).ranks.tolist() == ranks


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1.0, 2.0, np.nan], {}, r"values\[2\] is NaN"),
        (np.array(["2020-01-01", "NaT"], "M8[D]"), {}, r"values\[1\] is NaT"),
        ([1, None], {}, r"values\[1\] is missing"),
        (pd.Series([1, None], dtype="Int64"), {}, r"values\[1\]"),
        (pd.Series([True, None], dtype="boolean"), {}, r"values\[1\]"),
        (np.ma.masked_equal([1, 2], 2), {}, r"values\[1\] is masked"),
        ([1, 2, "3"], {}, r"values\[2\] is '3'"),
        ([1, 2j], {}, r"values\[1\]"),
        ([1, [2, 3]], {}, r"values\[1\]"),
        ([1, datetime.date(2020, 1, 1)], {}, r"values\[1\] is a date"),
        ([[1, 2], [3, 4]], {}, r"shape \(2, 2\)"),
        (5, {}, "one-dimensional"),
        (np.broadcast_to(np.int8(0), 2**31), {}, "limit"),
        ([1], {"weights": [1, 2]}, "weights has 2"),
        ([1, 2], {"weights": [1, np.nan]}, r"weights\[1\] is NaN"),
        ([1, 2, 3], {"weights": [2**62] * 3}, r"weights\[\d\] takes the total past"),
        ([1, 2, 3], {"weights": [2**62] * 3, "method": "pivot"}, "takes the total past"),
        ([1], {"method": "fast"}, "method"),
        ([1], {"pivots": "leftmost"}, "pivots"),
        ([1], {"seed": -1}, "seed"),
        ([1], {"strict": "no"}, "strict"),
        ([1], {"runner": "threads"}, "runner"),
    ],
)
def test_refusals(values, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.lis(values, **options)


def test_the_result_as_a_table():
    result = ph.lis([2, 1, 3])
    assert result.to_pandas().to_dict("list") == {"rank": [1, 1, 2], "selected": [0, 1, 1]}
    assert repr(result) == "Subsequence(length=2 of 3 values)"
