"""An arm's population: its own rows, and any number of other blocks that its outcome is transported to."""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax

from padjax._engine.arrays import Array
from padjax._engine.estimator import Models
from padjax._engine.types import Both


class Arm(NamedTuple):
    """One of the means in an estimand. With neither rows nor legs, it is a figure from a publication."""

    own: int | None = None  # the block with its outcomes, if that is part of the population
    legs: tuple[int, ...] = ()  # those that transport its outcomes to the rest of the population

    @property
    def is_published(self) -> bool:
        return self.own is None and not self.legs


class Piece(NamedTuple):
    """One block of a population."""

    mass: Array  # its total weight
    mean: Any  # anything that averages: a mean outcome, row weights that give one, or a pytree of such. None is 0


def mix(pieces: Sequence[Piece]) -> Any:
    """The mean over the whole population."""
    if len(pieces) == 1:
        return pieces[0].mean
    masses, means = zip(*pieces, strict=True)

    def average(*values: Array) -> Array:
        terms = [mass * value for mass, value in zip(masses, values, strict=True) if value is not None]
        return sum(terms) / sum(masses) if terms else None

    return jax.tree.map(average, *means, is_leaf=lambda value: value is None)


def counted(weights: Both[Array], models: Models) -> Both[Array]:
    """What a leg's rows count for in the population, which may be tilted."""
    return weights if models.tilted is None else Both(*map(operator.mul, weights, models.tilted.h))
