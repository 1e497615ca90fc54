"""The subjects that are forests."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from phasedask.algorithms.subjects import Sample, too_large
from phasedask.algorithms.subjects.sequences import Sampled
from phasedask.engine.watch import MOST_WATCHED
from phasedask.viz import layout, shapes
from phasedask.viz.chart import Chart
from phasedask.viz.colors import GREY
from phasedask.viz.shapes import Item
from phasedask.viz.subject import Subject
from phasedask.viz.wording import counted


def of_links(links: Any, depths: str, result: Any) -> Subject:
    if len(links) > MOST_WATCHED:
        return too_large(len(links), "elements")
    return Forest(links.tolist(), getattr(result, depths).tolist())


def of_huffman(frequencies: Any, result: Any) -> Subject:
    return (HuffmanTree if len(frequencies) <= MOST_WATCHED else CodeLengths)(frequencies, result)


class Forest(Subject):
    """Of `list_rank` and `contract_tree`. A depth needs the parent's."""

    def __init__(self, parents: list[int], depths: list[int]) -> None:
        self.parents, self.depths = parents, depths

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


class HuffmanTree(Subject):
    """The objects are the symbols that occur, and then the nodes as they were made."""

    def __init__(self, frequencies: Any, result: Any) -> None:
        self.symbols = np.flatnonzero(frequencies).tolist()
        self.weights = frequencies[self.symbols].tolist()
        self.is_limited = result.trace.phases > int(result.lengths.max(initial=0))
        # Nodes are made in order, and the rounds of `pairing` count them.
        rounds = [
            (number, own) for number, own in enumerate(result.trace.rounds) if own.name == "Pair"
        ]
        made = [number for number, own in rounds for _ in range(own.objects)]
        self.made_in = made[: max(len(self.symbols) - 1, 0)]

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


class CodeLengths(Sampled):
    """Of a Huffman tree that is too large to draw."""

    noun = "symbol"

    def __init__(self, frequencies: Any, result: Any) -> None:
        self.sample = Sample(len(frequencies), np.empty(0, np.int64))
        self.frequencies, self.lengths = map(self.sample.of, (frequencies, result.lengths))

    def picture(self) -> Chart:
        items = self.items(self.lengths, {"frequency": self.frequencies})
        with np.errstate(divide="ignore"):
            columns = {"log₂ of the frequency": np.log2(self.frequencies), "bits": self.lengths}
        chart = shapes.scatter(
            f"The codes of {self.sample.count:,} symbols", items, columns, "bits"
        )
        return self.captioned(chart, f"The tree itself is drawn for up to {MOST_WATCHED} symbols.")
