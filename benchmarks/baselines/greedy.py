"""Loops for the greedy independent set, colouring and matching."""

from typing import Any

import numpy as np

from baselines import RING, compiled, unsigned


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
