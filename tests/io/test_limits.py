"""Small files that claim, or unpack to, more than there is memory for."""

import bz2
import gzip
import io
import json
import lzma
import os
import subprocess
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import reading

import phasedask as ph

save = reading.save

HUGE = 10**12
UNDER_A_CAP = """
import json, resource, sys, psutil
import pyarrow.parquet, scipy.sparse, phasedask.io.graphs
from click.testing import CliRunner
from phasedask.cli import main

def run(words):
    done = CliRunner().invoke(main, words, "1 2\\n", catch_exceptions=False)
    return done.exit_code, done.stderr

run(["mis", "-"])  # starts the threads, whose stacks count too
cap = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
print(json.dumps([run(words) for words in json.loads(sys.argv[1])]))
"""


def npy_header(*shape):
    header = {"descr": "<i8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    return stream.getvalue()


def npz(vertices, data=None):
    empty = np.zeros(0, int)
    np.savez(stream := io.BytesIO(), format="coo", shape=[vertices] * 2, row=empty, col=empty)
    with zipfile.ZipFile(stream, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.npy", data or npy_header(0))
    return stream.getvalue()


def parquet_of_one_label(label, rows):
    column = pa.DictionaryArray.from_arrays(np.zeros(rows, np.int8), [label])
    options = {"store_schema": False, "dictionary_pagesize_limit": 2**30, "compression": "zstd"}
    pq.write_table(pa.table({"u": column, "v": column}), stream := io.BytesIO(), **options)
    return stream.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
def test_huge_claims_are_refused_under_a_memory_cap(save):
    banner = "%%MatrixMarket matrix coordinate pattern general\n"
    cases = [
        *(
            case
            for count in (HUGE, 5 * 10**8)  # the second is only too many for the cap
            for case in [
                ("mis", f"p edge {count} 0\n", "vertices are more"),
                ("mis --format metis", f"{count} 0\n", "vertices are more"),
                ("mis", f"{banner}{count} {count} 0\n", "vertices are more"),
                ("mis", npz(count), "vertices are more"),
            ]
        ),
        ("mis", f"p edge 2 {HUGE}\n", "promised"),
        ("mis --format metis", f"1 {HUGE}\n\n", "promised"),
        ("mis --format metis", "1 0 10 999999999\n1\n", "999999999 numbers"),
        ("mis", f"{banner}2 2 {HUGE}\n", "promised"),
        ("mis", f"# Nodes: {HUGE} Edges: {HUGE}\n1 2\n", "promised"),
        ("mis", npz(2, npy_header(HUGE)), "promises"),
        ("lis", npy_header(HUGE), "promises"),
        ("lis", npy_header(0, HUGE), "columns"),
        ("lis", npy_header(HUGE, 0), "columns"),
        ("knapsack", f"n: {HUGE}\nc: 1\nbegin data\nend data\n", "promised"),
        ("mis", parquet_of_one_label("x" * 10**6, 10**5), "--max-bytes"),
        ("lis", gzip.compress(b"1\n" * 2**23) * 10**3, "--max-bytes"),
    ]
    runs = [
        [*words.split(), str(save(content, f"{number}.in"))]
        for number, (words, content, _) in enumerate(cases)
    ]
    words = [sys.executable, "-c", UNDER_A_CAP, json.dumps(runs)]
    few_threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")  # on any machine
    done = subprocess.run(words, capture_output=True, text=True, env=os.environ | few_threads)
    assert done.returncode == 0, done.stderr
    for (*_, message), (status, error) in zip(cases, json.loads(done.stdout), strict=True):
        assert (status, message in error) == (2, True), error


@pytest.mark.parametrize(
    "content",
    [
        b"1 2\n" * 9999,
        *(module.compress(b"1 2\n" * 9999) for module in (gzip, bz2, lzma)),
        pa.compress(b"1 2\n" * 9999, "zstd", asbytes=True),
        parquet_of_one_label("x", 9999),
        npz(2, bytes(99_999)),
    ],
    ids=["plain", "gzip", "bzip2", "xz", "zstd", "parquet", "npz"],
)
def test_the_limit_holds_for_what_a_file_unpacks_to(save, content):
    with pytest.raises(ph.InputError, match="limit of 9,999 bytes; --max-bytes"):
        ph.read_graph(save(content), max_bytes=9999)


def test_a_file_may_reach_the_limit(save):
    assert ph.read_graph(save("1 2\n"), max_bytes=4).n_edges == 1


def test_a_row_of_values_is_not_taken_for_as_many_columns(save):
    with pytest.raises(ph.InputError, match="found 30,000 columns"):
        reading.values_in(save("1," * 29_999 + "1\n"))
