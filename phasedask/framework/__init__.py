"""The patterns that algorithms are made of. Each lives here once, and knows no problem.

    solve, inputs, result   from a checked call to its answer
    shard                   the state on one worker, and the stages that work on it
    passes                  a kernel over blocks, and a carry from shard to shard
    loops                   rounds until no shard has work. These four are such loops:
        phases              Type 1: one frontier after another
        pivots              Type 2: each object waits for one blocker at a time
        wakeups             the last blocker to finish wakes an object, with no phases
        pipeline            bands of work pass from shard to shard
    tiles                   a wavefront of tiles, on threads and down that pipeline
    gather                  a graph whose rounds stay thin moves to one shard

The sort, routing, transposing and contraction are a few rounds each, which programs call as plain
functions. `programs` is what users derive their own algorithms from.
"""
