"""List ranking and tree contraction: `stages.contraction` and `stages.tour`, for users' links.

`links` is a shard. `sweeps` spares contraction the links that are in order already, `totals` sums
along a tour, and `sums` makes sums exact.
"""

from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from phasedask import arrays
from phasedask.algorithms import inputs
from phasedask.algorithms.inputs import Column
from phasedask.algorithms.result import Result, Table
from phasedask.algorithms.stages import contraction, tour
from phasedask.algorithms.subjects import solve_and_keep, trees
from phasedask.algorithms.trees import sums, sweeps, totals
from phasedask.algorithms.trees.links import Links, Read
from phasedask.engine.program import Size
from phasedask.engine.run import Run
from phasedask.engine.runner import Runner, with_client
from phasedask.engine.trace import Trace
from phasedask.structures.jit import Array

__all__ = ["ContractedTree", "ListRanks", "contract_tree", "list_rank"]


@dataclass(frozen=True, eq=False, repr=False)
class ListRanks(Result):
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

    def _table(self) -> Table:
        return Table("position", len(self.ranks), {"rank": self.ranks})

    def __repr__(self) -> str:
        return f"ListRanks({len(self.ranks)} elements)"


@dataclass(frozen=True, eq=False, repr=False)
class ContractedTree(Result):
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

    def _table(self) -> Table:
        columns = {"depth": self.depths, "subtree_sum": self.subtree_sums}
        return Table("position", len(self.depths), columns)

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
    runner = with_client(runner, successor)
    links = inputs.links(successor, "successor", runner)
    subject = None if inputs.is_spread(links) else partial(trees.of_links, links, "ranks")
    return solve_and_keep(ListProgram(links), runner, len(links), subject)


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
    runner = with_client(runner, parent, values)
    parents = inputs.links(parent, "parent", runner)
    terms = None if values is None else inputs.column(values, "values", runner, sums.checked_terms)
    arrays.common_length(parent=parents, values=terms)
    subject = (
        None if inputs.is_spread(parents, terms) else partial(trees.of_links, parents, "depths")
    )
    return solve_and_keep(TreeProgram(parents, terms), runner, len(parents), subject)


def _refuse_cycle(stuck: list[int | None], name: str) -> None:
    if (first := next((own for own in stuck if own is not None), None)) is not None:
        raise arrays.bad_element(name, first, "leads into a cycle, and so never to -1")


@dataclass(frozen=True)
class ListProgram:
    successors: Column
    name = "list-rank"

    @property
    def size(self) -> Size:
        count = len(self.successors)
        return Size(
            count, count * contraction.SECONDS_PER_ELEMENT, count * 20, crossing_bytes=count * 90
        )

    def drive(self, run: Run) -> ListRanks:
        bounds = np.array(run.plan.bounds(len(self.successors)))
        run.load(Links, run.split(self.successors))
        if sweeps.find_depths(run, bounds) is None:
            stuck = contraction.contract(run, bounds, (1, 1), Links.cells, Links.keep_ranks)
            if stuck is None:  # lists that share tails are a forest
                stuck = tour.contract_forest(run, bounds, Links.links, Links.keep_depths)
            _refuse_cycle(stuck, "successor")
        return ListRanks(run.column(attrgetter("depths")), run.trace)


@dataclass(frozen=True)
class TreeProgram:
    parents: Column
    terms: Column | None
    name = "contract-tree"

    @property
    def size(self) -> Size:
        count, each = len(self.parents), 40 if self.terms is None else 120
        return Size(count, count * tour.SECONDS_PER_NODE, count * each, crossing_bytes=count * 170)

    def drive(self, run: Run) -> ContractedTree:
        bounds = np.array(run.plan.bounds(len(self.parents)))
        run.load(Links, run.split(self.parents, self.terms))
        if (swept := sweeps.find_depths(run, bounds)) is None:
            stuck = tour.contract_forest(run, bounds, Links.links, Links.keep_depths)
            _refuse_cycle(stuck, "parent")
        read: Read = attrgetter("sums")
        if self.terms is not None:
            summing = swept.sum_subtrees if swept else partial(totals.sum_subtrees, run, bounds)
            sums.add_up(run, len(self.parents), self.terms.dtype, summing)
        elif swept:
            swept.sum_subtrees(Links.ones, Links.keep_sums)
        else:
            read = Links.sizes
        subtree_sums = run.column(read)
        return ContractedTree(run.column(attrgetter("depths")), subtree_sums, run.trace)
