"""Seeded inputs. The sequence patterns are those of the paper's experiments.

Those that are slow to make are cached, so a caller must not change them.
"""

from functools import lru_cache
from typing import Any

import dask.array as da
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray


def random_values(count: int) -> NDArray[np.int64]:
    """Uniform values, whose longest subsequence is about 2 sqrt(count) long."""
    return np.random.default_rng(0).integers(0, 1 << 62, count)


def segments(count: int, rank: int = 100) -> NDArray[np.int64]:
    """`rank` noisy falling runs, each above the last."""
    width = -(-count // rank)
    run, step = np.divmod(np.arange(count), width)
    return 4 * (run * width - step) + np.random.default_rng(0).integers(0, 5, count)


def line(count: int, rank: int = 100) -> NDArray[np.int64]:
    """Noise on a line that falls just fast enough for a subsequence of about `rank`."""
    spread = 1 << 30
    fall = np.arange(count) * (2 * spread / rank**2)
    return np.random.default_rng(0).integers(0, spread, count) - fall.astype(np.int64)


def sloped(count: int, slope: float) -> NDArray[np.int64]:
    """Uniform noise on a line that rises by `slope` times the noise's range from end to end."""
    spread = 1 << 30
    rise = np.arange(count) * (slope * spread / count)
    return np.random.default_rng(0).integers(0, spread, count) + rise.astype(np.int64)


def frequencies(count: int) -> NDArray[np.int64]:
    return np.random.default_rng(1).integers(1, 1 << 32, count)


def uniform_frequencies(count: int, most: int) -> NDArray[np.int64]:
    return np.random.default_rng(0).integers(1, most, count, endpoint=True)


def exponential_frequencies(count: int, most: int) -> NDArray[np.int64]:
    draws = np.random.default_rng(0).exponential(size=count)
    return 1 + (draws * ((most - 1) / draws.max())).astype(np.int64)


def zipf_frequencies(count: int) -> NDArray[np.int64]:
    return np.random.default_rng(0).permutation(100 * count // np.arange(1, count + 1))


@lru_cache(1)
def activities(count: int, rank: int = 45_000) -> tuple[NDArray[np.int64], ...]:
    """Unsorted starts, ends and weights, of which about `rank` fit in a row."""
    rng, span = np.random.default_rng(0), 1 << 40
    start = rng.integers(0, span, count)
    lengths = (1 + np.abs(rng.normal(size=count))) * (span // rank)
    return start, start + lengths.astype(np.int64), frequencies(count)


def moles(count: int, axes: int, width: int = 1 << 58) -> tuple[NDArray[np.int64], ...]:
    """Uniform times and places. By default the hammer has just the time to cross one axis."""
    rng = np.random.default_rng(0)
    shape = (count, axes) if axes > 1 else count
    return rng.integers(0, 1 << 58, count), rng.integers(0, width, shape)


def items(count: int = 1000, lightest: int = 20_000) -> tuple[NDArray[np.int64], ...]:
    """Weights and values so strongly correlated that no item is worth less than a lighter one."""
    weights = lightest + np.random.default_rng(0).choice(lightest, count, replace=False)
    return weights, 10 * weights - 7


def linked_list(count: int, *, shuffled: bool) -> NDArray[np.int64]:
    order = np.random.default_rng(0).permutation(count) if shuffled else np.arange(count)
    successors = np.full(count, -1)
    successors[order[:-1]] = order[1:]
    return successors


def random_tree(count: int) -> NDArray[np.int64]:
    """Each node's parent is any that was made before it. The names are shuffled."""
    rng = np.random.default_rng(0)
    names, parents = rng.permutation(count), np.full(count, -1)
    parents[names[1:]] = names[rng.integers(0, np.arange(1, count))]
    return parents


def random_dag(count: int) -> NDArray[np.int32]:
    """The two ends of about three edges for each node. The names are shuffled."""
    rng = np.random.default_rng(0)
    ends = rng.integers(0, count, (2, 3 * count), np.int32)
    ends = ends[:, ends[0] != ends[1]]
    ends.sort(axis=0)
    return rng.permutation(count).astype(np.int32)[ends]


@lru_cache(4)
def power_law(count: int) -> sp.csr_array:
    """An R-MAT graph of `count` vertices with the Graph500 parameters, like a social network."""
    rng, scale = np.random.default_rng(0), (count - 1).bit_length()
    ends = np.zeros((2, 8 * count), np.int32)
    for bit in range(scale):
        draws = rng.random(ends.shape[1], np.float32)
        past_one, past_two, past_three = (
            draws >= np.float64(limit) for limit in (0.57, 0.76, 0.95)
        )
        ends[0] |= past_two.astype(np.int32) << bit
        ends[1] |= (past_one ^ past_two ^ past_three).astype(np.int32) << bit
    names = rng.permutation(1 << scale).astype(np.int32) % count
    return _symmetric(names[ends], count, rng)


def dag_matrix(count: int) -> sp.csr_array:
    ends = random_dag(count)
    return sp.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(count, count))


def skewed_edges(count: int, chunks: int = 32) -> tuple[Any, Any, Any]:
    """Dask arrays of ends and weights, for count / 8 vertices. The low-numbered ones are hubs."""
    draws = (
        da.random.default_rng(seed).random(count, chunks=-(-count // chunks)) for seed in range(3)
    )
    u, v, weights = draws
    return (
        (u**3 * (count // 8)).astype(int),
        (v**2 * (count // 8)).astype(int),
        (1 + 255 * weights).astype(int),
    )


@lru_cache(2)
def grid(side: int, *, shuffled: bool = False) -> sp.csr_array:
    """A square lattice, like a road network. Shuffled names hide which vertices are close."""
    rng = np.random.default_rng(0)
    names = rng.permutation(side**2) if shuffled else np.arange(side**2)
    names = names.astype(np.int32).reshape(side, side)
    across = np.stack([names[:, :-1].ravel(), names[:, 1:].ravel()])
    down = np.stack([names[:-1].ravel(), names[1:].ravel()])
    return _symmetric(np.hstack([across, down]), side**2, rng)


def path(count: int) -> sp.csr_array:
    vertices = np.arange(count, dtype=np.int32)
    return _symmetric(np.stack([vertices[:-1], vertices[1:]]), count, np.random.default_rng(0))


def star(count: int) -> sp.csr_array:
    leaves = np.arange(1, count, dtype=np.int32)
    return _symmetric(np.stack([0 * leaves, leaves]), count, np.random.default_rng(0))


def with_spread_weights(matrix: sp.csr_array) -> sp.csr_array:
    """Weights from 1e-12 to 1e12, even on a log scale."""
    return with_weights(matrix, 10 ** np.random.default_rng(0).uniform(-12, 12, matrix.nnz))


def with_zero_weights(matrix: sp.csr_array) -> sp.csr_array:
    return with_weights(matrix, np.full(matrix.nnz, 0.0))


def with_weights(matrix: sp.csr_array, weights: Any) -> sp.csr_array:
    return sp.csr_array((weights.astype(float), matrix.indices, matrix.indptr), matrix.shape)


def _symmetric(ends: NDArray[np.int32], count: int, rng: np.random.Generator) -> sp.csr_array:
    """No loops or repeats, and whole float64 weights from 1 to 255."""
    low, high = np.sort(ends[:, ends[0] != ends[1]], axis=0)
    half = sp.csr_array((np.ones(len(low)), (low, high)), shape=(count, count))
    half.data = rng.integers(1, 256, half.nnz).astype(np.float64)
    return (half + half.T).tocsr()
