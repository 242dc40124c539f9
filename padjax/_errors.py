"""The exceptions that padjax raises."""


class PadjaxError(Exception):
    """Base of every error that padjax raises on purpose."""

    __module__ = "padjax"


class InputError(PadjaxError, ValueError):
    """The data or the options cannot be used as given. The message names the cause."""

    __module__ = "padjax"


class EstimationError(PadjaxError):
    """The input is well formed, but the estimate does not exist or could not be found."""

    __module__ = "padjax"
