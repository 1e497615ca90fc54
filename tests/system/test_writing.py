"""A write that is killed leaves its draft only until the next write to that folder."""

import subprocess
import sys
from pathlib import Path

import pytest

import phasedask as ph
from phasedask.system import writing

pytestmark = pytest.mark.filterwarnings("error::phasedask.InputNotice")

WRITER = """
import pathlib, sys
from phasedask.system import writing
with getattr(writing, sys.argv[1])(pathlib.Path(sys.argv[2])) as draft:
    draft.write(b"half") if sys.argv[1] == "replacing" else (draft / "part").touch()
    print(flush=True)
    sys.stdin.read()
"""


def save_in(folder):
    ph.Graph.from_edges([0], [1]).save(folder / "g.arrow")
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize("way", ["replacing", "new_folder"])
@pytest.mark.parametrize("is_killed", [False, True])
def test_a_draft_lasts_as_long_as_its_writer(tmp_path, way, is_killed):
    words = [sys.executable, "-c", WRITER, way, tmp_path / "out"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        draft, saved = save_in(tmp_path)
        assert (Path(draft).suffix, saved) == (".part", "g.arrow")
        if is_killed:
            writer.kill()
    assert save_in(tmp_path) == ["g.arrow"] + ["out"] * (not is_killed)


def test_two_writes_in_one_process(tmp_path):
    with writing.replacing(tmp_path / "first") as stream:
        save_in(tmp_path)
        stream.write(b"whole")
    assert (tmp_path / "first").read_bytes() == b"whole"


@pytest.mark.parametrize("name", [f".{'a' * 32}.part", f".phasedask-00000000-{'a' * 32}.part"])
def test_a_draft_that_may_still_grow_is_only_named(tmp_path, name):
    for kept in (name, ".download.part"):
        (tmp_path / kept).touch()
    with pytest.warns(ph.InputNotice, match=f"{name} is an unfinished write") as notes:
        assert len(save_in(tmp_path)) == 3
    assert len(notes) == 1
