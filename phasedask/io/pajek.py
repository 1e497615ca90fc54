"""Pajek's .net files: `*Vertices N`, and then sections of arcs or edges, singly or in lists.

NetworkX's reader is not used. It takes edges that follow arcs for arcs, and lists for single edges.
"""

import re
from collections.abc import Sequence

from phasedask.io.attributed import Edge, edge_list
from phasedask.io.columns import Field
from phasedask.io.edges import EdgeList, check_vertices
from phasedask.io.files import File
from phasedask.io.sample import is_value

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_SECTIONS = ("*arcs", "*edges", "*arcslist", "*edgeslist")


def read_pajek(file: File, text: bytes, fields: Sequence[Field], directed: bool | None) -> EdgeList:
    count, section, labels, edges = None, "", dict[int, str](), list[Edge]()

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
        elif first.startswith("*"):
            if (section := first.lower()) not in _SECTIONS:
                raise file.error(f"expected *Arcs, *Edges or their lists, not {first!r:.40}", line)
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
    is_labelled = len(set(labels.values())) == count
    if labels and not is_labelled:
        file.notice("not every vertex has a label of its own, so their numbers name them")
    names = [labels[number] for number in range(count)] if is_labelled else range(1, count + 1)
    return edge_list(file, names, edges, fields, directed)
