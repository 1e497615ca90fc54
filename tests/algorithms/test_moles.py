import datetime
from decimal import Decimal
from fractions import Fraction
from functools import cache
from itertools import pairwise

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import chain_totals
from strategies import runners, weights_for

import phasedask as ph

METHODS = ["auto", "pivot"]
moles = st.lists(st.tuples(st.integers(0, 20), st.integers(-3, 3), st.integers(0, 4)), max_size=70)
speeds = st.sampled_from([1, 1, 0, 3, 0.5, Fraction(1, 3)])


@given(moles, st.sampled_from([1, 2]), speeds, st.sampled_from(METHODS), runners, st.data())
def test_equals_the_recurrence(rows, axes, speed, method, runner, data):
    table, weights = np.array(rows, int).reshape(-1, 3), data.draw(weights_for(len(rows)))
    if speed == 0 and weights is not None:  # floats would be added out of time order
        weights = [int(weight) for weight in weights]
    times, places = table[:, 0], table[:, 1] if axes == 1 else table[:, 1:]
    options = {"weights": weights, "speed": speed}
    result = ph.whac_a_mole(times, places, **options, method=method, runner=runner)
    order = np.argsort(times, kind="stable")

    def reaches(j, i):
        return int(np.abs(places[i] - places[j]).sum()) <= speed * int(times[i] - times[j])

    worth = [1 if weights is None else weights[i] for i in order]
    totals = chain_totals(worth, lambda j, i: reaches(order[j], order[i]))
    assert result.weight == max(totals, default=0)
    assert result.hits == len(set(result.indices.tolist()))
    assert all(reaches(j, i) and times[j] <= times[i] for j, i in pairwise(result.indices))
    assert result.indices.tolist() == ph.whac_a_mole(times, places, **options).indices.tolist()


decimals = st.builds(
    lambda digits, power: float(f"{digits}e{power}"),
    st.integers(-30, 30),
    st.sampled_from([-1, -1, -1, 0, -16, -9, 12, 20]),
)


@given(
    st.lists(st.tuples(decimals, decimals, decimals), max_size=25),
    st.sampled_from([1, 2]),
    st.sampled_from([1, 1 / 3, 13.89, 1e-9, Fraction(22, 7)]),
    runners,
    st.booleans(),
)
def test_decimals_of_any_scale_are_exact(rows, axes, speed, runner, is_lazy):
    exact = sorted([Fraction(str(value)) for value in row[: axes + 1]] for row in rows)

    def reaches(j, i):
        time, *steps = (later - earlier for earlier, later in zip(exact[j], exact[i], strict=True))
        return sum(map(abs, steps)) <= Fraction(str(speed)) * time

    table = np.array(rows).reshape(-1, 3)
    table = da.from_array(table, chunks=(7, 3)) if is_lazy else table
    result = ph.whac_a_mole(table[:, 0], table[:, 1 : axes + 1], speed=speed, runner=runner)
    assert result.hits == max(chain_totals([1] * len(rows), reaches), default=0)


@cache
def solved_by_all_pairs(width, axes):
    rng, count = np.random.default_rng(0), 4000
    times, places = rng.random(count) * 2000, rng.random((count, axes)) * width
    weights, totals = rng.integers(1, 99, count), np.zeros(count, int)
    for i in np.argsort(times):
        near = np.abs(places - places[i]).sum(axis=1) <= times[i] - times
        totals[i] = weights[i] + totals[near].max()
    return times, places, weights, totals


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize("width", [3, 300, 30_000])
def test_every_runner(runner, width, axes, method):
    times, places, weights, totals = solved_by_all_pairs(width, axes)
    result = ph.whac_a_mole(times, places, weights=weights, method=method, runner=runner)
    assert result.weight == totals.max()
    assert (np.diff(totals[result.indices]) == weights[result.indices[1:]]).all()
    assert len(result.trace.rounds) <= 60


@pytest.mark.parametrize("method", METHODS)
def test_a_crowd_in_one_hole_is_tried_twice_at_most(method):
    count = 100_000
    result = ph.whac_a_mole(np.zeros(count), np.zeros((count, 2)), method=method)
    assert result.hits == result.trace.phases == count
    assert result.trace.counters.get("wakeups", 0) < 2 * count


