"""What a new process imports, compiles and finds in the cache."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import phasedask

BUILD_A_GRAPH = "import phasedask as ph; print(ph.Graph.from_edges([1], [2]))"


def python(code, cwd=None, **variables):
    environment = {**os.environ, **{name: str(value) for name, value in variables.items()}}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_import_and_help_load_nothing_slow():
    code = """
import sys, phasedask, phasedask.cli
for words in ([], *([name] for name in phasedask.cli.main.commands)):
    phasedask.cli.main([*words, "--help"], standalone_mode=False)
print({"numpy", "numba", "dask", "pandas", "pyarrow"} & set(sys.modules))
"""
    assert python(code).stdout.endswith("set()\n")


def test_every_export_loads():
    assert all(getattr(phasedask, name).__doc__ for name in phasedask.__all__)


@pytest.mark.slow
def test_the_cache_is_used_until_it_is_damaged_or_a_helper_changes(tmp_path):
    copy = shutil.copytree(Path(phasedask.__file__).parent, tmp_path / "phasedask")

    def notices():
        done = python(BUILD_A_GRAPH, cwd=tmp_path, NUMBA_CACHE_DIR=tmp_path / "cache")
        return done.stderr.count("compiling")

    assert [notices(), notices()] == [1, 0]
    next((tmp_path / "cache").rglob("*.nbc")).write_bytes(b"")
    assert [notices(), notices()] == [1, 0]
    with (copy / "structures" / "bits.py").open("a") as helpers:
        helpers.write("\n")
    assert notices() == 1


@pytest.mark.slow
def test_many_processes_fill_one_cold_cache(tmp_path):
    def notices(cpu):
        return python(BUILD_A_GRAPH, NUMBA_CACHE_DIR=tmp_path, **cpu).stderr.count("compiling")

    cpus = [{}, {"NUMBA_CPU_NAME": "generic"}]
    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(notices, cpus * 2)) >= 2
        assert list(pool.map(notices, cpus)) == [0, 0]
    assert [file.suffix for file in tmp_path.rglob("*.*") if file.is_file()] == [
        ".nbc"
    ] * 6  # three kernels


def test_no_writable_cache_folder(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(phasedask.__file__).parent, tmp_path / "phasedask", ignore=ignore)
    blocked = copy / "graph" / "__pycache__"
    blocked.touch()  # a file in the way stops root too
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    assert "NUMBA_CACHE_DIR" in python(BUILD_A_GRAPH, cwd=tmp_path, **folders).stderr


@pytest.mark.slow
def test_the_compile_command_fills_the_cache(tmp_path):
    command = "from phasedask.cli import main; main(['compile', 'huffman'])"
    assert "huffman are ready" in python(command, NUMBA_CACHE_DIR=tmp_path).stdout
    job = "import phasedask as ph; ph.huffman(range(1, 10**6), runner=ph.Runner(shards=2))"
    assert python(job, NUMBA_CACHE_DIR=tmp_path).stderr == ""


@pytest.mark.slow
def test_kernels_that_pass_their_rule_to_the_loop_stay_in_the_cache():
    code = """
import phasedask as ph
ph.lis([1, 3, 2], method="pivot"), ph.select_activities([0], [1]), ph.huffman([1, 2, 3])
ph.greedy_coloring(ph.Graph.from_edges([0], [1]), method="tas")
"""
    assert [python(code).stderr for _ in range(2)][1] == ""


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_generic_cpu_with_bounds_checks_compiles_each_kernel_once(tmp_path):
    code = """
import gc, numba, numpy as np, phasedask as ph
from oracles import ranks_by_bisection
from scipy.sparse.csgraph import dijkstra
from strategies import hubs

values = np.random.default_rng(0).integers(0, 10**6, 300_000)
matrix, runner = hubs(30_000, 200_000), ph.Runner(shards=3, threads=2)
from phasedask.cli import main
main(["compile"], standalone_mode=False)
for given in (values, values[::-5].astype("f4"), values[:0]):
    for options in ({}, {"method": "pivot", "pivots": "random"}):
        part = given[:20_000] if options else given
        ranks = ph.lis(part, **options, runner=runner).ranks
        assert ranks.tolist() == ranks_by_bisection(part.tolist())
for graph, delta in ((matrix, None), (matrix.astype("i4").tocsc(), 50)):
    result = ph.shortest_paths(graph, 0, predecessors=True, delta=delta, runner=runner)
    assert np.array_equal(result.distances, dijkstra(matrix, indices=0))
start, end, part = values[:9000], values[:9000] + values[-9000:] % 999, values[:900] % 97
for weights in (None, start[::-1] - 9, (start / 7).astype("f4")):
    for own in (runner, None):
        for method in ("auto", "pivot"):
            options = {"weights": weights, "method": method, "runner": own}
            ph.lis(start, **options)
            ph.select_activities(start, end, groups=start % 5, **options)
            for places in (end, np.c_[end, start % 99]):
                ph.whac_a_mole(start, places, **options)
            ph.knapsack(part + 1, part * 1.5, 9000, runner=own)
        ph.select_activities(start, end, method="contract", runner=own)
        ph.select_activities(start, end, weights, method="range", runner=own)
        code = ph.huffman(start**2, max_length=15, runner=own)
        assert code.decode(code.encode(part), len(part)).tolist() == part.tolist()
small = hubs(900, 9000)
for own in (runner, None):
    for method in ("auto", "tas"):
        for order in ("random", "largest_first", np.arange(900)[::-1]):
            options = {"order": order, "method": method, "runner": own}
            ph.maximal_independent_set(small, **options)
            for distance in (1, 2):
                ph.greedy_coloring(small + small.T, distance=distance, **options)
        for order in ("random", "heaviest"):
            ph.maximal_matching(small, order=order, method=method, runner=own)
import dask.array as da, networkx as nx
depth = numba.njit(lambda node, inputs: 1.0 + inputs.sum())
for own in (runner, None):
    order = ph.random_permutation(9000, runner=own).permutation
    ph.list_rank(np.r_[order[1:], -1][np.argsort(order)], runner=own)
    ph.contract_tree(np.arange(9000) // 2 - 1, order / 7, runner=own)
    for func in (depth, lambda node, inputs: 0):
        ph.run_dag(nx.gn_graph(300, seed=0), func, runner=own)
    for weights in (None, start):
        ph.greedy_coloring(ph.Graph.from_edges(da.from_array(start), end, weights), runner=own)
    cell = numba.njit(lambda i, j, values: values[i - 1, j] + 1 if i else 0)
    for rank in (None, numba.njit(lambda i, j: i + 1)):
        assert ph.recurrence(cell, (300, 300), rank=rank, runner=own).values[-1, 7] == 299
    cell = numba.njit(lambda i, j, up, left, diagonal: max(up, left) + 1)
    assert ph.wavefront(cell, (1500, 1500), best="max", runner=own).best == 2999
for found in gc.get_objects():
    if type(found) is numba.core.registry.CPUDispatcher and found.stats.cache_path:
        assert len(found.signatures) <= 1, (found, found.signatures)
"""
    options = {"NUMBA_CPU_NAME": "generic", "NUMBA_BOUNDSCHECK": 1, "NUMBA_CACHE_DIR": tmp_path}
    assert "compiling" in python(code, cwd=Path(__file__).parents[1], **options).stderr
