"""Sequences of rounds that several programs use. Each is a function that takes the `Run`."""

from typing import Any


class Staged:
    """A shard on which stages can run. The one that is running keeps its state in `stage`."""

    stage: Any = None

    def __init__(self, index: int) -> None:
        self.index = index
