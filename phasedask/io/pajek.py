"""Pajek's .net files: `*Vertices N`, and then arcs or edges: singly, in lists or as a matrix.

NetworkX's reader is not used. It takes edges that follow arcs for arcs, and lists for single edges.
"""

import re
from collections.abc import Sequence

from phasedask.io.attributed import Edge, edge_list
from phasedask.io.columns import Field
from phasedask.io.edges import EdgeList, check_vertices
from phasedask.io.files import File, miscounted
from phasedask.io.sample import is_value

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_ZERO = re.compile(r"(?i)[-+]?[0.,]+(e[-+]?\d+)?")
_SECTIONS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")


class _Matrix:
    """An arc for each entry that is not 0. Its rows may run over several lines.

    In a bipartite graph the rows are one kind of vertex, the columns the other, and entries edges.
    """

    def __init__(
        self, file: File, line: int, count: int, first_kind: int, edges: list[Edge]
    ) -> None:
        self.file, self.line, self.edges, self.entries = file, line, edges, 0
        self.shift = first_kind if first_kind < count else 0
        self.rows, self.columns = self.shift or count, count - self.shift

    def read(self, words: list[str], line: int) -> None:
        for entry, word in enumerate(words, self.entries):
            if not is_value(word):
                raise self.file.error(f"expected a number in the matrix, not {word!r:.40}", line)
            if not _ZERO.fullmatch(word):
                row, column = divmod(entry, self.columns or 1)
                self.edges.append(Edge(row, self.shift + column, {"weight": word}, not self.shift))
        self.entries += len(words)

    def check_size(self) -> None:
        if self.entries != self.rows * self.columns:
            problem = miscounted(self.rows * self.columns, self.entries, "entries of the matrix")
            raise self.file.error(problem, self.line)


def read_pajek(file: File, text: bytes, fields: Sequence[Field], directed: bool | None) -> EdgeList:
    count, section, labels, edges = None, "", dict[int, str](), list[Edge]()
    first_kind = 0  # of vertices, if the graph is bipartite
    matrices: list[_Matrix] = []

    def vertex(word: str, line: int) -> int:
        if not (re.fullmatch("[0-9]{1,10}", word) and 1 <= int(word) <= (count or 0)):
            raise file.error(f"{word!r:.40} is not a vertex from 1 to {count}", line)
        return int(word) - 1

    for line, content in enumerate(text.decode().split("\n"), 1):
        first, *rest = [match[1] or match[2] or "" for match in _WORD.finditer(content)] or ["%"]
        if first.startswith("%") or first.lower() == "*network":
            continue
        if count is None:
            if first.lower() != "*vertices" or not re.fullmatch("[0-9]{1,30}", "".join(rest[:1])):
                raise file.error("expected the line '*Vertices N'", line)
            check_vertices(file, count := int(rest[0]), line)
            first_kind = int(rest[1]) if re.fullmatch("[0-9]{1,30}", "".join(rest[1:2])) else 0
        elif first.startswith("*"):
            if (section := first.lower()) not in _SECTIONS:
                expected = "*Arcs, *Edges, their lists or *Matrix"
                raise file.error(f"expected {expected}, not {first!r:.40}", line)
            if section == "*matrix":
                matrices.append(_Matrix(file, line, count, first_kind, edges))
        elif section == "*matrix":
            matrices[-1].read([first, *rest], line)
        elif not section:
            labels[vertex(first, line)] = rest[0] if rest else first
        else:
            is_list = section.endswith("list")
            if not rest and not is_list:
                raise file.error("expected two vertices, but found one", line)
            weight = {"weight": rest[1]} if not is_list and rest[1:] and is_value(rest[1]) else {}
            for other in rest if is_list else rest[:1]:
                edges.append(
                    Edge(vertex(first, line), vertex(other, line), weight, "arcs" in section)
                )
    if count is None:
        raise file.error("expected the line '*Vertices N'")
    for matrix in matrices:
        matrix.check_size()
    is_labelled = len(set(labels.values())) == count
    if labels and not is_labelled:
        file.notice("not every vertex has a label of its own, so their numbers name them")
    names = [labels[number] for number in range(count)] if is_labelled else range(1, count + 1)
    return edge_list(file, names, edges, fields, directed)
