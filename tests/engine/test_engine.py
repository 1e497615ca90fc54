import sys
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
from dask.callbacks import Callback
from distributed import Client
from ring import Mishap, Pass, Ring, RingShard, eventually, tasks_on

import phasedask as ph
from phasedask.engine import shards
from phasedask.engine.collections.remote import Parcel
from phasedask.engine.place import ThisProcess
from phasedask.engine.plan import Resources, make_plan
from phasedask.engine.program import Size
from phasedask.engine.runner import execute


@pytest.fixture(params=["threads", "cluster"])
def three_shards(request):
    client = request.getfixturevalue("client") if request.param == "cluster" else None
    return ph.Runner(client, shards=3, threads=2)


def test_messages_travel_and_hooks_run_in_order(three_shards):
    ring = Ring(rounds=2)
    assert execute(ring, three_shards) == [1, 2, 0]
    assert all(c == ["prepare", "process", "process", "send", "reconcile"] * 2 for c in ring.calls)


def test_the_trace_is_the_tasks_that_ran(three_shards):
    execute(ring := Ring(rounds=2), three_shards)
    trace, tasks = ring.trace, ring.trace.to_pandas()
    assert [round_.name for round_ in trace.rounds] == ["load", "Pass", "Pass", "collect"]
    kinds = tasks.kind.value_counts().to_dict()
    assert kinds == {"load": 3, "process": 12, "reconcile": 6, "collect": 3}
    assert tasks.bytes_sent.sum() == 2 * 3 * 800
    assert {to for task in trace.rounds[1].tasks if task.shard == 2 for to in task.messages} == {0}
    assert (tasks.objects.sum(), trace.counters, trace.restarts) == (12, {"shares": 60}, 0)
    assert len(trace.workers) == (2 if three_shards.client else 1)


@pytest.mark.parametrize("count", [2, 8])
def test_a_rounds_graph_is_linear_in_shards_and_holds_no_earlier_round(count):
    sizes = []

    def measure(graph):
        sizes.append((len(graph), sum(len(task.dependencies) for task in graph.values())))

    with Callback(start=measure):
        execute(Ring(rounds=30), ph.Runner(shards=count, threads=2))
    assert sizes[1:-1] == [(3 * count + 1, 3 * count)] * 30


def test_the_scheduler_forgets_finished_rounds(client):
    known = []
    ring = Ring(rounds=40, after_round=lambda run: known.append(tasks_on(client)))
    execute(ring, ph.Runner(client, shards=2, threads=1))
    assert min(known[-10:]) <= 5 + 4  # one round, and on each worker a load and a hold
    assert eventually(lambda: tasks_on(client) == 0)


@pytest.mark.parametrize("moment", ["load", "process", "send", "reconcile", "collect"])
def test_a_programs_error_arrives_as_it_is(three_shards, moment):
    with pytest.raises(ZeroDivisionError) as kept:
        execute(Ring(mishap=Mishap(moment, "raise")), three_shards)
    if three_shards.client:
        assert eventually(lambda: tasks_on(three_shards.client) == 0)
    assert kept.value.args == (moment,)


def test_ctrl_c_ends_a_run_and_frees_its_shards(three_shards, ctrl_c_after):
    def interrupt_soon(run):
        if len(run.trace.rounds) == 2:
            ctrl_c_after(0.1)

    with pytest.raises(KeyboardInterrupt):
        execute(Ring(rounds=10**6, busy=True, after_round=interrupt_soon), three_shards)
    if three_shards.client:
        assert eventually(lambda: tasks_on(three_shards.client) == 0)
    assert execute(Ring(), three_shards) == [1, 2, 0]


def test_runs_can_share_a_place(three_shards):
    with ThreadPoolExecutor(4) as pool:
        answers = pool.map(lambda rounds: execute(Ring(rounds), three_shards)[0], range(8))
    assert list(answers) == [-rounds % 3 for rounds in range(8)]


