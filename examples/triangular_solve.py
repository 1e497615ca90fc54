"""Solve a sparse triangular system, in which each unknown needs those that its row names.

    python examples/triangular_solve.py

An entry at (i, j) off the diagonal is an edge from j to i, with the entry as its weight.
"""

import numba
import numpy as np
import scipy.sparse as sp

import phasedask as ph


@numba.njit
def substitute(unknown, known, entries, row):
    total, diagonal = row
    for i in range(len(known)):
        total -= entries[i] * known[i]
    return total / diagonal


def solver(triangle, runner=None):
    """For a lower or an upper triangle. Later right-hand sides reuse what the first has found."""
    graph = ph.Graph.from_scipy((sp.tril(triangle, -1) + sp.triu(triangle, 1)).T)
    diagonal = triangle.diagonal()

    def solve(right):
        rows = np.column_stack([right, diagonal])
        return ph.run_dag(graph, substitute, weights=True, data=rows, runner=runner).values

    return solve


if __name__ == "__main__":
    # Sweeps of Gauss-Seidel for a screened Poisson equation on a square grid.
    line = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(300, 300))
    matrix = sp.kronsum(line, line, format="csr")
    solve, right, x = solver(sp.tril(matrix)), np.ones(300**2), np.zeros(300**2)
    for _ in range(50):
        x += solve(right - matrix @ x)
    print(f"After 50 sweeps the residual is {abs(right - matrix @ x).max():.0e}.")
