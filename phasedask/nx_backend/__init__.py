"""A NetworkX backend. Every `import networkx` runs this file and `info`, so both stay light.

`interface` is what NetworkX loads for a call, and `declining` says which calls it takes. `rows` and
`weights` read a graph, and `converted` and `notes` keep what was read until the graph changes.
`paths`, `greedy` and `generations` answer. `ranking` and `replay`, which put answers in NetworkX's
order, import numba, and so are loaded only by a call that needs them.
"""
