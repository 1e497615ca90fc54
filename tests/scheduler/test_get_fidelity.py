"""Programs that work on Dask's scheduler, and that blocks could break. Most run on both."""

import dataclasses
import multiprocessing.pool
import operator
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask
import dask.array as da
import dask.order
import networkx as nx
import numpy as np
import pytest
from dask.task_spec import DataNode, List, Task, TaskRef
from distributed import Event, Reschedule, get_client, rejoin, secede, worker_client
from ring import eventually, tasks_on

import phasedask as ph
from phasedask.scheduler.arguments import Copier
from phasedask.scheduler.bundles import can_travel
from phasedask.scheduler.flattening import Flattener
from phasedask.scheduler.pins import Pins, Stranded
from phasedask.scheduler.reading import Reader


@pytest.fixture
def ours(client):
    return partial(ph.get, runner=ph.Runner(client))


@pytest.fixture(params=[pytest.param("dask", marks=pytest.mark.slow), "ours"])
def get(request, client, ours):
    yield client.get if request.param == "dask" else ours
    assert eventually(lambda: tasks_on(client) == 0)


def each(name, count, *call):
    """Tasks that end in their number. Those of `call` that are earlier names stand for keys."""
    return {
        (name, i): (*((part, i) if isinstance(part, str) else part for part in call), i)
        for i in range(count)
    }


def keys_of(graph, name):
    return [key for key in graph if key[0] == name]


def count_calls(path):
    def note(number):
        with path.open("a") as calls:
            calls.write(f"{number}\n")

    return note


@pytest.mark.parametrize("kind", ["lock", "generator", "unloadable"])
@pytest.mark.parametrize("every", [1, 97])
def test_values_that_cannot_travel_stay_and_no_task_runs_twice(ours, tmp_path, kind, every):
    note = count_calls(tmp_path / "calls")

    class Unloadable(Exception):
        def __init__(self, first, second):
            super().__init__(first)

    def opened(number):
        note(number)
        makers = {"lock": threading.Lock, "generator": lambda: (item for item in ())}
        make = makers.get(kind, partial(Unloadable, 1, 2))
        return number, make() if number % every == every - 1 else None

    graph = each("opened", 1000, opened) | {"all": (len, [("first", i) for i in range(1000)])}
    graph |= each("first", 1000, lambda pair, _: pair[0], "opened")
    # These wait for all, so that the values have to outlive their blocks.
    graph |= {("again", i): (lambda pair, _: pair[0], ("opened", i), "all") for i in range(1000)}
    with ph.traces() as traces:
        assert ours(graph, keys_of(graph, "again")) == tuple(range(1000))
    assert sorted(map(int, (tmp_path / "calls").read_text().split())) == list(range(1000))
    assert traces[0].counters["blocks"] < 1000


def test_a_chain_that_cannot_travel_shares_blocks(ours):
    graph = {("link", i): (lambda lock: lock, ("link", i - 1)) for i in range(1, 300)}
    graph |= {("link", 0): (threading.Lock,), "end": (lambda lock: lock.locked(), ("link", 299))}
    with ph.traces() as traces:
        assert ours(graph, "end") is False
    assert traces[0].counters["blocks"] < 50


def test_two_such_values_on_two_workers_cannot_meet():
    graph = Reader({"a": (id,), "b": (id,), "both": (max, "a", "b")}, None).read(["a", "b", "both"])
    pins = Pins(graph)
    pins.keep([0], "here")
    assert pins.annotations_of(2)["workers"] == ["here"]
    with pytest.raises(Stranded, match="another worker"):
        pins.keep([1], "there")


def test_a_run_begins_again_if_such_a_value_is_needed_elsewhere(client, ours):
    """We cannot tell that the name means the worker that has the locks."""
    name, address = min(
        (worker["name"], key) for key, worker in client.scheduler_info()["workers"].items()
    )
    with dask.annotate(workers=[address]):
        locks = [dask.delayed(threading.Lock)() for _ in range(60)]
    with dask.annotate(workers=[name]):
        states = [lock.locked() for lock in locks]
    with ph.traces() as traces:
        assert dask.compute(*states, scheduler=ours, optimize_graph=False) == (False,) * 60
    assert "needed on another worker and the run began again" in traces[0].notes[0]


