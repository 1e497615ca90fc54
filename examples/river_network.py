"""How much rain drains through each cell of a landscape: a value that flows down a graph.

    python examples/river_network.py

Each cell drains into its lowest neighbour. The graph is made once, and keeps its ranks for each
storm.
"""

import numba
import numpy as np

import phasedask as ph


def drainage(heights):
    """An edge from each cell to the lowest of its eight neighbours, if that is lower."""
    rows, columns = heights.shape
    around = np.lib.stride_tricks.sliding_window_view(
        np.pad(heights, 1, constant_values=np.inf), (3, 3)
    )
    around = around.reshape(heights.size, 9)
    cells, lowest = np.flatnonzero(around.min(axis=1) < heights.ravel()), around.argmin(axis=1)
    below = cells + (lowest[cells] // 3 - 1) * columns + lowest[cells] % 3 - 1
    return ph.Graph.from_edges(cells, below, nodes=range(rows * columns))


@numba.njit
def flow(cell, inflows, rain, kept):
    return rain + kept * inflows.sum()


def accumulate(rivers, rain, kept=1.0, runner=None):
    """Each cell passes on the share `kept` of what flows into it."""
    result = ph.run_dag(rivers, flow, data=rain.ravel(), args=(kept,), runner=runner)
    return result.values.reshape(rain.shape)


if __name__ == "__main__":
    rng, (y, x) = np.random.default_rng(0), np.indices((500, 500))
    rivers = drainage(abs(x - 250) + y + rng.random(x.shape))  # a valley
    for storm, rain in (("even", np.ones(x.shape)), ("western", 2.0 * (x < 100))):
        print(f"The {storm} storm sends {accumulate(rivers, rain).max():,.0f} through the outlet.")
