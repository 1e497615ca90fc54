"""Greedy algorithms on a graph: exactly the sequential answer for a given order.

A vertex, or for matching an edge, depends on its earlier neighbours. There are two ways through:

    the default   `bands`: threads sweep the order, and shards cut it into a few bands
    "tas"         `trees`: each vertex is woken by the last of its blockers, as in Algorithm 4

`vertices` is the program for a `Rule`, which says how one vertex is decided. `selection`,
`coloring` and `distance_two` are such rules. `matching` decides edges.
"""
