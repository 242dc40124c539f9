"""The choices that shape a compiled program."""

import dataclasses
from collections.abc import Collection
from typing import Any

from padjax._errors import InputError
from padjax._text import quote, suggest
from padjax.core._families import FAMILIES, GAUSSIAN, Family

METHODS = ("auto", "dr", "pad", "oad", "or", "ps")
VARIANCES = ("family", "loglinear")
PROPENSITIES = ("balance", "logit", "probit")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {quote(value)}. {suggest(value, choices)}")


@dataclasses.dataclass(frozen=True)
class Settings:
    """Which estimators to compute, and with which working models.

    `basis_adds_x` says that Φ is X followed by the samples' `basis`. Sharing those columns halves PAD's largest
    matrix product, but it ties the basis to x, so the differentiable estimators leave it off.
    """

    methods: tuple[str, ...]
    family: Family = GAUSSIAN
    variance: str = "family"
    propensity: str = "balance"
    solver: Any = None
    basis_adds_x: bool = False

    def __post_init__(self) -> None:
        for method in self.methods:
            check_choice("method", method, METHODS)
        check_choice("variance", self.variance, VARIANCES)
        check_choice("propensity", self.propensity, PROPENSITIES)
        if "oad" in self.methods and self.propensity != "balance":
            raise InputError(f"The method 'oad' needs propensity 'balance', not {quote(self.propensity)}.")
        if self.variance != "family" and not {"pad", "auto"} & set(self.methods):
            raise InputError("Only the methods 'pad' and 'auto' use a variance model. Choose one, or drop variance.")

    @property
    def canonical(self) -> bool:
        """Whether v equals ġ, so that one Gram matrix serves for both."""
        return self.variance == "family" and self.family in FAMILIES.values()

    @property
    def needs_basis(self) -> bool:
        return "pad" in self.methods or "oad" in self.methods
