"""What the tests of the readers share."""

import numpy as np
import pytest

import phasedask as ph
from phasedask.graph.graph import edges_of
from phasedask.io.columns import Field
from phasedask.io.files import read_file
from phasedask.io.records import read_records
from phasedask.io.table import Dialect


@pytest.fixture
def save(tmp_path):
    def write(content, name="file.csv"):
        if isinstance(content, np.ndarray):
            np.save(tmp_path / name, content, allow_pickle=True)
        else:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def arcs_in(path, **options):
    edges = edges_of(ph.read_graph(path, **options))
    labels, arcs = edges.labels, edges.arcs
    return {
        (labels[u], labels[arcs.targets[arc]], arcs.weights[arc * arcs.weight_step])
        for u in range(len(labels))
        for arc in range(*arcs.offsets[u : u + 2])
    }


def values_in(path, column=None, **options):
    fields = [Field("--column", column, kind="time")]
    return read_records(read_file(path), fields, Dialect(**options)).fields[0].tolist()
