"""A progress bar that costs a short run nothing.

A program's stages each count from 0 to 1, and none knows the length of the later ones. So a stage
takes a part of what is left of the bar, which therefore only rises, and is never full.
"""

import importlib.util
import sys
import time
from typing import Any

_QUIET_SECONDS, _PAUSE_SECONDS = 1.0, 0.1
_MOST = 0.99
_USUAL_PART = 0.9
_UNCOUNTED_PART = 0.25  # the most for one round outside a stage


class Progress:
    def __init__(self, name: str, wanted: bool | None) -> None:
        self._name, self._bar = name, None
        self._show = wanted
        self._due = time.monotonic() + (0 if wanted else _QUIET_SECONDS)
        self.position = self._spent = 0.0
        self._part = _USUAL_PART  # for the next stage
        self._end: float | None = None  # of the stage that is under way
        self._share = 0.0  # of that stage

    def next_stage(self, part: float = _USUAL_PART) -> None:
        """The next one takes this part of the time that is left."""
        self._part, self._end, self._share = part, None, 0.0

    def advance(self, share: float) -> None:
        """A share that falls slows the bar down, or after a full one begins a stage."""
        if share < self._share == 1:
            self.next_stage()
        if self._end is None:
            self._end = self.position + self._part * (_MOST - self.position)
        if share > self._share:
            gain = (share - self._share) / (1 - self._share)
            self.position += gain * max(self._end - self.position, 0)
        self._share = share

    def creep(self, seconds: float, expected: float) -> None:
        """After any round. A run that outlasts what was `expected` may well go on as long again."""
        self._spent += seconds
        if self._end is None or self._share == 1:
            part = seconds / max(expected, 2 * self._spent, 1e-9)
            self.position += min(part, _UNCOUNTED_PART) * (_MOST - self.position)

    def is_due(self) -> bool:
        if time.monotonic() < self._due:
            return False
        if self._show is None:
            self._show = _in_notebook() or _on_terminal()
        return self._show

    def draw(self, count: int, noun: str = "round") -> None:
        if not self.is_due():
            return
        bar: Any = self._bar
        if bar is None:
            bar = self._bar = _new_bar(self._name, self.position)
        self._due, bar.n = time.monotonic() + _PAUSE_SECONDS, self.position
        bar.set_postfix_str(f"{noun} {count}")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _new_bar(name: str, share: float) -> Any:
    if _in_notebook() and importlib.util.find_spec("ipywidgets"):
        from tqdm.notebook import tqdm
    else:
        from tqdm import tqdm
    layout = "{l_bar}{bar}| {elapsed}{postfix}"
    return tqdm(desc=name, total=1, initial=share, bar_format=layout, leave=False)


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")
