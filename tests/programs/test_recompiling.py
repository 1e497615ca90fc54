"""A function that was compiled again runs its new code, in every call and on every runner."""

import networkx as nx
import numba
import numpy as np
import pytest

import phasedask as ph

PATH = nx.path_graph(3, nx.DiGraph)
CALLS = {
    "wavefront": lambda func, **own: ph.wavefront(func, (2, 3), **own).last_row,
    "rowwise": lambda func, **own: ph.rowwise(func, np.zeros(3), 2, **own).last_row,
    "recurrence": lambda func, **own: ph.recurrence(func, 3, **own).values,
    "run_dag": lambda func, **own: ph.run_dag(PATH, func, **own).values,
    "helper": lambda func, **own: ph.run_dag(PATH, lambda *_: func(), **own).values,
    "program": lambda func, **own: ph.run(Constant(func), **own).values,
}


class Constant(ph.FrontierProgram):
    def __init__(self, func):
        super().__init__(3, reach=0)
        self.func = func

    def next_frontier(self, phase):
        return range(3)

    def process(self, objects):
        return [self.func() for _ in objects]


def with_global(source, **variables):
    return numba.njit(eval(source, variables)), variables


@pytest.mark.parametrize("on_cluster", [False, True])
@pytest.mark.parametrize(
    "call",
    [
        name if name in ("run_dag", "helper") else pytest.param(name, marks=pytest.mark.slow)
        for name in CALLS
    ],
)
def test_the_new_code_runs(call, on_cluster, request):
    runner = ph.Runner(request.getfixturevalue("client")) if on_cluster else None
    func, variables = with_global("lambda *_: STEP", STEP=1)
    assert CALLS[call](func, runner=runner).tolist() == [1, 1, 1]
    variables["STEP"] = 2
    func.recompile()
    assert CALLS[call](func, runner=runner).tolist() == [2, 2, 2]


@pytest.mark.slow
def test_new_ranks():
    rank, variables = with_global("lambda i: i + FIRST", FIRST=1)
    one = numba.njit(lambda i, values: 1)
    assert ph.recurrence(one, 3, rank=rank).values.tolist() == [1, 1, 1]
    variables["FIRST"] = 0
    rank.recompile()
    assert ph.recurrence(one, 3, rank=rank).values.tolist() == [0, 1, 1]


class Looking(Constant):
    def next_frontier(self, phase):
        return [phase - 1]

    def process(self, objects):
        return [self.values[max(i - self.func(), 0)] + 1 for i in objects]


def test_verify_sees_the_new_code(client):
    back, variables = with_global("lambda: BACK", BACK=0)
    with client.as_current():
        ph.verify(Looking(back))
        variables["BACK"] = 1
        back.recompile()
        with pytest.raises(ph.InputError, match="within its reach of 0"):
            ph.verify(Looking(back))
