"""Well-known formats that are not read. Each is named, so that none passes for a damaged table."""

import re
from collections.abc import Mapping

from phasedask.io.files import File

_SAVE = "save it as CSV or Parquet"
_MAKE_EDGES = "make a table of edges first, as OSMnx does"
_BY_BYTES = {
    rb"PK\x03\x04": "a zip archive or a workbook; unpack it, or save it as CSV",
    rb"\xd0\xcf\x11\xe0": "a workbook; save it as CSV",
    rb"(?s).{257}ustar[\0 ].{0,9}\0": "a tar archive; unpack it",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive; unpack it",
    rb"\x04\x22\x4d\x18": "compressed with LZ4; unpack it",
    rb"\x80[\x04\x05]\x95": f"a pickle, which is never read; {_SAVE}",
    rb"\x89HDF|CDF[\x01\x02]": f"HDF5 or NetCDF; {_SAVE}",
    rb"SQLite format 3\0": f"an SQLite database or a GeoPackage; {_SAVE}",
    rb"\0\0\x27\x0a": f"a shapefile; {_SAVE}",
    rb"(?s).{6}OSMHeader": f"OpenStreetMap's PBF; {_MAKE_EDGES}",
    rb"MATLAB \d": f"a MATLAB file; {_SAVE}",
    rb"RD[AX]\d\n|X\n\0\0\0": f"a file of R's own; {_SAVE}",
    rb"Obj\x01": f"Avro; {_SAVE}",
    rb"ORC[\0-\x08\x0e-\x1f]|ORC\n[\0-\x1f]": f"ORC; {_SAVE}",
    rb"(?s)\xff{4}..\0\0": "a stream of Arrow's; save it as a Feather file",
    rb"BAM\x01|\x26\xfc\x8f\x88|\xeb\xf2\x89\x87": "BAM, bigWig or bigBed; convert it to BED",
    rb"%PDF-": f"a PDF; {_SAVE}",
}
_BY_TEXT = {
    rb"(?i)\s*<(!doctype html|html)": "an HTML page, perhaps from a download that failed",
    rb"(?s)\s*(<.{0,999}?)?<osm\b": f"OpenStreetMap's XML; {_MAKE_EDGES}",
    rb"\s*<\?xml": f"XML; {_SAVE}",
    rb'(?s)\s*\{\s*".{0,999}FeatureCollection': f"GeoJSON; {_SAVE}",
    rb'\s*(\[\s*)?\{\s*"[^"]*"\s*:': f"JSON; {_SAVE}",
    rb"(?i)(?:\s|//.*)*+(strict\s+)?(di)?graph\b[^\n{]*\s*\{": "Graphviz's DOT; save it as GraphML",
    rb"BEGIN:VCALENDAR": "an iCalendar file; export the calendar as CSV",
    rb"##(gff-version|gtf-version|fileformat=VCF)|@HD\tVN": "GFF, VCF or SAM; convert it to BED",
    rb">>(graph|sparse|digraph)6<<": "graph6; save it as GraphML",
    rb"(?i)nodedef>": "GDF; save it as GraphML",
    rb"(?i)dl[\s,]+n ?=": "UCINET's DL; save it as GraphML",
    rb"(?:#.*\n)*LEDA\.GRAPH": "LEDA's format; save it as GraphML",
    rb"(Weighted)?AdjacencyGraph\s": "Ligra's adjacency format; save it as a table of edges",
    rb"(?s)NAME ?:.{0,999}DIMENSION ?:": "TSPLIB's format; save it as a table of edges",
    rb"(?:\s|c\b.*)*+p[ \t]+(max|min|asn|w?cnf)[ \t]+\d": "a DIMACS problem of flows or clauses",
    rb"version https://git-lfs": "a pointer of Git LFS, not the file itself; fetch that",
}
# These would pass for tables, and be misread.
_BY_SUFFIX = {
    r"\.(adjlist|lgl|tgf)": "a list of neighbours or of sections; save it as a table of edges",
    r"\.(g6|s6|d6)": "graph6; save it as GraphML",
    r"\.(gff3?|gtf|vcf|sam|bedpe)": "GFF, GTF, VCF, SAM or BEDPE; convert it to BED",
    r"\.(nt|ttl)": "RDF; save it as a table of edges",
}


def refuse_other_bytes(file: File) -> None:
    _refuse(file, _BY_BYTES, file.content)


def refuse_other_text(file: File, opening: bytes) -> None:
    _refuse(file, _BY_TEXT, opening)


def refuse_other_suffix(file: File) -> None:
    """For a caller that has `--format`, and was given none."""
    for pattern, kind in _BY_SUFFIX.items():
        if re.fullmatch(pattern, file.suffix):
            raise file.error(f"by its name this is {kind}, or give --format table")


def _refuse(file: File, kinds: Mapping[bytes, str], content: bytes) -> None:
    for pattern, kind in kinds.items():
        if re.match(pattern, content):
            raise file.error(f"this is {kind}")
