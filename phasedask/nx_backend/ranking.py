"""The generations of a graph without cycles, from the ranks of `run_dag`."""

import numpy as np

import phasedask as ph
from phasedask.nx_backend.replay import replay
from phasedask.nx_backend.rows import Rows
from phasedask.structures.jit import Array, exported


def ranked_generations(rows: Rows, runner: ph.Runner | None) -> tuple[Array, list[int]] | None:
    """The positions in NetworkX's order and the generations' bounds, or None for a cycle."""
    try:
        ranks = ph.run_dag(rows.unweighted, _no_value, runner=runner).ranks
    except ph.InputError as error:
        if "cycle" not in str(error):
            raise
        return None
    is_tight = ranks[rows.sources()] + 1 == ranks[rows.targets]
    awaited = np.bincount(rows.targets[is_tight], minlength=len(rows)).astype(np.int32)
    visits = replay(rows, None, ranks.astype(np.float64), np.flatnonzero(ranks == 1), awaited)
    return visits.vertices, np.bincount(ranks).cumsum().tolist()


@exported
def _no_value(node: int, inputs: Array) -> float:
    """Only the ranks are wanted. A Python function here would cost as much as NetworkX's loop."""
    return 0.0
