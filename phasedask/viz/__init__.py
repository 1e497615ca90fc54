"""Pictures of a run. Nothing here knows an algorithm.

`rounds`, `frontier`, `timeline` and `shapes` make a `Chart`, which is plain data. `svg` draws one
for a page and `figures` with Matplotlib. So the two always agree, and a report needs no extra.
"""
