"""The exceptions that phasedask raises."""


class PhaseDaskError(Exception):
    """Base of every error that phasedask raises on purpose."""


class InputError(PhaseDaskError, ValueError):
    """An argument or a file is not what it must be. The message names the cause and the place."""


class ClusterError(PhaseDaskError):
    """A run cannot go on with the workers that it has."""


class InputNotice(UserWarning):
    """A file was read, but a part of it was left out or had to be guessed."""
