"""Figures and users' labels as short text."""

import re


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    if seconds >= 99.95:
        return f"{seconds:,.0f} s"
    scale, unit = (
        (1, "s") if seconds >= 0.9995 else (1e3, "ms") if seconds >= 9.995e-4 else (1e6, "µs")
    )
    return f"{seconds * scale:.3g} {unit}"


def volume(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def numbered(noun: str, numbers: range) -> str:
    """Such as "round 3" or "rounds 3 to 7"."""
    if len(numbers) == 1:
        return f"{noun} {numbers[0]:,}"
    return f"{noun}s {numbers[0]:,} to {numbers[-1]:,}"


def brief(label: object, most: int = 32) -> str:
    """At most so many characters, all of which can be printed."""
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(label)[: most + 1])
    return text if len(text) <= most else f"{text[: most - 1]}…"


def task_name(key: str) -> str:
    """Dask's keys end in a long token, whose first digits tell them apart well enough."""
    return brief(re.sub(r"(-[0-9a-f]{6})[0-9a-f-]{26,30}\b", r"\1", key), 40)
