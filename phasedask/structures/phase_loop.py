"""The compiled phase loop: threads claim work in order, and wait for what is earlier.

    positions   ... finished ... | thread 1 |  done  | thread 0 | ... not claimed ...
                             FINISHED                        CLAIMED                END

A thread holds one piece of the order at a time, and its next claim says that the piece is finished.
So the earliest unfinished piece is always in the hands of a running thread, and any piece may wait
for anything earlier, whether or not Dask runs all of a round's tasks at once.

    while claim(hand, most):
        first, end = held(hand)
        ...                             # what needs nothing that is still in other hands
        wait_for_earlier(hand, first)
        ...                             # the rest

Where a phase is found only once the one before has finished, the order grows. The thread that
finishes last then holds an empty piece, which is its turn to open the next. See `run_phases`.

`framework.phases` calls such a kernel again and again with a budget. Between two calls a thread
holds nothing, so that is where it is cancelled, or gives way to others.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from phasedask.structures.atomics import SPINS, back_off, load, lock, store, unlock
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.jit import Array, inline, kernel, outline
from phasedask.structures.search_index import aligned, lower_bound

# The cells of the `claims`, which threads share. From `_HELD` on: where their pieces begin.
_LOCK, CLAIMED, END, FINISHED, _PHASE, IS_OPEN, _HELD = range(8, 15)
# These seldom change, and lie in another cache line. LEAST and MOST bound a share of a phase.
HAS_FAILED, IS_LAST_PHASE, LEAST, MOST = range(4)
# The cells of `Hand.tally`. The last three start anew with each call of the kernel.
_FIRST, _END, BUDGET, TAKEN, NAPS = range(5)
# After so many naps the kernel returns: with pieces in hand, or in one wait for work.
_MOST_NAPS, _IDLE_NAPS = 16, 256
_SHARE = 0  # in place of a piece's size


class Hand(NamedTuple):
    """One thread's place on the loop."""

    claims: Array
    tally: Array
    thread: int
    threads: int  # of this round


def new_claims(count: int, threads: int, *, is_open: bool = False) -> Array:
    """For an order of `count` positions. If it `is_open`, those are its first phase."""
    claims = aligned(_HELD + threads)
    claims[:_HELD], claims[_HELD:] = 0, INT64_MAX
    claims[END], claims[IS_OPEN] = count, is_open
    return claims


def new_hand(claims: Array, thread: int, threads: int) -> Hand:
    return Hand(claims, np.zeros(16, np.int64), thread, threads)


@outline
def claim(hand: Hand, most: int) -> bool:
    """Finish the piece that is held, and take the next. False if the kernel has to return."""
    claims, tally = hand.claims, hand.tally
    while True:
        may_take = tally[BUDGET] > 0 and tally[NAPS] < _MOST_NAPS
        lock(claims, _LOCK)
        _let_go(hand)
        first = claims[CLAIMED]
        is_opening = claims[IS_OPEN] and claims[FINISHED] == claims[END]
        size = min(_share(hand) if most == _SHARE else most, claims[END] - first) * may_take
        size = 1 if is_opening else size
        if size and not claims[HAS_FAILED]:
            claims[_HELD + hand.thread], claims[CLAIMED] = first, first + size
            claims[END] += is_opening  # the turn to open takes a position too
            tally[_FIRST] = first - claims[_PHASE]
            unlock(claims, _LOCK)
            tally[_END] = tally[_FIRST] + take(hand, 0 if is_opening else size)
            return True
        unlock(claims, _LOCK)
        if not (may_take and _wait_for_work(hand)):
            return False


@kernel
def claim_one(hand: Hand) -> bool:
    """For pieces that Python does."""
    return claim(hand, 1)


@inline
def held(hand: Hand) -> tuple[int, int]:
    """Where the piece begins and ends, in its phase if the order grows."""
    return hand.tally[_FIRST], hand.tally[_END]


@inline
def take(hand: Hand, objects: int) -> int:
    """Count these as this thread's, and return them."""
    hand.tally[TAKEN] += objects
    spend(hand, objects)
    return objects


@inline
def spend(hand: Hand, effort: int) -> None:
    """Besides one step for each object. A step is about as much as one arc."""
    hand.tally[BUDGET] -= effort


@inline
def upcoming(hand: Hand) -> int:
    """Where the next piece will begin, unless another thread claims first."""
    return load(hand.claims, CLAIMED)


@inline
def finished(hand: Hand) -> int:
    """All positions before this one are."""
    return load(hand.claims, FINISHED)


@inline
def finished_in_phase(hand: Hand) -> int:
    """The same, counted as `held` is."""
    return max(finished(hand) - hand.claims[_PHASE], 0)  # the turn to open it may still be held


