"""Cytoscape's .sif files: a vertex, a kind of interaction, and any number of other vertices."""

import unicodedata
from collections.abc import Sequence

from phasedask.io.attributed import Edge, edge_list
from phasedask.io.columns import Field
from phasedask.io.edges import EdgeList
from phasedask.io.files import File


def read_sif(file: File, text: bytes, fields: Sequence[Field], directed: bool | None) -> EdgeList:
    positions, edges, separator = dict[str, int](), list[Edge](), "\t" if b"\t" in text else None
    composed = unicodedata.normalize("NFC", text.decode())  # an accent has two spellings
    for line, content in enumerate(composed.split("\n"), 1):
        words = [word.strip() for word in content.split(separator) if word.strip()]
        if len(words) == 2:
            raise file.error("expected a vertex, a kind of interaction and another vertex", line)
        ends = [positions.setdefault(word, len(positions)) for word in words[:1] + words[2:]]
        edges += [Edge(ends[0], other, {}, True) for other in ends[1:]]
    return edge_list(file, list(positions), edges, fields, directed)
