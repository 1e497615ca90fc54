"""The progress bar only rises, and does not stand at its end."""

import re
import time

import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import phasedask as ph
from phasedask.engine import progress
from phasedask.engine.shards import ShardLost

VALUES = np.random.default_rng(0).random(3000)
JOBS = {
    "weighted lis": lambda r: ph.lis(VALUES, weights=VALUES, runner=r),
    "limited huffman": lambda r: ph.huffman(VALUES, max_length=12, runner=r),
    "routes": lambda r: ph.shortest_paths(_path(), 0, predecessors=True, runner=r),
    "dag": lambda r: ph.run_dag(_path(), lambda node, inputs: 0, runner=r),
    "tree": lambda r: ph.contract_tree((VALUES * np.arange(3000)).astype(int) - 1, runner=r),
}


def _path():
    order = VALUES[:60].argsort()
    return ph.Graph.from_edges(np.r_[0, order[:-1] + 1], order + 1)


@pytest.fixture
def shown(capsys, monkeypatch):
    """Gives the percentages that have been printed."""
    monkeypatch.setattr(progress, "_PAUSE_SECONDS", 0)
    return lambda: [int(percent) for percent in re.findall(r"(\d+)%\|", capsys.readouterr().err)]


@pytest.mark.parametrize("job", JOBS)
def test_later_stages_have_room(job, shown):
    JOBS[job](ph.Runner(shards=2, progress=True))
    found = shown()
    assert found == sorted(found)
    assert found[len(found) // 2] < 95
    assert 50 < found[-1] < 100


def test_a_restart_does_not_set_it_back(shown):
    class Restarting:
        name, size, attempts = "again", ph.Size(objects=1, seconds=1), 0

        def drive(self, run):
            run.load(int, [0])
            for done in range(1, 9):
                run.round(ph.Step())
                run.advance(done, 10)
            self.attempts += 1
            if self.attempts == 1:
                raise ShardLost("a test")

    ph.run(Restarting(), runner=ph.Runner(progress=True))
    found = shown()
    assert found == sorted(found)
    assert found[len(found) // 2] < found[-1]


def test_many_quick_tasks_do_not_fill_it_before_a_few_slow_ones(shown):
    quick = dask.delayed(len)([dask.delayed(abs)(i) for i in range(500)])
    slow = [dask.delayed(lambda *_: time.sleep(0.05))(quick, i) for i in range(8)]
    ph.compute(slow, runner=ph.Runner(progress=True, threads=1))
    found = shown()
    assert found == sorted(found)
    assert len(set(found[-8:])) > 4


@given(st.lists(st.tuples(st.sampled_from(["advance", "next_stage", "creep"]), st.floats(0, 1))))
def test_no_sequence_of_reports_lowers_or_fills_it(reports):
    bar = progress.Progress("any", False)
    for method, share in reports:
        before = bar.position
        getattr(bar, method)(*[share, 0.5][: 1 + (method == "creep")])
        assert before - 1e-12 <= bar.position < 0.995
