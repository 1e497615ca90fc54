"""The report as a file, and in a real browser."""

import dataclasses
import os
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from click.testing import CliRunner
from playwright.sync_api import expect, sync_playwright

import phasedask as ph
from phasedask.cli import main
from phasedask.engine.trace.history import LostAttempt, RoundRecord, TaskRecord
from phasedask.viz.steps import in_words

HOSTILE = "</title></script><img src=x onerror=alert(1)>&amp;"
READINGS = str(Path(__file__).parents[2] / "examples" / "readings.csv")


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    path = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, names)), None)
    if path is None:
        pytest.skip("no Chromium was found; install it, or set CHROMIUM to its path")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser):
    page, requests, problems = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda problem: problems.append(problem))

    def open_file(path):
        page.goto(path.as_uri())
        return page

    yield open_file
    assert problems == []
    assert requests == [page.url]
    page.close()


def test_stepping_and_hovering(visit, tmp_path):
    result = ph.lis([5, 1, 6, 2, 7], method="pivot", runner=ph.Runner(fuse=False, detail=True))
    result.trace.to_html(tmp_path / "run.html")
    page = visit(tmp_path / "run.html")
    current, points = page.locator("#current"), page.locator("svg[aria-label^='An increasing']")
    expect(page.locator("svg")).to_have_count(5)
    waiting = 5
    for number, round_ in enumerate(result.trace.rounds):
        page.click("#next")
        waiting -= round_.objects
        expect(current).to_contain_text(f"Round {number}, {in_words(round_.name)}")
        expect(points.locator("circle.later")).to_have_count(waiting)
    page.keyboard.press("ArrowLeft")
    expect(current).to_contain_text(f"Round {number - 1},")
    page.locator("#slider").fill("2")
    page.click("#back")
    expect(current).to_contain_text("Round 1,")
    page.click("#play")
    expect(current).to_contain_text(f"Round {number},")
    page.click("#all")
    expect(page.locator(".later, .earlier")).to_have_count(0)
    points.locator("circle").last.hover()
    expect(page.locator("#tip")).to_contain_text("value 7")


def test_labels_and_titles_stay_text(visit, tmp_path):
    graph = ph.Graph.from_edges([HOSTILE[16:]], ["<b>"])
    trace = ph.shortest_paths(graph, HOSTILE[16:], runner=ph.Runner(detail=True)).trace
    trace.notes.append(HOSTILE)
    trace.to_html(tmp_path / "run.html", title=HOSTILE, summary=HOSTILE)
    page = visit(tmp_path / "run.html")
    assert page.title() == page.inner_text("h1") == page.inner_text("p") == HOSTILE
    assert [page.locator(tag).count() for tag in ("img", "script", "svg b")] == [0, 1, 0]
    page.locator("svg[aria-label^='Shortest'] circle").first.hover()
    expect(page.locator("#tip")).to_contain_text("<b>")


def crowded_trace():
    """Every picture as full as it can be, with the text that takes the most bytes."""
    names = [f"{vertex}{'&' * 60}" for vertex in range(500)]
    graph = nx.relabel_nodes(nx.gnm_random_graph(500, 9000, seed=0), dict(enumerate(names)))
    trace = ph.greedy_coloring(graph, runner=ph.Runner(detail=True)).trace
    everyone, rng = dict.fromkeys(range(16), 10**9), np.random.default_rng(0)

    def round_at(start):
        kinds = [("process", part) for part in range(4)] + [("reconcile", 0), ("load", 0)]
        tasks = [
            TaskRecord(kind, names[shard], shard, part, 10**9, start, rng.random(), 0.1, everyone)
            for shard in range(16)
            for kind, part in kinds
        ]
        return RoundRecord(names[start], tuple(tasks), start, 1)

    thick = [round_at(start) for start in range(30)]
    thin = [dataclasses.replace(round_, tasks=round_.tasks[4:5]) for round_ in thick]
    trace.rounds = [
        round_ for pair in zip(thick, thin, strict=True) for round_ in [pair[0], *[pair[1]] * 29]
    ]
    trace.notes, trace.lost_attempts = ["&" * 5000] * 999, [LostAttempt((), 0, "&" * 5000)] * 99
    return trace


@pytest.mark.slow
def test_the_fullest_report_stays_under_2_mb(tmp_path):
    crowded_trace().to_html(tmp_path / "run.html", title="&" * 10**6, summary="&" * 10**6)
    assert 1_000_000 < (tmp_path / "run.html").stat().st_size < 2_000_000


@pytest.mark.slow
def test_ten_thousand_rounds_can_be_stepped_through(visit, tmp_path):
    trace = ph.lis(range(5), runner=ph.Runner(shards=2)).trace
    trace.rounds = trace.rounds[1:2] * 10_000
    trace.to_html(tmp_path / "run.html")
    page = visit(tmp_path / "run.html")
    page.locator("#slider").press("End")
    expect(page.locator("#current")).to_contain_text("to 9,999, rank the values")


def test_the_command_writes_a_report(tmp_path):
    table, report = tmp_path / "<i>&.txt", tmp_path / "run.html"
    table.write_text("3\n1\n2\n")
    done = CliRunner().invoke(main, ["lis", str(table), "--report", str(report), "--detail"])
    assert done.exit_code == 0, done.output
    page = report.read_text("utf-8")
    assert "&lt;i&gt;&amp;.txt" in page
    assert "<i>" not in page
    assert "has 2 of 3 values" in page
    assert "The dependence graph" in page


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        (["--report", "run.csv"], "must end in .html"),
        (["--report", "missing/run.html"], "no such folder"),
        (["--report", "run.html", "--detail"], "at most 500 objects"),
    ],
)
def test_a_report_that_cannot_be_made_is_refused(options, problem, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(main, ["lis", READINGS, "--column", "level", *options])
    assert (done.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert problem in done.stderr
