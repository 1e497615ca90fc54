"""Parts of an input that do not come from the caller, and how they reach a shard's load task."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from dask.delayed import Delayed


@dataclass(frozen=True)
class Remote:
    """Stands in a piece for `build(*needs)`, which is then made on the shard's worker."""

    build: Callable[..., Any]
    needs: Sequence[Delayed]
    is_collection: bool = True  # it comes from a Dask collection, so results should be such too
    releases: Sequence[Callable[..., None]] = ()  # each is a `Reading.release`


@dataclass(frozen=True)
class _Gap:
    build: Callable[..., Any]
    needs: slice


class Parcel:
    """Keeps Dask from looking inside a value, which it would otherwise take apart and rebuild."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def open(self) -> Any:
        return self.content


class _WithGaps(Parcel):
    """A piece in which a `_Gap` stands for each `Remote`."""


def as_it_is(value: Any) -> Any:
    return value


def pack(piece: Any) -> tuple[Parcel, list[Remote]]:
    """What the caller has to send of a piece, and what its tuples leave to the cluster."""
    remotes: list[Remote] = []

    def leave_gap(remote: Remote) -> _Gap:
        first = sum(len(earlier.needs) for earlier in remotes)
        remotes.append(remote)
        return _Gap(remote.build, slice(first, first + len(remote.needs)))

    rest = _replaced(piece, Remote, leave_gap)
    return (_WithGaps if remotes else Parcel)(rest), remotes


def unpack(parcel: Parcel, needs: Sequence[Any]) -> Any:
    if not isinstance(parcel, _WithGaps):
        return parcel.open()
    return _replaced(parcel.open(), _Gap, lambda gap: gap.build(*needs[gap.needs]))


def _replaced(value: Any, kind: type, replace: Callable[[Any], Any]) -> Any:
    if isinstance(value, kind):
        return replace(value)
    if not isinstance(value, tuple):
        return value
    items = [_replaced(item, kind, replace) for item in value]
    if all(new is old for new, old in zip(items, value, strict=True)):
        return value
    return getattr(value, "_make", tuple)(items)
