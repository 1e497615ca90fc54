"""Draw the picture that the README shows."""

from pathlib import Path

import numpy as np

import phasedask as ph

if __name__ == "__main__":
    values = np.random.default_rng(0).random(40)
    for _ in range(2):  # the first run's time would go into loading the kernels
        trace = ph.lis(values, runner=ph.Runner(shards=3, fuse=False)).trace
    trace.plot().savefig(Path(__file__).parents[1] / "docs" / "images" / "rounds.png")
