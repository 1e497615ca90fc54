"""List ranking and tree contraction: `framework.contraction` and `framework.tour`.

`links` is a shard. `sweeps` spares contraction the links that are in order already, `totals` sums
along a tour, and `sums` makes sums exact.
"""

from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from phasedask.algorithms.trees import sums, sweeps, totals
from phasedask.algorithms.trees.links import Links, Read
from phasedask.engine.plan import Size
from phasedask.engine.run import Run, load_and_release
from phasedask.engine.runner import Runner
from phasedask.engine.trace import Trace
from phasedask.engine.trace.picture_data import (
    MOST_WATCHED,
    PictureData,
    picture_of,
    too_large,
    with_ranks,
)
from phasedask.errors import bad_element
from phasedask.framework.inputs import Inputs
from phasedask.framework.result import Result
from phasedask.framework.solve import solve
from phasedask.framework.stages import contraction, tour
from phasedask.inputs import arrays
from phasedask.structures.jit import Array

__all__ = ["ContractedTree", "ListRanks", "contract_tree", "list_rank"]


@dataclass(frozen=True, eq=False, repr=False)
class ListRanks(Result, columns={"rank": "ranks"}):
    """The result of `list_rank`. Its table has the column `rank`.

    Attributes
    ----------
    ranks
        The steps from each element to the last of its list, which has 0.
    trace
        The record of the run.
    """

    ranks: Array
    trace: Trace

    def __repr__(self) -> str:
        return f"ListRanks({len(self.ranks)} elements)"


@dataclass(frozen=True, eq=False, repr=False)
class ContractedTree(Result, columns={"depth": "depths", "subtree_sum": "subtree_sums"}):
    """The result of `contract_tree`. Its table has the columns `depth` and `subtree_sum`.

    Attributes
    ----------
    depths
        The steps from each node up to its root.
    subtree_sums
        The sum of each node's value and all its descendants' values, as int64 or float64.
    trace
        The record of the run.
    """

    depths: Array
    subtree_sums: Array
    trace: Trace

    def __repr__(self) -> str:
        return f"ContractedTree({len(self.depths)} nodes)"


def list_rank(successor: Any, *, runner: Runner | None = None) -> ListRanks:
    """Find how far each element of some linked lists is from the end of its list.

    Parameters
    ----------
    successor
        The position of the element after each, or -1 for a last one. Lists may share a tail.
    runner
        Where and how to run.

    Raises
    ------
    InputError
        If a link is out of range, or leads into a cycle.

    Examples
    --------
    >>> import phasedask as ph
    >>> ph.list_rank([2, -1, 1, -1]).ranks.tolist()
    [2, 0, 1, 0]
    """
    given = Inputs(runner, successor)
    links = given.links(successor, "successor")
    count = len(links)

    def drive(run: Run) -> ListRanks:
        bounds = np.array(run.plan.bounds(count))
        load_and_release(run, Links, run.split(links))
        if direction := sweeps.direction_of(run, count):
            sweeps.find_depths(run, direction)
        else:
            stuck = contraction.contract(run, bounds, (1, 1), Links.cells, Links.keep_ranks)
            if stuck is None:  # lists that share tails are a forest
                stuck = tour.contract_forest(run, bounds, Links.links, Links.keep_depths)
            _refuse_cycle(stuck, "successor")
        return ListRanks(run.column(attrgetter("depths")), run.trace)

    seconds = count * contraction.SECONDS_PER_ELEMENT
    size = Size(count, seconds, count * 20, crossing_bytes=count * 90, crossing_seconds=8 * seconds)
    return solve(given, "list-rank", size, drive, lambda result: _picture(links, result.ranks))


def contract_tree(
    parent: Any, values: Any = None, *, runner: Runner | None = None
) -> ContractedTree:
    """Find the depth of every node of a forest, and the sum over its subtree.

    Parameters
    ----------
    parent
        The position of each node's parent, or -1 for a root.
    values
        Finite real numbers, by default 1 each. Integer sums are exact. Others are found exactly and
        then rounded, to within two units in the last place.
    runner
        Where and how to run.

    Raises
    ------
    InputError
        If a link is out of range or leads into a cycle, or a sum does not fit in its type.

    Examples
    --------
    >>> import phasedask as ph
    >>> result = ph.contract_tree([-1, 0, 0, 2], [1, 10, 100, 1000])
    >>> result.depths.tolist(), result.subtree_sums.tolist()
    ([0, 1, 1, 2], [1111, 10, 1100, 1000])
    """
    given = Inputs(runner, parent, values)
    parents = given.links(parent, "parent")
    terms = None if values is None else given.column(values, "values", sums.checked_terms)
    count = arrays.common_length(parent=parents, values=terms)

    def drive(run: Run) -> ContractedTree:
        bounds = np.array(run.plan.bounds(count))
        load_and_release(run, Links, run.split(parents, terms))
        if direction := sweeps.direction_of(run, count):
            sweeps.find_depths(run, direction)
            sum_subtrees = partial(sweeps.sum_subtrees, run, direction)
        else:
            _refuse_cycle(
                tour.contract_forest(run, bounds, Links.links, Links.keep_depths), "parent"
            )
            sum_subtrees = partial(totals.sum_subtrees, run, bounds)
        read: Read = attrgetter("sums")
        if terms is not None:
            sums.add_up(run, count, terms.dtype, sum_subtrees)
        elif direction:
            sum_subtrees(Links.ones, Links.keep_sums)
        else:
            read = Links.sizes
        subtree_sums = run.column(read)
        return ContractedTree(run.column(attrgetter("depths")), subtree_sums, run.trace)

    seconds, nbytes = count * tour.SECONDS_PER_NODE, count * (40 if terms is None else 120)
    size = Size(count, seconds, nbytes, crossing_bytes=count * 170, crossing_seconds=4 * seconds)
    return solve(
        given, "contract-tree", size, drive, lambda result: _picture(parents, result.depths)
    )


def _refuse_cycle(stuck: list[int | None], name: str) -> None:
    if (first := next((element for element in stuck if element is not None), None)) is not None:
        raise bad_element(name, first, "leads into a cycle, and so never to -1")


def _picture(parents: Any, depths: Array) -> PictureData:
    if len(parents) > MOST_WATCHED:
        return with_ranks(too_large(len(parents), "elements"), depths, 0)
    data = picture_of("Forest", parents=parents.tolist(), depths=depths.tolist())
    return with_ranks(data, depths, 0)
