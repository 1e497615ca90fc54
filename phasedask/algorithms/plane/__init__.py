"""Points in the plane: the Delaunay triangulation and the convex hull, both exact.

predicates    the two questions that every decision comes down to
flips, cells  the default triangulation: cells by themselves, and then their borders
hull          the default hull
incremental   the randomised incremental algorithm, for both
"""
