import functools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import knapsack_table
from strategies import runners

import phasedask as ph

METHODS = ["auto", "window"]
items = st.lists(st.tuples(st.integers(1, 12) | st.integers(5, 60), st.integers(-2, 9)), max_size=8)


def correlated(count, lightest, heaviest, seed=0):
    rng = np.random.default_rng(seed)
    weights = rng.integers(lightest, heaviest, count)
    return weights, 10 * weights - rng.integers(0, 30, count)


def table_by_numpy(weights, values, capacity):
    best = np.zeros(capacity + 1, int)
    for weight, value in zip(weights, values, strict=True):
        while weight <= capacity:  # 1, 2, 4, ... copies make any number
            best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
            weight, value = 2 * weight, 2 * value
    return best


def assert_packs(result, weights, values, capacity, value):
    assert result.value == value == result.counts @ np.array(values, int)
    assert result.weight == result.counts @ np.array(weights, int) <= capacity
    assert (result.counts >= 0).all()


@given(items, st.integers(0, 3), st.integers(0, 150), st.sampled_from(METHODS), runners)
def test_equals_the_table(rows, slope, capacity, method, runner):
    weights, values = [w for w, _ in rows], [slope * w + extra for w, extra in rows]
    result = ph.knapsack(weights, values, capacity, method=method, runner=runner)
    assert_packs(result, weights, values, capacity, knapsack_table(weights, values, capacity)[-1])
    assert result.counts.tolist() == ph.knapsack(weights, values, capacity).counts.tolist()


@given(items.filter(len), st.integers(0, 200), runners)
def test_a_huge_capacity_repeats_a_small_one(rows, extra, runner):
    weights, values = [w for w, _ in rows], [3 * w + abs(bonus) for w, bonus in rows]
    weight, value = max(zip(weights, values, strict=True), key=lambda item: Fraction(*item[::-1]))
    small, copies = 3600 + extra, 10**12 // weight
    expected = knapsack_table(weights, values, small)[-1] + copies * value
    runner = ph.Runner(shards=runner.shards, threads=runner.threads)
    result = ph.knapsack(weights, values, small + copies * weight, runner=runner)
    assert_packs(result, weights, values, small + copies * weight, expected)


@given(items, st.integers(0, 150), st.sampled_from(METHODS), runners, st.sampled_from([1, 1e-300]))
def test_real_values(rows, capacity, method, runner, scale):
    weights, values = [w for w, _ in rows], [(0.1 * w + extra / 7) * scale for w, extra in rows]
    result = ph.knapsack(weights, values, capacity, method=method, runner=runner)
    assert result.value == pytest.approx(knapsack_table(weights, values, capacity)[-1], 1e-12, 0)
    assert result.weight <= capacity
    plain = ph.knapsack(weights, values, capacity, method=method)
    assert (result.value, result.counts.tolist()) == (plain.value, plain.counts.tolist())


@given(st.integers(0, 2**32), st.sampled_from([3, 200, 5000]), st.integers(0, 60_000), runners)
def test_many_items(seed, lightest, capacity, runner):
    weights, values = correlated(400, lightest, lightest + 9000, seed)
    runner = ph.Runner(shards=runner.shards, threads=runner.threads)
    with pytest.MonkeyPatch.context() as patch:  # with the bounds from a first solution, or without
        patch.setattr("phasedask.algorithms.knapsack._MANY_ITEMS", 256 if seed % 2 else 999)
        result = ph.knapsack(weights, values, capacity, runner=runner)
    whole = ph.knapsack(weights, values, capacity, method="window")
    assert_packs(result, weights, values, capacity, whole.value)
    assert result.counts.tolist() == whole.counts.tolist()


@functools.cache
def best_value(lightest, heaviest, capacity):
    return table_by_numpy(*correlated(60, lightest, heaviest), capacity)[-1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("lightest", "heaviest"), [(1, 3000), (700, 9000), (20_000, 40_000)])
def test_every_runner(runner, lightest, heaviest, method):
    (weights, values), capacity = correlated(60, lightest, heaviest), 300_007
    result = ph.knapsack(weights, values, capacity, method=method, runner=runner)
    assert_packs(result, weights, values, capacity, best_value(lightest, heaviest, capacity))
    assert len(result.trace.rounds) <= 30


@given(st.integers(0, 2**32), st.sampled_from([1, 900, 3000, 9000]), st.integers(1, 4))
def test_states_that_stop_growing_lose_no_packing(seed, lightest, threads):
    """Light and heavy items, with many ties, and a table of many tiles."""
    rng = np.random.default_rng(seed)
    weights = rng.integers(lightest, lightest + 12_000, rng.integers(1, 40))
    values = weights // rng.choice([1, 50, 2000]) + rng.integers(
        0, rng.choice([1, 3, 200]), len(weights)
    )
    capacity, runner = int(rng.integers(0, 200_000)), ph.Runner(shards=1, threads=threads)
    result = ph.knapsack(weights, values, capacity, runner=runner)
    whole = ph.knapsack(weights, values, capacity, method="window")
    assert (result.value, result.weight) == (whole.value, result.counts @ weights)
    assert result.weight <= capacity


