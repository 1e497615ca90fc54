"""`ph.delayed` against plain calls, alone and mixed with Dask's collections."""

import copy
import dataclasses
import operator
import os
import pickle
import tracemalloc
from collections import namedtuple

import dask
import dask.array as da
import dask.bag as db
import dask.dataframe as dd
import numpy as np
import pytest
from dask.graph_manipulation import clone
from distributed import get_worker
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import runners

import phasedask as ph

Pair = namedtuple("Pair", ["left", "right"])


@dataclasses.dataclass
class Record:
    value: object


def spelt(*inputs, **named):
    """Any change of the inputs, of their order or of their nesting shows."""
    return sum(place * ord(letter) for place, letter in enumerate(repr((inputs, named)))) % 9973


# Each makes a value of two earlier ones, with a `delayed` or with one that does nothing.
STEPS = {
    "plain": lambda delayed, a, b: delayed(spelt)(1, a, "text", b, None),
    "named": lambda delayed, a, b: delayed(spelt)(a, one=b, two=[2], three=(a,)),
    "nested": lambda delayed, a, b: delayed(spelt)([a, (b, {"k": [a]}), []], {a}, (len, "abc")),
    "records": lambda delayed, a, b: delayed(spelt)(Pair(a, 0), Record([b]), slice(a, None, b)),
    "keys": lambda delayed, a, b: delayed(spelt)({a: 1}),
    "pure": lambda delayed, a, b: delayed(spelt, pure=True)([a, b]),
    "operators": lambda delayed, a, b: (7 - a * b + abs(-b)) % 1009,
    "method": lambda delayed, a, b: delayed(str)(a).zfill(9).count("0") + b.real,
    "container": lambda delayed, a, b: delayed([a, b, 3])[1] + delayed(5),
    "several": lambda delayed, a, b: operator.sub(*delayed(divmod, nout=2)(a, 7)) * b % 1009,
    "made": lambda delayed, a, b: delayed(lambda: spelt)()(a, last=b),
}
programs = st.lists(
    st.tuples(
        st.sampled_from(sorted(STEPS)), st.integers(0, 99), st.integers(0, 99), st.booleans()
    ),
    max_size=12,
)


def built(program, ours, theirs):
    values = [ours(abs)(-3)]
    for step, first, second, is_ours in program:
        earlier = values[first % len(values)], values[second % len(values)]
        values.append(STEPS[step](ours if is_ours else theirs, *earlier))
    return values


def at_once(value, **_):
    return value


@given(programs, runners)
def test_values_are_those_of_plain_calls(program, runner):
    expected, ours = built(program, at_once, at_once), built(program, ph.delayed, ph.delayed)
    assert ph.compute(ours, runner=runner) == (expected,)
    assert ours[-1].compute(runner=runner) == ours[-1].compute(scheduler="sync") == expected[-1]
    ours[-1].dask.validate()


@given(programs, runners)
def test_they_mix_with_dasks_own(program, runner):
    program = [step for step in program if step[0] != "pure" or step[3]]  # Dask's may collide
    expected, mixed = built(program, at_once, at_once), built(program, ph.delayed, dask.delayed)
    assert ph.compute(*mixed, runner=runner) == dask.compute(*mixed) == tuple(expected)
    assert pickle.loads(pickle.dumps(ph.delayed(abs)(0) + mixed[0])).compute() == 3


