"""The algorithms of constant in-degree: the shuffle, list ranking and tree contraction."""

import contextlib
import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import runners

import phasedask as ph


def shuffled_by(swaps):
    items = list(range(len(swaps)))
    for i in reversed(range(len(swaps))):
        assert 0 <= swaps[i] <= i
        items[i], items[swaps[i]] = items[swaps[i]], items[i]
    return items


def forest(count, reach, seed, roots=0.01):
    """Parents, and an order in which each comes before its children."""
    rng = np.random.default_rng(seed)
    names, born = rng.permutation(count) if seed % 3 else np.arange(count), np.arange(count)
    parents = np.empty(count, int)
    parents[names] = names[rng.integers(np.maximum(born - reach, 0), np.maximum(born, 1))]
    parents[names[(born == 0) | (rng.random(count) < roots)]] = -1
    return parents, names


def by_loops(parents, order, values):
    depths, sums = [0] * len(parents), list(values)
    for node in order:
        depths[node] = 0 if parents[node] < 0 else depths[parents[node]] + 1
    for node in order[::-1]:
        if parents[node] >= 0:
            sums[parents[node]] += sums[node]
    return depths, sums


def mostly_ordered(count, seed, strays=3):
    """Long stretches that point either way, with paths, stars and roots, and a few stray nodes."""
    rng, born = np.random.default_rng(seed), np.arange(count)
    names = born.copy() if seed % 2 else born[::-1].copy()
    for _ in range(strays):
        first = rng.integers(count)
        stretch = names[first : first + rng.integers(2, 5)]
        stretch[:] = stretch[::-1].copy()
    earlier = born - 1 - rng.integers(0, 2, count) * (rng.random(count) < 0.1)
    for first in rng.integers(1, count, 3):
        earlier[first : first + rng.integers(count // 2)] = rng.integers(-1, first)
    parents = np.empty(count, int)
    parents[names] = np.where(earlier < 0, -1, names[earlier])
    return parents, names


def is_in_order(parents, result):
    steps = (np.arange(len(parents)) - parents)[np.asarray(parents) >= 0]
    return result.trace.plan.shards == 1 and ((steps > 0).all() or (steps < 0).all())


def was_swept(result):
    return "SweepDown" in [round_.name for round_ in result.trace.rounds]


fused_runners = st.builds(ph.Runner, shards=st.integers(1, 5), threads=st.integers(1, 3))
forests = st.builds(forest, st.integers(0, 120), st.sampled_from([1, 3, 300]), st.integers(0, 999))


@given(st.integers(0, 200), st.integers(0, 2**70), runners)
def test_the_shuffle_is_the_sequential_one(count, seed, runner):
    result = ph.random_permutation(count, seed=seed, runner=runner)
    assert result.permutation.tolist() == shuffled_by(result.swaps.tolist())
    assert result.swaps.tolist() == ph.random_permutation(count, seed=seed).swaps.tolist()


def test_the_shuffle_is_unbiased():
    drawn = Counter(tuple(ph.random_permutation(4, seed=seed).permutation) for seed in range(480))
    assert len(drawn) == 24
    assert scipy.stats.chisquare(list(drawn.values())).pvalue > 0.001
    swaps = ph.random_permutation(10**6).swaps[1000:]
    assert scipy.stats.kstest((swaps + 0.5) / np.arange(1001, 10**6 + 1), "uniform").pvalue > 0.001


@given(forests, runners)
def test_list_ranks_with_and_without_shared_tails(drawn, runner):
    depths, _ = by_loops(*drawn, drawn[1])
    assert ph.list_rank(drawn[0], runner=runner).ranks.tolist() == depths


@given(forests, st.integers(0, 200), fused_runners)
def test_walks_that_go_on_from_shard_to_shard(drawn, count, runner):
    order = np.random.default_rng(count).permutation(count)
    successors, ring = np.full((2, count), -1)
    successors[order[1:]], ring[order] = order[:-1], np.roll(order, 1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "phasedask.framework.stages.contraction._SECONDS_PER_RUN", 1.0
        )  # as if it were large
        patch.setattr("phasedask.framework.stages.tour.BLOCK", 7)
        tree = ph.contract_tree(drawn[0], runner=runner)
        assert (tree.depths.tolist(), tree.subtree_sums.tolist()) == by_loops(
            *drawn, [1] * len(drawn[0])
        )
        assert ph.list_rank(successors, runner=runner).ranks[order].tolist() == [*range(count)]
        with pytest.raises(ph.InputError, match="cycle") if count else contextlib.nullcontext():
            ph.list_rank(ring, runner=runner)


def test_a_large_shuffled_list_sends_few_bytes():
    order = np.random.default_rng(0).permutation(10**6)
    successors = np.full(10**6, -1)
    successors[order[1:]] = order[:-1]
    result = ph.list_rank(successors, runner=ph.Runner(shards=4))
    assert np.array_equal(result.ranks[order], np.arange(10**6))
    by_round = result.trace.to_pandas().groupby("round").bytes_sent.sum()
    assert (by_round.max() < 5 * 10**6, len(by_round) < 300) == (True, True)


@given(forests, st.sampled_from([None, 9, 2**55, 2**63]), runners)
def test_whole_sums_are_exact_or_refused(drawn, most, runner):
    count = len(drawn[0])
    values = None if most is None else np.random.default_rng(count).integers(-most, most, count)
    depths, sums = by_loops(*drawn, [1] * count if most is None else values.tolist())
    if past := [node for node, total in enumerate(sums) if not -(2**63) <= total < 2**63]:
        with pytest.raises(ph.InputError, match=rf"values\[{past[0]}\] .* past int64"):
            ph.contract_tree(drawn[0], values, runner=runner)
    else:
        result = ph.contract_tree(drawn[0], values, runner=runner)
        assert (result.depths.tolist(), result.subtree_sums.tolist()) == (depths, sums)


@given(forests, st.lists(st.floats(-1e30, 1e30), min_size=1, max_size=3), runners)
def test_real_sums_survive_cancelling(drawn, terms, runner):
    values = np.random.default_rng(0).choice([*terms, *np.negative(terms)], len(drawn[0]))
    _, exact = by_loops(*drawn, map(Fraction, values))
    sums = ph.contract_tree(drawn[0], values, runner=runner).subtree_sums.tolist()
    assert all(abs(a - float(b)) <= 2 * math.ulp(b) for a, b in zip(sums, exact, strict=True))
    assert sums == ph.contract_tree(drawn[0], values).subtree_sums.tolist()


@given(
    st.integers(1, 40).flatmap(
        lambda n: (
            st.permutations(range(-1, n - 1))
            | st.lists(st.integers(-1, n - 1), min_size=n, max_size=n)
        )
    ),
    runners,
)
def test_the_first_link_into_a_cycle_is_named(links, runner):
    ends = np.array([*links, -1])
    for _ in range(6):
        ends = ends[ends]
    for solve in (ph.list_rank, ph.contract_tree):
        if ends.max() < 0:
            assert len(solve(links, runner=runner).to_pandas()) == len(links)
        else:
            with pytest.raises(
                ph.InputError, match=rf"\[{(ends >= 0).argmax()}\] leads into a cycle"
            ):
                solve(links, runner=runner)


@pytest.mark.parametrize(("reach", "seed"), [(1, 0), (1, 1), (10**6, 1)])
def test_larger_inputs(runner, reach, seed):
    parents, order = forest(40_000, reach, seed, roots=0)
    depths, sums = by_loops(parents.tolist(), order.tolist(), order.tolist())
    result = ph.contract_tree(parents, order, runner=runner)
    assert (result.depths.tolist(), result.subtree_sums.tolist()) == (depths, sums)


@settings(max_examples=settings().max_examples // 3)
@given(st.integers(0, 999), st.integers(0, 3), st.sampled_from([0, 9, 2**53, 1e12]), fused_runners)
def test_links_in_order_are_swept(seed, strays, most, runner):
    parents, order = mostly_ordered(900, seed, strays)
    rng = np.random.default_rng(seed)
    values = rng.integers(-most, most, 900) if most else np.ones(900, int)
    if isinstance(most, float):
        values = values * most ** rng.uniform(-1, 1, 900)
    elif most > 9:
        values[order[-1]] = 2**62  # so that the halves are summed apart
    depths, exact = by_loops(parents, order, map(Fraction, values.tolist()))
    ranked = ph.list_rank(parents, runner=runner)
    result = ph.contract_tree(parents, values if most else None, runner=runner)
    assert was_swept(ranked) == was_swept(result) == is_in_order(parents, result)
    assert ranked.ranks.tolist() == result.depths.tolist() == depths
    if isinstance(most, float):
        contracted = ph.contract_tree(parents, values, runner=ph.Runner(fuse=False))
        assert result.subtree_sums.tolist() == contracted.subtree_sums.tolist()
        assert np.allclose(result.subtree_sums, np.array(exact, float), rtol=5e-16, atol=0)
    else:
        assert result.subtree_sums.tolist() == exact


@pytest.mark.parametrize("seed", [0, 1])
def test_a_sweep_of_several_blocks(runner, seed):
    parents, order = mostly_ordered(300_000, seed, strays=0)
    depths, sums = by_loops(parents.tolist(), order.tolist(), order.tolist())
    result = ph.contract_tree(parents, order, runner=runner)
    assert was_swept(result) == (result.trace.plan.shards == 1)
    assert (result.depths.tolist(), result.subtree_sums.tolist()) == (depths, sums)


@settings(max_examples=settings().max_examples // 6)
@given(st.integers(0, 499), st.integers(0, 499), st.booleans(), fused_runners)
def test_one_link_that_closes_a_path_is_found(node, steps, backwards, runner):
    links = np.arange(-1, 499)
    links[node] = min(node + steps % 3 * steps, 499)
    links = np.where(links < 0, -1, 499 - links)[::-1] if backwards else links
    for solve in (ph.list_rank, ph.contract_tree):
        with pytest.raises(ph.InputError, match=rf"\[{0 if backwards else node}\] leads into"):
            solve(links, runner=runner)


def test_whole_lists_of_one_run_wake_nothing():
    names, successors = np.random.default_rng(0).permutation(10_000), np.full(10_000, -1)
    successors[names[::2]] = names[1::2]
    result = ph.list_rank(successors)
    assert np.array_equal(result.ranks, successors >= 0)
    assert sum(round_.objects for round_ in result.trace.rounds if round_.name == "WakeUp") < 500


def test_sums_of_the_least_and_largest_floats(runner):
    values = [5e-324, -1.5e308, 1.5e308, 2.5e-308, -1e-310]
    sums = ph.contract_tree([-1, 0, 0, -1, 3], values, runner=runner).subtree_sums
    assert sums.tolist() == [5e-324, -1.5e308, 1.5e308, 2.5e-308 - 1e-310, -1e-310]


def test_a_larger_shuffle_and_list(runner):
    result = ph.random_permutation(150_000, runner=runner)
    order, successors = result.permutation, np.full(150_000, -1)
    assert order.tolist() == shuffled_by(result.swaps.tolist())
    successors[order[1:]] = order[:-1]
    assert np.array_equal(ph.list_rank(successors, runner=runner).ranks[order], range(150_000))


@pytest.mark.parametrize("fuse", [True, False])
@pytest.mark.parametrize("count", [1000, 64_000])
def test_rounds_are_logarithmic_and_work_is_linear(count, fuse):
    runner, path = ph.Runner(shards=4, fuse=fuse), forest(count, 1, 1, roots=0)[0]
    for solve, given_ in (
        (ph.list_rank, path),
        (ph.contract_tree, path),
        (ph.random_permutation, count),
    ):
        trace = solve(given_, runner=runner).trace
        assert len(trace.rounds) <= 8 * math.log2(count)
        assert trace.to_pandas().objects.sum() <= 15 * count


def test_siblings_of_a_far_parent_are_inserted_together():
    trace = ph.contract_tree(np.r_[-1, np.zeros(10**5, int)], runner=ph.Runner(shards=4)).trace
    assert trace.to_pandas().bytes_sent.sum() < 10**4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ph.list_rank([-1, 2]), r"successor\[1\] is 2, not -1 or a position below 2"),
        (lambda: ph.list_rank([-2]), r"successor\[0\]"),
        (lambda: ph.list_rank([-1, 0.5]), r"successor\[1\]"),
        (lambda: ph.list_rank([-1, 2**70]), r"successor\[1\]"),
        (lambda: ph.list_rank([True, False]), "True or False"),
        (lambda: ph.contract_tree([-1, None]), r"parent\[1\] is missing"),
        (lambda: ph.contract_tree([-1], [1, 2]), "values has 2"),
        (lambda: ph.contract_tree([-1], [-math.inf]), "not finite"),
        (lambda: ph.contract_tree([-1], [-(2**64)]), "past int64"),
        (lambda: ph.contract_tree([-1, 0], [1e308, 1e308]), r"values\[0\] .* largest float"),
        (lambda: ph.random_permutation(-1), "n must be"),
        (lambda: ph.random_permutation(2**31), "limit"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ph.InputError, match=message):
        call()
