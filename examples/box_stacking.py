"""The tallest stack of boxes: a Type 2 algorithm, in which each object waits for a pivot.

    python examples/box_stacking.py [--cluster]

A box may carry those that are both narrower and shallower. Its value is the height of the tallest
stack with it at the bottom. In order of width, a box depends on the earlier ones of less depth: the
points to its lower left. A range tree finds one that is not done, or the best once all are.
"""

import sys

import numba
import numpy as np

import phasedask as ph
from phasedask import blocks


class BoxStacking(ph.PivotProgram):
    def __init__(self, widths, depths, heights):
        order = np.lexsort((-depths, widths))  # of equal widths, none lies below a later one
        self.depths, self.heights = depths[order], heights[order]
        super().__init__(len(order))

    def setup(self):
        self.tree = blocks.new_range_tree(self.depths[: self.own.stop])

    def find_pivots(self, boxes):
        return find_blockers(self.tree, boxes)

    def process(self, boxes):
        return self.heights[boxes] + find_tallest(self.tree, boxes)

    def finish(self, boxes):
        record(self.tree, boxes, self.values)


@numba.njit(nogil=True)
def find_blockers(tree, boxes):
    return np.array([blocks.rightmost_blocker(tree, box) for box in boxes])


@numba.njit(nogil=True)
def find_tallest(tree, boxes):
    return np.array([blocks.best_before(tree, box) for box in boxes])


@numba.njit(nogil=True)
def record(tree, boxes, values):
    for box in boxes:
        blocks.set_value(tree, box, values[box])
        blocks.finish_point(tree, box)


def tallest_stack(widths, depths, heights, runner=None):
    return int(ph.run(BoxStacking(widths, depths, heights), runner=runner).values.max(initial=0))


if __name__ == "__main__":
    sizes = np.random.default_rng(0).integers(1, 1000, (3, 2000))
    if "--cluster" in sys.argv:
        from distributed import Client

        with Client(host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
            print(tallest_stack(*sizes, runner=ph.Runner(client, shards=2)))
    else:
        print(tallest_stack(*sizes))