def test_futures_that_cannot_travel(client, ours):
    def opened(number):
        return number, threading.Lock()

    workers = sorted(client.nthreads())
    held = [client.submit(opened, i, workers=[workers[i % 2]]) for i in range(80)]
    client.gather(client.map(len, held))
    graph = {("read", i): (operator.getitem, future, 0) for i, future in enumerate(held)}
    assert ours(graph, list(graph)) == tuple(range(80))


def test_a_wanted_value_that_cannot_be_pickled_is_an_error(get):
    graph = each("lock", 200, lambda _: threading.Lock())
    with pytest.raises(TypeError, match="serialize"):
        get(graph, list(graph))


def test_the_client_gets_only_what_it_wants(ours):
    def load(home):
        assert os.getpid() != home
        return "loaded"

    class ForWorkers:
        def __init__(self, home):
            self.home = home

        def __reduce__(self):
            return load, (self.home,)

    make = partial(lambda home, i: ForWorkers(home) if i % 2 else i, os.getpid())
    graph = each("made", 400, make) | {"all": (len, [("made", i) for i in range(400)])}
    assert ours(graph, ["all", *keys_of(graph, "made")[::2]]) == (400, *range(0, 400, 2))


def test_a_value_with_a_finalizer_is_not_copied_to_try_it(tmp_path):
    class Owner:
        def __del__(self):
            (tmp_path / "file").unlink(missing_ok=True)

    (tmp_path / "file").touch()
    owner = Owner()
    assert can_travel(owner)
    assert (tmp_path / "file").exists()


def stateful_calls():
    """Each counts its calls somewhere that Dask copies for each task."""
    seen, count, scope = [], 0, {"seen": [], "count": 0}

    def push(into, *_):
        into.append(None)
        return len(into)

    def by_nonlocal():
        nonlocal count
        return (count := count + 1)

    def by_default(into=[]):  # noqa: B006
        return push(into)

    def by_attribute():
        by_attribute.calls = getattr(by_attribute, "calls", 0) + 1
        return by_attribute.calls

    class Counter:
        calls = 0

        def __call__(self):
            self.calls += 1
            return self.calls

    def add_one(array):
        array += 1
        return int(array[0])

    exec("def by_global():\n global count\n count += 1\n return count", scope)
    exec("def by_global_list():\n return [seen.append(0) or len(seen) for _ in 'x'][0]", scope)
    return {
        "list": lambda key: Task(key, push, seen),
        "keyword": lambda key: Task(key, push, into=seen),
        "in a tuple": lambda key, pair=(seen, 0): Task(key, lambda pair: push(pair[0]), pair),
        "before an input": lambda key: Task(key, lambda _, into: push(into), TaskRef("in"), seen),
        "twice": lambda key: Task(key, lambda a, b: a.append(0) or len(b), seen, seen),
        "array": lambda key, array=np.zeros(1): Task(key, add_one, array),  # noqa: B008
        "partial": lambda key, call=partial(push, seen): Task(key, call),  # noqa: B008
        "closure": lambda key, call=lambda: push(seen): Task(key, call),
        "object": lambda key, call=Counter(): Task(key, call),  # noqa: B008
        "method": lambda key, call=Counter().__call__: Task(key, call),  # noqa: B008
        **{
            call.__name__: partial(lambda call, key: Task(key, call), call)
            for call in (by_nonlocal, by_default, by_attribute, *map(scope.get, list(scope)[-2:]))
        },
    }


def test_each_task_on_a_cluster_has_its_own_state(get):
    graph = {
        (name, i): make((name, i)) for name, make in stateful_calls().items() for i in range(40)
    }
    found = dict(zip(graph, get(graph | {"in": 0}, list(graph)), strict=True))
    assert {key[0] for key, count in found.items() if count != 1} == set()


def test_what_cannot_change_is_not_copied():
    scale, inner = 2.0, Task("k", os.getcwd, List(TaskRef("a")), named=DataNode("d", 1))
    for call in [
        (lambda x: np.sqrt(x) * scale, ((1, "a"), None, slice(3), np.dtype(int))),
        Flattener().flatten(Task.fuse(inner, Task("l", partial(np.add, 1), inner.ref())))[0],
    ]:
        assert Copier().copy(call) is call


def test_tasks_see_the_callers_context_and_keep_their_own():
    def look(_):
        found = np.geterr()["divide"], np.geterr()["over"]
        np.seterr(over="raise")
        return found

    graph = each("look", 500, look)
    with np.errstate(divide="ignore"):
        assert set(ph.get(graph, list(graph))) == {("ignore", "warn")}


