"""The phases inside fused rounds: the frontier by rank, and the rounds that covered the ranks."""

import pickle
from collections import Counter

import dask.array as da
import networkx as nx
import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import ranks_by_bisection
from releases import Heap
from strategies import grid, runners

import phasedask as ph
from phasedask.engine.trace import pictures_of, with_picture_data
from phasedask.engine.trace.picture_data import sampled
from phasedask.viz.chart import Box, Text

fewer = settings(max_examples=settings().max_examples // 3)


def bars(trace):
    return [mark for mark in pictures_of(trace).chart("frontier").marks if min(mark.ys) >= 0]


def sizes_by_rank(trace):
    sizes = Counter()
    for bar in bars(trace):
        sizes[round(np.mean(bar.xs))] += round(np.ptp(bar.ys))
    return sizes


def generations(dag):
    return {
        rank: len(generation) for rank, generation in enumerate(nx.topological_generations(dag), 1)
    }


@numba.njit
def one_more(node, inputs):
    return inputs.sum() + 1


@numba.njit
def first_of_three(i, j, up, left, diagonal):
    return up


@fewer
@given(st.lists(st.integers(0, 30), min_size=1), st.sampled_from(["auto", "pivot"]), runners)
def test_lis(values, method, runner):
    trace = ph.lis(values, method=method, runner=runner).trace
    assert sizes_by_rank(trace) == Counter(ranks_by_bisection(values))
    for number, round_ in enumerate(trace.rounds):
        covered = [bar for bar in bars(trace) if bar.rounds == range(number, number + 1)]
        assert sum(np.ptp(bar.ys) for bar in covered) <= round_.objects


@fewer
@given(st.integers(0, 99), st.sampled_from([one_more, lambda node, inputs: 0]), runners)
def test_a_dag(seed, func, runner):
    dag = nx.gn_graph(40, seed=seed)
    dag = nx.DiGraph(sorted(dag.edges, key=lambda edge: hash((seed, edge)))) if seed % 2 else dag
    trace = ph.run_dag(dag, func, runner=runner).trace
    assert sizes_by_rank(trace) == generations(dag)
    assert all(trace.rounds[bar.rounds[0]].objects for bar in bars(trace))


@fewer
@given(st.integers(0, 99), st.sampled_from([1, 2]), runners)
def test_a_colouring_whose_method_finds_no_ranks(seed, distance, runner):
    graph = nx.gnm_random_graph(30, 45, seed=seed)
    trace = ph.greedy_coloring(graph, order="natural", distance=distance, runner=runner).trace
    needs = nx.empty_graph(30, nx.DiGraph)
    needs.add_edges_from(map(sorted, nx.power(graph, distance).edges))
    assert sizes_by_rank(trace) == generations(needs)


def test_a_wavefront_that_was_stored_with_its_last_row():
    trace = ph.wavefront(first_of_three, (5, 8)).trace
    with_picture_data(trace, sampled("LastRow", {"cells": np.arange(8)}, rows=5))
    assert pictures_of(trace).chart("problem").title == "The last row of a table of 5 by 8"


def test_the_other_problems(runner):
    table = ph.wavefront(first_of_three, (5, 8), runner=runner).trace
    assert sizes_by_rank(table) == Counter(i + j + 1 for i in range(5) for j in range(8))
    packing = ph.knapsack([3, 5], [4, 7], 10, method="window", runner=runner).trace
    assert sizes_by_rank(packing) == {1: 3, 2: 3, 3: 2}
    assert sizes_by_rank(ph.contract_tree([-1, 0, 0, 2], runner=runner).trace) == {1: 1, 2: 2, 3: 1}
    for method in ("auto", "range", "pivot", "contract"):
        schedule = ph.select_activities([0, 2, 5, 1], [2, 5, 6, 4], method=method, runner=runner)
        assert sizes_by_rank(schedule.trace) == {1: 2, 2: 1, 3: 1}


def test_phases_that_python_runs():
    assert sizes_by_rank(ph.huffman([1] * 8).trace) == {1: 4, 2: 2, 3: 1}
    assert sizes_by_rank(ph.run(Heap(8)).trace) == {1: 1, 2: 1, 3: 2, 4: 4}


@pytest.mark.parametrize("delta", [None, "min_weight"])
def test_shortest_paths_go_by_distance(delta, runner):
    result = ph.shortest_paths(
        grid(9), 0, cutoff=300, predecessors=True, delta=delta, runner=runner
    )
    assert pictures_of(result.trace).chart("frontier").x.label == "distance"
    reached = result.distances[result.distances < np.inf]
    assert sum(np.ptp(bar.ys) for bar in bars(result.trace)) == len(reached) < 81
    mean = sum(np.ptp(bar.ys) * np.mean(bar.xs) for bar in bars(result.trace)) / len(reached)
    assert mean == pytest.approx(reached.mean(), abs=3)


def test_a_large_input_on_a_cluster_is_estimated_from_a_sample(client):
    values = da.from_array(np.arange(300_000) // 1000, chunks=50_000)
    trace = pickle.loads(pickle.dumps(ph.lis(values, runner=ph.Runner(client, shards=2)).trace))
    assert np.array(list(sizes_by_rank(trace).values())) == pytest.approx(1000, rel=0.02)
    strips = [mark for mark in pictures_of(trace).chart("frontier").marks if max(mark.ys) < 0]
    assert len(strips) >= 2
    assert (strips[0].xs[0], strips[-1].xs[1]) == (0.5, 300.5)


def test_the_round_dag_says_which_ranks_a_round_covered():
    chart = pictures_of(ph.lis([1, 2, 0, 3]).trace).chart("rounds")
    assert {"rank the values", "ranks 1 to 3"} <= {
        m.text for m in chart.marks if isinstance(m, Text)
    }


def test_without_ranks_the_frontier_goes_by_round():
    chart = pictures_of(ph.random_permutation(50).trace).chart("frontier")
    assert chart.x.label == "round"
    assert any(isinstance(mark, Box) and mark.ys[1] == 50 for mark in chart.marks)
