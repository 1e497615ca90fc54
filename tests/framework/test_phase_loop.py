"""The compiled phase loop, under any timing of its threads."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phasedask.engine.step import Task
from phasedask.framework.phases import work_in_order
from phasedask.structures import phase_loop as loop
from phasedask.structures.jit import inline, kernel


def on_threads(claims, do_some, threads, running=None, cancelled=None, **options):
    """Of the round's `threads` tasks, only so many are `running` at once."""
    tasks = [Task(number, threads, cancelled or threading.Event()) for number in range(threads)]
    with ThreadPoolExecutor(running or threads) as pool:
        return list(pool.map(lambda task: work_in_order(claims, task, do_some, **options), tasks))


def never(task):
    return False


def phases(first, threads, least, most):
    claims = loop.new_claims(first, threads, is_open=True)
    claims[loop.LEAST], claims[loop.MOST] = least, most
    return claims


@kernel
def follow(sources, values, size, hand):
    while loop.claim(hand, size):
        first, end = loop.held(hand)
        for i in range(first, end):
            loop.wait_for_earlier(hand, min(sources[i] + 1, first))
            values[i] = 3 * values[sources[i]] % 1009 + i


@given(st.integers(1, 3000), st.integers(1, 40), st.integers(1, 5), st.integers(1, 5), st.randoms())
def test_a_piece_may_wait_for_anything_earlier(count, size, threads, running, random):
    sources = np.array([max(i - random.choice([1, 7, 300]), 0) for i in range(count)])
    values, expected = np.zeros(count, int), [0] * count
    for i, source in enumerate(sources):
        expected[i] = 3 * expected[source] % 1009 + i
    claims, do_some = loop.new_claims(count, threads), partial(follow, sources, values, size)
    assert sum(on_threads(claims, do_some, threads, running, is_due=never, effort=1)) == count
    assert values.tolist() == expected


@inline
def mark(state, first, end):
    _, phase, marks, _ = state
    for i in range(first, end):
        marks[i] += 1 + phase[0]
    return end - first


@inline
def add_up(state):
    sizes, phase, marks, totals = state
    for i in range(len(marks)):
        totals[phase[0]], marks[i] = totals[phase[0]] + marks[i], 0
    phase[0] += 1
    return sizes[phase[0]]


@kernel
def mark_phases(state, hand):
    return loop.run_phases(mark, add_up, state, hand)


@given(
    st.lists(st.integers(1, 60), min_size=1, max_size=200),
    st.integers(1, 9),
    st.integers(1, 30),
    st.integers(1, 5),
    st.integers(1, 5),
)
def test_each_phase_is_done_whole_before_the_next(sizes, least, most, threads, running):
    totals = np.zeros(len(sizes), int)
    state = np.array([*sizes, 0]), np.zeros(1, int), np.zeros(60, int), totals
    claims, do_some = phases(sizes[0], threads, least, most), partial(mark_phases, state)
    assert sum(on_threads(claims, do_some, threads, running, is_due=never, effort=1)) == sum(sizes)
    assert totals.tolist() == [size * phase for phase, size in enumerate(sizes, 1)]


def test_thin_phases_use_every_thread():
    meeting, sizes = threading.Barrier(3, timeout=60), [3] * 20 + [0]

    def process(_, first, end):
        meeting.wait()
        return end - first

    do_some = partial(loop.run_phases, process, lambda _: sizes.pop(0), None)
    assert on_threads(phases(3, 3, 1, 9), do_some, 3, is_due=never) == [21] * 3


def test_a_round_that_is_due_ends_between_two_phases():
    done = []
    do_some = partial(loop.run_phases, lambda _, a, b: done.append(b - a) or 0, lambda _: 10, None)
    on_threads(phases(10, 2, 1, 3), do_some, 2, is_due=lambda task: True, effort=1)
    assert sum(done) in range(10, 10**6, 10)


def test_a_failure_leaves_no_thread_waiting():
    outcomes, meeting = [], threading.Barrier(3, timeout=60)

    def do_some(hand):
        assert loop.claim_one(hand)
        meeting.wait()
        if (position := loop.held(hand)[0]) == 0:
            raise KeyError("first")
        outcomes.append(loop.wait_for_earlier(hand, position))

    claims = loop.new_claims(1000, 3)
    with pytest.raises(KeyError, match="first"):
        on_threads(claims, do_some, 3)
    assert (outcomes, claims[loop.CLAIMED]) == ([False, False], 3)


def test_phases_without_end_are_cancelled():
    cancelled, opened = threading.Event(), []

    def advance(_):
        opened.append(1)
        if len(opened) == 50:
            cancelled.set()
        return 1

    do_some = partial(loop.run_phases, lambda *_: 1, advance, None)
    done = on_threads(phases(1, 3, 5, 9), do_some, 3, cancelled=cancelled, is_due=never, effort=1)
    assert 50 <= sum(done) < 1000


def test_a_thread_that_only_waits_gives_way_for_longer_each_time(monkeypatch):
    rests = []
    clock = SimpleNamespace(monotonic=time.monotonic, sleep=rests.append)
    monkeypatch.setattr("phasedask.framework.phases.time", clock)

    def do_some(hand):
        assert loop.claim_one(hand)
        hand.tally[loop.NAPS] = 10**9 * (loop.held(hand)[0] < 4)

    on_threads(loop.new_claims(9, 1), do_some, 1, is_due=never)
    assert len(rests) == 4
    assert rests[0] < rests[1] < rests[2] <= rests[3]
