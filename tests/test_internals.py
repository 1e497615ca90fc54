"""What we rely on of `distributed`, Dask and numba beyond their documented interfaces.

If a new version of one fails a test here, the function of that name has to follow it.
"""

import asyncio
import io
import pickle
import signal
import threading
import time

import dask
import dask.array as da
import dask.dataframe as dd
import numba
import numpy as np
import pandas as pd
import pytest
from conftest import start_cluster
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.utils import SerializableLock
from distributed import Client, get_worker, secede, span
from distributed.protocol import dask_deserialize, dask_serialize
from ring import eventually

from phasedask.engine import dask_internals
from phasedask.engine.cluster import internals
from phasedask.scheduler.locks import writes_in
from phasedask.structures import callback, numba_internals


def test_all_clients_and_is_any_client(client):
    assert client in internals.all_clients()
    assert internals.is_any_client()


def test_as_current(client):
    with internals.as_current(client):
        assert dask.base.get_scheduler() == client.get
        assert dask.utils.get_default_shuffle_method() == "p2p"
        assert dask.config.get("scheduler", None) is None
    assert dask.base.get_scheduler() is None


def test_keys_known_to(client):
    future = client.submit(abs, -1, key="known")
    assert future.key in internals.keys_known_to(client)


def test_ask_scheduler(client):
    future = client.scatter(1)
    workers = internals.ask_scheduler(client, "identity", 9, n_workers=-1)["workers"]
    holders = internals.ask_scheduler(client, "who_has", 9, keys=[future.key])[future.key]
    facts = workers[holders[0]]
    assert {"last_seen", "status", "nthreads", "memory_limit", "resources", "host"} <= set(facts)
    assert {"memory", "managed_bytes", "spilled_bytes", "task_counts"} <= set(facts["metrics"])
    assert set(internals.ask_scheduler(client, "processing", 9, workers=None)) == set(workers)
    states = internals.ask_scheduler(client, "get_task_status", 9, keys=[future.key, ("no", 1)])
    assert states == {future.key: "memory", ("no", 1): None}
    internals.ask_scheduler(client, "set_restrictions", 9, worker={future.key: None})


def test_start_call(client):
    assert internals.start_call(client, client.gather, [client.submit(abs, -2)]).result(30) == [2]


def test_submit(client, monkeypatch):
    def priorities(keys, dask_scheduler):
        return [dask_scheduler.tasks[key].priority[-1] for key in keys]

    monkeypatch.setattr(client.scheduler_comm, "interval", 3600)
    kept = []
    for name in "abc":
        order = {(name, 0): 7, (name, 1): 3}
        graph = HighLevelGraph({name: {key: (abs, -key[1]) for key in order}}, {name: set()})
        if name == "c":
            monkeypatch.undo()
        kept.append(futures := internals.submit(client, graph, order, order))
        assert [futures[key].result(30) for key in order] == [0, 1]
        assert client.run_on_scheduler(priorities, list(order)) == [7, 3]


def test_subscribe(client):
    with Client(client.scheduler.address, set_as_default=False) as new:
        heard = []
        assert [internals.subscribe(new, heard.append) for _ in range(2)] == [True, False]
        new.submit(abs, 0).result()
        new.log_event(internals.topic_of(new.id), "news")
        assert eventually(lambda: [event[1] for event in heard] == ["news"])


def test_sole_graph():
    def sole(*things):
        expression = dask.base.collections_to_expr(things).finalize_compute().optimize()
        return dask_internals.sole_graph(dask_internals.without_culling(expression))

    call = dask.delayed(abs)(-1)
    assert list(sole(call)) == [call.key]
    assert sole(da.ones(2)) is sole(call, da.ones(2)) is None


def test_without_tombstones():
    with dask.annotate(retries=2):
        first = dask.delayed(abs)(-1)
    second = dask.delayed(abs)(first)
    layers = dask.delayed(sum)([second]).dask.layers.values()
    ((layer, by_key),) = [(own, own.annotations["retries"]) for own in layers if own.annotations]
    assert dask_internals.without_tombstones({key: by_key(key) for key in layer}) == {first.key: 2}


def test_is_fused():
    inner = Task("inner", abs, TaskRef("given"))
    fused = Task.fuse(inner, Task("outer", abs, inner.ref()))
    assert dask_internals.is_fused(fused)
    assert not dask_internals.is_fused(inner)
    assert fused.args[0]["inner"] is inner
    assert fused.args[1:] == ("outer", ("given",), TaskRef("given"))


