import gc
import multiprocessing
import os
import signal
import sys
import threading

import dask
import pytest
from distributed import Client, LocalCluster
from distributed.utils import get_mp_context
from hypothesis import HealthCheck, settings

import phasedask as ph
from phasedask.engine import shards

# A shell starts background jobs with SIGINT ignored, and the tests of Ctrl-C need it.
signal.signal(signal.SIGINT, signal.default_int_handler)

# The compiler makes millions of objects, which frequent collections would keep scanning.
gc.set_threshold(50_000)

# Dozens of workers start or are killed. Forked from one server, they need not each import again.
dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})
get_mp_context()  # which sets Dask's own list, once
multiprocessing.set_forkserver_preload(
    ["distributed", "dask.dataframe", "hypothesis", "networkx", "numba", "pytest", "scipy.linalg"]
)

# Clusters that stand idle would take a good part of a core to watch themselves.
dask.config.set(
    {
        "distributed.admin.system-monitor.disk": False,
        "distributed.admin.tick.interval": "500ms",
        "distributed.worker.profile.enabled": False,
    }
)

# A first example compiles, so no example has a deadline.
_common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=60, derandomize=True, **_common)
settings.register_profile("long", max_examples=3000, **_common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def start_cluster(workers, threads, **options):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        **{"scheduler_kwargs": {"dashboard": False}, **options},
    )


@pytest.fixture(scope="module", autouse=True)
def short_collections():
    """What earlier files have left, such as the compiler's objects, is not scanned again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def shared_client():
    with start_cluster(2, 2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def client(shared_client):
    if shared_client.futures:  # of an earlier test, which a cycle of references keeps
        gc.collect()
    yield shared_client
    assert not any(shared_client.run(shards.held).values())


@pytest.fixture(params=["default", "threads", "shards", "cluster"])
def runner(request):
    if request.param == "cluster":
        return ph.Runner(request.getfixturevalue("client"), shards=3)
    options = {"default": {}, "threads": {"shards": 1, "threads": 8}, "shards": {"shards": 4}}
    return ph.Runner(**options[request.param])


@pytest.fixture
def ctrl_c_after():
    """A KeyboardInterrupt is lost if it falls in a callback of the collector, as Hypothesis has."""
    callbacks, gc.callbacks[:] = gc.callbacks[:], []
    yield lambda seconds: threading.Timer(seconds, os.kill, [os.getpid(), signal.SIGINT]).start()
    gc.callbacks[:0] = callbacks


@pytest.fixture(autouse=True)
def no_figure_is_left():
    """Matplotlib would warn whichever later test opens the twenty-first."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def no_shard_is_left():
    yield
    assert shards.held() == 0
