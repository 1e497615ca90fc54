import subprocess
import sys
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.mark.parametrize(
    ("script", "last_row"),
    [
        ("speed", "| match-tas |"),
        ("dags", "| chain, Python |"),
        ("on_cluster", "| shortest_paths, from Parquet |"),
        ("scaling lis run_dag", "| list_rank |"),
        ("growth", "| grid, cone |"),
        ("peers", "| matching | NetworkX |"),
        ("nx_backend", "| topological_generations |"),
        ("parsing", "| CSV, text labels |"),
    ],
)
def test_the_quick_benchmarks_get_the_right_answers(script, last_row):
    name, *rows = script.split()
    words = [sys.executable, "-X", "utf8", BENCHMARKS / f"{name}.py", "--quick", *rows]
    done = subprocess.run(words, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert last_row in done.stdout
