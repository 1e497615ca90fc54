"""The suites at their quick size, so that they keep working."""

import subprocess
import sys
from pathlib import Path

import pytest

RUN = Path(__file__).with_name("run.py")


def run_quick(*words):
    command = [sys.executable, "-X", "utf8", RUN, "--quick", *words]
    return subprocess.run(command, capture_output=True, encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suite", "last_row"),
    [
        ("scripts", "| Colouring 2 million vertices |"),
        ("algorithms", "| run-dag | NetworkX, generations |"),
        ("methods", "| match-tas |"),
        ("busy", "| mis-tas |"),
        ("cliffs", "| weighted-lis-zero |"),
        ("neighbours", "| zoned times in Arrow |"),
        ("routes", "| open a saved graph |"),
        ("faults", "| retired |"),
        ("plane", "| circle |"),
        ("paper", "| line, the paper's |"),
        ("growth", "| grid, cone |"),
        ("dags", "| chain, Python |"),
        ("own", "| Type 1, phases of 10 |"),
        ("loops", "| one chain, backwards |"),
        ("libraries", "| Job | Library |"),
        ("jobs", "| merge and groupby | a cluster |"),
        ("graphs", "| 20,000 |"),
        ("tasks", "| cluster chain |"),
        ("networkx", "| topological_generations |"),
        ("parsing", "| CSV, text labels |"),
        ("cluster", "| shortest_paths, from Parquet |"),
        ("scaling lis run_dag run,", "| list_rank |"),
    ],
)
def test_the_quick_benchmarks_get_the_right_answers(suite, last_row, tmp_path):
    done = run_quick(*suite.split(), "--images", tmp_path)
    assert done.returncode == 0, done.stderr
    assert last_row in done.stdout
