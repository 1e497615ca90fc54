"""What Dask and xarray ask about the scheduler, and the files that depend on the answers."""

import os
import pickle
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from conftest import start_cluster
from dask.utils import SerializableLock, get_scheduler_lock
from distributed import Client, Lock, futures_of
from xarray.backends.locks import get_dask_scheduler

import phasedask as ph

WRAPPERS = {
    "bare": ph.get,
    "partial": partial(ph.get, retries=1),
    "function": lambda graph, keys, **options: ph.get(graph, keys, **options),
}


@pytest.fixture(scope="module")
def client():
    """With several threads to a worker, xarray's netCDF writes fail on Dask's own scheduler."""
    with start_cluster(2, 1) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def default(client):
    with client.as_current(), dask.config.set(scheduler=ph.get):
        yield client


@pytest.fixture
def target(tmp_path):
    """Each write rewrites the whole file, so two at once lose one."""
    path = tmp_path / "values.npy"

    class WholeFile:
        def __setitem__(self, where, values):
            held = np.load(path)
            held[where] = values
            time.sleep(0.005)
            np.save(tmp_path / f"{os.getpid()}.npy", held)
            (tmp_path / f"{os.getpid()}.npy").replace(path)

        def __getitem__(self, where):
            return np.load(path)[where]

    np.save(path, np.zeros(240))
    return WholeFile()


@pytest.fixture
def weather():
    days = pd.date_range("2020-01-01", periods=120)
    heat = np.random.default_rng(0).random((120, 6, 5))
    return xr.Dataset({"heat": (("time", "y", "x"), heat)}, {"time": days})


def test_with_a_client_it_answers_as_the_client(default):
    assert (type(get_scheduler_lock()), get_dask_scheduler()) == (Lock, "distributed")
    assert dask.base.get_scheduler().__self__.id == default.id
    with dask.config.set(scheduler="threads"):
        assert type(get_scheduler_lock(scheduler=ph.get)) is SerializableLock


def test_without_a_client_it_answers_as_threads():
    with dask.config.set(scheduler=ph.get):
        assert (type(get_scheduler_lock()), get_dask_scheduler()) == (SerializableLock, "threaded")
        kept = (da.arange(99, chunks=9) + 1).persist()
    assert not futures_of(kept)
    assert all(isinstance(chunk, np.ndarray) for chunk in kept.dask.values())
    assert kept.sum().compute() == 4950


def test_a_new_client_replaces_the_setting_as_the_manual_warns(client):
    with dask.config.set(scheduler=ph.get), Client(client.scheduler.address) as later:
        assert dask.base.get_scheduler() is not ph.get
        assert dask.base.get_scheduler() == later.get


def test_it_is_pickled_by_name_and_can_be_a_key():
    assert pickle.loads(pickle.dumps(ph.get)) is ph.get
    assert {ph.get: 1}[ph.get] == 1


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_locked_store_runs_on_the_cluster_and_loses_nothing(default, target, wrapper):
    with dask.config.set(scheduler=WRAPPERS[wrapper]), ph.traces() as traces:
        da.store(da.ones(240, chunks=4), target, lock=True)
    assert target[:].sum() == 240
    assert len(traces[0].workers) == 2


@pytest.mark.parametrize("return_stored", [False, True])
def test_a_locked_store_on_a_runners_client(client, target, return_stored):
    lock, options = SerializableLock(), {"scheduler": ph.get, "runner": ph.Runner(client)}
    stored = da.store(da.ones(240, chunks=4), target, lock, return_stored=return_stored, **options)
    if return_stored:
        client.gather(futures_of(stored))
    assert target[:].sum() == 240
    assert type(pickle.loads(pickle.dumps(lock))) is SerializableLock


