"""The learnt columns as a recipe: plain arrays, in the covariates' own units, which hold for any rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from padjax import _tuning
from padjax._search.atoms import Atom, AtomDictionary, Kind, Term
from padjax._search.canonical import Feature
from padjax._search.guards import OF_LOGIT, Curve
from padjax._search.types import Products, Recipe, Shape, Variable

_INDICES = 2  # the group's and the outcome's
_GAP_SHARE = 0.4837  # where a step falls between two values of the data. Halfway is often a value of other rows

_SHAPES = {
    Kind.LINE: Shape.LINE,
    Kind.SQUARE: Shape.SQUARE,
    Kind.RISE: Shape.HINGE,
    Kind.FALL: Shape.HINGE,
    Kind.RAMP: Shape.RAMP,
    Kind.ABOVE: Shape.ABOVE,
    Kind.BELOW: Shape.BELOW,
    Curve.ABS: Shape.ABS,
    Curve.WAVE: Shape.WAVE,
}


class Scaled(NamedTuple):
    """weight · (the term, or its curve − centre)."""

    term: Term
    centre: float
    weight: float
    curve: Curve | None = None


class _Factor(NamedTuple):
    input: int = 0
    shape: Shape = Shape.ONE
    knot: float = 0.0
    multiplier: float = 0.0


def write_recipe(
    variables: Sequence[Variable], dictionary: AtomDictionary, logit: list[Scaled], columns: list[Scaled]
) -> Recipe:
    """The dictionary is the outcome's, whose features are the group's and then the indices."""
    places = {variable.name: at for at, variable in enumerate(variables)}
    indices = [feature for feature in dictionary.features if feature.parts]
    inputs = [places[feature.name] for feature in dictionary.features if not feature.parts]
    inputs += range(len(variables), len(variables) + len(indices))

    loadings, index_means = np.zeros((_INDICES, len(variables))), np.zeros(_INDICES)
    for at, index in enumerate(indices):
        index_means[at] = index.values.mean()
        for multiplier, part, level in index.parts:
            per_unit = 1.0 if part.levels is None else _indicator(part.levels, level)[1]
            loadings[at, places[part.name]] += multiplier * per_unit / index.scale

    def factors(product: Scaled) -> list[_Factor]:
        if product.curve in OF_LOGIT:
            return [_Factor(len(variables) + _INDICES + list(OF_LOGIT).index(product.curve), Shape.LINE, 0.0, 1.0)]
        found = [_factor(atom, inputs[atom.feature], dictionary) for atom in product.term]
        return [found[0]._replace(shape=_SHAPES[product.curve])] if product.curve else found

    def products(listed: list[Scaled]) -> Products:
        table = np.zeros((len(listed), _tuning.MOST_FACTORS, len(_Factor._fields)))
        for row, product in zip(table, listed, strict=True):
            for at, factor in enumerate(factors(product)):
                row[at] = factor
        centres, weights = np.array([(product.centre, product.weight) for product in listed]).T
        return Products._make([*table.T, centres, weights])

    one, zero = Scaled((), 0.0, 1.0), Scaled((), 0.0, 0.0)
    means = np.array([variable.values.mean() for variable in variables])
    summands = logit + [zero] * (1 + _tuning.MOST_GROUP_TERMS - len(logit))
    return Recipe(means, loadings, index_means, products(summands), products([one, one, *columns]))


def _indicator(levels: Sequence[float], level: int) -> tuple[float, float]:
    """The knot and multiplier of the line that is 1 at this one of two levels and 0 at the other.

    So a level needs no test of equality, and a covariate with two values has a derivative, as in a linear model.
    """
    return levels[1 - level], 1 / (levels[level] - levels[1 - level])


def _factor(atom: Atom, place: int, dictionary: AtomDictionary) -> _Factor:
    feature = dictionary.features[atom.feature]
    if feature.levels is not None:
        return _Factor(place, Shape.LINE, *_indicator(feature.levels, atom.place))
    centre, scale = (0.0, 1.0) if feature.parts else (feature.centre, feature.scale)
    shape = _SHAPES[atom.kind]
    if shape in (Shape.LINE, Shape.SQUARE):
        return _Factor(place, shape, centre, 1 / scale)
    knot = dictionary.knots[atom.feature][atom.place]
    if shape in (Shape.ABOVE, Shape.BELOW):
        return _Factor(place, shape, _threshold(feature, knot), 1 / scale)
    return _Factor(place, shape, centre + scale * knot, (-1 if atom.kind == Kind.FALL else 1) / scale)


def _threshold(feature: Feature, knot: float) -> float:
    """A step's knot is a value of the data, which rounding could put on either side. This is clear of them all."""
    values = feature.values if feature.parts else feature.raw
    assert values is not None
    sign, is_above = np.sign(feature.scale), feature.values > knot
    below, above = np.max(sign * values[~is_above]), np.min(sign * values[is_above])
    return float(sign * (below + _GAP_SHARE * (above - below)))


def blank_recipe(covariates: int, columns: int) -> Recipe:
    """One of the same shapes as a search's, which gives NaN."""

    def products(count: int) -> Products:
        return Products._make([*np.zeros((4, _tuning.MOST_FACTORS, count)), np.zeros(count), np.full(count, np.nan)])

    indices = np.zeros(covariates), np.zeros((_INDICES, covariates)), np.zeros(_INDICES)
    return Recipe(*indices, products(1 + _tuning.MOST_GROUP_TERMS), products(columns))
