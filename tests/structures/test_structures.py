import bisect
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from phasedask.structures import (
    atomics,
    bucket_sort,
    kd_tree,
    multimap,
    radix_queue,
    range_tree,
    search_index,
    shuffle,
    splitters,
    staircase,
    tas_trees,
    wide_maxima,
    worklist,
)
from phasedask.structures.bits import INT64_MAX
from phasedask.structures.jit import exported
from phasedask.structures.vectors import count_below, mask_at_most

compiled = cache(exported)  # since only kernels can call a helper
int64s = st.integers(-(2**63), 2**63 - 1)
seeds = st.integers(0, 2**32)


@numba.njit
def compare(array, start, value):
    return count_below(array, start, value), mask_at_most(array, start, value)


@given(st.lists(int64s | st.integers(0, 3), min_size=20, max_size=20), st.integers(0, 4), st.data())
def test_vector_comparisons(items, start, data):
    value, lanes = data.draw(st.sampled_from(items)), items[start : start + 16]
    mask = sum(1 << lane for lane, item in enumerate(lanes) if item <= value)
    assert compare(np.array(items), start, value) == (sum(item < value for item in lanes), mask)


@numba.njit(nogil=True)
def contend(cells, steps):
    for _ in range(steps):
        ticket = atomics.fetch_add(cells, 0, 1)
        atomics.fetch_min(cells, 1, -ticket)
        atomics.fetch_max(cells, 2, ticket)
        atomics.lock(cells, 3)
        cells[4] += 1
        atomics.unlock(cells, 3)


def test_atomics_lose_no_update():
    cells = np.zeros(5, np.int64)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(contend, [cells] * 8, [200_000] * 8))
    assert cells.tolist() == [1_600_000, -1_599_999, 1_599_999, 0, 1_600_000]


@given(st.sampled_from([1, 15, 16, 17, 255, 256, 257, 4096, 4097]), seeds)
def test_search_index(size, seed):
    rng = np.random.default_rng(seed)
    array = np.full(size + search_index.PADDING, INT64_MAX)
    array[:size] = np.sort(rng.integers(0, 4 * size, size))
    index = compiled(search_index.build)(array, search_index.room_for_levels(size), size)
    for position in rng.integers(1, max(size, 2), 40) % size:
        compiled(search_index.lower)(index, position, array[position - 1] if position else -1)
    probes, found = rng.integers(-1, 4 * size + 2, 50), np.empty(50, np.int64)
    compiled(search_index.search_all)(index, probes, found, 0, 50)
    assert found.tolist() == [bisect.bisect_left(array, probe) for probe in probes]


@given(seeds, st.sampled_from([0.0, 0.0, 0.3]), st.sampled_from([1, 5, 64]))
def test_radix_queue_hands_out_each_entry_once_and_the_least_first(seed, width, wanted):
    rng = np.random.default_rng(seed)
    lanes, held, serial = radix_queue.new_queues(1, 0), {}, 0
    batch = np.empty(2 * (wanted + radix_queue.CHUNK_ENTRIES), np.int64)

    def key(distance):
        return distance // width if width else distance

    for _ in range(30):
        # Clusters within clusters make one split fill buckets on many levels.
        count = rng.choice([0, 1, 3, 900])
        fresh = rng.choice([0, 1, 5.5]) + rng.random(count) * 2.0 ** rng.integers(-50, 1, count)
        entries = np.stack([fresh.view(np.int64), serial + np.arange(count)], 1).ravel()
        added = compiled(radix_queue.push)(radix_queue.Queue(lanes[0], width), entries, count)
        held.update(enumerate(fresh[:added], serial))
        serial += count
        queue = radix_queue.Queue(lanes[0], width)
        taken, _ = compiled(radix_queue.take)(queue, radix_queue.EMPTY, wanted, batch)
        if taken == radix_queue.FULL:
            lanes = radix_queue.enlarged(lanes, 0)
        elif held:
            least = key(min(held.values()))
            distances = [held.pop(vertex) for vertex in batch[1 : 2 * taken : 2]]
            assert distances == batch[: 2 * taken : 2].view(np.float64).tolist()
            assert key(min(distances)) == least
            assert wanted > 1 or key(max(distances)) == least
        compiled(radix_queue.publish)(lanes[0])
        assert lanes[0, radix_queue.SIZE] == len(held)
        assert (lanes[0, radix_queue.FRONT] == radix_queue.EMPTY) == (not held)


