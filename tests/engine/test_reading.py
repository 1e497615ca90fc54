"""All Dask collections of a call come from one computation."""

import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from oracles import ranks_by_bisection

import phasedask as ph
from phasedask.engine import place
from phasedask.engine.place import ThisProcess
from phasedask.engine.plan import Resources
from phasedask.engine.program import PlainProgram
from phasedask.graph import numbering

rng = np.random.default_rng(0)
EDGES = pd.DataFrame(rng.integers(0, 200, (3000, 3)), columns=["u", "v", "road"])
ROADS = pd.DataFrame({"road": range(200), "km": rng.integers(1, 99, 200)})
SHUFFLES = {
    "merge": lambda edges, roads: edges.merge(roads, on="road"),
    "sort": lambda edges, roads: edges.assign(km=edges.u % 7).sort_values("road"),
    "index": lambda edges, roads: edges.assign(km=edges.u % 7).set_index("road"),
    "group": lambda edges, roads: edges.groupby(["u", "v"]).agg(km=("road", "sum")).reset_index(),
}


def distances(frame, runner=None):
    graph = ph.Graph.from_edges(frame.u, frame.v + 1, frame.km)
    return ph.shortest_paths(graph, 0, runner=runner).to_pandas().distance.to_dict()


@pytest.mark.parametrize("how", SHUFFLES)
def test_the_columns_of_a_shuffled_frame_line_up(how, runner):
    lazy = SHUFFLES[how](dd.from_pandas(EDGES, 5), dd.from_pandas(ROADS, 5))
    assert distances(lazy, runner) == distances(SHUFFLES[how](EDGES, ROADS))


@pytest.mark.parametrize("how", SHUFFLES)
def test_a_result_lines_up_beside_its_shuffled_input(how, tmp_path):
    # Dask joins the parts of a Parquet folder by how many of its columns are read.
    wide = EDGES.assign(**{name: rng.random(3000) for name in "abcdef"})
    dd.from_pandas(wide, 8).to_parquet(tmp_path, write_index=False)
    lazy = SHUFFLES[how](dd.read_parquet(tmp_path), dd.from_pandas(ROADS, 2))
    table = ph.lis(lazy.u).to_dask(lazy).compute()
    assert table["rank"].tolist() == ranks_by_bisection(table.u.tolist())


def never_the_same(log):
    def part(_):
        with log.open("a") as stream:
            stream.write("x")
        start = np.random.default_rng().integers(0, 10**6, 50)
        return pd.DataFrame({"start": start, "end": start + 1, "gain": start % 7 + 1})

    return dd.from_map(part, range(4), meta=dict.fromkeys(["start", "end", "gain"], "int64"))


def test_input_that_is_never_the_same_is_computed_once(tmp_path, runner):
    frame = never_the_same(tmp_path / "log")
    schedule = ph.select_activities(frame.start, frame.end, frame.gain, runner=runner)
    assert (tmp_path / "log").read_text() == "xxxx"
    assert len(schedule.indices) > 190


def test_arrays_share_what_they_are_made_from(runner):
    draw = dask.delayed(lambda: np.random.default_rng().permutation(60), pure=False)
    both = da.concatenate([da.from_delayed(draw(), (60,), int) for _ in range(3)])
    assert ph.select_activities(both * 2, both * 2 + 1, runner=runner).weight == 60


def test_arrays_from_separate_shuffles_get_a_note():
    lazy = dd.from_pandas(EDGES, 5).shuffle("road", shuffle_method="disk")
    with pytest.warns(ph.InputNotice, match="persist the shuffled frame"):
        ph.lis(lazy.u.to_dask_array(), weights=lazy.v.to_dask_array())
    with pytest.warns(ph.InputNotice, match="persist the shuffled frame"):
        ph.lis(lazy.u).to_dask(lazy)


def test_input_of_unknown_length_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(place, "usable_bytes", lambda: 10**6)
    values = da.arange(10**6, chunks=10**4)
    with pytest.raises(ph.ClusterError, match="input needs more memory"):
        ph.lis(values[values > 0])


def test_kept_graphs_and_their_results_can_be_pickled(client):
    for frame in (EDGES, dd.from_pandas(EDGES, 3)):
        graph = ph.Graph.from_frame(frame, "u", "v").persist(ph.Runner(client, shards=2))
        expected = ph.shortest_paths(graph, 0).to_pandas()
        found = ph.shortest_paths(pickle.loads(pickle.dumps(graph)), 0)
        pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(found)).to_pandas(), expected)


def test_labels_that_are_too_many_to_hash_are_searched(monkeypatch):
    monkeypatch.setattr(numbering, "_FEW", 0)
    monkeypatch.setattr(numbering, "_MOST_HASHED", 0)
    ends = np.random.default_rng(0).integers(-40, 40, (2, 300))
    ends[:, 200:] *= 2**31  # so that only some chunks' labels fit in 32 bits
    spread = ph.Graph.from_edges(*da.from_array(ends, chunks=(1, 50))).persist(ph.Runner(shards=3))
    assert sorted(spread.to_pandas()[["source", "target"]].values.tolist()) == sorted(
        ends.T.tolist()
    )


def test_memory_that_was_just_freed_does_not_have_a_kept_graph_cut_anew(monkeypatch):
    roomy = Resources(3, 1, 100, 0.03)
    offers = iter([roomy._replace(memory=1, smaller=(roomy._replace(workers=2),)), roomy])
    monkeypatch.setattr(ThisProcess, "resources", lambda _: next(offers))
    program = PlainProgram("kept", ph.Size(9, 1, 180, shards=3), lambda run: run.plan.shards)
    assert ph.run(program) == 3