class TestTickets:
    @pytest.fixture
    def ticket(self, request):
        post = ThisProcess().begin(
            "", "", make_plan(Size(1, 1, 1), Resources(1, 1, 1, 1), 1, 1, True), []
        )
        ticket = shards.Ticket(request.node.name, 0, 0, post, [0], watched=False)
        shards.load(ticket, (RingShard, Parcel((0, 1, Mishap()))))
        yield ticket
        shards.close(ticket.run)

    @pytest.mark.parametrize("late_round", [1, 2])
    def test_a_repeated_or_late_task_ends_the_attempt(self, ticket, late_round):
        shards.process(ticket._replace(round=2), Pass(), 0, 2)
        with pytest.raises(shards.ShardLost):
            shards.process(ticket._replace(round=late_round), Pass(), 0, 2)

    def test_a_load_after_its_run_closed_leaves_nothing(self, ticket):
        shards.close(ticket.run)
        with pytest.raises(shards.ShardLost):
            shards.load(ticket, (RingShard, Parcel((0, 1, Mishap()))))
        assert shards.held() == 0


@pytest.mark.parametrize(
    ("size", "asked", "expected"),
    [
        (Size(100, 0.001, 10**3), None, 1),
        (Size(10**8, 5, 10**3), None, 4),
        (Size(10**9, 100, 10**3), None, 8),
        (Size(100, 0.001, 28 * 10**8), None, 3),
        (Size(100, 0.001, 10**3), 20, 20),
        (Size(2, 0.001, 10**3), 20, 2),
        (Size(0, 0, 0), 20, 1),
        (Size(10**8, 1.5, 10**3, crossing_bytes=5 * 10**9), None, 6),
        (Size(10**8, 1.5, 10**3, crossing_bytes=10**10), None, 1),
        (Size(10**8, 100, 10**3, shards=3), None, 3),
        (Size(10**9, 100, 10**3, crossing_seconds=600), None, 8),
        (Size(10**9, 100, 10**3, crossing_seconds=800), None, 1),
    ],
)
def test_the_plan_uses_the_shards_that_the_input_pays_for(size, asked, expected):
    plan = make_plan(size, Resources(8, 4, 10**9, 0.025), asked, None, True)
    assert plan.shards == expected


def test_a_small_input_is_one_task():
    trace = ph.lis(range(100), runner=ph.Runner(threads=8)).trace
    assert trace.to_pandas().kind.tolist() == ["load", "process", "reconcile", *["collect"] * 3]


def test_the_active_client_is_the_default(client):
    def worker():
        return ph.lis([1, 2], runner=ph.Runner(shards=1)).trace.workers[0]

    with Client(client.scheduler.address):
        assert worker().startswith("tcp://")
        with dask.config.set(scheduler="threads"):
            assert worker() == "local"
    assert worker() == "local"


def test_a_call_inside_a_task_runs_on_that_workers_threads(client):
    assert client.submit(lambda: ph.lis([1, 2]).trace.workers).result() == ["local"]


@pytest.mark.parametrize(
    ("progress", "terminal", "long", "shown"),
    [
        (True, False, False, True),
        (False, True, True, False),
        (None, True, True, True),
        (None, False, True, False),
    ],
)
def test_when_a_progress_bar_shows(capsys, monkeypatch, progress, terminal, long, shown):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    execute(Ring(rounds=3, busy=long), ph.Runner(threads=1, progress=progress))
    out, err = capsys.readouterr()
    assert (out, "ring:" in err) == ("", shown)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("shards", 0),
        ("shards", 2.5),
        ("threads", True),
        ("retries", -1),
        ("fuse", "no"),
        ("progress", 1),
        ("client", "localhost:8786"),
    ],
)
def test_bad_runner_options(name, value):
    with pytest.raises(ph.InputError, match=name):
        ph.Runner(**{name: value})
