import subprocess
import sys
from pathlib import Path

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


def test_the_quick_benchmark_gets_the_right_answers():
    words = [sys.executable, "-X", "utf8", BENCHMARKS / "speed.py", "--quick"]
    done = subprocess.run(words, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert "| sssp-power-law |" in done.stdout
    assert "| knapsack-window |" in done.stdout


def test_the_quick_growth_benchmark_gets_the_same_answers_by_both_methods():
    words = [sys.executable, "-X", "utf8", BENCHMARKS / "growth.py", "--quick"]
    done = subprocess.run(words, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert "| grid, cone |" in done.stdout
