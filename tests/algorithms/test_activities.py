import datetime
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import chain_totals, schedule_by_bisection
from strategies import runners, weights_for

import phasedask as ph

METHODS = ["auto", "range", "pivot", "contract"]
activity = st.tuples(st.integers(0, 25), st.integers(0, 3) | st.integers(0, 30), st.integers(0, 4))


def timeline(count, longest, groups=1):
    rng = np.random.default_rng(0)
    start = rng.integers(0, 10**6, count)
    length = (longest * rng.random(count) ** 4).astype(int)
    return start, start + length, rng.integers(-5, 99, count), rng.integers(0, groups, count)


def assert_fit(result, start, end, groups):
    assert len(set(result.indices.tolist())) == len(result.indices)
    assert (np.diff(start[result.indices]) >= 0).all()
    chosen = result.indices[np.argsort(groups[result.indices], kind="stable")]
    earlier, later = chosen[:-1], chosen[1:]
    assert ((end[earlier] <= start[later]) | (groups[earlier] != groups[later])).all()


@given(st.lists(activity, max_size=50), st.booleans(), st.sampled_from(METHODS), runners, st.data())
def test_equals_the_recurrence(rows, grouped, method, runner, data):
    start, length, groups = np.array(rows, int).reshape(-1, 3).T
    end, groups = start + length, groups * grouped
    weights = None if method == "contract" else data.draw(weights_for(len(rows)))
    arguments = {"start": start, "end": end, "weights": weights}
    arguments["groups"] = groups if grouped else None
    result = ph.select_activities(**arguments, method=method, runner=runner)
    order, best = np.lexsort((start, end, groups)), {}

    def fits(j, i):
        return groups[order[j]] == groups[order[i]] and end[order[j]] <= start[order[i]]

    worth = [1 if weights is None else weights[i] for i in order]
    for i, total in zip(order, chain_totals(worth, fits), strict=True):
        best[groups[i]] = max(best.get(groups[i], 0), total)
    expected = sum(best.values())
    is_exact = not grouped or isinstance(result.weight, int)
    assert result.weight == (expected if is_exact else pytest.approx(expected))
    assert result.ranks[order].tolist() == chain_totals([1] * len(rows), fits)
    assert result.trace.phases == result.ranks.max(initial=0)
    assert_fit(result, start, end, groups)
    plain = ph.select_activities(**arguments)
    assert (result.weight, result.indices.tolist()) == (plain.weight, plain.indices.tolist())


@cache
def by_bisection(longest, groups, is_weighted):
    start, end, weights, labels = timeline(40_000, longest, groups)
    table = np.c_[start, end, weights if is_weighted else np.ones_like(weights)]
    total, ranks = 0, np.zeros_like(start)
    for members in pd.Series(labels).groupby(labels).indices.values():
        weight, ranks[members] = schedule_by_bisection(table[members].tolist())
        total += weight
    return total, ranks


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("longest", "groups"), [(300, 1), (10**6, 1), (10**4, 2), (10**5, 5000)])
def test_every_runner(runner, longest, groups, method):
    start, end, weights, labels = timeline(40_000, longest, groups)
    worth = weights * 0 + 1 if method == "contract" else weights
    given = None if method == "contract" else weights
    result = ph.select_activities(start, end, given, groups=labels, method=method, runner=runner)
    expected, ranks = by_bisection(longest, groups, given is not None)
    assert np.array_equal(result.ranks, ranks)
    assert result.weight == expected == worth[result.indices].sum()
    assert_fit(result, start, end, labels)
    assert len(result.trace.rounds) <= (300 if method == "contract" else 30)


@pytest.mark.parametrize("method", ["auto", "contract"])
@pytest.mark.parametrize("way", [1, -1])
def test_activities_that_come_in_order(runner, way, method):
    end = np.arange(40_001)[::way] * 3
    start = end - np.random.default_rng(0).integers(0, 2000, len(end))
    result = ph.select_activities(start, end, method=method, runner=runner)
    count, ranks = schedule_by_bisection(np.c_[start, end, np.ones_like(end)].tolist())
    assert (result.weight, result.ranks.tolist()) == (count, ranks)
    assert "Scatter" not in [round_.name for round_ in result.trace.rounds]


