"""The problems that are forests."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from phasedask.picture_data import MOST_WATCHED
from phasedask.structures.jit import Array
from phasedask.viz import layout, shapes
from phasedask.viz.chart import Chart
from phasedask.viz.colors import GREY
from phasedask.viz.problems.problem import Problem
from phasedask.viz.problems.sequences import Sampled
from phasedask.viz.shapes import Item
from phasedask.viz.wording import counted


@dataclass
class Forest(Problem):
    """Of `list_rank` and `contract_tree`. A depth needs the parent's."""

    parents: list[int]
    depths: list[int]

    def picture(self) -> Chart:
        items = [Item(str(node), depth) for node, depth in enumerate(self.depths)]
        places, edges = layout.as_forest(self.parents), dict.fromkeys(self.needs(), GREY)
        places[:, 1] = np.negative(self.depths)
        return shapes.network(
            f"{counted(len(items), 'node')} by depth", items, places, edges, "depth"
        )

    def names(self) -> Sequence[Any]:
        return range(len(self.parents))

    def needs(self) -> Iterable[tuple[int, int]]:
        return [(parent, node) for node, parent in enumerate(self.parents) if parent >= 0]


@dataclass
class HuffmanTree(Problem):
    """The objects are the symbols that occur, and then the nodes as they were made."""

    symbols: list[int]
    weights: list[float]
    is_limited: bool
    made_in: list[int]  # the round of each node

    def grow(self) -> tuple[list[int], list[float]]:
        """Each object's parent and weight. The run keeps only the depths of this same tree."""
        weights, parents = list(self.weights), [-1] * len(self.names())
        leaves, nodes = deque(sorted(range(len(weights)), key=weights.__getitem__)), deque[int]()
        for node in range(len(weights), len(parents)):
            weights.append(0)
            for _ in range(2):
                is_leaf = leaves and (not nodes or weights[leaves[0]] <= weights[nodes[0]])
                child = (leaves if is_leaf else nodes).popleft()
                parents[child], weights[node] = node, weights[node] + weights[child]
            nodes.append(node)
        return parents, weights

    def picture(self) -> Chart:
        (parents, weights), items = self.grow(), []
        for node, (name, weight) in enumerate(zip(self.names(), weights, strict=True)):
            round_, is_leaf = self.finished_in(node), node < len(self.symbols)
            text = f"{weight:,}" if isinstance(weight, int) else f"{weight:.3g}"
            items.append(Item(text, round_, False, f"symbol {name}" if is_leaf else name, round_))
        title = f"The Huffman tree of {counted(len(self.symbols), 'symbol')}"
        places, edges = layout.as_forest(parents), dict.fromkeys(self.needs(), GREY)
        chart = shapes.network(title, items, places, edges, "round")
        chart.caption = "Nodes by the round that made them, with their frequencies."
        chart.caption += " The limit on lengths then gave another code." * self.is_limited
        return chart

    def names(self) -> Sequence[Any]:
        return [*self.symbols, *(f"node {number}" for number in range(len(self.made_in)))]

    def needs(self) -> Iterable[tuple[int, int]]:
        return [(node, parent) for node, parent in enumerate(self.grow()[0]) if parent >= 0]

    def finished_in(self, node: int) -> int | None:
        return self.made_in[node - len(self.symbols)] if node >= len(self.symbols) else None


@dataclass
class CodeLengths(Sampled):
    """Of a Huffman tree that is too large to draw."""

    noun = "symbol"

    frequencies: Array
    lengths: Array

    def picture(self) -> Chart:
        items = self.items(self.lengths, {"frequency": self.frequencies})
        with np.errstate(divide="ignore"):
            columns = {"log₂ of the frequency": np.log2(self.frequencies), "bits": self.lengths}
        chart = shapes.scatter(
            f"The codes of {self.sample.count:,} symbols", items, columns, "bits"
        )
        return self.captioned(chart, f"The tree itself is drawn for up to {MOST_WATCHED} symbols.")
