"""HTML: a card for a notebook, and the report."""

import base64
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from phasedask.engine.trace.history import RoundRecord
from phasedask.errors import InputError, type_name
from phasedask.system import writing
from phasedask.viz import svg
from phasedask.viz.chart import Chart
from phasedask.viz.colors import INK, PAPER
from phasedask.viz.folding import fold, step_of
from phasedask.viz.svg import add
from phasedask.viz.wording import brief, counted, duration, numbered, volume

Facts = Sequence[tuple[str, str]]

_FACTS, _STEPS = 30, 600  # the most that are shown
_MOST_BYTES = 2_000_000


def card(headline: str, facts: Facts, charts: Sequence[Chart]) -> str:
    """It has no script or style sheet, which a notebook might drop or apply to other cells."""
    root = Element("div", style=f"background:{PAPER};color:{INK};padding:8px;max-width:976px")
    add(root, "div", brief(headline, 300), style="font:bold 14px monospace")
    _add_facts(root, facts)
    for chart in charts:
        svg.draw(root, chart)
    return tostring(root, "unicode", method="html")


def write_report(
    path: str | os.PathLike[str],
    title: str,
    summary: str,
    answers: Sequence[Chart],
    facts: Facts,
    charts: Sequence[Chart],
    rounds: Sequence[RoundRecord],
) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, not {type_name(path)}")
    writing.check_writable(Path(path))
    style, script = (
        Path(__file__).with_name(name).read_text("utf-8") for name in ("report.css", "report.js")
    )
    page = Element("html", lang="en")
    head, body = add(page, "head"), add(page, "body")
    add(head, "meta", charset="utf-8")
    add(head, "meta", http_equiv="Content-Security-Policy", content=_policy_for(script))
    add(head, "meta", name="viewport", content="width=device-width")
    add(head, "link", rel="icon", href="data:,")  # or a browser asks the server for one
    add(head, "title", brief(title, 300))
    add(head, "style", style)
    add(body, "h1", brief(title, 300))
    add(body, "p", brief(summary, 2000))
    for chart in answers:
        svg.draw(add(body, "figure"), chart)
    _add_facts(body, facts)
    _add_stepper(body, rounds)
    for chart in charts:
        svg.draw(add(body, "figure"), chart)
    add(body, "div", id="tip", role="tooltip", hidden="")
    add(body, "script", script)
    with writing.replacing(Path(path)) as stream:
        stream.write(_within_limit(page))


def _within_limit(page: Element) -> bytes:
    """Marks are bounded so that they fit. Their details go, from the fullest chart, if need be."""
    charts = sorted(page.iter("svg"), key=lambda chart: len(chart.findall(".//title")))
    while True:
        text = f"<!doctype html>\n{tostring(page, 'unicode', method='html')}\n".encode()
        if len(text) < _MOST_BYTES or not charts:
            return text
        for mark in charts.pop().findall(".//title/.."):
            del mark[:]


def _policy_for(script: str) -> str:
    """The browser then runs no other script, and fetches nothing."""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    allowed = f"img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    return f"default-src 'none'; {allowed}"


def _add_facts(parent: Element, facts: Facts) -> None:
    if len(facts) > _FACTS:
        facts = [*facts[:_FACTS], ("", f"and {len(facts) - _FACTS:,} more")]
    grid = (
        "display:grid;grid-template-columns:auto 1fr;gap:2px 14px;margin:8px 0;font:13px sans-serif"
    )
    table = add(parent, "div", style=grid)
    for name, text in facts:
        add(table, "b", name)
        add(table, "span", brief(text, 400))


def _add_stepper(body: Element, rounds: Sequence[RoundRecord]) -> None:
    bar, steps = add(body, "nav", aria_label="Step through the rounds"), fold(rounds, _STEPS)
    for name in ("Back", "Next", "Play", "All"):
        add(bar, "button", name, id=name.lower())
    add(bar, "input", id="slider", type="range", min=-1, max=len(steps) - 1, aria_label="Round")
    listed = add(bar, "ol", id="steps", hidden="")
    add(bar, "output", "All rounds. The arrow keys step through them.", id="current")
    for numbers in steps:
        tasks = [task for number in numbers for task in rounds[number].tasks]
        figures = (
            counted(len(tasks), "task"),
            counted(sum(task.objects for task in tasks), "object"),
            f"{volume(sum(task.bytes_sent for task in tasks))} sent",
            duration(sum(rounds[number].seconds for number in numbers)),
        )
        text = f"{numbered('Round', numbers)}, {step_of(rounds, numbers)}: {', '.join(figures)}"
        add(listed, "li", text, data_first=numbers[0], data_last=numbers[-1])
