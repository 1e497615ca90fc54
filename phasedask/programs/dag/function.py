"""The user's function with all that it gets besides its inputs, and what became of each call."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from phasedask.errors import InputError, note_origin
from phasedask.structures.bits import unsigned
from phasedask.structures.csr import Arcs, make_arcs, some_arcs
from phasedask.structures.jit import Array, kernel

PENDING, DONE, FAILED = range(3)  # the states of a node. One behind a failure stays pending


class Function(NamedTuple):
    call: Callable[..., Any]
    dtype: np.dtype[Any]
    is_compiled: bool
    weights: np.dtype[Any] | None  # their type, if it gets them
    args: tuple[Any, ...]
    keep_going: bool

    def inputs_of(self, entering: Arcs) -> Arcs:
        """From the arcs that enter each node, whose sources rise."""
        if not _has_repeats(entering):
            return entering
        return _without_repeats(entering) if self.weights is None else _lightest_first(entering)

    def arguments(self, inputs: Arcs, data: Array | None, node: int) -> tuple[Any, ...]:
        """All that follow a node's inputs."""
        return *self.own_arguments(inputs, data, node), *self.args

    def own_arguments(self, inputs: Arcs, data: Array | None, node: int) -> tuple[Any, ...]:
        """Those between a node's inputs and the shared `args`."""
        datum = () if data is None else (data[node],)
        if self.weights is None:
            return datum
        first, end = inputs.offsets[node : node + 2]
        found = inputs.weights[first:end] if inputs.weight_step else np.ones(end - first)
        found = found.astype(self.weights)
        return found if self.is_compiled else found.tolist(), *datum


class Given(NamedTuple):
    """Columns with a row for each node. All but the first may be None."""

    labels: Any
    data: Any
    done: Any  # in the run that is resumed
    values: Any


class Failure:
    """Carries a node's exception, or None if it was not called because an input has failed."""

    def __init__(self, error: BaseException | None) -> None:
        self.error = error

    def __reduce__(self) -> Any:
        """An exception that cannot travel must not lose the run its work."""
        try:
            cloudpickle.loads(cloudpickle.dumps(self.error))
        except Exception:
            return Failure, (RuntimeError(repr(self.error)),)
        return Failure, (self.error,)


def noted(error: BaseException, label: Any) -> BaseException:
    note_origin(error, "node", label)
    return error


def blank(dtype: np.dtype[Any]) -> Any:
    """The value of a node that is not done."""
    return {"O": None, "f": np.nan, "c": np.nan}.get(dtype.kind, 0)


def refuse_change(value: Any, dtype: np.dtype[Any]) -> None:
    """A float type may round a number, but NumPy would also turn None into NaN and 0.5 into 0."""
    if dtype.kind not in "fc" or value is None or isinstance(value, str | bytes):
        raise unfit(value, dtype)


def unfit(value: Any, dtype: np.dtype[Any]) -> InputError:
    return InputError(f"func returned {value!r}, which dtype={dtype} cannot hold")


@kernel
def _has_repeats(arcs: Arcs) -> bool:
    """Two equal targets side by side are a repeat, unless a row ends between them."""
    targets, equals = arcs.targets, 0
    for arc in range(1, len(targets)):
        equals += targets[unsigned(arc)] == targets[unsigned(arc - 1)]
    for row in range(1, len(arcs.offsets) - 1 if equals else 0):
        arc = arcs.offsets[row]
        if arcs.offsets[row - 1] < arc < len(targets):
            equals -= targets[unsigned(arc)] == targets[unsigned(arc - 1)]
    return equals > 0


def _is_new(arcs: Arcs) -> Array:
    """Whether each arc has other ends than the one before. One more stands for the end."""
    is_new = np.ones(len(arcs.targets) + 1, bool)
    is_new[1:-1] = arcs.targets[1:] != arcs.targets[:-1]
    is_new[arcs.offsets] = True
    return is_new


def _without_repeats(arcs: Arcs) -> Arcs:
    dropped = np.flatnonzero(~(is_new := _is_new(arcs)))
    return some_arcs(arcs, arcs.offsets - dropped.searchsorted(arcs.offsets), is_new[:-1])


def _lightest_first(arcs: Arcs) -> Arcs:
    if not arcs.weight_step:
        return arcs
    is_new, weights = _is_new(arcs), arcs.weights.copy()
    parallel = np.flatnonzero(~(is_new[:-1] & is_new[1:]))
    weights[parallel] = weights[parallel][
        np.lexsort((weights[parallel], is_new[parallel].cumsum()))
    ]
    return make_arcs(arcs.offsets, arcs.targets, weights)
