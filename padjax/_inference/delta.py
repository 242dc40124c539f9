"""The delta method for a user's function of some estimates, by autodiff."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from padjax._engine.arrays import float64
from padjax._errors import EstimationError, InputError
from padjax._inference.estimates import EstimateVector, Linear
from padjax._inference.intervals import critical_value
from padjax._text import listing, quote

Transform = Callable[[Mapping[Any, Any]], Mapping[Any, Any]]

_MOST_BEND = 0.5  # of an interval's half-width
_MOST_PROBED = 20
_UNTRACEABLE = (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError)


class _Inputs(dict[Hashable, Any]):
    def __missing__(self, label: Hashable) -> None:
        raise InputError(f"There is no estimate {quote(label)}. The labels are {listing(self, 20)}.")


class Transformed(NamedTuple):
    vector: EstimateVector
    curved: list[Hashable]  # the outputs that the delta method describes badly
    flat: list[Hashable]  # those with no slope at all


def _evaluate(function: Transform, vector: EstimateVector, values: Any, kept: dict[Hashable, Any]) -> Any:
    """The outputs as one array. `kept` gets their labels, each with that of the input which it merely is, or `...`."""
    pairs = zip(vector.estimates.items(), values, strict=True)
    inputs = _Inputs({label: jnp.exp(value) if one.is_log else value for (label, one), value in pairs})
    given = dict(inputs)  # the function may empty its own copy, and another object could then take a freed one's id
    labels = {id(value): label for label, value in given.items()}
    outputs = function(inputs)
    if not isinstance(outputs, Mapping) or not outputs:
        raise InputError("The function must return a mapping of labels to numbers, such as {'gap': e['a'] - e['b']}.")
    for label, value in outputs.items():
        if not isinstance(value, jax.Array | np.ndarray | np.number | int | float) or jnp.ndim(value):
            raise InputError(f"The function must return one number for each label, and does not for {quote(label)}.")
        kept[label] = labels.get(id(value), ...)
    return jnp.stack([jnp.asarray(value, float) for value in outputs.values()])


def _bends(evaluate: Callable[[np.ndarray], Any], vector: EstimateVector, slopes: np.ndarray) -> np.ndarray:
    """How far each output strays from its tangent, as each input goes to its limits and the others follow it."""
    covariance, middle = vector.covariance, np.asarray(evaluate(vector.values))
    errors, bends = np.sqrt(np.diag(covariance)), np.zeros(len(slopes))
    drawn = np.abs(slopes * errors)
    matters = np.max(drawn / np.maximum(drawn.sum(axis=1, keepdims=True), np.finfo(float).tiny), axis=0)
    for at in np.argsort(-matters)[:_MOST_PROBED]:
        for side in (-1, 1) if errors[at] else ():
            step = side * critical_value(vector.level, np.inf) * covariance[at] / errors[at]
            gap = np.abs(np.asarray(evaluate(vector.values + step)) - middle - slopes @ step)
            bends = np.maximum(bends, np.nan_to_num(gap, nan=np.inf))
    return bends


def transformed(vector: EstimateVector, function: Transform) -> Transformed:
    if not callable(function):
        raise InputError(
            f"transform takes a function, such as lambda e: {{'gap': e['a'] - e['b']}}, not {quote(function)}."
        )
    kept: dict[Hashable, Any] = {}

    def twice(values: Any) -> tuple[Any, Any]:
        outputs = _evaluate(function, vector, values, kept)
        return outputs, outputs

    with float64():
        try:
            slopes, values = map(np.asarray, jax.jacfwd(twice, has_aux=True)(jnp.asarray(vector.values)))
        except _UNTRACEABLE as error:
            raise InputError(
                "JAX cannot differentiate the function. Use jax.numpy in place of math or NumPy, as in jnp.log."
            ) from error
        if broken := [to for to, row in zip(kept, np.c_[values, slopes], strict=True) if not np.isfinite(row).all()]:
            raise EstimationError(f"The function or its slope is not finite at the estimates, for {listing(broken)}.")
        bends = np.zeros(len(values))
        if vector.parts:
            bends = _bends(lambda point: _evaluate(function, vector, jnp.asarray(point), {}), vector, slopes)
    each = zip(kept.items(), values.tolist(), slopes, strict=True)
    found = vector.mapped({to: Linear(value, row) if label is ... else label for (to, label), value, row in each})
    curved, flat = [], []
    for (to, one), bend, row in zip(found.estimates.items(), bends, slopes, strict=True):
        if one.interval is not None and kept[to] is ... and not row.any():
            flat.append(to)
        elif one.interval is not None and kept[to] is ...:
            allowed = _MOST_BEND * (one.interval.high - one.value) + vector.rounding(Linear(one.value, row))
            curved += [to] if bend > allowed else []
    return Transformed(found, curved, flat)