@pytest.mark.parametrize("method", METHODS)
def test_threads_share_a_thick_phase(method):
    count = 3_000_000
    start = np.random.default_rng(0).permutation(count) % 3 * 10

    def is_shared():
        result = ph.select_activities(start, start + 10, method=method, runner=ph.Runner(threads=4))
        assert np.array_equal(result.ranks, start // 10 + 1)
        tasks = result.trace.to_pandas().query("step in ('Phases', 'Measure') and objects > 0")
        return tasks.groupby("round").size().max() >= 3

    assert any(is_shared() for _ in range(50))  # a thread that gets no core claims nothing


@pytest.mark.parametrize("method", ["range", "pivot"])
def test_unfused_rounds_are_the_ranks_of_all_groups_together(method):
    start, end, weights, groups = timeline(3000, 10**6, groups=200)
    runner = ph.Runner(shards=1, fuse=False)
    result = ph.select_activities(start, end, weights, groups=groups, method=method, runner=runner)
    settled = result.trace.to_pandas().query("step == 'Phases'").groupby("round").objects.sum()
    assert settled.tolist() == np.bincount(result.ranks)[1:].tolist()


@pytest.mark.parametrize("method", METHODS)
def test_a_million_groups_take_few_rounds(method):
    groups = np.random.default_rng(0).permutation(2_000_000)
    start, runner = groups % 2, ph.Runner(shards=3)
    result = ph.select_activities(
        start, start + 1, groups=groups // 2, method=method, runner=runner
    )
    assert result.weight == len(groups)
    assert len(result.trace.rounds) <= (100 if method == "contract" else 30)


def test_contraction_takes_logarithmic_rounds_and_linear_work():
    start = np.arange(100_000)
    runner = ph.Runner(shards=2, fuse=False)
    result = ph.select_activities(start, start + 1, method="contract", runner=runner)
    assert np.array_equal(result.ranks, start + 1)
    assert len(result.trace.rounds) <= 250
    woken = result.trace.to_pandas().query("step == 'WakeUp'").objects.sum()
    assert woken == 4 * len(start)  # each step of the tour is joined once, and given its sum once


DAY = datetime.date(2025, 1, 1)
NOON = pd.Timestamp("2025-01-01 12:00", tz="CET")


@pytest.mark.parametrize(
    ("start", "end", "count"),
    [
        ([-(2**63), 0], [0, 2**63 - 1], 2),
        ([-np.inf, -0.0], [0.0, np.inf], 2),
        ([0, 2**53 + 1], [2.0**53 + 2, 2.0**60], 1),
        ([0, 2**53 + 3], [2.0**53 + 4, 2.0**60], 1),
        (np.array([-1, 2**63 - 1]), np.array([2**63, 2**64 - 1], "u8"), 1),
        ([0, 10**30], [10**30, 10**31], 2),
        (np.array([0, 1], "i1"), np.array([1.5, 2], "f4"), 1),
        (np.array([0, 1], "M8[D]"), np.array([86400, 86401], "M8[s]"), 2),
        (np.array([0, 1], "M8[D]"), np.array([86401, 86401], "M8[s]"), 1),
        (np.array([0, 1], "m8[h]"), np.array([60, 61], "m8[m]"), 2),
        ([DAY, DAY.replace(day=3)], [DAY.replace(day=3), DAY.replace(day=4)], 2),
        (pd.Series([NOON] * 2), pd.Series([NOON.tz_convert("UTC")] * 2), 2),
        ([], [], 0),
    ],
)
def test_kinds_of_times(start, end, count):
    assert ph.select_activities(start, end).weight == count


@pytest.mark.parametrize(
    "groups",
    [
        ["a", "a\0", "a"],
        pd.Series(["a", "b", "a"], dtype="category"),
        pd.Series(["a", "b", "a"], dtype="string"),
        [("hall", 1), 7, ("hall", 1)],
        np.array([2**64 - 1, 3, 2**64 - 1], "u8"),
        np.array([0.5, 1.5, 0.5]),
    ],
)
def test_kinds_of_groups(groups):
    result = ph.select_activities([1, 0, 0], [5, 5, 5], [3, 1, 2], groups=groups)
    assert result.indices.tolist() == [1, 0]


def test_only_a_total_that_is_reached_has_to_fit():
    assert ph.select_activities([0] * 3, [1] * 3, [2**62] * 3).weight == 2**62
    assert ph.select_activities([0, 1], [1, 2], [2**63 - 3, 1]).weight == 2**63 - 2
    assert ph.select_activities([0, 1], [1, 2], [-(10**30), 1]).indices.tolist() == [1]


@pytest.mark.parametrize(
    ("start", "end", "options", "message"),
    [
        ([0, 3], [1, 2], {}, r"end\[1\] is 2, before its start, 3"),
        ([0, np.nan], [1, 2], {}, r"start\[1\] is NaN"),
        ([0, 1], [1], {}, "start has 2 elements, but end has 1"),
        ([0], [1], {"weights": [1, 2]}, "weights has 2"),
        ([0], [1], {"weights": [np.inf]}, r"weights\[0\] is inf"),
        ([0], [1], {"weights": [2**63]}, r"weights\[0\].*past int64"),
        ([2, 0, 1], [3, 1, 2], {"weights": [2**62] * 3}, r"weights\[2\] takes the total past"),
        ([0, 1], [1, 2], {"weights": [1e308] * 2}, r"weights\[1\] takes the total past"),
        ([0, 0], [1, 1], {"weights": [2**62] * 2, "groups": [1, 2]}, "takes the total past"),
        ([0], [1], {"weights": [1], "method": "contract"}, "takes no weights"),
        ([0, 0], [1, 1], {"groups": ["a", None]}, r"groups\[1\] is missing"),
        ([0], [1], {"groups": pd.Series([None], dtype="category")}, r"groups\[0\] is missing"),
        ([0], [1], {"groups": [[1]]}, "groups must be hashable"),
        ([0], np.array([1], "M8[s]"), {}, "start holds int64"),
        ([0], [DAY], {}, "start holds int64 but end holds datetime"),
        (np.array(["1500"], "M8[D]"), np.array([1], "M8[ns]"), {}, "no one unit"),
        (pd.Series([NOON]), pd.Series([NOON.tz_localize(None)]), {}, "time zone"),
        ([0], [1], {"method": "greedy"}, "method"),
    ],
)
def test_refusals(start, end, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.select_activities(start, end, **options)


def test_the_result_as_a_table():
    result = ph.select_activities([0, 0, 1], [2, 1, 2])
    assert result.to_pandas().to_dict("list") == {"rank": [1, 1, 2], "selected": [0, 1, 1]}
    assert repr(result) == "Schedule(weight=2, 2 of 3 activities)"
