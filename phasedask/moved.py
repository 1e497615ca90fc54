"""Keeps the paths of classes that have moved, for programs that import them and for pickles."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each former module, with the modules in which its names are now.
_MOVES = {
    "phasedask.algorithms.custom": ["programs.kinds", "programs.running"],
    "phasedask.algorithms.custom.programs": ["programs.kinds"],
    "phasedask.algorithms.dag": ["programs.dag"],
    "phasedask.algorithms.evaluation": ["programs.evaluation"],
    "phasedask.algorithms.result": ["framework.result"],
    "phasedask.algorithms.subjects": ["engine.trace.picture_data"],
    "phasedask.algorithms.wavefront": ["programs.tables.wavefront"],
    "phasedask.engine.remote": ["engine.collections.remote"],
    "phasedask.engine.snapshots": ["engine.trace.snapshots"],
    "phasedask.engine.spread": ["engine.collections.spread"],
    "phasedask.engine.tracing": ["engine.trace.tracing"],
    "phasedask.engine.watch": ["engine.trace.snapshots"],
    "phasedask.framework.evaluation": ["programs.evaluation"],
    "phasedask.framework.own": ["programs.running"],
    "phasedask.framework.programs": ["programs.kinds"],
    "phasedask.framework.verifying": ["programs.verifying"],
    "phasedask.history": ["engine.trace.history"],
    "phasedask.picture_data": ["engine.trace.picture_data"],
}
_RENAMED = {"Glimpse": "Snapshot", "Sightings": "SnapshotLog"}
# Each class of these modules is now a kind of `PictureData`.
_PICTURE_MODULES = [
    "phasedask.viz.subject",
    *(f"phasedask.algorithms.subjects.{name}" for name in ("graphs", "sequences", "trees")),
]


def trace_fields(state: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `Trace`, from a pickle of any release."""
    if "_subject" not in state:
        return state
    from phasedask.engine.trace.picture_data import PictureData

    subject = state.pop("_subject")
    kind, fields = type(subject).__name__, dict(vars(subject))
    rounds, pivots = fields.pop("rounds", {}), fields.pop("pivots", {})
    if kind == "Subject":
        kind, fields = "Undrawn", {"reason": fields["_lack"]}
    if "has_arc" in fields:
        fields = _with_arcs(fields)
    del state["_sightings"]
    return state | {"_picture_data": PictureData(kind, fields, rounds, pivots)}


def _with_arcs(fields: dict[str, Any]) -> dict[str, Any]:
    """The first release kept a graph as a matrix, and a set of vertices as a list."""
    import numpy as np

    has_arc = fields.pop("has_arc")
    tails, heads = has_arc.nonzero()
    if "is_tight" in fields:  # only the weights on shortest paths can be told
        distances, weights = fields["distances"], np.full(len(tails), np.inf)
        is_tight = fields.pop("is_tight")[tails, heads]
        weights[is_tight] = distances[heads[is_tight]] - distances[tails[is_tight]]
        fields["weights"] = weights
    if "selected" in fields:
        fields["selected"] = np.isin(range(len(has_arc)), fields["selected"])
    for name in fields.keys() & {"sources", "colors", "mate", "found"}:
        fields[name] = np.array(fields[name], np.int64)
    arcs = tails.searchsorted(range(len(has_arc) + 1)), heads
    return fields | {"arcs": arcs, "directed": bool((has_arc != has_arc.T).any())}


class _FormerModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if self.__name__ in _PICTURE_MODULES and name[0].isupper():
            return type(name, (), {})  # it only holds the fields, until `trace_fields` takes them
        for home in _MOVES.get(self.__name__, ()):
            names = vars(import_module(f"phasedask.{home}"))
            if not name.startswith("_") and _RENAMED.get(name, name) in names:
                return names[_RENAMED.get(name, name)]
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


class _Importer:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        loader: Any = self
        is_former = name in _MOVES or name in _PICTURE_MODULES
        return ModuleSpec(name, loader, is_package=True) if is_former else None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _FormerModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """There is nothing to run."""


def install() -> None:
    # First, or an old folder that an upgrade has left empty would pass for the module.
    sys.meta_path.insert(0, _Importer())