@settings(max_examples=settings().max_examples // 6)
@given(programs)
def test_both_schedulers_run_them_on_a_cluster(shared_client, program):
    program = [step for step in program if step[0] != "pure"]  # whose keys the cluster may know
    expected, ours = built(program, at_once, at_once), built(program, ph.delayed, ph.delayed)
    assert ph.compute(ours, runner=ph.Runner(shared_client)) == (expected,)
    assert shared_client.compute(ours[-1]).result() == expected[-1]


def chain(length, delayed=ph.delayed):
    value = delayed(int)()
    for _ in range(length):
        value = delayed(operator.add)(value, 1)
    return value


@pytest.mark.parametrize(
    "make",
    [
        lambda: chain(5000),
        lambda: chain(500, dask.delayed),
        lambda: da.ones((100, 100), chunks=1) + 1,
    ],
    ids=["ours", "Dask's", "an array"],
)
def test_a_call_copies_nothing_of_the_graph_behind_it(make):
    behind = make()
    ph.delayed(spelt)(behind)
    tracemalloc.start()
    try:
        kept = ph.delayed(spelt)(behind, [behind], named=behind).real + 1
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert dask.is_dask_collection(kept)
    assert peak < 15_000


def test_a_long_chain_needs_no_recursion():
    value = chain(20_000)
    for _ in range(3000):
        value = value.real
    assert value.compute() == 20_000
    assert len(copy.deepcopy(chain(3000)).dask) == 3001
    assert len(pickle.loads(pickle.dumps(value)).dask) == 23_001


def test_the_graph_needs_nothing_of_ours_to_run():
    value = ph.delayed(dict)(a=[chain(3), {1: (chain(1),)}], b=da.ones(2), c=ph.delayed(4))
    assert b"phasedask" not in pickle.dumps(value.dask)


def test_collections_go_in_and_come_out():
    array, frame = da.arange(6, chunks=2), dd.from_dict({"k": [1, 2, 1, 2]}, npartitions=2)
    given = [
        array,
        db.range(3, npartitions=2),
        frame.shuffle("k", shuffle_method="tasks"),
        array + 1,
    ]
    sizes = ph.delayed(lambda values, total: [*map(len, values), total])(given, frame.k.sum())
    assert sizes.compute() == [6, 3, 4, 6, 6]
    made = da.from_delayed(ph.delayed(np.array)(sizes), (5,), int)
    rows = dd.from_delayed([ph.delayed(frame)[:size] for size in (1, 3)], frame._meta)
    assert len(rows) == 4
    assert dask.compute(made.sum(), ph.delayed(array).sum()) == (25, 15)
    assert dask.compute(ph.delayed(array).sum(), made.sum()) == (15, 25)


def test_arrays_of_one_call_share_what_they_need():
    drawn = da.from_delayed(ph.delayed(lambda: np.frombuffer(os.urandom(8), int))(), (1,), int)
    assert ph.delayed(np.array_equal)(drawn + 0, drawn * 1).compute()


def test_an_array_is_taken_as_it_was_at_the_call():
    array = da.zeros(4, chunks=2)
    total = ph.delayed(sum)(array)
    array[0] = 5
    assert total.compute() == 0


def test_iterators_are_read_once_and_whole():
    assert ph.delayed(spelt)(iter([1]), [iter((2,))]).compute() == spelt([1], [(2,)])
    assert ph.delayed(iter([1, 2])).compute() == [1, 2]
    assert ph.delayed(iter([chain(1), 2])).compute() == [1, 2]


def test_only_equal_pure_calls_share_a_key():
    a, b = chain(1), chain(2)

    def calls():
        call = ph.delayed(spelt, pure=True)
        found = [call(own) for own in (1, True, 1.0, "1", a, a.key, [a.key], [a, b], [b, a])]
        found += [ph.delayed(iter(own), pure=True) for own in ([a], [b])]
        return [*found, call(x=1), call(y=1), a + b, b + a, a - 1, 1 - a, a.add(b, pure=True)]

    keys = [call.key for call in calls()]
    assert len(set(keys)) == len(keys)
    assert keys == [call.key for call in calls()]
    with dask.config.set(delayed_pure=True):
        assert ph.delayed(abs)(1).key == ph.delayed(abs)(1).key
    assert ph.delayed(abs)(1).key != ph.delayed(abs)(1).key


def test_it_decorates_with_or_without_arguments():
    @ph.delayed(nout=2)
    def halves(number):
        """Both of them."""
        return number // 2, number - number // 2

    assert ph.compute(*halves(5)) == (2, 3)
    assert (halves.__name__, halves.__doc__) == ("halves", "Both of them.")
    with pytest.raises(ValueError, match="nout"):
        ph.delayed(abs, nout=-1)


def test_an_error_names_its_call():
    with pytest.raises(ZeroDivisionError, match="'third'"):
        (ph.delayed(operator.truediv)(chain(2), 0, dask_key_name="third") + 1).compute()


def test_compute_keeps_the_nesting_and_makes_no_layers(monkeypatch):
    one, two = chain(1), chain(2)
    monkeypatch.setattr("phasedask.scheduler.building.nodes.MaterializedLayer", None)
    assert ph.compute({"a": [one, None], two: (two,)}, 3) == ({"a": [1, None], 2: (2,)}, 3)
    assert two.compute() == 2


def test_blocks_are_the_default_with_a_client_too_unless_a_scheduler_is_named(client):
    where = ph.delayed(os.getpid)()
    with ph.traces() as traces:
        assert where.compute() == os.getpid()
        with client.as_current():
            assert where.compute() != os.getpid()
        with dask.config.set(scheduler="sync"):
            assert where.compute() == os.getpid()
        assert where.compute(scheduler=client) != os.getpid()
    assert len(traces) == 2


def test_annotations_are_those_of_the_call_and_not_of_a_later_time(client):
    homes, calls = sorted(client.nthreads()), []
    for home in homes:
        with dask.annotate(workers=[home]):
            calls.append([ph.delayed(lambda: get_worker().address)() for _ in range(40)])
    whole = ph.delayed(list)(calls)
    with dask.annotate(retries=1):
        assert whole.dask.layers[whole.key].annotations is None
    for found in whole.compute(runner=ph.Runner(client)), whole.compute(scheduler=client):
        assert [set(own) for own in found] == [{home} for home in homes]


def test_persisted_and_cloned_values_stay_ours(client):
    drawn = ph.delayed(os.urandom)(8)
    for kept in drawn.persist(), client.persist(drawn):
        assert type(kept) is type(drawn)
        assert ph.delayed(operator.eq)(kept, kept.compute()).compute()
    assert not (clone(drawn) == drawn).compute()
    assert (
        ph.delayed(client.submit(abs, -2)) + ph.delayed(sum)([client.scatter(3)])
    ).compute() == 5
