"""Sparse matrices from `scipy.sparse.save_npz`: a zip archive of .npy arrays.

`scipy.sparse.load_npz` is not used, since it allocates whatever the arrays' headers claim.
"""

import io
import lzma
import zipfile
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from phasedask.errors import InputError
from phasedask.graph.convert import stored_entries
from phasedask.io.edges import EdgeList, check_vertices
from phasedask.io.files import File, read_stream
from phasedask.io.npy import read_npy
from phasedask.structures.jit import Array

_COMPRESSED_FORMATS = ("csr", "csc", "bsr")
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)


def is_npz(file: File) -> bool:
    is_zip = file.content.startswith(b"PK\x03\x04")
    return file.suffix == ".npz" or (is_zip and b"format.npy" in file.content)


def read_npz(file: File, directed: bool | None) -> EdgeList:
    """Each stored entry is an edge. Vertices count from 0, as in `Graph.from_scipy`."""
    try:
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
            file.check_size(sum(member.file_size for member in archive.infolist()), "it unpacks to")
            entries = stored_entries(_matrix(file, archive))
    except InputError:
        raise
    except _DAMAGE as error:
        raise file.error(f"this is not a whole .npz file ({error})") from None
    except (ValueError, TypeError, ArithmeticError) as error:
        raise file.error(f"its arrays do not make a sparse matrix ({error})") from None
    return EdgeList(
        range(entries.shape[0]),
        entries.row,
        entries.col,
        entries.data,
        directed is not False,
        lambda entry: f"{file.name}, entry {entry}",
    )


def _matrix(file: File, archive: zipfile.ZipFile) -> Any:
    import scipy.sparse

    def array(name: str, kinds: str = "iu") -> Array:
        if f"{name}.npy" not in archive.namelist():
            raise file.error(f"expected the array {name!r}, as scipy.sparse.save_npz writes it")
        with archive.open(f"{name}.npy") as stream:
            content = read_stream(file, stream, "it unpacks to")
        return read_npy(replace(file, name=f"{file.name}, {name}.npy", content=content), kinds)

    kind, shape = str(array("format", "SU").astype(str)), tuple(array("shape").ravel().tolist())
    if len(shape) != 2 or shape[0] != shape[1]:
        raise file.error(f"a graph's matrix is square, but this has the shape {shape}")
    check_vertices(file, shape[0], None)
    data = array("data", "biuf")
    if data.dtype == np.float16:  # which SciPy does not take
        data = data.astype(np.float32)
    if kind in _COMPRESSED_FORMATS:
        parts = data, array("indices"), array("indptr")
        matrix = getattr(scipy.sparse, f"{kind}_array")(parts, shape=shape)
        matrix.check_format(full_check=True)  # SciPy's conversions trust the indices
        if (np.diff(matrix.indptr) < 0).any():  # that check skips this if the last is 0
            raise file.error("expected an array 'indptr' that never falls")
        return matrix
    if kind == "coo":
        has_coords = "coords.npy" in archive.namelist()
        rows, columns = array("coords") if has_coords else (array("row"), array("col"))
        return scipy.sparse.coo_array((data, (rows, columns)), shape=shape)
    if kind == "dia":
        diagonals = array("offsets")
        inside = (diagonals > -shape[0]) & (diagonals < shape[0])  # others might wrap round
        return scipy.sparse.dia_array((data[inside], diagonals[inside]), shape=shape)
    raise file.error(f"expected the format csr, csc, bsr, coo or dia, but found {kind[:20]!r}")
