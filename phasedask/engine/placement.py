"""Whether a call on local data gains from a cluster that merely happens to be active."""

from typing import Literal, NamedTuple

from dask.system import CPU_COUNT

from phasedask.engine.plan import Size

# What does a program's work: our kernels, a user's compiled function, or any of the user's code.
Code = Literal["ours", "compiled", "python"]

_START_SECONDS = 0.05  # to set a run up on a cluster, and to close it
_ROUNDS = 20  # that a call takes there
_SHARDED_WORK = 1.5  # times the work of one shard, for ghosts, messages and waiting
_LOOPBACK_BYTES_PER_SECOND = 1e9
_WORTH_A_WAIT_SECONDS = 10  # here, for a cluster that has no worker yet


class Offer(NamedTuple):
    """What a cluster's workers have together."""

    workers: int
    near_threads: int  # on the caller's machine
    far_threads: int
    round_seconds: float
    bytes_per_second: float  # to those that are far


def seconds_here(size: Size, code: Code) -> float:
    """Threads take turns at Python's code."""
    return size.seconds / (1 if code == "python" else CPU_COUNT)


def is_too_brief(size: Size, code: Code) -> bool:
    """For any cluster, which then need not even be asked."""
    return seconds_here(size, code) < _START_SECONDS


def cluster_pays(size: Size, code: Code, offer: Offer) -> bool:
    here = seconds_here(size, code)
    if not offer.workers:
        return here > _WORTH_A_WAIT_SECONDS
    cores = min(offer.near_threads, CPU_COUNT) + offer.far_threads
    if code == "python":
        work = size.seconds / min(offer.workers, cores)
    else:
        sharded = size.seconds * _SHARDED_WORK + size.crossing_seconds
        work = (sharded if offer.workers > 1 else size.seconds) / cores
    # About half of what shards hold is input and results.
    moved = size.nbytes / 2 + size.replicated_bytes * offer.workers
    rate = offer.bytes_per_second if offer.far_threads else _LOOPBACK_BYTES_PER_SECOND
    there = _START_SECONDS + _ROUNDS * offer.round_seconds + moved / rate + work
    return there <= here  # so work of unknown length goes there
