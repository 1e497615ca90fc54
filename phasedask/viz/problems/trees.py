"""The problems that are forests."""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from phasedask.engine.trace.picture_data import MOST_WATCHED, value_text
from phasedask.structures.jit import Array
from phasedask.viz import layout, shapes
from phasedask.viz.chart import BOTTOM, LETTER, TOP, Axis, Chart, Dot, Line, Mark, Text, axis_for
from phasedask.viz.colors import BLUE, GREY, INK, SLATE
from phasedask.viz.problems.problem import Problem
from phasedask.viz.problems.sequences import Sampled
from phasedask.viz.shapes import Item
from phasedask.viz.wording import brief, counted

_MOST_NAMED = 128  # symbols


@dataclass
class Forest(Problem):
    """Of `list_rank` and `contract_tree`. A depth needs the parent's."""

    parents: list[int]
    depths: list[int]

    def picture(self) -> Chart:
        items = [Item(str(node), depth) for node, depth in enumerate(self.depths)]
        places, edges = layout.as_forest(self.parents), dict.fromkeys(self.needs(), GREY)
        places[:, 1] = np.negative(self.depths)
        chart = shapes.bare_chart(f"{counted(len(items), 'node')} by depth", places)
        return shapes.network(chart, items, places, edges, "depth")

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
    lengths: list[int] | None = None  # the first release kept neither of these
    labels: list[str] | None = None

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
        """The tree of the canonical codes, whose leaves have the depths of the one that grew."""
        codes, rows, marks = self._codes(), defaultdict[str, list[int]](list), list[Mark]()
        for row, code in enumerate(codes):
            for depth in range(len(code) + 1):
                rows[code[:depth]].append(row)
        places = {path: (len(path), (leaves[0] + leaves[-1]) / 2) for path, leaves in rows.items()}
        weights = [self.weights[leaf] for leaf in codes.values()]
        labels = self.labels or self.symbols
        deepest, is_named = max(map(len, codes), default=1), len(codes) <= _MOST_NAMED
        step = 500 / deepest  # about the pixels from one depth to the next
        for path, (x, y) in places.items():
            weight = value_text(sum(weights[row] for row in rows[path]))
            if path:
                _, fork = places[path[:-1]]
                marks.append(Line([(x - 1, fork), (x - 1, y), (x, y)], color=GREY))
            if path and len(codes) <= 40 and step > 20:
                marks.append(Text(x - 0.5, y, path[-1], 10, -6, color=SLATE))
            if path not in codes:
                marks.append(Dot(x, y, 2.5, color=GREY, tip=f"{path}…, frequency {weight}"))
                continue
            label = brief(labels[codes[path]], 16)
            label = label if label.strip() else repr(label)
            text = f"{label} = {brief(path, 32)}  (frequency {weight})"
            marks.append(Dot(x, y, 4 if is_named else 2, color=BLUE, tip=text))
            marks += [Text(x + LETTER / step, y, text, anchor="start", color=INK)] * is_named
        bits = axis_for("bits", [0, deepest], whole=True)
        bits = bits._replace(end=deepest * 1.7 if is_named else bits.end)
        height = TOP + BOTTOM + max(min(24 * len(codes), max(14 * len(codes), 500)), 60)
        title = f"The Huffman tree of {counted(len(self.symbols), 'symbol')}"
        down = Axis("", max(len(codes), 1) - 0.3, -0.7)
        chart = Chart(title, bits, down, height if is_named else 900, marks)
        chart.caption = "A symbol's code is the way to it from the root: 0 is up, and 1 is down."
        if self.is_limited and self.lengths is None:
            chart.caption += " The limit on lengths then gave another code."
        return chart

    def _codes(self) -> dict[str, int]:
        """The leaf of each code, in their order."""
        lengths = self.lengths
        if lengths is None:
            depths = [0] * len(parents := self.grow()[0])
            for node in reversed(range(len(parents) - 1)):
                depths[node] = depths[parents[node]] + 1
            lengths = [max(depth, 1) for depth in depths[: len(self.symbols)]]
        codes, number, last = {}, 0, 0
        for leaf in sorted(range(len(lengths)), key=lengths.__getitem__):
            number, last = number << (lengths[leaf] - last), lengths[leaf]
            codes[f"{number:0{last}b}"], number = leaf, number + 1
        return codes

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
