"""Kinds of outcome: how a table's columns give the values to be averaged."""

import dataclasses
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from padjax._data.bases import has_many_values
from padjax._data.survival import Survival
from padjax._errors import InputError
from padjax._text import count, quote
from padjax._values import as_numbers


@dataclasses.dataclass(frozen=True)
class Measured:
    """One column of numbers, booleans or yes/no."""

    name: Hashable

    @property
    def columns(self) -> dict[str, Hashable]:
        """The columns that it reads, by their roles."""
        return {"outcome": self.name}

    @property
    def label(self) -> str:
        return quote(self.name)

    @property
    def argument(self) -> Any:
        """Its place in a result's settings."""
        return self.name

    def read(self, column: Callable[[Hashable], pd.Series], notes: list[str]) -> dict[Hashable, np.ndarray]:
        """Each of its columns as numbers, with NaN where one is missing."""
        return {self.name: as_numbers(column(self.name), "outcome", notes)}

    def check(self, y: np.ndarray, family: Any, scale: str, is_modelled: bool, notes: list[str]) -> None:
        """Refuse values that do not suit the family or the scale."""
        if scale == "hazard_ratio":
            raise InputError("A hazard ratio needs a time to an event. Give the outcome as Survival(time, event).")
        if y.min() == y.max():
            raise InputError(f"The outcome {self.label} is {y[0]:g} in every row, so there is nothing to estimate.")
        needs = {
            "The binomial family": (family == "binomial", (y < 0) | (y > 1), "from 0 to 1"),
            "An odds ratio": (scale == "odds_ratio", (y < 0) | (y > 1), "from 0 to 1"),
            "The poisson family": (family == "poisson", y < 0, "of 0 or more"),
        }
        for who, (applies, outside, wanted) in needs.items():
            if applies and outside.any():
                raise InputError(
                    f"{who} needs outcomes {wanted}, but {self.label} is outside that range in "
                    f"{count(int(outside.sum()), 'row')}, such as {y[outside][0]:g}. Recode it, or choose another "
                    "family or scale."
                )
        if family == "gaussian" and is_modelled and not has_many_values(y):
            notes.append(
                f"The outcome {self.label} looks binary, and its model is linear. The binomial family may suit it "
                "better."
            )


class Change(Measured):
    """Its change between two periods. In some cells of a panel, that may be the same for every unit."""

    def check(self, y: np.ndarray, family: Any, scale: str, is_modelled: bool, notes: list[str]) -> None:
        return None


Outcome = Measured | Survival


def as_outcome(given: Any) -> Outcome:
    if given is None:
        raise InputError("The outcome must be a column's name, not None.")
    return given if isinstance(given, Survival) else Measured(given)
