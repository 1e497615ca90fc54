"""Sequences of rounds that several programs use. Each is a function that takes the `Run`."""

from typing import Any

from phasedask.engine.program import Slice


class Staged:
    """A shard on which stages can run. The one that is running keeps its state in `stage`."""

    stage: Any = None
    answers: Any = None  # these two are `routing`'s, which other stages use
    fetching: Any = None

    def __init__(self, index: int) -> None:
        self.index = index


class Columns(Staged):
    """A shard that starts as its run of the input's columns."""

    def __init__(self, piece: Slice) -> None:
        super().__init__(piece.shard)
        self.first, self.columns, self.plan = piece.first, list(piece.columns), piece.plan