@pytest.mark.parametrize(
    "call",
    [
        lambda i: secede() or i,
        lambda i: secede() or rejoin() or i,
        lambda i: (i % 40 == 39 and secede()) or i,
    ],
    ids=["always", "and rejoin", "seldom"],
)
def test_tasks_may_secede(get, call):
    graph = each("away", 200, call)
    assert list(get(graph, list(graph))) == list(range(200))


@pytest.mark.parametrize("how", ["compute", "run_dag", "worker_client", "persisted", "shuffle"])
def test_calls_from_tasks_that_fill_every_thread(client, ours, how):
    kept = client.persist(da.arange(100, chunks=50))

    def inner(held, number):
        runner = ph.Runner(get_client())
        if how == "compute":
            return ph.compute(da.arange(100, chunks=1).sum(), runner=runner)[0]
        if how == "run_dag":
            nodes = nx.empty_graph(100, nx.DiGraph)
            return ph.run_dag(nodes, lambda node, _: node, runner=runner).values.sum()
        if how == "worker_client":
            with worker_client() as inner:
                return ph.compute(da.arange(100).sum(), runner=ph.Runner(inner))[0]
        if how == "shuffle":
            rechunked = da.arange(100, chunks=50).rechunk(20, method="p2p")
            return (rechunked + 0).sum().compute(scheduler=ph.get) if number == 0 else 4950
        return held().sum().compute(scheduler=ph.get)

    graph = each("outer", 5, inner, partial(lambda array: array, kept))
    assert ours(graph, list(graph)) == (4950,) * 5


def test_calls_within_calls_within_tasks(get):
    scheduler = ph.get if isinstance(get, partial) else None

    def leaves(depth):
        get_client()  # which then is the worker's active one
        below = [dask.delayed(leaves)(depth - 1) for _ in range(2 * (depth > 0))]
        return sum(dask.compute(*below, scheduler=scheduler)) or 1

    graph = each("tree", 5, lambda _: leaves(3))
    assert list(get(graph, list(graph))) == [8] * 5


@pytest.mark.parametrize("depth", [1, 2])
def test_the_tasks_of_a_call_inside_a_task_may_wait_for_the_cluster(get, depth):
    scheduler = ph.get if isinstance(get, partial) else None

    def total(depth, number):
        if depth:
            parts = [dask.delayed(total)(depth - 1, number) for _ in range(3)]
            return sum(dask.compute(*parts, scheduler=scheduler))
        with worker_client() as client:
            return client.submit(abs, -number, pure=False).result()

    graph = each("outer", 5, total, depth)
    assert list(get(graph, list(graph))) == [number * 3**depth for number in range(5)]


def test_the_tasks_of_a_call_inside_a_task_may_secede_to_meet(client):
    def outer():
        meeting = threading.Barrier(5, timeout=30)
        graph = each("meet", 5, lambda _: secede() or meeting.wait())
        return sorted(ph.get(graph, list(graph), num_workers=2))

    assert client.submit(outer).result() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("secedes", [False, True])
def test_a_task_may_wait_for_others_of_its_block(client, ours, tmp_path, secedes):
    """What it waits for needs both the tasks before it and those after it."""
    name, note = tmp_path.name, count_calls(tmp_path / "calls")

    def step(number):
        note(number)
        if number == 700:
            assert (secedes and secede()) or Event(name).wait(60)
        return number

    graph = each("step", 1000, step)
    graph["set"] = (lambda _: Event(name).set(), [key for key in graph if key[1] != 700])
    assert ours(graph, list(graph))[:1000] == tuple(range(1000))
    assert len((tmp_path / "calls").read_text().split()) == 1000
    assert eventually(lambda: tasks_on(client) == 0)


def test_a_task_that_asks_to_be_rescheduled_repeats_no_other(get, tmp_path):
    note = count_calls(tmp_path / "calls")

    def step(number):
        if number % 100 == 99 and not (marker := tmp_path / str(number)).exists():
            marker.touch()
            raise Reschedule
        note(number)

    graph = each("step", 400, step)
    get(graph, list(graph))
    assert sorted(map(int, (tmp_path / "calls").read_text().split())) == list(range(400))


def test_a_value_that_is_being_computed_is_not_made_again(client, get):
    drawn = dask.delayed(lambda: time.sleep(0.3) or os.urandom(8))()
    future = client.compute(drawn)
    assert drawn.compute(scheduler=get) == future.result()
    future.release()


