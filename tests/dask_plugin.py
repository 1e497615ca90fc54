"""A pytest plugin that runs Dask's own tests on `ph.get`, and counts those that reach it.

    pytest -p dask_plugin --pyargs dask.tests.test_delayed

Their `assert_eq` asks for a scheduler by name, so the names are taken over too.
"""

import sys

import dask.base
import pytest

import phasedask as ph

NAMES = ["sync", "synchronous", "single-threaded", "threads", "threading"]
calls, reached = [], set()


def get(graph, keys, **options):
    calls.append(None)
    return ph.get(graph, keys, **options)


def pytest_addoption(parser):
    parser.addoption("--runslow", action="store_true", help="Dask's tests ask for this option.")
    parser.addoption("--our-delayed", action="store_true", help="Swap in ph.delayed too.")


def pytest_configure(config):
    if config.getoption("--our-delayed"):
        dask.delayed = sys.modules["dask.delayed"].delayed = ph.delayed


def pytest_collection_modifyitems(items):
    for item in items:
        if {"slow", "network", "gpu"} & {mark.name for mark in item.iter_markers()}:
            item.add_marker(pytest.mark.skip(reason="Dask leaves it out by default too"))


@pytest.fixture(params=["disk", "tasks"])
def shuffle_method(request):
    """Dask's tests take this from a file that its wheel leaves out."""
    with dask.config.set({"dataframe.shuffle.method": request.param}):
        yield request.param


@pytest.fixture(autouse=True)
def our_scheduler(request, monkeypatch):
    for name in NAMES:
        monkeypatch.setitem(dask.base.named_schedulers, name, get)
    calls.clear()
    with dask.config.set(scheduler=get):
        yield
    if calls:
        reached.add(request.node.nodeid)


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"{len(reached)} tests reached phasedask")
