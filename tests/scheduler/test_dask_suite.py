"""A quick part of Dask's own tests, with `ph.get` as their scheduler."""

import os
import re
import subprocess
import sys
from pathlib import Path

import dask
import pytest

PARTS = {
    "delayed": ("tests/test_delayed.py", "", 40),
    "our-delayed": ("tests/test_delayed.py", "", 40),
    "array": ("array/tests/test_array_core.py", "concatenate or map_blocks or from_array", 40),
    "bag": ("bag/tests/test_bag.py", "fold or distinct or join or flatten or pluck", 8),
    "dataframe": ("dataframe/tests/test_multi.py", "merge_asof", 8),
}


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.slow
def test_they_pass_and_reach_us(part, tmp_path):
    (file, chosen, least), package = PARTS[part], Path(dask.__file__).parent
    (tmp_path / "pytest.ini").touch()
    words = [sys.executable, "-m", "pytest", "-q", "-c", "pytest.ini", "--confcutdir", package]
    words += ["-p", "dask_plugin", "-W", "ignore", "-k", chosen, package / file]
    words += ["--our-delayed"] * (part == "our-delayed")
    settings = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    done = subprocess.run(words, cwd=tmp_path, env=settings, capture_output=True, text=True)
    print(done.stdout)
    assert done.returncode == 0, done.stderr
    assert int(re.findall(r"(\d+) tests reached", done.stdout)[0]) >= least