@pytest.mark.slow
def test_writes_on_a_pool_of_processes(target, weather, tmp_path):
    pool = ProcessPoolExecutor(2, get_context("spawn"))
    with pool, dask.config.set(scheduler=ph.get, pool=pool):
        assert dask.delayed(os.getpid)().compute() != os.getpid()
        da.store(da.ones(240, chunks=4), target, lock=True)
        weather.chunk(time=9).to_netcdf(tmp_path / "heat.nc")
    assert target[:].sum() == 240
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "heat.nc"), weather)


def test_netcdf_is_written_read_and_reduced(default, weather, tmp_path):
    with ph.traces() as traces:
        weather.chunk(time=1).to_netcdf(tmp_path / "heat.nc")
        with xr.open_dataset(tmp_path / "heat.nc", chunks={"time": 1}) as opened:
            xr.testing.assert_identical(opened.compute(), weather)
            monthly = opened.groupby("time.month").mean().compute()
    xr.testing.assert_allclose(monthly, weather.groupby("time.month").mean())
    assert not any("local" in trace.workers for trace in traces)


def test_netcdf_files_are_written_together_or_later(default, weather, tmp_path):
    halves = [weather.isel(time=half).chunk(time=2) for half in (slice(60), slice(60, None))]
    paths = [tmp_path / "early.nc", tmp_path / "late.nc"]
    xr.save_mfdataset(halves, paths)
    halves[1].to_netcdf(paths[1], compute=False).compute()
    with xr.open_mfdataset(paths) as opened:
        xr.testing.assert_identical(opened.compute(), weather)


def test_netcdf_that_was_prepared_for_threads_runs_on_them(default, weather, tmp_path):
    with dask.config.set(scheduler=WRAPPERS["partial"]), ph.traces() as traces:
        weather.chunk(time=9).to_netcdf(tmp_path / "heat.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "heat.nc"), weather)
    assert "cannot leave this process" in traces[0].notes[0]


def test_zarr_is_written_appended_to_and_reduced(default, weather, tmp_path):
    path, options = tmp_path / "heat.zarr", {"consolidated": False}
    weather.isel(time=slice(80)).chunk(time=1).to_zarr(path, **options)
    weather.isel(time=slice(80, None)).chunk(time=1).to_zarr(path, append_dim="time", **options)
    opened = xr.open_zarr(path, **options).persist()
    assert len(futures_of(opened)) == 120
    xr.testing.assert_allclose(
        (opened - opened.mean("time")).compute(), weather - weather.mean("time")
    )


def test_chunks_that_share_a_zarr_chunk(default, tmp_path):
    array = zarr.create_array(tmp_path / "ones.zarr", shape=(240,), chunks=(120,), dtype="f8")
    da.store(da.ones(240, chunks=4), array, lock=True)
    assert array[:].sum() == 240


def test_persist_leaves_every_kind_of_collection_on_the_workers(default):
    table = pd.DataFrame({"a": range(9)})
    for lazy in (da.arange(99, chunks=9), dd.from_pandas(table, 3).a, dask.delayed(range)(5)):
        with ph.traces() as traces:
            kept = lazy.persist()
        assert futures_of(kept)
        assert "stay on the workers" in traces[0].notes[0]
        assert list(kept.compute()) == list(lazy.compute(scheduler="sync"))


def test_persist_heeds_the_runner(default):
    with Client(default.scheduler.address, set_as_default=False) as other:
        kept = da.ones(4).persist(runner=ph.Runner(other))
        assert futures_of(kept)[0].client is other
        other.gather(futures_of(kept))
        # Its keys are known to the scheduler, and not to the default client.
        assert kept.sum().compute() == 4


def test_persist_follows_input_that_a_cluster_holds(client):
    assert futures_of((client.persist(da.ones(4)) + 1).persist(scheduler=ph.get))


def test_chunks_that_are_still_being_persisted_share_blocks(default):
    kept = da.ones(300, chunks=1).map_blocks(lambda chunk: time.sleep(0.002) or chunk).persist()
    with ph.traces() as traces:
        assert (kept + 1).sum().compute() == 600
    assert traces[0].counters["blocks"] < 200
