"""Users' numbers and times as coordinates on an axis."""

from numbers import Number

import numpy as np

from phasedask.viz.chart import Axis, axis_for

_FARTHEST = 1e300  # so that no difference of two coordinates overflows
_UNITS = "Y", "M", "D", "h", "m", "s", "ms", "us", "ns"


def on_axis(values: np.ndarray, label: str) -> tuple[list[float], Axis]:
    """Infinities are drawn at the ends."""
    if values.dtype == object and len(values):
        import pandas as pd

        try:
            values = values.astype(float)
        except (TypeError, ValueError, OverflowError):
            # pandas 2 raises on an integer that no float holds.
            times = pd.Index(values.tolist(), object if isinstance(values[0], Number) else None)
            if times.dtype.kind not in "Mm":
                return on_axis(np.unique(values, return_inverse=True)[1], f"order by {label}")
            values = times.to_numpy(f"{times.dtype.kind}8[{times.unit}]")
    if values.dtype.kind == "M" and len(values) and np.datetime_data(values.dtype)[0] in _UNITS:
        return _on_calendar(values, label)
    if values.dtype.kind in "Mm":
        label, values = f"{label} ({np.datetime_data(values.dtype)[0]})", values.astype(np.int64)
    numbers = values.astype(float)
    finite = numbers[np.isfinite(numbers)].clip(-_FARTHEST, _FARTHEST)
    axis = axis_for(label, finite, whole=values.dtype.kind in "biu")
    return numbers.clip(axis.start, axis.end).tolist(), axis


def _on_calendar(times: np.ndarray, label: str) -> tuple[list[float], Axis]:
    """In the longest unit of which they span several."""
    for unit in _UNITS:
        coarse = times.astype(f"M8[{unit}]")
        if np.ptp(coarse).astype(np.int64) >= 4 or (coarse == times).all():
            break
    origin, span = coarse.min(), int(np.ptp(coarse).astype(np.int64))
    common = np.result_type(times, coarse, "M8[D]")
    ticks = (origin + np.arange(0, span + 2, span // 5 + 1)).astype(coarse.dtype)
    places, marked = ((moments.astype(common) - origin).astype(float) for moments in (times, ticks))
    axis = axis_for(label, places)
    texts = np.datetime_as_string(ticks, "m" if unit == "h" else None).tolist()
    named = [(at, text.replace("T", " ")) for at, text in zip(marked, texts, strict=True)]
    inside = [tick for tick in named if axis.start <= tick[0] <= axis.end]
    return places.tolist(), axis._replace(ticks=inside)