def test_what_only_the_cluster_does_is_left_to_it(client, ours):
    with ph.traces() as traces:
        assert ours({"soon": (abs, -1)}, "soon", sync=False).result() == 1
        with dask.annotate(executor="offload"):
            named = dask.delayed(lambda: threading.current_thread().name)()
        assert "Offload" in named.compute(scheduler=ours)
    assert ["not wait" in traces[0].notes[0], "executor" in traces[1].notes[0]] == [True, True]


def test_a_cluster_that_lacks_our_version_gets_the_graph_whole(client, ours, monkeypatch):
    monkeypatch.setattr(ph, "__version__", "0")
    monkeypatch.setattr("phasedask.engine.cluster.roster._known", {})
    with ph.traces() as traces:
        assert ours({"plain": (abs, -1)}, "plain") == 1
    assert "install version 0 there" in traces[0].notes[0]


@pytest.mark.parametrize("setting", ["argument", "pool", "scheduler"])
def test_an_executor_runs_the_tasks(setting):
    name = dask.delayed(lambda: threading.current_thread().name)()
    pool = ThreadPoolExecutor(1, "mine")
    options = {"pool": pool} if setting == "argument" else {}
    with pool, ph.traces() as traces, dask.config.set({setting: pool}):
        assert name.compute(scheduler=ph.get, **options) == "mine_0"
    assert "a pool or an executor" in traces[0].notes[0]


def test_a_pool_of_multiprocessings_threads():
    state = threading.local()
    with multiprocessing.pool.ThreadPool(1, setattr, (state, "mine", 7)) as pool:
        assert ph.get({"a": (lambda: state.mine,)}, "a", pool=pool) == 7


def test_threads_are_kept_between_calls_unless_a_failed_call_still_has_them():
    def thread(count):
        return ph.get({"thread": (threading.current_thread,)}, "thread", num_workers=count)

    assert thread(1) is thread(1)
    began, may_end = threading.Event(), threading.Event()
    graph = {"slow": (lambda: began.set() or may_end.wait(60),), "bad": (lambda: began.wait() / 0,)}
    with pytest.raises(ZeroDivisionError):
        ph.get(graph, list(graph), num_workers=2)
    meeting = threading.Barrier(2, timeout=30)
    both = dict.fromkeys("ab", (meeting.wait,))
    assert sorted(ph.get(both, list(both), num_workers=2)) == [0, 1]
    may_end.set()


def test_a_cache_is_read():
    assert ph.get({"b": Task("b", abs, TaskRef("a"))}, "b", cache={"a": -3}) == 3


def test_an_error_that_is_raised_again_keeps_one_note():
    error = ValueError("the same")

    def fail():
        raise error

    for key in "abc":
        with pytest.raises(ValueError, match="the same"):
            ph.get({key: (fail,)}, key)
    assert error.__notes__ == ["This was raised for the task 'c'."]


def test_an_error_that_takes_no_note_arrives_all_the_same():
    @dataclasses.dataclass
    class Fixed(Exception):
        def __setattr__(self, name, value):
            if name == "__notes__":
                raise dataclasses.FrozenInstanceError
            super().__setattr__(name, value)

    def fail():
        raise Fixed

    with pytest.raises(Fixed):
        ph.get({"a": (fail,)}, "a")


def test_a_shared_constant_is_data_to_dasks_order(monkeypatch):
    """As a task, it would make the time of ordering quadratic."""
    ordered, order = [], dask.order.order
    monkeypatch.setattr(dask.order, "order", lambda nodes: ordered.append(nodes) or order(nodes))
    graph = {"constant": 1} | {("t", i): (operator.add, "constant", i) for i in range(9)}
    assert ph.get(graph, keys_of(graph, "t")) == tuple(range(1, 10))
    assert [key for key, node in ordered[0].items() if type(node) is DataNode] == ["constant"]


def test_calls_leave_no_notes_or_further_spans_on_the_scheduler(client, ours):
    def left(dask_scheduler):
        spans = dask_scheduler.extensions["spans"].spans
        return len(spans), dask_scheduler.task_metadata.get("phasedask", {})

    assert ours({"first": (abs, -1)}, "first")
    before, _ = client.run_on_scheduler(left)
    for _ in range(5):
        assert ours({("c", i): (abs, ("c", i - 1) if i else 1) for i in range(300)}, ("c", 299))
    assert client.run_on_scheduler(left) == (before, {})
