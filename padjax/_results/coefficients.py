"""Coefficients as rows of a table, and as parts of a `to_dict()`."""

from typing import Any

from padjax._analysis.diagnostics.findings import coefficient_notes
from padjax._analysis.estimands.coefficients import Coefficients
from padjax._analysis.estimands.fitted import Fitted
from padjax._analysis.estimands.modifiers import joint_test, profiles
from padjax._wording.coefficients import untested_note


def rows(found: Coefficients, method: str) -> list[tuple[float | None, ...]]:
    """Each term's estimate, standard error and limits."""
    each = zip(found.estimates[method].tolist(), found.spreads[method], strict=True)
    return [(value, *(spread.interval or (None,) * 3)[:3]) for value, spread in each]


def record(found: Coefficients, method: str) -> dict[str, Any]:
    entries = []
    each = zip(found.predictors.names, rows(found, method), found.spreads[method], found.allowances, strict=True)
    for term, row, spread, allowance in each:
        interval = spread.interval
        entries.append(
            {
                "term": term,
                **dict(zip(("estimate", "se", "ci_low", "ci_high"), row, strict=True)),
                "p_value": interval and interval.p_value,
                "p_value_is_bound": bool(interval and interval.p_is_bound),
                "df": interval and interval.df,
                "allowance_share": interval and allowance,
            }
        )
    return {"coefficients": entries, "covariance": found.covariance}


def modifiers_record(fitted: Fitted, found: Coefficients) -> dict[str, Any]:
    test = joint_test(found)
    curves = [
        profile._asdict() | {"points": [point._asdict() for point in profile.points]}
        for profile in profiles(fitted.study, found)
    ]
    return record(found, fitted.study.method.name) | {"heterogeneity": test and test._asdict(), "profiles": curves}


def modifiers_notes(fitted: Fitted, found: Coefficients) -> list[str]:
    is_untested = found.covariance is not None and joint_test(found) is None
    return [*coefficient_notes(fitted, found), *[untested_note(len(found.predictors.names))] * is_untested]