def test_shards_work_at_the_same_time():
    runner = ph.Runner(shards=3)
    trace = ph.knapsack(*correlated(99, 999, 9999), 10**6, method="window", runner=runner).trace
    working = trace.to_pandas().query("objects > 0")
    assert working.groupby("round").shard.nunique().max() == 3


def test_unfused_rounds_are_windows_that_threads_share():
    weights, values = correlated(50, 5000, 9000)
    runner, window = ph.Runner(shards=1, threads=2, fuse=False), weights.min()
    trace = ph.knapsack(weights, values, 6 * window + 9, method="window", runner=runner).trace
    tasks = trace.to_pandas().query("kind == 'process'").groupby("round").objects
    assert tasks.sum().tolist() == [window] * 6 + [10]
    assert (set(tasks.size()), trace.phases) == ({2}, 6)


def test_a_period_is_found_where_no_bound_promises_one():
    weights = np.random.default_rng(0).integers(10**5, 3 * 10**5, 200)
    result = ph.knapsack(weights, 10 * weights, 10**13 + 1)
    assert "repeat" in result.trace.notes[0]
    assert result.value == 10 * (10**13 + 1)


def test_rounding_may_change_which_real_value_is_best():
    weights = np.array([997, 1009, 1013])
    for seed in range(20):
        rate = np.random.default_rng(seed).random()
        result = ph.knapsack(weights, weights * rate, 10**12)
        assert (result.weight, result.value) == (10**12, pytest.approx(10**12 * rate, rel=1e-14))


@given(
    st.lists(st.tuples(st.integers(2, 9), st.integers(1, 40)), min_size=1, max_size=4),
    st.integers(9, 30),
    st.integers(-1, 1),
    st.sampled_from(["auto", "window"]),
    runners,
)
def test_only_a_total_past_int64_is_refused(rows, capacity, excess, method, runner):
    weights, small = map(list, zip(*rows, strict=True))
    unit = (2**63 - 1) // knapsack_table(weights, small, capacity)[-1] + excess
    values = [min(value * unit, 2**63 - 1) for value in small]
    best = knapsack_table(weights, values, capacity)[-1]
    if best < 2**63:
        assert ph.knapsack(weights, values, capacity, method=method, runner=runner).value == best
    else:
        with pytest.raises(ph.InputError, match="past int64"):
            ph.knapsack(weights, values, capacity, method=method, runner=runner)


def test_weights_in_a_large_unit():
    result = ph.knapsack([3e12, 5e12], [4, 7], 1.15e13)
    assert (result.counts.tolist(), result.weight) == ([2, 1], 11 * 10**12)


@pytest.mark.parametrize(
    ("weights", "values", "capacity", "options", "message"),
    [
        ([1, 0], [1, 1], 5, {}, r"weights\[1\] is 0, not a whole number"),
        ([1, -2], [1, 1], 5, {}, r"weights\[1\] is -2"),
        ([1, 1.5], [1, 1], 5, {}, r"weights\[1\] is 1.5"),
        ([np.inf], [1], 5, {}, r"weights\[0\] is inf"),
        ([2**63], [1], 5, {}, r"weights\[0\].*past int64"),
        ([1], [np.nan], 5, {}, r"values\[0\] is NaN"),
        ([1], [1, 2], 5, {}, "values has 2"),
        ([1], [1], -1, {}, "capacity"),
        ([1], [1], 2.5, {}, "capacity"),
        ([1], [1], np.inf, {}, "capacity"),
        ([1], [1], 2**63, {}, "capacity"),
        ([9, 1], [1, 2**62], 2, {}, r"values\[1\] takes the total past int64"),
        ([9, 1], [1, 2**62], 2, {"method": "window"}, r"values\[1\] takes the total past"),
        ([1], [1e308], 2, {}, r"values\[0\] takes the total past the largest float"),
        ([2], [3], 10**13, {"method": "window"}, r"80,000.\d GB"),
        ([10**11, 10**11 + 1], [10**6, 10**6 + 1], 10**15, {}, "table of [0-9,]+ states"),
        ([1], [1], 1, {"method": "greedy"}, "method"),
    ],
)
def test_refusals(weights, values, capacity, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.knapsack(weights, values, capacity, **options)


def test_the_result_as_a_table():
    result = ph.knapsack([2, 3], [1, 5], 7)
    assert result.to_pandas().to_dict("list") == {"count": [0, 2]}
    assert repr(result) == "Packing(value=10, weight=6, 1 of 2 items)"
