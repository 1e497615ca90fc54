"""Dominance chains, which LIS and Whac-a-mole both are.

Points come in an order, and one precedes another if it is earlier and lower in every key. A point's
total is its weight and the largest total that precedes it. With weights of 1 that is its rank.

                     default     the paper's method
    one key          `piles`     `pivots`
    with weights     `tiles`     `pivots`
    four keys        `grid`      `grid`

Each leaves the totals on the shards, and `walk` reads a best chain off them.
"""
