"""Checks the coordinates that a user gives for a graph's vertices."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from phasedask.engine.collections.fetching import computed
from phasedask.errors import InputError, type_name
from phasedask.graph.labels import Labels, index_of
from phasedask.inputs.axes import LATITUDES, axes_among, is_called
from phasedask.inputs.containers import frame_columns

_FARTHEST = 1e150


class Places(NamedTuple):
    xy: np.ndarray  # a row for each vertex
    names: tuple[str, str] = ("x", "y")

    @property
    def aspect(self) -> float:
        """A degree of longitude is shorter than one of latitude, away from the equator."""
        latitudes = self.xy[:, 1]
        is_degrees = is_called(self.names[1], LATITUDES) and 0 < abs(latitudes).max(initial=0) <= 90
        return 1 / max(np.cos(np.radians(latitudes.mean())), 0.1) if is_degrees else 1


def places_of(pos: Any, labels: Labels) -> Places:
    """Labels that the graph lacks are left out, so that one table serves for parts of a graph."""
    import pandas as pd

    names, pos = ("x", "y"), computed(pos)
    if isinstance(pos, pd.Series):
        pos = pos.to_dict()
    if isinstance(pos, pd.DataFrame):
        if (axes := axes_among(listed := [*map(str, pos)])) is None:
            raise InputError(f"pos must have the columns x and y, or just two, not {listed!r:.80}")
        names = listed[axes[0]], listed[axes[1]]
        pos = pos.iloc[_rows_of(pos.index, labels), list(axes)]
    elif isinstance(pos, Mapping):
        try:
            pos = [pos[label] for label in labels.array.tolist()]
        except KeyError as missing:
            raise _unplaced(missing.args[0]) from None
    elif frame_columns(pos) is not None:
        raise InputError(f"pos as a frame must be pandas', indexed by label, not {type_name(pos)}")
    try:
        xy = np.asarray(pos, float) if len(labels) else np.empty((0, 2))
    except (TypeError, ValueError, OverflowError):
        raise InputError("pos must have two numbers, x and y, for each vertex") from None
    if xy.shape != (len(labels), 2):
        raise InputError(f"pos must have the shape ({len(labels)}, 2), not {xy.shape}")
    if not (is_fine := (abs(xy) <= _FARTHEST).all(axis=1)).all():
        at = int(is_fine.argmin())
        raise InputError(f"pos has {xy[at].tolist()} for {labels[at]!r}, which cannot be drawn")
    return Places(xy, names)


def _rows_of(index: Any, labels: Labels) -> np.ndarray:
    index = index_of(index.to_numpy(object))
    if not index.is_unique:
        raise InputError(f"pos has {index[index.duplicated()][0]!r} more than once")
    rows = index.get_indexer(index_of(labels.array.astype(object)))
    if (rows < 0).any():
        raise _unplaced(labels[int(rows.argmin())])
    return rows


def _unplaced(label: Any) -> InputError:
    return InputError(f"pos has no coordinates for the vertex {label!r}")
