"""The best plain loops that we know, compiled for one core. They check nothing.

They may rely on what a user would know of the input, such as that its weights are small and whole.
"""

from typing import Any

import numba
import numpy as np

compiled = numba.njit(nogil=True, cache=True)
unsigned = np.uint64  # such an index spares numba's test for a negative one
RING = 256  # a power of two, above every weight that counts as small


def packed_order(keys: Any) -> Any:
    """`argsort` for int64, several times as fast: NumPy sorts words of a key and its position.

    Low bits that find no room are made up for by insertion, so few keys may differ in those alone.
    """
    bits, least = len(keys).bit_length(), keys.min()
    cut = max(int(keys.max() - least).bit_length() + bits - 63, 0)
    words = np.empty(len(keys), np.int64)  # NumPy asks for huge pages, as numba does not
    _pack(keys, least, cut, bits, words)
    words.sort()
    if cut:
        _order_ties(words, keys, (1 << bits) - 1)
    words &= (1 << bits) - 1
    return words


@compiled
def _pack(keys: Any, least: int, cut: int, bits: int, words: Any) -> None:
    for position in range(len(keys)):
        words[position] = (keys[position] - least) >> cut << bits | position


@compiled
def _order_ties(words: Any, keys: Any, mask: int) -> None:
    for slot in range(1, len(words)):
        while slot and words[slot] ^ words[slot - 1] <= mask:
            if keys[words[slot - 1] & mask] <= keys[words[slot] & mask]:
                break
            words[slot], words[slot - 1] = words[slot - 1], words[slot]
            slot -= 1


def _places(values: Any) -> Any:
    """In sorted order. Of equal values the later comes first, so that no chain takes two."""
    return _places_from_last(packed_order(values[::-1]))


@compiled
def _places_from_last(order: Any) -> Any:
    places = np.empty(len(order), np.int32)
    for place in range(len(order)):
        places[unsigned(len(order) - 1 - order[place])] = place
    return places


@compiled
def ranks_by_binary_search(values: Any) -> Any:
    """Patience sorting with a branch-free search."""
    tops, ranks = np.empty(len(values) + 1, values.dtype), np.empty(len(values), np.int32)
    piles = 0
    for position, value in enumerate(values):
        pile, span = 0, piles
        while span > 1:
            half = span >> 1
            pile += half * (tops[pile + half - 1] < value)
            span -= half
        pile += span == 1 and tops[pile] < value
        tops[pile], ranks[position] = value, pile + 1
        piles = max(piles, pile + 1)
    return ranks


def ranks_by_fenwick(values: Any) -> Any:
    """The dynamic programme with a tree of maxima, like the paper's sequential baseline."""
    return _ranks_by_fenwick(_places(values))


@compiled
def _ranks_by_fenwick(places: Any) -> Any:
    cells, ranks = np.zeros(len(places) + 1, np.int32), np.empty(len(places), np.int32)
    for position, place in enumerate(places):
        rank, cell = 0, place
        while cell:
            rank, cell = max(rank, cells[cell]), cell & (cell - 1)
        ranks[position], cell = rank + 1, place + 1
        while cell < len(cells) and cells[cell] <= rank:
            cells[cell] = rank + 1
            cell += cell & -cell
    return ranks


def heaviest_subsequence(values: Any, weights: Any) -> Any:
    return _heaviest_by_fenwick(_places(values), weights)


@compiled
def _heaviest_by_fenwick(places: Any, weights: Any) -> Any:
    cells = np.zeros(len(places) + 1, weights.dtype)
    for position, place in enumerate(places):
        total, cell = 0, place
        while cell:
            total, cell = max(total, cells[cell]), cell & (cell - 1)
        total, cell = total + weights[position], place + 1
        while cell < len(cells) and cells[cell] < total:
            cells[cell] = total
            cell += cell & -cell
    return cells.max()


def moles_on_a_line(times: Any, places: Any) -> Any:
    """For keys that never tie in t + x, which spares it a sort by two keys."""
    return ranks_by_binary_search((times - places)[packed_order(times + places)]).max()


