"""What was written against a release, or stored by one, still works. `releases.py` records one."""

import gzip
import importlib
import json
import pickle
from pathlib import Path

import pytest
from matplotlib import pyplot
from releases import facts_of, made

import phasedask as ph

RELEASES = sorted((Path(__file__).parent / "released").iterdir())
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def stored(release):
    return pickle.loads(gzip.decompress((release / "things.pickle.gz").read_bytes()))


def facts_then(release):
    return json.loads(gzip.decompress((release / "facts.json.gz").read_bytes()))


@each_release
def test_answers_are_the_same(release):
    then, now = facts_then(release), made()
    assert {name: facts_of(now[name]) for name in then} == then


@each_release
@pytest.mark.parametrize("is_stored_again", [False, True])
def test_pickles_open_whole(release, is_stored_again):
    things = pickle.loads(pickle.dumps(stored(release))) if is_stored_again else stored(release)
    assert {name: facts_of(thing) for name, thing in things.items()} == facts_then(release)
    needs = things["program"].trace.dependences()
    assert needs.nodes[3]["round"] > needs.nodes[0]["round"]
    assert needs.nodes[3]["pivots"] == [1]
    for trace in (thing.trace for name, thing in things.items() if name != "graph"):
        assert trace.to_pandas().fused_task.isna().all()
        assert trace.kinds().objects.sum() == sum(round_.objects for round_ in trace.rounds)


@each_release
def test_stored_results_draw_what_new_ones_do(release, tmp_path):
    things, now = stored(release), made()
    del things["graph"]
    things.pop("lazy lis", None)  # which has no picture
    with pytest.raises(ph.InputError, match="there are 501 elements"):
        things.pop("undrawn list").plot()
    for name, result in things.items():
        titles = [drawn.plot().axes[0].get_title("left") for drawn in (result, now[name])]
        assert titles[0] == titles[1] != ""
        pyplot.close("all")
        result.trace.to_html(tmp_path / "report.html")
        has_dependences = "The dependence graph" in (tmp_path / "report.html").read_text("utf-8")
        assert has_dependences == result.trace.plan.detail


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("algorithms.custom", "FrontierProgram PivotProgram run"),
        ("algorithms.custom.programs", "FrontierProgram PivotProgram"),
        ("algorithms.dag", "run_dag"),
        ("algorithms.evaluation", "Evaluation"),
        ("algorithms.wavefront", "Wavefront wavefront"),
        ("engine.tracing", "traces"),
        ("framework.own", "run"),
        ("framework.programs", "FrontierProgram PivotProgram"),
        ("framework.verifying", "verify"),
        ("engine.program", "Program Size Slice Step Task"),
    ],
)
def test_former_paths_give_the_same_classes(module, names):
    former = importlib.import_module(f"phasedask.{module}")
    assert all(getattr(former, name) is getattr(ph, name) for name in names.split())
    assert not hasattr(former, "Misspelt")
