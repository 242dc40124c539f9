"""`pool`: one result from those of several imputations."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeVar, overload

from padjax._errors import InputError
from padjax._inference.estimates import Imputations
from padjax._results import record
from padjax._results.comparison import Comparison
from padjax._results.composed import Composed
from padjax._results.did import DifferenceInDifferences
from padjax._results.estimates import Estimates, term_of
from padjax._results.local_effect import LocalEffect
from padjax._results.pooled import Pooled, PooledRegression, PooledSubgroups, pooled_estimates
from padjax._results.regression import Regression
from padjax._results.result import Result
from padjax._results.subgroups import Subgroups
from padjax._text import listing, quote

_POOLED: dict[type, Any] = {
    Result: Pooled,
    Subgroups: PooledSubgroups,
    Regression: PooledRegression,
    Estimates: pooled_estimates,
    **{kind: kind._pooled for kind in (Comparison, LocalEffect, DifferenceInDifferences)},
}
_POOLABLE = tuple(_POOLED)
_Poolable = Result | Subgroups | Regression | Estimates | Composed[Any]
Same = TypeVar("Same", Estimates, Comparison, LocalEffect, DifferenceInDifferences)


def _labelled(results: Any) -> dict[Hashable, Any]:
    if isinstance(results, _POOLABLE):
        results = [results]
    if not isinstance(results, Iterable) or isinstance(results, str):
        raise InputError(f"pool takes a list with one result for each imputation, not a {type(results).__name__}.")
    labelled = dict(results) if isinstance(results, Mapping) else dict(enumerate(results, 1))
    for label, result in labelled.items():
        if not isinstance(result, _POOLABLE):
            raise InputError(
                f"pool takes the results of padjax's analyses, but that of imputation {label} is a "
                f"{type(result).__name__}. Analyse each imputed table, and pool what is returned."
            )
    if len(labelled) < 2:
        raise InputError(f"pool needs the results of two or more imputations, and was given {len(labelled)}.")
    return labelled


def _question(result: _Poolable) -> dict[str, Any]:
    """What must be the same in every imputation. Each may have a seed of its own."""
    if isinstance(result, Estimates):
        vector = result._vector()
        if any(isinstance(errors, Imputations) for _, errors in vector.parts):
            raise InputError("These estimates are pooled already. Pool those of each imputed table.")
        ratios = sorted(str(label) for label, one in vector.estimates.items() if one.is_log)
        return {
            "function": "joint",
            "level": vector.level,
            "ratios": ratios,
            "inference": "some" if vector.parts else "none",
        }
    by, one = (result._by, next(iter(result.values()))) if isinstance(result, Subgroups) else (None, result)
    function = "regression" if isinstance(one, Regression) else one._study.question.function
    if isinstance(one, Composed):
        function = one._function
        if one.results:
            raise InputError("These results are pooled already. Pool those of each imputed table.")
    settings = {"function": function, "by": by} | record.settings(one._study) | {"seed": None}
    if isinstance(settings["covariates"], list):
        settings["covariates"] = sorted(settings["covariates"], key=str)
    return settings


def _parts(result: _Poolable) -> list[Hashable]:
    """Its subgroups, or the terms that it has coefficients for."""
    if isinstance(result, Subgroups):
        return [*result, *(term_of(level, term) for level, one in result.items() for term in _parts(one))]
    if isinstance(result, Estimates | Composed):
        return list(result._estimates)
    return list(result._coefficients.vector.estimates) if result._coefficients else []


def _check_alike(labelled: dict[Hashable, Any]) -> None:
    (first_label, first), *others = labelled.items()
    asked = _question(first)
    for label, result in others:
        own = _question(result)
        for name in asked | own:
            if asked.get(name) != own.get(name):
                raise InputError(
                    f"Only results of the same question and settings can be pooled, but {name} is "
                    f"{quote(asked.get(name))} in imputation {first_label} and {quote(own.get(name))} in imputation "
                    f"{label}."
                )
        if odd := sorted(set(_parts(first)) ^ set(_parts(result)), key=str):
            kind = "subgroups" if isinstance(first, Subgroups) and {*first} != {*result} else "terms"
            raise InputError(
                f"Every imputation must have the same {kind}, but "
                f"only one of imputations {first_label} and {label} has {listing(odd)}. Merge rare levels."
            )
    if asked["inference"] == "none":
        raise InputError("Rubin's rules need each imputation's standard error. Set inference to anything but 'none'.")


@overload
def pool(results: Iterable[Result] | Mapping[Any, Result]) -> Pooled: ...
@overload
def pool(results: Iterable[Subgroups] | Mapping[Any, Subgroups]) -> PooledSubgroups: ...
@overload
def pool(results: Iterable[Regression] | Mapping[Any, Regression]) -> PooledRegression: ...
@overload
def pool(results: Iterable[Same] | Mapping[Any, Same]) -> Same: ...
def pool(results: Any) -> Any:
    """Combine one analysis of each of several imputed tables, by Rubin's rules.

    Ratios are pooled as logs. The degrees of freedom are Barnard and Rubin's, with the results' own as those of the
    complete data.

    >>> from padjax import mean
    >>> tables = [{"x": [0, 1, 2, 3], "y": [1, 2, 4, imputed]} for imputed in (5, 6, 7)]
    >>> round(pool([mean(table, "y", ["x"], method="dr") for table in tables]).estimate, 6)
    3.25

    Args:
        results: one result for each imputation, as a list or by label. They must share their question and settings.

    Raises:
        InputError: there are fewer than two results, they differ in a setting, or they have no standard errors.
    """
    labelled = _labelled(results)
    _check_alike(labelled)
    return _POOLED[type(next(iter(labelled.values())))](labelled)
