"""A scheduler for Dask's own graphs, which runs quick tasks in blocks.

Dask spends a quarter of a millisecond on each task with threads, and over a millisecond on a
cluster. A block of thousands of quick tasks pays that once.

    building   `ph.delayed`
    get        the public functions, with the `identity` that other libraries ask about
    request    one call: where it runs, with which `locks`, and whether it is a `handover` to Dask
    reading    a Dask graph as `tasks`, by `flattening` each into a plain call
    frontier   cuts `blocks` along the ranks, as large as the measured `costs` allow
    driver     sends them to `threads`, which may be `nested` in a worker's task, or to a `cluster`
    watching   shows Dask's callbacks each task on threads
    cluster    surveys the `futures`, and keeps its `holdings`, its `pins` and a `lookout`. It
               limits a block's `cargo`, heeds `locality`, and sends `shuffles` whole
    packing    a block as a task of Dask's
    worker     runs a block there, on copies of its `arguments`, and returns `bundles` of values
"""
