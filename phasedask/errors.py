"""The exceptions that phasedask raises, and its warning."""

import contextlib
import operator
import warnings
from typing import SupportsIndex


class PhaseDaskError(Exception):
    """Base of every error that phasedask raises on purpose."""


class InputError(PhaseDaskError, ValueError):
    """An argument or a file is not what it must be. The message names the cause and the place.

    Attributes
    ----------
    position
        The index of the first bad element, if an element of a sequence is at fault, or else None.

    Examples
    --------
    >>> import phasedask as ph
    >>> try:
    ...     ph.lis([1.0, float("nan")])
    ... except ph.InputError as error:
    ...     print(error, error.position)
    values[1] is NaN 1
    """

    def __init__(self, message: str, position: int | None = None) -> None:
        super().__init__(message)
        self.position = position


def bad_element(name: str, position: SupportsIndex, problem: str) -> InputError:
    return InputError(f"{name}[{position}] {problem}", operator.index(position))


def note_origin(error: BaseException, noun: str, name: object) -> None:
    """Say which task raised it. An exception that is raised again and again keeps one such note."""
    start = f"This was raised for the {noun} "
    with contextlib.suppress(AttributeError, TypeError):  # it may be a frozen dataclass
        notes = getattr(error, "__notes__", ())
        others = [note for note in notes if not note.startswith(start)]
        error.__notes__ = [*others, f"{start}{name!r}."]


def type_name(value: object) -> str:
    """With its library, since several have a `DataFrame` or a `Graph`."""
    library = type(value).__module__.partition(".")[0]
    return type(value).__name__ if library == "builtins" else f"{library}.{type(value).__name__}"


def moved(error: InputError, by: int) -> InputError:
    """The same error, for a sequence that has `by` more elements in front."""
    if error.position is None:
        return error
    position = error.position + by
    return InputError(str(error).replace(f"[{error.position}]", f"[{position}]", 1), position)


class ClusterError(PhaseDaskError):
    """A run cannot go on with the workers that it has."""


class Mismatch(ClusterError):
    """A scheduler or a worker lacks the client's version of phasedask or of Python."""


class InputNotice(UserWarning):
    """A part of the input was left out, had to be guessed, or looks like a slip."""


def notice(message: str) -> None:
    warnings.warn(message, InputNotice, stacklevel=3)
