"""Slow, plain definitions of the right answers. They share no code with the package."""

import bisect
import functools
import heapq
import math


def ranks_by_recurrence(values, precedes):
    ranks = []
    for i, value in enumerate(values):
        ranks.append(1 + max((ranks[j] for j in range(i) if precedes(values[j], value)), default=0))
    return ranks


def ranks_by_bisection(values, strict=True):
    search = bisect.bisect_left if strict else bisect.bisect_right
    tops, ranks = [], []
    for value in values:
        pile = search(tops, value)
        tops[pile : pile + 1] = [value]
        ranks.append(pile + 1)
    return ranks


def dijkstra(vertices, arcs, sources, cutoff=math.inf):
    distances, heap = [math.inf] * vertices, sorted((0.0, source) for source in sources)
    while heap:
        distance, vertex = heapq.heappop(heap)
        if distance < distances[vertex] and distance <= cutoff:
            distances[vertex] = distance
            for tail, head, weight in arcs:
                if tail == vertex:
                    heapq.heappush(heap, (distance + weight, head))
    return distances


def path_tree(arcs, sources, distances):
    """(predecessors, nearest): the fewest edges, then the first source, then the first vertex."""
    predecessors, nearest = [-1] * len(distances), [-1] * len(distances)
    layer = {source: (source, -1) for source in sources}
    while layer:
        for vertex, (source, parent) in layer.items():
            nearest[vertex], predecessors[vertex] = source, parent
        offers = [
            (nearest[tail], tail, head)
            for tail, head, weight in arcs
            if tail in layer
            and nearest[head] == -1
            and distances[tail] + weight == distances[head] < math.inf
        ]
        layer = {head: (source, tail) for source, tail, head in sorted(offers, reverse=True)}
    return predecessors, nearest


def chain_totals(weights, precedes):
    """The best total that ends in each object, or 0. `precedes(j, i)` is asked only for j < i."""
    totals = []
    for i, weight in enumerate(weights):
        before = max((totals[j] for j in range(i) if precedes(j, i)), default=0)
        totals.append(before + weight if weight > 0 else 0)
    return totals


def heaviest_by_fenwick(values, weights):
    """The weight of the heaviest strictly increasing subsequence."""
    place = {value: number for number, value in enumerate(sorted(set(values)))}
    cells = [0] * (len(place) + 1)
    for value, weight in zip(values, weights, strict=True):
        total, i = 0, place[value]
        while i:
            total, i = max(total, cells[i]), i & (i - 1)
        total, i = total + weight, place[value] + 1
        while i < len(cells) and cells[i] < total:
            cells[i], i = total, i + (i & -i)
    return max(cells)


def schedule_by_bisection(activities):
    """(weight, ranks) of one timeline of (start, end, weight)."""
    order = sorted(range(len(activities)), key=lambda i: activities[i][1::-1])
    ends, best, most, ranks = [], [0], [0], [0] * len(order)
    for i in order:
        start, end, weight = activities[i]
        fitting = bisect.bisect_right(ends, start)
        ranks[i] = most[fitting] + 1
        ends.append(end)
        best.append(max(best[-1], best[fitting] + weight))
        most.append(max(most[-1], ranks[i]))
    return best[-1], ranks


def huffman_cost(frequencies):
    heap, cost = sorted(frequency for frequency in frequencies if frequency), 0
    if len(heap) == 1:
        return heap[0]
    while len(heap) > 1:
        merged = heapq.heappop(heap) + heapq.heappop(heap)
        heapq.heappush(heap, merged)
        cost += merged
    return cost


def limited_cost(frequencies, limit):
    """By trying each way to end the heaviest symbols at one depth and go on with the others."""
    weights = sorted((frequency for frequency in frequencies if frequency), reverse=True)

    @functools.cache
    def rest(placed, nodes, depth):
        if placed == len(weights):
            return 0
        if nodes == 0 or depth > limit:
            return math.inf
        deeper = rest(placed, min(2 * nodes, len(weights)), depth + 1)
        return min(deeper, depth * weights[placed] + rest(placed + 1, nodes - 1, depth))

    return rest(0, 2, 1)


def canonical_codes(lengths):
    codes, code, previous = [""] * len(lengths), 0, 0
    for length, symbol in sorted((length, i) for i, length in enumerate(lengths) if length):
        code <<= length - previous
        codes[symbol], code, previous = f"{code:0{length}b}", code + 1, length
    return codes


def knapsack_table(weights, values, capacity):
    best = [0] * (capacity + 1)
    for weight, value in zip(weights, values, strict=True):
        for room in range(weight, capacity + 1):
            best[room] = max(best[room], best[room - weight] + value)
    return best


def neighbours_of(count, pairs):
    neighbours = [set() for _ in range(count)]
    for u, v in pairs:
        if u != v:
            neighbours[u].add(v)
            neighbours[v].add(u)
    return neighbours


def pivot_clusters(neighbours, order):
    clusters = [None] * len(neighbours)
    for pivot in order:
        if clusters[pivot] is None:
            for vertex in [pivot, *neighbours[pivot]]:
                clusters[vertex] = pivot if clusters[vertex] is None else clusters[vertex]
    return clusters


def first_fit(neighbours, order, distance):
    colors = [None] * len(neighbours)
    for vertex in order:
        near = neighbours[vertex]
        near = near.union(*(neighbours[other] for other in near)) if distance == 2 else near
        taken = {colors[other] for other in near}
        colors[vertex] = next(color for color in range(len(near) + 1) if color not in taken)
    return colors


def greedy_mates(count, edges):
    mate = [-1] * count
    for u, v in edges:
        if u != v and mate[u] == mate[v] == -1:
            mate[u], mate[v] = v, u
    return mate
