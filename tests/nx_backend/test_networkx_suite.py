"""NetworkX's own tests, with every call that the backend takes sent to it."""

import os
import re
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest
from networkx_plugin import ALGORITHMS, EXPECTED_FAILURES

from phasedask.nx_backend.info import get_info

FILES = [
    "coloring/tests/test_coloring.py",
    "shortest_paths/tests/test_generic.py",
    "shortest_paths/tests/test_weighted.py",
    "tests/test_dag.py",
    "tests/test_matching.py",
    "tests/test_mis.py",
    "tests/test_voronoi.py",
]


@pytest.mark.slow
def test_they_pass_and_reach_the_backend(tmp_path):
    package = Path(nx.__file__).parent
    (tmp_path / "pytest.ini").touch()
    words = [sys.executable, "-m", "pytest", "-q", "-c", "pytest.ini", "--confcutdir", package]
    words += ["-p", "networkx_plugin", *(package / "algorithms" / file for file in FILES)]
    settings = {
        "NETWORKX_TEST_BACKEND": "phasedask",
        # Otherwise a test would end, as an expected failure, at the first function that we lack.
        "NETWORKX_FALLBACK_TO_NX": "True",
        "PYTHONPATH": str(Path(__file__).parents[1]),
    }
    done = subprocess.run(
        words, cwd=tmp_path, env=os.environ | settings, capture_output=True, text=True
    )
    print(done.stdout)
    assert done.returncode == 0, done.stderr
    assert sum(map(int, re.findall(r"(\d+) xfailed", done.stdout))) == len(EXPECTED_FAILURES)
    reached = {name: int(n) for name, n in re.findall(r"reached (\S+): (\d+)", done.stdout)}
    assert reached.keys() >= {*get_info()["functions"], *(f"ph.{name}" for name in ALGORITHMS)}
    assert reached["backend"] >= 70
    assert reached["algorithm"] >= 55
