"""Doubly robust estimates of a mean or a treatment effect in another population."""

from padjax._errors import EstimationError, InputError, PadjaxError

__all__ = ["EstimationError", "InputError", "PadjaxError"]
