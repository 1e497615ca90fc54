"""What the tests of users' tables share."""

import contextlib
import random
from unittest import mock

from phasedask.programs.tables import known_phases, stints, tile_plan, tiled, trials, unranked


@contextlib.contextmanager
def as_if_large(seed):
    """Small tables then take the paths of large ones, and change between them at random."""
    rng = random.Random(seed)
    patches = {
        (trials.Trials, "next_way"): lambda self: rng.choice(list(self._paces)),
        (tiled, "LEAST_ANTI_DIAGONAL"): 1,
        (tiled.TiledRows, "longest_round"): rng.choice([1e-3, 1, 1]),
        (tile_plan, "LEAST_ANTI_DIAGONAL"): 1,
        (tiled, "_LEAST_TO_COMPILE"): 0,
        (tile_plan, "_HEIGHT"): rng.choice([4, 16, 1024]),
        (tile_plan, "_WIDTH"): rng.choice([5, 16, 2048]),
        (known_phases, "_SHARE_SECONDS"): rng.choice([1e-9, 4e-6]),
        (stints, "_TRIAL_SECONDS"): 1e-5,
        (unranked, "MOST_RANKED"): rng.choice([0, 4096]),
        (unranked, "_CELLS_IN_A_STRIP"): 32,
    }
    with contextlib.ExitStack() as stack:
        for (owner, name), value in patches.items():
            stack.enter_context(mock.patch.object(owner, name, value))
        yield


def cells_by_shard(trace):
    return trace.to_pandas().groupby("shard").objects.sum().tolist()


def cells_side_by_side(trace):
    """Those of the rounds in which several shards had some."""
    busy = [{task.shard for task in round_.tasks if task.objects} for round_ in trace.rounds]
    pairs = zip(trace.rounds, busy, strict=True)
    return sum(round_.objects for round_, shards in pairs if len(shards) > 1)
