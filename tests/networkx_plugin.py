"""Loaded into a run of NetworkX's own tests, to count those that reach the backend."""

from collections import defaultdict
from functools import wraps

import networkx as nx
import pytest
from packaging.version import Version

import phasedask as ph
from phasedask.nx_backend import info, interface

EXPECTED_FAILURES = {"test_mis.py::test_random_seed": "it pins NetworkX's random stream"}
if Version(nx.__version__).release >= (3, 7):
    EXPECTED_FAILURES = {}  # that test pins only the order, and a set has none
ALGORITHMS = [
    "shortest_paths",
    "maximal_independent_set",
    "greedy_coloring",
    "maximal_matching",
    "run_dag",
]

_answered = set()  # by the backend, if only with an exception
_ran = set()  # an algorithm
_tests = defaultdict(set)


def _watched(function, seen, name):
    @wraps(function)
    def watched(*args, **kwargs):
        declined = False
        try:
            return function(*args, **kwargs)
        except NotImplementedError:
            declined = True
            raise
        finally:
            if not declined:
                seen.add(name)

    return watched


def pytest_collection_modifyitems(items):
    for name in info.get_info()["functions"]:
        setattr(interface, name, _watched(getattr(interface, name), _answered, name))
    for name in ALGORITHMS:
        setattr(ph, name, _watched(getattr(ph, name), _ran, f"ph.{name}"))
    for item in items:
        if reason := EXPECTED_FAILURES.get(f"{item.path.name}::{item.name}"):
            item.add_marker(pytest.mark.xfail(reason=reason, strict=True, raises=AssertionError))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    _answered.clear()
    _ran.clear()
    try:
        return (yield)
    finally:
        totals = {"all": True, "backend": _answered, "algorithm": _ran}
        for name in [*_answered, *_ran, *(total for total, seen in totals.items() if seen)]:
            _tests[name].add(item)


def pytest_terminal_summary(terminalreporter):
    for name, tests in sorted(_tests.items()):
        terminalreporter.write_line(f"reached {name}: {len(tests)}")
