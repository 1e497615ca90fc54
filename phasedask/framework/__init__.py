"""The patterns that algorithms are made of. Each lives here once, and knows no problem.

solve, inputs, result   from a checked call to its answer
shard                   the state on one worker, and the stages that work on it
passes                  a kernel over blocks, and a carry from shard to shard
loops                   rounds until no shard has work. These are such loops:
    phases              the compiled phase loop: a known order, or Type 1 frontiers
    pivots              Type 2 on that loop: each object waits for one blocker at a time
    wakeups, relay      the last blocker to finish wakes an object, with no phases
    pipeline            bands of work pass from shard to shard
tiles                   a wavefront of tiles, on the phase loop and down that pipeline
gather                  a graph whose rounds stay thin moves to one shard
stages                  the sort, routing and contraction
"""