def test_radix_queue_asks_for_room_before_a_split_that_fills_every_level():
    keys = [slot << (6 * level) for level in range(8) for slot in range(1, 64)]
    entries = np.array([[(1 << 60) + key, 0] for key in [0, *keys]]).ravel()
    queue = radix_queue.Queue(radix_queue.new_queues(1, 0)[0], 0.0)
    assert compiled(radix_queue.push)(queue, entries, len(entries) // 2) == len(entries) // 2
    assert compiled(radix_queue.take)(queue, radix_queue.EMPTY, 1, entries)[0] == radix_queue.FULL


@given(st.sampled_from([1, 63, 64, 65, 128, 129, 200, 700]), st.floats(0, 1), seeds)
def test_range_tree(count, finished_share, seed):
    rng = np.random.default_rng(seed)
    by_height = rng.permutation(count)
    tree, heights = range_tree.new_range_tree(by_height, counting=True), np.argsort(by_height)
    values = np.where(rng.random(count) < finished_share, rng.integers(1, 999, count), 0)
    for x in rng.permutation(np.flatnonzero(values)):
        compiled(range_tree.set_value)(tree, x, values[x])
        compiled(range_tree.finish)(tree, x)
    for x in rng.integers(0, count, 4):
        below = np.flatnonzero(heights[:x] < heights[x])
        blockers = below[values[below] == 0].tolist()
        assert compiled(range_tree.best_before)(tree, x) == values[below].max(initial=0)
        assert compiled(range_tree.rightmost_blocker)(tree, x) == max(
            blockers, default=range_tree.NONE
        )
        chosen = range(compiled(range_tree.count_blockers)(tree, x))
        assert sorted(compiled(range_tree.select_blocker)(tree, x, k) for k in chosen) == blockers


@given(st.lists(st.integers(0, 5), max_size=30))
def test_multimap(pivots):
    waiting, woken = multimap.new_multimap(6, len(pivots)), np.empty(len(pivots), np.int32)
    for waiter, pivot in enumerate(pivots):
        compiled(multimap.insert)(waiting, pivot, waiter)
    for pivot in range(6):
        count = compiled(multimap.drain)(waiting, pivot, woken, 0)
        assert sorted(woken[:count]) == [i for i, awaited in enumerate(pivots) if awaited == pivot]
        assert compiled(multimap.drain)(waiting, pivot, woken, 0) == 0


def key_table(seed, keys, count):
    """Keys that are wide, narrow, or in tight clusters far apart."""
    rng = np.random.default_rng(seed)
    spans = rng.choice([1, 3, 1000, 2**40], (keys, 2))
    far = [
        rng.choice(rng.integers(-(2**63), 2**63 - 2**40, span % 999), count) for span, _ in spans
    ]
    return np.array(far) + rng.integers(0, spans[:, 1:], (keys, count))


@given(seeds, st.integers(1, 3), st.sampled_from([0, 1, 2, 50, 3000]), st.integers(0, 3))
def test_bucket_sort(seed, keys, count, first):
    table = key_table(seed, keys, first + count + 2)
    expected = np.lexsort(table[::-1, first : first + count])
    assert np.array_equal(bucket_sort.stable_order(table, first, first + count), expected)


@given(seeds, st.integers(1, 3), st.integers(1, 600), st.sampled_from([1, 2, 16, 17, 18, 300]))
def test_splitters_cut_their_own_sample_evenly(seed, keys, count, buckets):
    table = key_table(seed, keys, count)
    chosen = splitters.from_sample(np.vstack([table, 9 + np.arange(count)]), buckets)
    found, sizes = splitters.buckets_of(chosen, table, 9)
    assert sizes.tolist() == np.bincount(found, minlength=chosen.size + 1).tolist()
    assert (np.diff(found[np.lexsort(table[::-1])]) >= 0).all()
    assert np.ptp(np.bincount(found, minlength=buckets)) <= 1


@given(st.sampled_from([1, 2, 16, 17, 256, 257, 5000]), seeds)
def test_wide_maxima(size, seed):
    rng, tree, plain = np.random.default_rng(seed), wide_maxima.new_wide_maxima(size), [0] * size
    for position, probe, value in rng.integers(0, [size, size, 2**62], (30, 3)).tolist():
        compiled(wide_maxima.raise_to)(tree, position, value)
        plain[position] = max(plain[position], value)
        assert compiled(wide_maxima.max_before)(tree, probe) == max(plain[:probe], default=0)


points = st.lists(st.tuples(st.integers(0, 9), st.integers(0, 20)), max_size=12).map(sorted)


@given(points, points, st.booleans())
def test_staircase(older, newer, strict):
    stairs, found = staircase.FLAT, np.zeros(11, np.int64)
    for some in (older, newer):
        stairs = staircase.with_points(stairs, *np.array(some, int).reshape(-1, 2).T.copy())
    staircase.raise_to(stairs, np.arange(11), found, strict=strict)
    below = [[total for key, total in older + newer if key + strict <= k] for k in range(11)]
    assert found.tolist() == [max(totals, default=0) for totals in below]
    assert (np.diff(stairs.totals) > 0).all()


@given(st.sampled_from([1, 32, 33, 65, 1000]), seeds)
def test_kd_tree(count, seed):
    rng = np.random.default_rng(seed)
    table = rng.integers(0, 30, (4, count), np.int32) + rng.integers(0, 30, count, np.int32)
    (tree, slots), plain = kd_tree.new_kd_tree(table), rng.integers(0, 99, count)
    values = kd_tree.new_values(tree, slots, plain)
    for raised, cleared, asked in rng.integers(0, count, (25, 3)):
        plain[raised] += 50
        compiled(kd_tree.raise_to)(tree, values, slots[raised], plain[raised])
        plain[cleared] = 0
        compiled(kd_tree.clear)(tree, values, slots[cleared])
        below = (table < table[:, [asked]]).all(axis=0)
        assert compiled(kd_tree.best_below)(tree, values, table, asked, 5) == plain[below].max(
            initial=5
        )


@given(st.lists(st.integers(0, 70), max_size=4), st.randoms())
def test_only_the_last_leaf_of_a_tas_tree_wakes_it(sizes, random):
    trees, left, tests = tas_trees.new_tas_trees(np.array(sizes, int)), list(sizes), 0
    leaves = [(waiter, leaf) for waiter, size in enumerate(sizes) for leaf in range(size)]
    for waiter, leaf in random.sample(leaves, len(leaves)):
        is_last, taken = compiled(tas_trees.climb)(trees, waiter, leaf)
        left[waiter], tests = left[waiter] - 1, tests + taken
        assert is_last == (left[waiter] == 0)
    assert tests == sum(2 * (size - 1) for size in sizes if size)


@numba.njit(nogil=True)
def visit_heap(buffer, children, visits):
    buffer.counts[worklist.STOP_AT] = len(visits) + 1
    while worklist.next_batch(buffer):
        for node in worklist.batch_of(buffer):
            atomics.fetch_add(visits, node, 1)
            for child in range(children * node + 1, min(children * (node + 1) + 1, len(visits))):
                worklist.wake(buffer, child)


@pytest.mark.parametrize("children", [1, 2, 1000])
def test_threads_take_each_listed_object_once(children):
    work, visits = worklist.new_worklist(300_000, fused=True), np.zeros(300_000, np.int32)
    worklist.add_between_rounds(work, np.array([0]))
    worklist.add_between_rounds(work, np.array([0]))
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda _: visit_heap(worklist.new_buffer(work), children, visits), range(8)))
    assert (visits == 1).all()


def shuffled(count, seed):
    places = np.arange(count, dtype=np.int32)
    shuffle.shuffle_places(places, count, seed)
    return places


@given(st.integers(0, 70) | st.sampled_from([4095, 4096, 4097, 9000]), st.integers(0, 2**63 - 1))
def test_shuffle_is_a_permutation(count, seed):
    assert np.array_equal(np.sort(shuffled(count, seed)), np.arange(count))


def test_shuffle_favours_no_order():
    counts = Counter(tuple(shuffled(4, seed)) for seed in range(12_000))
    assert len(counts) == 24
    assert chisquare(list(counts.values())).pvalue > 0.001
    places = shuffled(1 << 20, 0)
    assert np.mean(places[1:] > places[:-1]) == pytest.approx(0.5, abs=0.002)
