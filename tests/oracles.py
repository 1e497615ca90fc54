"""Slow, plain definitions of the right answers. They share no code with the package."""

import bisect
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