def test_shuffle_id_with_shuffle_id_and_as_barrier():
    graph = da.ones((4, 4), chunks=(1, 4)).rechunk((4, 1), method="p2p").dask
    (barrier,) = [task for task in graph.values() if getattr(task, "block_fusion", False)]
    assert barrier.args[0] == dask_internals.shuffle_id(barrier)
    renamed = dask_internals.with_shuffle_id(barrier, "new")
    made = dask_internals.as_barrier(Task("other", abs, TaskRef("need")), renamed)
    assert (type(made), made.key, made.spec.id) == (type(barrier), "shuffle-barrier-new", "new")
    assert (made.func, made.dependencies) == (abs, {"need"})


def test_most_workers():
    with start_cluster(0, 1) as cluster, Client(cluster, set_as_default=False) as client:
        assert internals.most_workers(client) == 0
        cluster.adapt(maximum=3)
        assert internals.most_workers(client) == 3


def test_pickled():
    assert pickle.loads(internals.pickled(lambda: 7))() == 7


def test_running_task(client):
    assert internals.running_task() is None
    assert client.submit(internals.running_task, key="me").result() == "me"


def test_is_wanted(client):
    def look():
        return [internals.is_wanted(get_worker(), key) for key in ("looking", "other")]

    assert client.submit(look, key="looking").result() == [True, False]


def test_is_short_of_threads(client):
    def look(seconds):
        time.sleep(seconds)
        return internals.is_short_of_threads(get_worker())

    options = {"workers": [min(client.nthreads())], "pure": False}
    assert client.submit(look, 0, **options).result() is False
    assert any(client.gather(client.map(look, [0.3] * 4, **options)))


@pytest.mark.parametrize("length", [1, 10**5])
def test_listen_call_loop_of_on_loop_packed_and_unpacked(client, length):
    async def echo(worker, comm, word):
        await comm.write(True)
        return {"body": internals.packed((word, internals.unpacked((await comm.read())["body"])))}

    async def talk(worker):
        assert asyncio.get_running_loop() is internals.loop_of(worker)
        assert await internals.call(worker, worker.address, "ping") is None
        comm = await internals.call(worker, worker.address, "test", word="hi")
        await comm.write({"body": internals.packed(np.arange(length))})
        word, array = internals.unpacked((await comm.read())["body"])
        comm.abort()
        return word, int(array.sum()), array.flags.aligned, array.flags.writeable

    def task():
        internals.listen(worker := get_worker(), "test", echo)
        return internals.on_loop(worker, lambda: talk(worker))

    assert client.submit(task).result() == ("hi", sum(range(length)), True, True)


def test_drop_idle_connections(client):
    async def ping_twice(dask_worker):
        await dask_worker.rpc(dask_worker.address).ping()
        before = list(dask_worker.rpc.available[dask_worker.address])
        internals.drop_idle_connections(dask_worker)
        closed = {comm.closed() for comm in before}
        return closed, await dask_worker.rpc(dask_worker.address).ping()

    assert list(client.run(ping_twice).values()) == [({True}, b"pong")] * 2


def test_out_of_band_and_unpickled(client):
    class OnMainThread:
        def __reduce__(self):
            return signal.signal, (signal.SIGUSR2, signal.SIG_DFL)

    buffers, value = [], (np.zeros(1), np.ones(10**5))
    data = pickle.dumps(value, 5, buffer_callback=internals.out_of_band(buffers))
    assert (len(buffers), internals.unpickled(data, buffers)[1].sum()) == (1, 10**5)
    assert client.submit(internals.unpickled, pickle.dumps(OnMainThread())).result() == 0


def test_sendable_error_and_received_error():
    with pytest.raises(ZeroDivisionError) as caught:
        divmod(1, 0)
    error = internals.received_error(
        pickle.loads(pickle.dumps(internals.sendable_error(caught.value)))
    )
    assert (type(error), error.__traceback__.tb_frame.f_code.co_filename) == (
        ZeroDivisionError,
        __file__,
    )


def test_read_note_write_note_topic_of_and_clear_up(client):
    def note(run):
        before = internals.read_note(get_worker(), run, "name")
        internals.write_note(get_worker(), run, "name", 5)
        return before, internals.read_note(get_worker(), run, "name")

    def left(dask_scheduler):
        kept = topics.intersection(dask_scheduler.get_events())
        return set(dask_scheduler.task_metadata["phasedask"]), kept

    topics = {internals.topic_of(owner) for owner in (client.id, "someone who left")}
    held = [client.submit(note, run, key=(f"of-{run}", 0)) for run in ("live", "ended")]
    assert client.gather([*held, client.submit(note, "stale")]) == [(None, 5)] * 3
    for topic in topics:
        client.log_event(topic, "report")
    client.run_on_scheduler(internals.clear_up, "ended")
    assert client.run_on_scheduler(left) == ({"live"}, {internals.topic_of(client.id)})


