"""The pictures of a run, and the same as data."""

import dataclasses
import datetime
import io
import itertools
import pickle
import sys
import time
from xml.etree import ElementTree

import dask.array as da
import networkx as nx
import numba
import numpy as np
import pandas as pd
import pytest
from dask.utils import key_split
from distributed import get_task_stream
from hypothesis import given, settings
from hypothesis import strategies as st
from jobs import GRAPH_JOBS, SEQUENCE_JOBS, edge_frame, table
from matplotlib import pyplot
from strategies import runners

import phasedask as ph
from phasedask.engine.trace import pictures_of
from phasedask.viz import colors, frontier, layout
from phasedask.viz.chart import Box, Dot, Line, Text

pyplot.switch_backend("agg")
VALUES = np.random.default_rng(0).integers(0, 99, 60)


def marks(chart, kind, color=None):
    return [m for m in chart.marks if isinstance(m, kind) and color in (None, m.color)]


def task_dots(chart):
    return [dot for dot in marks(chart, Dot) if dot.color != colors.VIOLET]


def rendered(figure):
    figure.savefig(io.BytesIO(), dpi=30)
    return figure


@settings(max_examples=settings().max_examples // 3)
@given(st.sampled_from(list(SEQUENCE_JOBS)), st.integers(0, 40), runners)
def test_the_round_dag_is_the_tasks_and_messages_that_ran(job, count, runner):
    trace = SEQUENCE_JOBS[job](table(count), runner).trace
    dag, tasks = trace.to_networkx(), trace.to_pandas()
    assert dict(dag.nodes(data=True)) == tasks.to_dict("index")
    assert nx.dag_longest_path_length(dag) >= len(trace.rounds) - 1
    assert dict(dag.out_degree(weight="bytes")) == tasks["bytes_sent"].to_dict()
    ends = tasks["start"] + tasks["seconds"]
    assert all(ends[u] <= tasks["start"][v] + 1e-6 for u, v in dag.edges)


@pytest.mark.parametrize("rounds", [3, 31, 10_000])
def test_folding_loses_no_round_task_or_object(rounds):
    trace = ph.lis([1, 2, 3, 4], runner=ph.Runner(shards=2)).trace
    load, work, *_ = trace.rounds
    trace.rounds = [load, *[work] * (rounds - 1)]
    dag, by_round = pictures_of(trace).chart("rounds"), frontier.chart(trace.rounds)
    columns = sorted({dot.rounds for dot in task_dots(dag)}, key=min)
    assert len(columns) <= 30
    assert [number for column in columns for number in column] == list(range(rounds))
    tasks = sum(int(dot.tip.split("\n")[1].split()[0].replace(",", "")) for dot in task_dots(dag))
    assert tasks == len(trace.to_pandas())
    area = sum(bar.ys[1] * len(bar.rounds) for bar in marks(by_round, Box))
    assert area == pytest.approx(work.objects * (rounds - 1))


def test_tasks_are_sized_by_time_and_messages_by_bytes():
    trace = ph.select_activities(VALUES, VALUES + 5, runner=ph.Runner(shards=3, threads=1)).trace
    chart, tasks = pictures_of(trace).chart("rounds"), trace.to_pandas()
    slowest = tasks.loc[(tasks["seconds"] - tasks["compile_seconds"]).idxmax()]
    largest = max(task_dots(chart), key=lambda dot: dot.radius)
    assert (largest.rounds[0], round(largest.y)) == (slowest["round"], slowest["shard"])
    sizes = [
        size
        for round_ in trace.rounds
        for task in round_.tasks
        for receiver, size in task.messages.items()
        if receiver != task.shard
    ]
    widths = sorted(line.width for line in marks(chart, Line, colors.ORANGE))
    assert len(widths) == len(sizes)
    assert (widths[-1] / widths[len(sizes) // 2]) ** 2 == pytest.approx(
        max(sizes) / sorted(sizes)[len(sizes) // 2]
    )


@pytest.mark.parametrize("count", [60, 3000], ids=["each task", "shares"])
def test_the_timeline_parts_kernels_from_exchange_though_a_clock_is_off(count):
    trace = ph.lis(np.arange(count) // 10, runner=ph.Runner(shards=2, fuse=False)).trace
    for number, round_ in enumerate(trace.rounds):
        tasks = [
            dataclasses.replace(
                task,
                worker=f"tcp://host-{task.shard}",
                start=number + 3600 * task.shard + 0.8 * (task.kind != "process"),
                seconds=0.8 if task.kind == "process" else 0.2,
                exchange_seconds=0.3,
                compile_seconds=0,
                messages={0: 1},
            )
            for task in round_.tasks
            if task.partition == 0
        ]
        trace.rounds[number] = dataclasses.replace(round_, tasks=tasks, start=number, seconds=1.01)
    chart = pictures_of(trace).chart("timeline")
    assert [name for _, name in chart.y.ticks] == ["host-0", "host-1"]
    assert max(box.xs[1] for box in marks(chart, Box)) < len(trace.rounds) + 0.1
    kernel, exchange = (
        sum(np.ptp(box.xs) * np.ptp(box.ys) for box in marks(chart, Box, color))
        for color in (colors.BLUE, colors.ORANGE)
    )
    assert exchange / kernel == pytest.approx(0.3 / 0.5, rel=0.02)


@pytest.mark.parametrize("count", [0, 1, 40, 2000])
@pytest.mark.parametrize("job", [*SEQUENCE_JOBS, *GRAPH_JOBS, "shuffle"])
def test_every_result_shows_itself(job, count, tmp_path):
    if job in GRAPH_JOBS:
        edges = edge_frame(count + 1, "text")
        result = GRAPH_JOBS[job](ph.Graph.from_frame(edges, "u", "v", "w"), edges["u"][0], None)
    elif job == "huffman" and count > 500:
        result = ph.huffman(table(count)["whole"] - 1)
    else:
        result = (
            SEQUENCE_JOBS[job](table(count), None)
            if job != "shuffle"
            else ph.random_permutation(count)
        )
    text = "".join(ElementTree.fromstring(result._repr_html_()).itertext())
    assert repr(result) in text
    assert result.trace.plan.reason in text
    assert f"{len(result.trace.rounds)} rounds" in text
    trace = pickle.loads(pickle.dumps(result.trace))
    trace.to_html(tmp_path / "run.html")
    is_too_large = count > 500 and job in ["list", "tree"]
    # A run of Python tasks also shows their kinds, the slowest and the critical path.
    pictures = 4 - is_too_large + 3 * (job == "dag")
    assert (tmp_path / "run.html").read_text("utf-8").count("<svg") == pictures
    if is_too_large:
        with pytest.raises(ph.InputError, match="a picture takes at most 500"):
            result.plot()
    elif count in (0, 40):
        assert rendered(result.plot()).axes[0].get_title("left")


def test_the_lis_picture_is_the_points_by_rank_and_the_subsequence():
    values = VALUES.copy()
    result = ph.lis(values)
    values[:] = 0  # the trace has its own copy
    (ax,) = result.plot().axes
    _, lines, dots = ax.collections
    assert sorted(dots.get_offsets().tolist()) == [[x, y] for x, y in enumerate(VALUES)]
    assert lines.get_segments()[0].tolist() == [[x, VALUES[x]] for x in result.indices]
    ranks = result.ranks[dots.get_offsets()[:, 0].astype(int)]
    shades = set(zip(ranks, map(tuple, dots.get_facecolors()), strict=True))
    assert len(shades) == len({color for _, color in shades}) == result.length


def test_a_trace_keeps_only_a_sample_of_a_long_input():
    result = ph.lis(np.random.default_rng(0).random(300_000))
    assert len(pickle.dumps(result.trace)) < 60_000
    assert "A sample of" in pictures_of(result.trace).chart("problem").caption


@pytest.mark.parametrize(
    "values",
    [
        [-np.inf, 0.0, np.inf],
        [-1.7e308, 1.7e308],
        [5e-324, 1e-323],
        [2**63 - 2, 2**63 - 1],
        [10**400, 1, 2.5],
        [True, False],
        [7, 7],
        np.array([3, 1, 9], "m8[h]"),
        np.array(["2020", "2031"], "M8[Y]"),
        np.array(["2020-01", "2020-01"], "M8[M]"),
        np.array([1, 5], "M8[as]"),
        pd.Series(pd.date_range("2024-03-30", periods=40, freq="17min", tz="Europe/Oslo")),
        list(pd.date_range("2024-03-30", periods=4, tz="Europe/Oslo")),
        [datetime.date(year, 1, 1) for year in (1700, 1864, 2028, 2192)],
    ],
)
@pytest.mark.filterwarnings("error")
def test_any_values_lie_inside_the_axes(values):
    result = ph.lis(values)
    chart = pictures_of(result.trace).chart("problem")
    assert len(marks(chart, Dot)) == len(values)
    assert all(chart.y.start <= dot.y <= chart.y.end for dot in marks(chart, Dot))
    assert 1 <= len(chart.y.ticks) <= 9
    rendered(result.plot())


@pytest.mark.filterwarnings("ignore:Glyph")
def test_labels_are_no_formulas_and_groups_keep_their_names():
    rooms = pd.Series([r"$\nosuch$", "_hidden", "nul\0\ud800"], index=[7, 8, 9], dtype=object)
    figure = rendered(ph.select_activities([0, 0, 0], [1, 1, 1], groups=rooms).plot())
    shown = {label.get_text() for label in figure.axes[0].get_yticklabels()}
    assert shown == {r"$\nosuch$", "_hidden", r"nul\x00\ud800"}
    assert rendered(ph.greedy_coloring(nx.path_graph(rooms)).plot()).axes


def test_the_choice_of_picture_and_axes():
    trace, (figure, ax) = ph.lis(VALUES).trace, pyplot.subplots()
    titles = [axis.get_title("left") for axis in rendered(trace.plot()).axes]
    assert titles == ["The round DAG", "The frontier", "The workers' time"]
    assert trace.plot("frontier", ax=ax) is figure
    assert pickle.loads(pickle.dumps(trace.plot("rounds"))).axes
    with pytest.raises(ph.InputError, match="picture must be one of 'rounds'"):
        trace.plot("gantt")
    with pytest.raises(ph.InputError, match="ax must be Matplotlib axes"):
        trace.plot(ax=figure)


def test_a_caption_fits_narrow_axes():
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(7, 3))
    ph.lis(VALUES).plot(ax=left)
    (caption,) = (text for text in left.texts if text.get_text().endswith("…"))
    figure.draw_without_rendering()
    assert caption.get_window_extent().x1 < right.bbox.x0


def test_a_grid_is_drawn_with_even_edges():
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(9, 12))
    ends = layout.by_distance(len(graph), list(graph.edges))[np.array(graph.edges)]
    lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    assert lengths.max() < 1.25 * lengths.min()


def test_without_matplotlib_a_plot_says_what_to_install(monkeypatch, tmp_path):
    result = ph.lis(VALUES)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for plot in (result.plot, result.trace.plot):
        with pytest.raises(ImportError, match='extra "viz"'):
            plot()
    result.trace.to_html(tmp_path / "run.html")
    assert "<svg" in result._repr_html_()


def test_a_dask_collection_has_a_trace_but_no_picture():
    result = ph.lis(da.from_array(VALUES, chunks=20))
    assert result.trace.plot().axes
    with pytest.raises(ph.InputError, match="Dask collection"):
        result.plot()


def spans_by_name(dask_scheduler):
    spans = dask_scheduler.extensions["spans"].spans.values()
    return [(span.name, {group.prefix.name for group in span.groups}) for span in spans]


@pytest.mark.parametrize("fuse", [True, False])
def test_a_run_is_one_span_of_readable_tasks_in_the_dashboard(client, fuse):
    before = len(client.run_on_scheduler(spans_by_name))
    with get_task_stream(client) as stream:
        ph.greedy_coloring(
            nx.path_graph(9), distance=2, runner=ph.Runner(client, shards=2, fuse=fuse)
        )
    kinds = ["rounds"] if fuse else ["load", "process", "barrier", "reconcile", "collect"]
    names = {f"color-{kind}" for kind in kinds}
    assert {key_split(task["key"]) for task in stream.data} - {"phasedask-hold"} == names
    names.add("phasedask-hold")
    assert client.run_on_scheduler(spans_by_name)[before:] == [(("phasedask color-2",), names)]


def test_steps_have_plain_names_that_are_not_cut_off():
    runner = ph.Runner(shards=3)
    edges = edge_frame(60, "text")
    graph = ph.Graph.from_frame(edges, "u", "v", "w")
    traces = [job(table(40), runner).trace for job in SEQUENCE_JOBS.values()]
    traces += [job(graph, edges["u"][0], runner).trace for job in GRAPH_JOBS.values()]
    for trace in traces:
        chart = pictures_of(trace).chart("rounds")
        written = " ".join(text.text for text in marks(chart, Text))
        assert written == written.lower()
        assert set(marks(chart, Box)[0].tip.split(": ")[1].split(",")[0].split()) <= set(
            written.split()
        )
        assert "…" not in written
    figure = pictures_of(traces[4]).plot("rounds", None)
    figure.draw_without_rendering()
    boxes = [text.get_window_extent().padded(-1.5) for text in figure.axes[0].texts]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


class Compiles(ph.Step):
    def reconcile(self, shard, inbox):
        return numba.njit(lambda number: number + 1)(shard)


class CompilesOnce:
    name, size = "once", ph.Size(objects=1, seconds=0)

    def drive(self, run):
        run.load(int, [1])
        run.round(Compiles())
        run.collect(lambda shard: time.sleep(0.02))
        return run.trace


@pytest.mark.parametrize("on_cluster", [False, True])
def test_compiling_does_not_pass_for_work(on_cluster, client):
    trace = ph.run(CompilesOnce(), runner=ph.Runner(client if on_cluster else None))
    tasks = trace.to_pandas().set_index("kind")
    compiling = tasks.compile_seconds["reconcile"]
    assert tasks.compile_seconds["collect"] == 0 < compiling <= tasks.seconds["reconcile"]
    assert trace.kinds().seconds["Compiles"] == pytest.approx(
        tasks.seconds[["process", "reconcile"]].sum() - compiling
    )
    chart = pictures_of(trace).chart("timeline")
    (box,) = marks(chart, Box, colors.VIOLET)
    assert np.ptp(box.xs) == pytest.approx(compiling, abs=1e-5)
    assert (colors.VIOLET, "compiling or loading kernels") in chart.legend
    assert "went into compiling" in trace._repr_html_()


def test_the_slowest_tasks_and_the_critical_path_are_named(client, tmp_path):
    """The slowest task lies off the path, and the path has more tasks than are named."""
    graph = {"<slow>": (time.sleep, 0.3), "fetch": (time.sleep, 0.2), ("step", 0): (str, "fetch")}
    graph |= {("step", i): (str, ("step", i - 1)) for i in range(1, 40)}
    graph["fit"] = (lambda _: time.sleep(0.2), ("step", 39))
    graph["end"] = (list, ["<slow>", "fit"])
    for runner in (None, ph.Runner(client)):
        with ph.traces() as traces:
            ph.get(graph, "end", runner=runner)
        slowest, path = (
            pictures_of(traces[0]).chart(name) for name in ("slowest", "critical_path")
        )
        assert slowest.y.ticks[0][1] == "<slow>"
        names = [name for _, name in path.y.ticks]
        assert (names[0], names[-2:]) == ("fetch", ["fit", "end"])
        assert sum(int(name.split()[0]) if "more" in name else 1 for name in names) == 43
        traces[0].to_html(tmp_path / "run.html")
        assert "&lt;slow&gt; (" in (tmp_path / "run.html").read_text("utf-8")
    with pytest.raises(ph.InputError, match="only in a graph of Python tasks"):
        ph.lis(VALUES).trace.plot("slowest")


def test_the_critical_path_of_a_dag_has_its_labels():
    dag = ph.Graph.from_edges([*"aabc"], [*"bcdd"])
    trace = ph.run_dag(
        dag, lambda node, _, slow: time.sleep(0.2 * (node == slow)), args=("c",)
    ).trace
    assert [name for _, name in pictures_of(trace).chart("critical_path").y.ticks] == [*"acd"]
    assert trace.phases == 3
