"""Jobs as a user would write them, with phasedask and without. Each makes its own imports.

`python whole_jobs.py JOB FILE OUT` does one twice, and pickles both times and the answer in OUT.
"""

import pickle
import sys
import time
from pathlib import Path
from typing import Any

CALLS, CUTOFF, GRID = 10_000, 3000, 2000


def calls(_: Path) -> int:
    import phasedask as ph

    return ph.delayed(sum)([ph.delayed(pow)(i, 2) for i in range(CALLS)]).compute()


def calls_by_dask(_: Path) -> int:
    import dask

    return dask.delayed(sum)([dask.delayed(pow)(i, 2) for i in range(CALLS)]).compute()


def calls_by_loop(_: Path) -> int:
    return sum(pow(i, 2) for i in range(CALLS))


def distances(file: Path, runner: Any = None) -> Any:
    import phasedask as ph

    graph = ph.read_graph(file, source="u", target="v", weight="w")
    return ph.shortest_paths(graph, 0, runner=runner).distances


def distances_on_a_cluster(file: Path) -> Any:
    from distributed import Client

    import phasedask as ph

    with Client(n_workers=2, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        return distances(file, ph.Runner(client))


def _matrix_in(file: Path) -> tuple[Any, Any]:
    import pandas as pd
    from scipy.sparse import csr_array

    edges = pd.read_parquet(file)
    codes, labels = pd.factorize(pd.concat([edges.u, edges.v]))
    return csr_array((edges.w, codes.reshape(2, -1)), shape=(len(labels),) * 2), labels


def distances_by_scipy(file: Path) -> Any:
    from scipy.sparse.csgraph import dijkstra

    matrix, labels = _matrix_in(file)
    return dijkstra(matrix, indices=labels.get_loc(0))[labels.argsort()]


def trips(folder: Path) -> Any:
    import pandas as pd

    import phasedask as ph

    graph = ph.read_graph(folder / "roads.parquet", source="u", target="v", weight="w")
    rides = pd.read_parquet(folder / "rides.parquet")
    return ph.routes(graph, rides.u, rides.v, cutoff=CUTOFF).distances


def trips_by_scipy(folder: Path) -> Any:
    import pandas as pd
    from scipy.sparse.csgraph import dijkstra

    matrix, labels = _matrix_in(folder / "roads.parquet")
    ends = map(labels.get_indexer, pd.read_parquet(folder / "rides.parquet").to_numpy().T)
    return [dijkstra(matrix, indices=u, limit=CUTOFF)[v] for u, v in zip(*ends, strict=True)]


def _survey_in(file: Path) -> tuple[Any, Any, Any]:
    import numpy as np

    survey, axis = np.load(file), np.linspace(0, 1, GRID)
    return survey[:, :2], survey[:, 2], tuple(np.meshgrid(axis, axis))


def gridding(file: Path) -> Any:
    import phasedask as ph

    points, heights, places = _survey_in(file)
    return ph.delaunay(points).interpolate(heights, places)


def gridding_by_scipy(file: Path) -> Any:
    from scipy.interpolate import griddata

    return griddata(*_survey_in(file))


def colouring(file: Path) -> Any:
    from scipy.sparse import load_npz

    import phasedask as ph

    return ph.greedy_coloring(load_npz(file)).colors


def colouring_by_loop(file: Path) -> Any:
    from baselines.greedy import first_fit, largest_first
    from scipy.sparse import load_npz

    matrix = load_npz(file)
    return first_fit(matrix.indptr, matrix.indices, largest_first(matrix.indptr))


def lis(file: Path) -> Any:
    import numpy as np

    import phasedask as ph

    return ph.lis(np.load(file)).ranks


def lis_by_loop(file: Path) -> Any:
    import numpy as np
    from baselines.chains import ranks_by_binary_search

    return ranks_by_binary_search(np.load(file))


def warping(file: Path) -> float:
    import numpy as np
    from baselines.recurrences import warping

    import phasedask as ph

    x, y = np.load(file)
    return ph.wavefront(warping, (len(x), len(y)), args=(x, y), border=np.inf).last_row[-1]


def warping_by_loop(file: Path) -> float:
    import numpy as np
    from baselines.recurrences import in_one_row, warping

    x, y = np.load(file)
    return in_one_row(warping)(len(x), len(y), len(y), np.inf, x, y)


def edits(file: Path) -> int:
    from baselines.recurrences import edits

    import phasedask as ph

    a, b = file.read_bytes().split()
    return ph.wavefront(edits, (len(a) + 1, len(b) + 1), args=(a, b), dtype="int32").last_row[-1]


def edits_by_rapidfuzz(file: Path) -> int:
    from rapidfuzz.distance import Levenshtein

    return Levenshtein.distance(*file.read_bytes().split())


def _depth(_: int, inputs: list[int]) -> int:
    return 1 + max(inputs, default=0)


def dag(file: Path) -> Any:
    import phasedask as ph

    return ph.run_dag(pickle.loads(file.read_bytes()), _depth).values


def dag_by_graphlib(file: Path) -> Any:
    from graphlib import TopologicalSorter

    needs, values = pickle.loads(file.read_bytes()), {}
    for node in TopologicalSorter(needs).static_order():
        values[node] = _depth(node, [values[needed] for needed in needs[node]])
    return [values[node] for node in needs]


if __name__ == "__main__":
    job, given, out = sys.argv[1:]
    seconds = []
    for _ in range(2):
        began = time.perf_counter()
        answer = globals()[job](Path(given))
        seconds.append(time.perf_counter() - began)
    Path(out).write_bytes(pickle.dumps((seconds, answer)))