def heaviest_schedule(start: Any, end: Any, weights: Any) -> Any:
    return sweep(*prefixes(start, end, weights))


def prefixes(start: Any, end: Any, weights: Any) -> Any:
    """In order of ends: how many activities fit before each, and its weight. All take some time."""
    by_end = packed_order(end)
    return _count_ended(end[by_end], start[by_end]), weights[by_end]


@compiled
def _count_ended(ends: Any, starts: Any) -> Any:
    """`searchsorted` for ends that are spread evenly. A table says where to begin looking."""
    least, shift = ends[0], 0
    while (ends[-1] - least) >> shift >= len(ends):
        shift += 1
    firsts, counts = np.zeros(len(ends) + 1, np.int32), np.empty(len(starts), np.int32)
    for end in ends:
        firsts[unsigned(((end - least) >> shift) + 1)] += 1
    for cell in range(len(ends)):
        firsts[cell + 1] += firsts[cell]
    for activity, start in enumerate(starts):  # a loop of its own, so that cache misses overlap
        counts[activity] = firsts[unsigned(max(start - least, 0) >> shift)]
    for activity, start in enumerate(starts):
        count = counts[activity]
        while ends[unsigned(count)] <= start:
            count += 1
        counts[activity] = count
    return counts


def sweep(fitting: Any, weights: Any) -> Any:
    return _sweep(fitting, weights, np.zeros(len(weights) + 1, weights.dtype))


@compiled
def _sweep(fitting: Any, weights: Any, totals: Any) -> Any:
    best = 0
    for activity in range(len(weights)):
        best = max(best, totals[unsigned(fitting[activity])] + weights[activity])
        totals[activity + 1] = best
    return best


def longest_schedule(start: Any, end: Any) -> Any:
    by_end = packed_order(end)
    return _earliest_end(start[by_end], end[by_end])


@compiled
def _earliest_end(starts: Any, ends: Any) -> Any:
    count, free = 0, starts.min()
    for activity, start in enumerate(starts):
        if start >= free:
            count, free = count + 1, ends[activity]
    return count


def huffman_lengths(frequencies: Any) -> Any:
    """Only the values are sorted. The heaviest leaf at each depth then divides the symbols."""
    leaves = np.sort(frequencies)
    counts = leaves_by_depth(leaves)
    depths = np.flatnonzero(counts)[::-1].astype(np.uint8)
    ends = counts[depths].cumsum()
    heaviest = leaves[ends - 1]
    ties = np.minimum(ends - leaves.searchsorted(heaviest), counts[depths])
    return _assign_lengths(frequencies, heaviest, ties, depths)


@compiled
def _assign_lengths(frequencies: Any, heaviest: Any, ties: Any, depths: Any) -> Any:
    """A depth has room for only so many `ties` with its heaviest leaf."""
    lengths = np.empty(len(frequencies), np.uint8)
    for symbol, frequency in enumerate(frequencies):
        level = 0
        for other in range(len(heaviest)):
            level += heaviest[other] < frequency
        while frequency == heaviest[level]:
            ties[level] -= 1
            if ties[level] >= 0:
                break
            level += 1
        lengths[symbol] = depths[level]
    return lengths


def leaves_by_depth(leaves: Any) -> Any:
    """How many of the sorted leaves lie at each depth, by a branch-free merge of two queues."""
    too_heavy = np.inf if leaves.dtype.kind == "f" else np.iinfo(np.int64).max
    return _merge(leaves, too_heavy, np.empty_like(leaves), np.zeros(len(leaves), np.int32))


@compiled
def _merge(leaves: Any, too_heavy: Any, nodes: Any, taken: Any) -> Any:
    count, leaf, node = len(leaves), 0, 0
    for made in range(count - 1):
        nodes[made], total = too_heavy, 0
        for _ in range(2):
            own = leaves[unsigned(leaf)] if leaf < count else too_heavy
            other = nodes[unsigned(node)]
            total, leaf, node = total + min(own, other), leaf + (own <= other), node + (own > other)
        nodes[made], taken[made + 1] = total, node
    counts, inner = [int(count == 1)], count - 1  # the first `inner` nodes lie this deep or deeper
    while inner:
        below = taken[inner]
        counts.append(2 * (inner - below) - (below - taken[below]))
        inner = below
    return np.array(counts)