def test_unfused_pivots_settle_one_rank_a_round():
    times, places = np.repeat([0, 9, 18], 4), [[0, 0], [0, 1], [1, 0], [1, 1]] * 3
    trace = ph.whac_a_mole(times, places, method="pivot", runner=ph.Runner(fuse=False)).trace
    woken = trace.to_pandas().query("step == 'WakeUp'").groupby("round").objects.sum()
    assert woken.tolist() == [4, 4, 4]


NOW = datetime.datetime(2025, 1, 1)
THIRD = 1 / 3


@pytest.mark.parametrize(
    ("times", "places", "speed", "hits"),
    [
        ([0.1, 0.3], [0, 0.2], 1, 2),
        ([0.1, 0.3], [0, 0.2000001], 1, 1),
        (np.array([0.1, 0.3], "f4"), [[0, 0], [0.1, 0.1]], 1, 2),
        ([0, 10], [0, 1], 0.1, 2),
        ([0, THIRD], [0, THIRD], 1, 2),
        ([0, THIRD], [0, np.nextafter(THIRD, 1)], 1, 1),
        ([2**62, 2**62 + 1], [0, THIRD], 0.34, 2),
        ([2**62, 2**62 + 1], [0, THIRD], 0.33, 1),
        ([2**62, 2**62 + 1], [2**62, 2**62 + 1], 1, 2),
        ([-(2**63), 2**63 - 1], [2**63 - 1, -(2**63)], 1, 2),
        ([-(2**63), 2**63 - 1], [[2**63 - 1, 0], [-(2**63), 1]], 1, 1),
        (np.array([0, 2**64 - 1], "u8"), [0, 2**64], 1, 1),
        ([Decimal("0.1"), Decimal("0.2")], [0, Fraction(1, 10)], 1, 2),
        (np.array([0, 1500], "M8[ms]"), [0, 3], 2, 2),
        (np.array([0, 1499], "m8[ms]"), [0, 3], 2, 1),
        (np.array(["2025-02", "2025-03"], "M8[M]"), [0, 28 * 86400 + 1], 1, 1),
        ([NOW, NOW + datetime.timedelta(minutes=1)], [0, 60], 1, 2),
        ([NOW.date(), NOW.date().replace(day=2)], [0, 86400], 1, 2),
        ([0, 2**53], pd.DataFrame({"x": [0, 2**53 + 1], "y": [0.5, 0.5]}), 1, 1),
        ([0.1, 0.3, 1e17], [0, 0.2, 3e17], 1, 2),
        ([0.1, 0.3, 0], [0, 0.2, 99 + THIRD], 1, 2),
        ([-1e308, 1e308], [0, 1], 9, 2),
        ([], [], 1, 0),
        ([], np.empty((0, 2)), 1, 0),
    ],
)
def test_just_in_time(times, places, speed, hits):
    assert ph.whac_a_mole(times, places, speed=speed).hits == hits


@pytest.mark.parametrize(
    ("times", "places", "options", "message"),
    [
        ([0, np.nan], [0, 0], {}, r"times\[1\] is NaN"),
        ([0, np.inf], [0, 0], {}, r"times\[1\] is inf"),
        ([0, 1], [[0, 0], [0, np.nan]], {}, r"positions\[1\]"),
        ([0, 1], np.array([[0, 0], [0, -np.inf]]), {}, r"positions\[1\] is -inf"),
        ([0, 1], [[0, 0], [0]], {}, "positions"),
        ([0, 1], np.ma.masked_equal([[0, 0], [0, 1]], 1), {}, r"positions\[1\] is masked"),
        ([0], [[0, 0, 0]], {}, r"not \(1, 3\)"),
        ([0], 0, {}, "shape"),
        ([0, 1], [0], {}, "positions has 1"),
        ([0, NOW], [0, 0], {}, r"times\[1\] is a date"),
        ([0], [0], {"speed": -1}, "speed"),
        ([0], [0], {"speed": np.inf}, "speed"),
        ([0], [0], {"speed": "1"}, "speed"),
        ([0, 1], [[0, 0]] * 2, {"weights": [2**62] * 2}, r"weights\[1\] takes the total"),
        ([0], [0], {"method": "tiles"}, "method"),
    ],
)
def test_refusals(times, places, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.whac_a_mole(times, places, **options)


def test_the_result_as_a_table():
    result = ph.whac_a_mole([0, 0, 1], [0, 9, 1], weights=[2, 4, 3])
    assert result.to_pandas().to_dict("list") == {"selected": [1, 0, 1]}
    assert repr(result) == "MoleHits(hits=2 of 3 moles, weight=5)"
