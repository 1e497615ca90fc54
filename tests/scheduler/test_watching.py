"""Dask's callbacks see from `ph.get` what they see from Dask's threads."""

import io
import threading
import time

import dask
import dask.array as da
import dask.threaded
import pytest
from dask.callbacks import Callback
from dask.diagnostics import CacheProfiler, Profiler, ProgressBar
from hypothesis import given
from hypothesis import strategies as st
from strategies import runners

import phasedask as ph


class Diary(Callback):
    """Checks the state at each call, and keeps what does not depend on the order."""

    def _start_state(self, dsk, state):
        self.first = {name: set(state[name]) for name in ("ready", "waiting", "cache")}
        self.tasks = self.first["ready"] | self.first["waiting"]
        self.begun, self.values = [], {}

    def _pretask(self, key, dsk, state):
        assert key in dsk
        assert key in state["running"]
        assert state["dependencies"][key] <= state["cache"].keys()
        self.begun.append(key)

    def _posttask(self, key, value, dsk, state, worker):
        stages = [
            key for name in ("ready", "waiting", "running", "finished") for key in state[name]
        ]
        assert sorted(stages) == sorted(self.tasks)
        self.values[key] = value

    def _finish(self, dsk, state, has_failed):
        names = "cache", "dependencies", "dependents", "finished", "released", "waiting_data"
        self.last = has_failed, set(dsk), {name: state[name] for name in names}

    def facts(self):
        return self.first, sorted(self.begun), self.values, self.last


@given(st.data(), st.integers(1, 25), runners)
def test_they_see_the_states_of_dasks_scheduler(data, count, runner):
    graph = {"k0": 1, "k1": (abs, -2)}
    for number in range(2, count + 2):
        needs = data.draw(st.lists(st.sampled_from(sorted(graph)), max_size=3))
        graph[f"k{number}"] = data.draw(st.sampled_from([(sum, needs), number, f"k{number - 1}"]))
    keys = data.draw(st.lists(st.sampled_from(sorted(graph)), min_size=1, max_size=5))
    with Diary() as theirs:
        expected = dask.threaded.get(graph, keys)
    with Diary() as ours:
        assert ph.get(graph, keys, runner=runner) == expected
    assert ours.facts() == theirs.facts()


@pytest.mark.parametrize("delayed", [dask.delayed, ph.delayed])
def test_the_blocks_stay_while_dasks_tools_watch(delayed):
    calls = [delayed(abs)(i) for i in range(1500)] + [nap := delayed(time.sleep)(0.2)]
    text = io.StringIO()
    with (
        ProgressBar(out=text),
        Profiler() as times,
        CacheProfiler() as cache,
        ph.traces() as traces,
    ):
        assert delayed(len)(calls).compute(scheduler=ph.get) == 1501
    assert len(times.results) == len(cache.results) == 1502
    assert [
        own.end_time - own.start_time >= 0.2 for own in times.results if own.key == nap.key
    ] == [True]
    assert "100% Completed" in text.getvalue()
    assert traces[0].counters["blocks"] < 500


def test_they_see_only_the_tasks_that_a_collection_needs():
    part, seen = da.ones(100, chunks=1).to_delayed(optimize_graph=False)[0], []
    with Callback(start=seen.extend):
        ph.compute(part)
    assert seen == [part.key]


def test_one_may_put_in_a_value_as_it_starts():
    graph = {"a": (int, "no number"), "b": (abs, "a")}
    remember = Callback(start=lambda dsk: dsk.update(a=-5))
    assert ph.get(graph, "b", callbacks=[remember._callback]) == 5
    assert graph["a"] == (int, "no number")


def test_a_call_inside_a_task_is_not_watched():
    seen = []
    with Callback(pretask=lambda key, *_: seen.append(key)):
        assert ph.get({"outer": (lambda: ph.get({"inner": (abs, -1)}, "inner"),)}, "outer") == 1
    assert seen == ["outer"]


def test_nothing_follows_the_news_of_an_error():
    said, has_begun, may_end, has_ended = [], *[threading.Event() for _ in range(3)]

    def fail():
        has_begun.wait(30)
        raise ZeroDivisionError

    graph = {
        "late": (lambda: [has_begun.set(), may_end.wait(30), has_ended.set()],),
        "bad": (fail,),
    }
    watch = Callback(
        posttask=lambda key, *_: said.append(key), finish=lambda *own: said.append(own[2])
    )
    with watch, pytest.raises(ZeroDivisionError):
        ph.get(graph, list(graph), num_workers=2)
    may_end.set()
    assert has_ended.wait(30)
    time.sleep(0.1)
    assert said == [True]


def test_their_own_error_ends_the_run():
    with Callback(posttask=lambda *_: 1 / 0), pytest.raises(ZeroDivisionError):
        ph.get({"a": (abs, -1)}, "a")
