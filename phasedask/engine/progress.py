"""A progress bar that costs a short run nothing."""

import importlib.util
import sys
import time
from typing import Any

_QUIET_SECONDS = 1.0


class Progress:
    def __init__(self, name: str, wanted: bool | None) -> None:
        self._name, self._bar = name, None
        self._show = (_in_notebook() or _on_terminal()) if wanted is None else wanted
        self._from = time.monotonic() + (0 if wanted else _QUIET_SECONDS)

    def update(self, share: float, count: int, noun: str = "round") -> None:
        if not self._show or time.monotonic() < self._from:
            return
        bar: Any = self._bar
        if bar is None:
            bar = self._bar = _new_bar(self._name, share)
        bar.set_postfix_str(f"{noun} {count}", refresh=False)
        bar.update(max(share - bar.n, 0))  # each stage of a program counts from 0

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _new_bar(name: str, share: float) -> Any:
    if _in_notebook() and importlib.util.find_spec("ipywidgets"):
        from tqdm.notebook import tqdm
    else:
        from tqdm import tqdm
    layout = "{l_bar}{bar}| {elapsed}{postfix}"
    return tqdm(desc=name, total=1, initial=share, bar_format=layout, leave=False, miniters=0)


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")
