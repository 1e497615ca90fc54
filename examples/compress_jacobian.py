"""Estimate a sparse Jacobian with a few calls of the function, not one for each variable.

    python examples/compress_jacobian.py

Columns that share no row can be nudged together, and their effects told apart. In the graph that
joins each row to its columns, two columns share a row if they are two steps apart. So the groups
are the colours of a distance-2 colouring.
"""

import numpy as np
import scipy.sparse as sp

import phasedask as ph


def column_groups(pattern, runner=None):
    """The columns come first in the order, so that the rows' colours never get in their way."""
    entries, (rows, columns) = sp.coo_array(pattern), pattern.shape
    graph = ph.Graph.from_edges(entries.col, columns + entries.row, nodes=range(columns + rows))
    return ph.greedy_coloring(graph, order="natural", distance=2, runner=runner).colors[:columns]


def jacobian(function, x, pattern, groups, step=1e-7):
    entries, base = sp.coo_array(pattern), function(x)
    nudged = [function(x + step * (groups == group)) for group in range(groups.max() + 1)]
    slopes = (np.array(nudged) - base) / step
    values = slopes[groups[entries.col], entries.row]
    return sp.coo_array((values, (entries.row, entries.col)), pattern.shape)


if __name__ == "__main__":
    # Diffusion with a cubic reaction, on a square grid.
    line = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(300, 300))
    laplacian = sp.kronsum(line, line, format="csr")
    x = np.random.default_rng(0).random(laplacian.shape[0])
    groups = column_groups(laplacian)
    estimate = jacobian(lambda u: laplacian @ u - u**3, x, laplacian, groups)
    error = abs(estimate - (laplacian - sp.diags_array(3 * x**2))).max()
    print(f"{groups.max() + 2} calls for {len(x):,} variables, with an error of {error:.0e}.")
