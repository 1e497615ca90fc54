"""A NetworkX backend. Every `import networkx` runs this file and `info`, so both stay light.

`interface` is what NetworkX loads for a call, and `declining` says which calls it takes. `rows` and
`weights` read a graph, and `converted` and `notes` keep what was read until the graph changes.
`paths`, `greedy` and `generations` answer, and `replay` breaks ties as NetworkX does.
"""