@compiled
def whole_knapsack(weights: Any, values: Any, capacity: int) -> Any:
    """Every item at every state, four at a time, in vectorised tiles that stay in the cache."""
    zero, tile, last = weights.max(), min(weights.min(), 1024), len(weights) - 1
    best, row = np.empty(zero + capacity + tile, values.dtype), np.empty(tile, values.dtype)
    best[:zero] = -values.max()  # no item fits below a weight of zero
    for first in range(zero, zero + capacity + 1, tile):
        row[:] = 0
        for i in range(0, len(weights), 4):
            j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            a, b = best[first - weights[i] :], best[first - weights[j] :]
            c, d = best[first - weights[k] :], best[first - weights[m] :]
            p, q, r, s = values[i], values[j], values[k], values[m]
            for n in range(tile):
                row[n] = max(row[n], a[n] + p, b[n] + q, c[n] + r, d[n] + s)
        for n in range(tile):
            best[unsigned(first + n)] = row[n]
    return best[zero + capacity]


def pruned_knapsack(weights: Any, values: Any, capacity: int) -> Any:
    unit, order = np.gcd.reduce(weights), np.lexsort((weights, -values / weights))
    return _step_off(weights[order] // unit, values[order], capacity // unit)


@compiled
def _step_off(weights: Any, values: Any, capacity: int) -> Any:
    """Packings grow only by items that are worth no less for their weight than their last.

    Items come in falling order of that worth. A packing that a lighter one matches does not grow,
    which drops dominated items too. Once only the first item is still added, copies fill the rest.
    """
    size = capacity + weights.max() + 1
    totals, lasts = np.empty(size, values.dtype), np.empty(size, np.int32)
    totals[0], lasts[0] = 0, len(weights) - 1
    best, state, cleared, horizon = -1, 0, 1, 0  # past the horizon, all end with the first item
    while state <= min(horizon, capacity):
        if cleared <= state + size - capacity - 1:
            end = state + 2 * (size - capacity)
            totals[cleared:end], cleared = 0, end
        if totals[state] > best:
            best = totals[state]
            for item in range(lasts[state] + 1):
                grown, total = unsigned(state + weights[item]), best + values[item]
                if total > totals[grown] or (total == totals[grown] and item < lasts[grown]):
                    totals[grown], lasts[grown] = total, item
                    horizon = max(horizon, state + weights[item] if item else 0)
        state += 1
    for rest in range(max(state - weights[0], 0), min(cleared, capacity + 1)):
        best = max(best, totals[rest] + (capacity - rest) // weights[0] * values[0])
    return best


@compiled
def independent_set(starts: Any, targets: Any, order: Any) -> Any:
    selected, removed = np.zeros(len(order), np.bool_), np.zeros(len(order), np.bool_)
    for vertex in order:
        if not removed[vertex]:
            selected[vertex] = True
            for arc in range(unsigned(starts[vertex]), unsigned(starts[vertex + 1])):
                removed[unsigned(targets[arc])] = True
    return selected


@compiled
def largest_first(starts: Any) -> Any:
    """The vertices by falling degree, by a counting sort."""
    degrees = starts[1:] - starts[:-1]
    most, order = degrees.max(), np.empty(len(degrees), np.int32)
    places = np.zeros(most + 2, np.int32)
    for degree in degrees:
        places[most - degree + 1] += 1
    places = places.cumsum()
    for vertex, degree in enumerate(degrees):
        order[places[most - degree]] = vertex
        places[most - degree] += 1
    return order


@compiled
def first_fit(starts: Any, targets: Any, order: Any) -> Any:
    colors, seen_by = np.full(len(order), -1, np.int32), np.full(len(order) + 2, -1, np.int32)
    for vertex in order:
        for arc in range(unsigned(starts[vertex]), unsigned(starts[vertex + 1])):
            seen_by[unsigned(colors[unsigned(targets[arc])] + 1)] = vertex
        color = 0
        while seen_by[color + 1] == vertex:
            color += 1
        colors[vertex] = color
    return colors


@compiled
def first_fit_at_two(starts: Any, targets: Any, order: Any) -> Any:
    colors, seen_by = np.full(len(order), -1, np.int32), np.full(len(order) + 2, -1, np.int32)
    for vertex in order:
        for near in targets[starts[vertex] : starts[vertex + 1]]:
            seen_by[colors[near] + 1] = vertex
            for arc in range(unsigned(starts[near]), unsigned(starts[near + 1])):
                seen_by[unsigned(colors[unsigned(targets[arc])] + 1)] = vertex
        color = 0
        while seen_by[color + 1] == vertex:
            color += 1
        colors[vertex] = color
    return colors


@compiled
def heaviest_matching(lower: Any, higher: Any, weights: Any, vertices: int) -> Any:
    """By a counting sort, for small whole weights."""
    places, edges = np.zeros(RING + 1, np.int64), np.empty((len(weights), 2), np.int32)
    for weight in weights:
        places[unsigned(RING - int(weight))] += 1
    places = places.cumsum()
    for edge, weight in enumerate(weights):
        key = unsigned(RING - 1 - int(weight))
        place = unsigned(places[key])
        edges[place, 0], edges[place, 1] = lower[edge], higher[edge]
        places[key] += 1
    return take_edges(edges[:, 0], edges[:, 1], vertices)


@compiled
def take_edges(lower: Any, higher: Any, vertices: int) -> Any:
    mate = np.full(vertices, -1, np.int32)
    for edge, u in enumerate(lower):
        v = higher[edge]
        if mate[unsigned(u)] < 0 and mate[unsigned(v)] < 0:
            mate[u], mate[v] = v, u
    return mate


@compiled
def shuffle(swaps: Any) -> Any:
    """With the swaps drawn already."""
    items = np.arange(len(swaps), dtype=np.int32)
    for i in range(len(swaps) - 1, 0, -1):
        items[i], items[swaps[i]] = items[swaps[i]], items[i]
    return items


@compiled
def list_ranks(successors: Any) -> Any:
    """For a single list, whose head is the one position that is no successor."""
    count = len(successors)
    element, ranks = count * (count - 1) // 2 - 1 - successors.sum(), np.empty(count, np.int32)
    for rank in range(count - 1, -1, -1):
        ranks[element], element = rank, successors[element]
    return ranks


def depths_and_sums(parents: Any, values: Any = None) -> Any:
    """Floats are rounded at each step, where our sums are exact."""
    sums = np.ones(len(parents) + 1, np.int64) if values is None else np.append(values, 0)
    return _peel_leaves(parents, sums)


@compiled
def _peel_leaves(parents: Any, sums: Any) -> Any:
    """And go back through them for the depths."""
    children, order = np.zeros(len(parents) + 1, np.int32), np.empty(len(parents), np.int32)
    depths = np.full(len(parents) + 1, -1, np.int32)
    for parent in parents:
        children[parent] += 1
    end = 0
    for node in range(len(parents)):
        if children[node] == 0:
            order[end], end = node, end + 1
    for node in order:
        parent = parents[node]
        sums[parent], children[parent] = sums[parent] + sums[node], children[parent] - 1
        if children[parent] == 0 and parent >= 0:
            order[end], end = parent, end + 1
    for node in order[::-1]:
        depths[node] = depths[parents[node]] + 1
    return depths[:-1], sums[:-1]


@compiled
def dijkstra(starts: Any, targets: Any, weights: Any, source: int) -> Any:
    """On a binary heap, whose stale entries are skipped."""
    distances = np.full(len(starts) - 1, np.inf)
    keys, vertices = np.empty(len(targets) + 2), np.empty(len(targets) + 2, np.int32)
    distances[source], keys[1], vertices[1], size = 0, 0, source, 1
    while size:
        distance, vertex = keys[1], vertices[1]
        key, last, hole = keys[size], vertices[size], 1
        size -= 1
        while 2 * hole <= size:  # the cell past the end still holds `key`, so it never wins
            child = 2 * hole + (keys[2 * hole + 1] < keys[2 * hole])
            if key <= keys[child]:
                break
            keys[hole], vertices[hole], hole = keys[child], vertices[child], child
        keys[hole], vertices[hole] = key, last
        if distance > distances[vertex]:
            continue
        for arc in range(starts[vertex], starts[vertex + 1]):
            target, key = targets[arc], distance + weights[arc]
            if key < distances[target]:
                distances[target], size = key, size + 1
                hole = size
                while hole > 1 and key < keys[hole >> 1]:
                    keys[hole], vertices[hole] = keys[hole >> 1], vertices[hole >> 1]
                    hole >>= 1
                keys[hole], vertices[hole] = key, target
    return distances


@compiled
def dial(starts: Any, targets: Any, weights: Any, source: int, tree: Any = None) -> Any:
    """Dijkstra's algorithm for small whole weights, on a ring of buckets. It fills any `tree`."""
    count, far = len(starts) - 1, np.iinfo(np.int32).max
    distances, sizes = np.full(count, far, np.int32), np.zeros(RING, np.int64)
    # Most of this is never touched. An odd width keeps the rows in different sets of the cache.
    buckets = np.empty((RING, count + 16 | 17), np.int32)
    distances[source], buckets[0, 0], sizes[0], distance, farthest = 0, source, 1, 0, 0
    while distance <= farthest:
        own = distance % RING
        while sizes[own]:
            sizes[own] -= 1
            vertex = buckets[own, sizes[own]]
            if distances[unsigned(vertex)] < distance:
                continue
            for arc in range(unsigned(starts[vertex]), unsigned(starts[vertex + 1])):
                target, key = unsigned(targets[arc]), distance + int(weights[arc])
                if key < distances[target]:
                    distances[target], farthest, other = (
                        key,
                        max(farthest, key),
                        unsigned(key & RING - 1),
                    )
                    buckets[other, unsigned(sizes[other])] = target
                    sizes[other] += 1
                    if tree is not None:
                        tree[target] = vertex
        distance += 1
    return np.where(distances < far, distances, np.inf)


@compiled
def depth(node: Any, inputs: Any) -> float:
    """The function that every DAG is run with."""
    deepest = 0.0
    for value in inputs:
        if value > deepest:
            deepest = value
    return deepest + 1.0


@compiled
def dag_values(starts: Any, targets: Any) -> Any:
    """Kahn's order. Inputs are passed as they arrive, where ours come in the order of the nodes."""
    count = len(starts) - 1
    ends, order = np.zeros(count + 1, np.int32), np.empty(count, np.int32)
    for target in targets:
        ends[target + 1] += 1
    ready = 0
    for node in range(count):
        if ends[node + 1] == 0:
            order[ready], ready = node, ready + 1
        ends[node + 1] += ends[node]
    filled, inputs, values = ends.copy(), np.empty(len(targets)), np.empty(count)
    for node in order:
        values[node] = value = depth(node, inputs[ends[node] : ends[node + 1]])
        for arc in range(starts[node], starts[node + 1]):
            target = targets[arc]
            inputs[filled[target]] = value
            filled[target] += 1
            if filled[target] == ends[target + 1]:
                order[ready], ready = target, ready + 1
    return values


@compiled
def values_in_order(order: Any, starts: Any, sources: Any) -> Any:
    """For a known order. Row k lists the inputs of its kth node, by their places in that order."""
    inputs, found = np.empty(len(sources)), np.empty(len(order))
    for place, node in enumerate(order):
        first, count = starts[place], starts[place + 1] - starts[place]
        for arc in range(count):
            inputs[arc] = found[unsigned(sources[unsigned(first + arc)])]
        found[place] = depth(node, inputs[:count])
    values = np.empty(len(order))
    for place, node in enumerate(order):
        values[unsigned(node)] = found[place]
    return values