@inline
def pause(hand: Hand, attempts: int) -> int:
    """One step of waiting for an earlier piece. Returns `attempts + 1`."""
    if attempts >= SPINS:
        hand.tally[NAPS] += 1
    return back_off(attempts)


@inline
def wait_for(hand: Hand, cells: Array, index: int, least: int) -> bool:
    """Until an earlier piece has raised `cells[index]` this far. False if a thread has failed."""
    attempts = 0
    while load(cells, index) < least and not load(hand.claims, HAS_FAILED):
        attempts = pause(hand, attempts)
    return not load(hand.claims, HAS_FAILED)


@kernel
def wait_for_earlier(hand: Hand, position: int) -> bool:
    """Until all before this position is finished. It may not lie past the piece's beginning."""
    return wait_for(hand, hand.claims, FINISHED, position)


@inline
def claim_within_phases(hand: Hand, bounds: Array, least: int, most: int) -> bool:
    """For an order that is cut into phases already: a share of one, or a run of thin ones.

    This also waits until the earlier phases are finished.
    """
    first = upcoming(hand)
    if first == bounds[-1]:
        return claim(hand, 1)  # which only lets go
    start, end = _phase_around(bounds, first)
    if end - start < least:  # and end with a phase, so that the next piece begins with one
        end = max(_phase_around(bounds, min(first + least, bounds[-1] - 1))[0], end)
    else:
        end = min(first + max(-((start - end) // hand.threads), least), end)
    if not claim(hand, max(min(end - first, most, hand.tally[BUDGET]), 1)):
        return False
    first, end = held(hand)
    return wait_for_earlier(hand, min(first, _phase_around(bounds, end - 1)[0]))


@inline
def _phase_around(bounds: Array, position: int) -> tuple[int, int]:
    phase = lower_bound(bounds, 1, len(bounds) - 1, position + 1)
    return bounds[phase - 1], bounds[phase]


@inline
def run_phases(
    process: Callable[[Any, int, int], int], advance: Callable[[Any], int], state: Any, hand: Hand
) -> int:
    """Algorithm 1 of the paper. Returns the sum of what `process` did on this thread.

    `process(state, first, end)` does a part of the frontier, on any thread. `advance(state)` ends
    the phase while nothing else runs, and returns the size of the next frontier. A phase that is
    too thin to share is done by the thread that has found it, with no claims.

    A kernel that names the two functions stays in the cache. Python may call this too.
    """
    claims, done = hand.claims, 0
    while claim_share(hand):
        first, end = held(hand)
        if first < end:
            done += process(state, first, end)
            continue
        size = advance(state)
        while 0 < size <= claims[MOST] and (size < 2 * claims[LEAST] or hand.threads == 1):
            if claims[IS_LAST_PHASE] or hand.tally[BUDGET] <= 0:
                break
            done += process(state, 0, take(hand, size))
            size = advance(state)
        open_phase(hand, size)
    return done


@kernel
def claim_share(hand: Hand) -> bool:
    """Of the phase that is running, or else of the next."""
    return claim(hand, _SHARE)


@kernel
def open_phase(hand: Hand, size: int) -> None:
    claims = hand.claims
    lock(claims, _LOCK)
    claims[_PHASE], claims[IS_OPEN] = claims[END], size > 0 and not claims[IS_LAST_PHASE]
    claims[END] += size * claims[IS_OPEN]
    unlock(claims, _LOCK)


@inline
def invite(hand: Hand) -> None:
    """Add a position to the phase that is running, unless one is free already."""
    claims = hand.claims
    if load(claims, CLAIMED) == load(claims, END):
        lock(claims, _LOCK)
        claims[END] = claims[CLAIMED] + claims[IS_OPEN]
        unlock(claims, _LOCK)


@kernel
def close(claims: Array) -> None:
    """End the order after the pieces that are held."""
    lock(claims, _LOCK)
    claims[IS_OPEN], claims[END] = 0, claims[CLAIMED]
    unlock(claims, _LOCK)


@inline
def _share(hand: Hand) -> int:
    claims = hand.claims
    even = -((claims[_PHASE] - claims[END]) // hand.threads)
    return min(max(even, claims[LEAST]), claims[MOST])


@inline
def _let_go(hand: Hand) -> None:
    claims = hand.claims
    claims[_HELD + hand.thread], earliest = INT64_MAX, claims[CLAIMED]
    for thread in range(hand.threads):
        earliest = min(earliest, claims[_HELD + thread])
    store(claims, FINISHED, earliest)


@inline
def _wait_for_work(hand: Hand) -> bool:
    claims, attempts = hand.claims, 0
    while load(claims, IS_OPEN) and not load(claims, HAS_FAILED) and attempts < SPINS + _IDLE_NAPS:
        if load(claims, CLAIMED) < load(claims, END):
            return True
        attempts = back_off(attempts)
    return False
