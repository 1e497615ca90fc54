"""Edit distance by anti-diagonals: a Type 1 algorithm, which can name each phase's objects.

    python examples/edit_distance.py kitten sitting [--cluster]

The objects are square tiles of the usual table, row by row. A tile needs the one above it and the
one to its left, so the tiles of an anti-diagonal are a phase. Its value is its last row and column.
"""

import sys

import numba
import numpy as np

import phasedask as ph


class EditDistance(ph.FrontierProgram):
    def __init__(self, first, second, side=256):
        self.first, self.second = (np.array([*map(ord, word)], "i4") for word in (first, second))
        self.side, self.height, self.width = side, len(first) // side + 1, len(second) // side + 1
        super().__init__(
            self.height * self.width,
            dtype=(np.int32, (2, side + 1)),
            reach=self.width,  # so a shard is sent just one row of tiles
            seconds_per_object=2e-9 * side**2,
        )

    def next_frontier(self, phase):
        rows = np.arange(max(phase - self.width, 0), min(phase, self.height))
        return rows * self.width + (phase - 1 - rows)

    def process(self, tiles):
        return fill(tiles, self.values, self.first, self.second, self.side, self.width)


@numba.njit(nogil=True)
def fill(tiles, values, first, second, side, width):
    edges = np.zeros((len(tiles), 2, side + 1), np.int32)
    for number, tile in enumerate(tiles):
        top, left = tile // width * side, tile % width * side
        down, across = first[top : top + side], second[left : left + side]
        row, column = edges[number, 0], edges[number, 1]
        for j in range(len(across) + 1):
            row[j] = values[tile - width, 0, j] if top else left + j
        column[0] = row[len(across)]
        for i, letter in enumerate(down):
            corner, row[0] = row[0], values[tile - 1, 1, i + 1] if left else top + i + 1
            for j, other in enumerate(across):
                best = min(corner + (letter != other), row[j] + 1, row[j + 1] + 1)
                corner, row[j + 1] = row[j + 1], best
            column[i + 1] = row[len(across)]
    return edges


def edit_distance(first, second, side=256, runner=None):
    last_tile = ph.run(EditDistance(first, second, side), runner=runner).values[-1]
    return int(last_tile[0, len(second) % side])


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if word != "--cluster"] or ["kitten", "sitting"]
    if "--cluster" in sys.argv:
        from distributed import Client

        with Client(host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
            print(edit_distance(*words, side=2, runner=ph.Runner(client, shards=2)))
    else:
        print(edit_distance(*words))
