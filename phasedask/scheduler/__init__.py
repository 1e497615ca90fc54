"""A scheduler for Dask's own graphs, which runs quick tasks in blocks.

Dask spends a quarter of a millisecond on each task with threads, and over a millisecond on a
cluster. A block of thousands of quick tasks pays that once.

    get        the public functions
    reading    a Dask graph as `tasks`
    frontier   cuts `blocks` along the ranks, as large as the measured `costs` allow
    driver     sends them to `threads` or to a `cluster`, on whose `worker` they run
"""
