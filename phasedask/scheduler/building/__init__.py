"""`ph.delayed`, which builds a graph in constant time for each call.

A call of `dask.delayed` copies the graphs of its arguments. Ours only points to them, and the graph
is put together when somebody asks for it.

    delayed    the function, and the objects that users hold
    unpacking  finds the delayed values and the other collections in a call's arguments
    nodes      what those objects point to, and the graph that Dask or `ph.get` reads from them
"""
