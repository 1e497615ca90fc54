"""GraphML, GEXF, GML and node-link JSON, which NetworkX parses."""

import io
import json
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

from phasedask.errors import InputError
from phasedask.io.attributed import Edge, edge_list
from phasedask.io.columns import Field
from phasedask.io.edges import EdgeList
from phasedask.io.files import File

_XML_DECLARATION = re.compile(rb"\s*<\?xml[^>]*>")
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']([\w-]+)""")
_GML_GRAPH = re.compile(r"(?m)^\s*graph\s*\[")


def declared_encoding(file: File) -> str | None:
    found = _DECLARED_ENCODING.match(file.content)
    return found[1].decode() if found and not found[1].lower().startswith(b"utf") else None


def read_by_networkx(
    kind: str, file: File, text: bytes, fields: Sequence[Field], directed: bool | None
) -> EdgeList:
    name, parse = _PARSERS[kind]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="networkx")
            graph = parse(file, text)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # NetworkX lets any kind out for a damaged file
        problem = f"{type(error).__name__}: {error!s:.200}"
        raise file.error(f"this cannot be read as {name} ({problem})") from None
    positions = {node: position for position, node in enumerate(graph)}
    defaults = graph.graph.get("edge_default") if kind in ("graphml", "gexf") else None
    edges = [
        Edge(
            positions[u],
            positions[v],
            _attributes((defaults or {}) | attributes),
            graph.is_directed(),
        )
        for u, v, attributes in graph.edges(data=True)
    ]
    found = edge_list(file, [*map(str, graph)], edges, fields, directed)
    return found if edges or directed is not None else found._replace(directed=graph.is_directed())


def _attributes(found: dict[Any, Any]) -> dict[str, Any]:
    return {str(name): value for name, value in found.items() if name != "id" and value is not None}


def _checked_xml(file: File, text: bytes) -> io.BytesIO:
    """Entities can only be declared inside a DOCTYPE. The text is UTF-8 now, whatever it says."""
    text = _XML_DECLARATION.sub(b"", text, count=1)

    def refuse_declarations(name: str, system: Any, public: Any, has_declarations: bool) -> None:
        if has_declarations:
            raise file.error("its DOCTYPE declares entities or defaults, which are never expanded")

    parser = expat.ParserCreate("utf-8")
    parser.StartDoctypeDeclHandler = refuse_declarations
    parser.Parse(text, True)
    return io.BytesIO(text)


def _graphml(file: File, text: bytes) -> Any:
    import networkx as nx

    if len(re.findall(rb"<graph[\s>]", text)) > 1:
        file.notice("of several graphs, or nested ones, only the first was read")
    # Parallel edges with one id would be merged.
    numbers = iter(range(len(text)))
    options = {"force_multigraph": True, "edge_key_type": lambda _: f"#{next(numbers)}"}
    graph = nx.read_graphml(source := _checked_xml(file, text), **options)
    shared = _defaults_for_all(io.BytesIO(source.getvalue()))
    graph.graph["edge_default"] = shared | graph.graph.get("edge_default", {})
    return graph


def _defaults_for_all(source: io.BytesIO) -> dict[str, str]:
    """NetworkX heeds only a key that is for edges alone. One that does not say is for all."""
    defaults = {}
    for _, element in ElementTree.iterparse(source):
        if (tag := element.tag.rpartition("}")[2]) in ("node", "edge"):  # the keys come first
            break
        default = element.findtext("{*}default", "").strip() if tag == "key" else ""
        if default and element.get("for", "all") == "all":
            defaults[element.get("attr.name", element.get("id", ""))] = default
    return defaults


def _gexf(file: File, text: bytes) -> Any:
    import networkx as nx

    return nx.read_gexf(_checked_xml(file, text))


def _gml(file: File, text: bytes) -> Any:
    """The labels name the vertices if each has its own, and otherwise the ids do."""
    import networkx as nx

    source = text.decode()
    if not re.search(r"\bmultigraph\s+1", source):  # or else parallel edges are refused
        source = re.sub(r"\bmultigraph\s+0", "", source)
        source = _GML_GRAPH.sub(lambda found: f"{found[0]} multigraph 1 ", source, count=1)
    graph = nx.parse_gml(source, label=None)
    labels = {node: str(label) for node, label in graph.nodes(data="label") if label is not None}
    if len(set(labels.values())) == len(graph):
        return nx.relabel_nodes(graph, labels)
    if labels:
        file.notice("not every vertex has a label of its own, so their ids name them")
    return graph


def _node_link(file: File, text: bytes) -> Any:
    import networkx as nx

    data = json.loads(text)
    key = next((key for key in ("edges", "links") if isinstance(data, dict) and key in data), None)
    if key is None or "nodes" not in data:
        kind = "GeoJSON" if isinstance(data, dict) and "features" in data else "other JSON"
        raise file.error(
            f"expected node-link JSON, with 'nodes' and 'edges' or 'links', not {kind}"
        )
    graph = nx.node_link_graph(data | {"multigraph": True}, edges=key)
    if len(graph) != len(data["nodes"]):
        raise file.error("expected a different 'id' for each node, and edges that name only those")
    return graph


_PARSERS: dict[str, tuple[str, Callable[[File, bytes], Any]]] = {
    "graphml": ("GraphML", _graphml),
    "gexf": ("GEXF", _gexf),
    "gml": ("GML", _gml),
    "json": ("node-link JSON", _node_link),
}
