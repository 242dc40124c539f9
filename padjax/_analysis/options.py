"""The options that `effect`, `transport` and `mean` share, checked once."""

import dataclasses
import numbers
from collections.abc import Hashable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from padjax._data.limits import MOST_REPLICATES
from padjax._errors import InputError
from padjax._inference.chunks import check_client
from padjax._inference.scope import float64
from padjax._text import quote, suggest
from padjax.core._families import FAMILIES, Family, as_family, mean_and_slope
from padjax.core._resampling import RESAMPLES
from padjax.core._settings import Settings, check_choice

INFERENCES = ("jackknife", "sandwich", "bootstrap", "none")
INTERVALS = ("normal", "percentile")
_COMPANIONS = ("or", "ps", "dr")


def check_whole(name: str, value: Any, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least:,} to the limit of {most:,}, not {quote(value)}.")


def check_family(family: Family) -> None:
    """Trace a user's functions once, so that one JAX cannot run fails here and not deep in a fit."""
    if family in FAMILIES.values():
        return
    try:
        with float64():
            jax.eval_shape(lambda at: jax.vmap(family.variance)(mean_and_slope(family, at)[0]), jnp.zeros(2))
    except (TypeError, ValueError) as error:
        reason = str(error).split("\n")[0]
        raise InputError(f"A Family needs two jax.numpy functions from one number to one number: {reason}") from error


@dataclasses.dataclass(frozen=True)
class Options:
    method: str = "auto"
    family: str | Family = "gaussian"
    variance: str = "family"
    propensity: str = "balance"
    propensity_covariates: Any = None
    basis: Any = "standard"
    weights: Hashable = None
    cluster: Hashable = None
    inference: str = "jackknife"
    replicates: int = 1000
    seed: int = 0
    resample: str = "rows"
    interval: str = "normal"
    level: float = 0.95
    missing: str = "raise"
    progress: bool | None = None
    client: Any = None

    @classmethod
    def parse(cls, given: Mapping[str, Any], *others: str) -> "Options":
        """`others` are the calling function's own arguments, which the user may have misspelt."""
        known = [field.name for field in dataclasses.fields(cls)]
        for name in given:
            if name not in known:
                raise InputError(f"There is no option {quote(name)}. {suggest(name, [*known, *others])}")
        return cls(**given)

    def __post_init__(self) -> None:
        check_family(self.settings((self.method,)).family)
        check_choice("inference", self.inference, INFERENCES)
        check_choice("resample", self.resample, RESAMPLES)
        check_choice("interval", self.interval, INTERVALS)
        check_choice("missing", self.missing, ("raise", "drop"))
        check_whole("replicates", self.replicates, 2, MOST_REPLICATES)
        check_whole("seed", self.seed, 0, 2**63 - 1)
        if not isinstance(self.level, numbers.Real) or not 0 < self.level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95, not {quote(self.level)}.")
        if self.progress is not None and not isinstance(self.progress, bool | np.bool_):
            raise InputError(f"progress must be True, False or None, not {quote(self.progress)}.")
        for name in ("weights", "cluster"):
            if not isinstance(getattr(self, name), Hashable):
                raise InputError(f"{name} must be a column's name, not a {type(getattr(self, name)).__name__}.")
        if self.inference != "bootstrap":
            bootstrap_only = ("replicates", "seed", "resample", "interval", "client")
            self.refuse(bootstrap_only, f"inference {quote(self.inference)}", "Set inference to 'bootstrap'")
        if self.inference == "none":
            self.refuse(("level",), "inference 'none'", "Choose a kind of inference")
        if self.method not in ("pad", "oad"):
            self.refuse(("basis",), f"the method {quote(self.method)}", "Set method to 'pad' or 'oad'")
        check_client(self.client)

    def refuse(self, names: tuple[str, ...], clash: str, remedy: str) -> None:
        """No argument is ever ignored: one that cannot apply must be at its default."""
        for name in names:
            value, default = getattr(self, name), getattr(Options, name)
            if value is not default and not (isinstance(value, str | numbers.Real) and value == default):
                raise InputError(f"{name} does not apply with {clash}. {remedy}, or leave {name} out.")

    @property
    def methods(self) -> tuple[str, ...]:
        """The chosen method, then those shown beside it."""
        return tuple(dict.fromkeys((self.method, *_COMPANIONS)))

    def settings(self, methods: tuple[str, ...], basis_adds_x: bool = False) -> Settings:
        return Settings(methods, as_family(self.family), self.variance, self.propensity, None, basis_adds_x)