def test_lasting_span(client):
    def span_of(key):
        with internals.lasting_span("ours"):
            return client.get({key: (dask.get_annotations,)}, key)["span"]

    assert span_of("first") == span_of("second") == {"name": ("ours",), "ids": ("ours",)}
    with span("theirs"):
        assert span_of("third")["name"] == ("theirs",)


def test_publish(client):
    client.submit(
        lambda client_id: internals.publish(get_worker(), "early", 1, client_id), client.id
    ).result()
    assert client.get({"early": (abs, -2)}, "early") == 1
    assert eventually(lambda: "early" not in client.who_has())


def test_has_seceded_and_thread_given_up(client):
    def look():
        with internals.thread_given_up(), internals.thread_given_up():
            inside = internals.has_seceded()
        return inside, internals.has_seceded()

    assert (look(), client.submit(look).result()) == ((False, False), (True, False))


def test_task_pool_and_each_in_the_pool(client):
    def secede_twice(pool):
        return [secede() or pool.count_seceded() for _ in internals.each_in_the_pool("ab")]

    def look():
        pool = internals.TaskPool(1)
        found = pool.submit(secede_twice, pool).result(), pool.count_seceded()
        pool.abandon()
        return *found, get_worker().state.tasks[internals.running_task()].state

    assert client.submit(look, pure=False).result() == ([1, 1], 0, "executing")


def test_size_of():
    ring = []
    ring.append(ring)
    assert internals.size_of(np.zeros(100)) == 800 < internals.size_of(ring)


def test_pickler_of_last_resort():
    class Sent:
        def __reduce__(self):
            raise TypeError("only Dask can")

    dask_serialize.register(Sent)(lambda value: ({}, []))
    dask_deserialize.register(Sent)(max)
    internals.pickler_of_last_resort()(file := io.BytesIO()).dump(Sent())
    assert b"max" in file.getvalue()


def test_is_write():
    def found(collection):
        return list(writes_in(dict(collection.dask)).values())

    lock, ones = SerializableLock(), da.ones(4, chunks=2)
    assert found(da.store(ones, np.zeros(4), lock=lock, compute=False)) == [[lock]]
    assert found(da.from_array(np.zeros(4), lock=lock)) == []
    frame = dd.from_pandas(pd.DataFrame({"a": range(4)}), 2)
    assert [lock] in found(frame.to_hdf("unmade.h5", "/a*", lock=lock, compute=False))


@pytest.mark.parametrize(("method", "count"), [("disk", 1), ("p2p", 1), ("tasks", 0)])
def test_optimized_together_and_unordered_shuffles(method, count):
    with dask.config.set({"dataframe.shuffle.method": method}):
        frame = dd.from_pandas(pd.DataFrame({"a": range(9), "b": 1}), 3).shuffle("a")
        graph, keys = dask_internals.optimized_together([frame.a, frame.b + 1])
    assert [len(key) for key in keys] == [3, 3]
    assert len(dask_internals.unordered_shuffles(graph)) == count


def test_address_of():
    box = callback.Box(np.int64(41))
    assert np.ctypeslib.ctypes.c_int64.from_address(numba_internals.address_of(box)).value == 41


def test_compilation_of_and_rename_on_recompiling():
    function = numba.njit(doubled)
    before, name = pickle.dumps(function), numba_internals.compilation_of(function)
    assert (function(4), name.encode() in before) == (8, True)
    assert numba_internals.compilation_of(function) == name
    function.recompile()
    assert name.encode() not in pickle.dumps(function)
    assert numba_internals.compilation_of(function) != name


def doubled(number):
    return 2 * number


def announced():
    compiled, said = numba.njit(doubled), []
    numba_internals.keep_on_disk(compiled, said.append)
    assert compiled(4) == 8
    return said


@pytest.fixture
def cold(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    numba_internals._on_disk.cache_clear()


def test_keep_on_disk(cold):
    assert [len(announced()), len(announced())] == [1, 0]


def test_kernels_are_compiled_if_numbas_cache_has_changed(cold, monkeypatch):
    monkeypatch.setattr("numba.core.caching.FunctionCache", threading.Event)
    assert "cannot be kept" in announced()[0]
