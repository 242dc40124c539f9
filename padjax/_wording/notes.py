"""The sentences that tell a user what to know before trusting a number."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from padjax._text import count, join, listing, quote
from padjax._wording.summary import share_text

_SMALL_ESS, _SMALL_ESS_SHARE, _HEAVY_SHARE, _UNBALANCED = 30, 0.2, 0.1, 0.1
_FEW_CLUSTERS, _FEW_CLUSTERS_IN_A_GROUP, _FEW_REPLICATES = 20, 10, 100
NO_BALANCE, UNSUITED = "Linear models cannot balance these groups exactly.", "The means do not suit the scale."


def _rows_of(group: str, rows: int, levels: Sequence[str]) -> str:
    return f"{count(rows, 'row')} of {group}" + (f" ({listing(levels)})" if levels else "")


def no_counterpart(group: str, rows: int, levels: Sequence[str]) -> str:
    return (
        f"The other group has no counterpart for {_rows_of(group, rows, levels)}. The propensity weight there is 0 in "
        "the limit, and the estimate is that limit."
    )


def separation(group: str, rows: int, levels: Sequence[str]) -> str:
    return (
        f"Separation: the outcome never varies in {_rows_of(group, rows, levels)}, which the outcome model predicts "
        "exactly. The estimate is the limiting one, and the interval takes those predictions as certain."
    )


def both_weighted(group: str) -> str:
    return (
        "Both groups are weighted, since they share an outcome model. So the final weights move the means of "
        f"{group} too, and the balance table sets each group against the unweighted target. The estimate is "
        f"still for all of {group}, whose own figure among the arms is not reweighted."
    )


def weights(
    group: str, rows: int, negative: int, ess: float, final_ess: float, heaviest_share: float, inference: str
) -> Iterator[str]:
    small = max(_SMALL_ESS, _SMALL_ESS_SHARE * rows)
    if min(ess, final_ess) < small:
        size, which = (final_ess, "") if final_ess < small else (ess, " under the propensity weights")
        narrow = " The jackknife copes with that best." * (inference in ("sandwich", "bootstrap"))
        yield f"The effective sample size of {group} is small{which}: {size:,.1f} from {count(rows, 'row')}.{narrow}"
    if heaviest_share > max(_HEAVY_SHARE, 3 / rows):
        yield f"One row carries {heaviest_share:.0%} of the weight in {group}."
    if negative:
        yield (
            f"{negative:,} of the {rows:,} final weights in {group} are negative ({negative / rows:.1%}), "
            "so the estimate extrapolates with the outcome model."
        )


def imbalance(balance: pd.DataFrame, method: str, models_outcome: bool) -> Iterator[str]:
    consequence = (
        "The estimate relies on the outcome model to make up for that."
        if models_outcome
        else f"The method {quote(method)} only weights, so that may bias the estimate."
    )
    for group, rows in balance[balance["after"].abs() > _UNBALANCED].groupby("group", sort=False):
        gaps = rows["after"].sort_values(key=abs, ascending=False)
        yield (
            f"The final weights of {group} leave a standardised difference above {_UNBALANCED} in "
            f"{join((f'{quote(name)} ({gap:.2f})' for name, gap in gaps.items()), 5)}. {consequence}"
        )


def out_of_range(arm: str, mean: float, low: float, high: float) -> str:
    return (
        f"The adjusted mean for {quote(arm)}, {mean:.4g}, lies outside the outcome's range of {low:.4g} to "
        f"{high:.4g}. It is an extrapolation."
    )


def precision(
    name: object, clusters: int, by_group: Mapping[str, int], few_df: float | None, is_designed: bool, draws: int | None
) -> Iterator[str]:
    """`by_group` counts each group's clusters. `few_df` are the interval's degrees of freedom, if they are few."""
    enough = min(_FEW_CLUSTERS_IN_A_GROUP, clusters)
    if few := [f"{own} in {group}" for group, own in by_group.items() if own < enough]:
        yield f"There are few clusters of {quote(name)}: only {join(few)}. So the standard error is uncertain."
    elif 0 < clusters < _FEW_CLUSTERS:
        yield f"There are only {clusters} clusters of {quote(name)}, so the standard error is uncertain."
    elif few_df is not None and is_designed:
        yield f"The survey's design has only {few_df:g} degrees of freedom, so the standard error is uncertain."
    elif few_df is not None:
        yield f"A few units dominate the variance, so the interval has only {few_df:.1f} degrees of freedom."
    if draws is not None and draws < _FEW_REPLICATES:
        yield f"With {draws} replicates the interval is rough. Use 1,000 or more to report it."


def failures(failed: int, tried: int, inference: str, remedy: str) -> str:
    if inference == "bootstrap":
        return (
            f"{failed:,} of {tried:,} bootstrap replicates failed and were left out, so the interval may be too "
            f"narrow. To avoid that, {remedy}."
        )
    return (
        f"In {count(failed, 'jackknife refit')}, leaving out one unit left no solution, so the estimate "
        "rests on that unit. Its derivative stood in, and the interval may be too narrow."
    )


def few_missing(replicates: str) -> str:
    return (
        f"So few outcomes are missing that some {replicates} may have no estimate for those rows. The "
        "full sample's estimate for them stands in there, and those are not counted as failed."
    )


def failures_beside(method: str, failed: int, tried: int, replicates: str, is_shown: bool) -> str:
    fate = "and its standard error in the table may be too small" if is_shown else "so the table omits it"
    return f"For {quote(method)}, {failed:,} of {tried:,} {replicates} had no solution, {fate}."


def omission(methods: Sequence[str], why: str) -> str:
    return f"The table omits {listing(methods)}, which {'has' if len(methods) == 1 else 'have'} no estimate. {why}"


def cells_as_rows(rows: int) -> str:
    return (
        f"The target's {count(rows, 'row')} were taken as a sample of that many people. If they are "
        "a table's cells and the weights are counts or shares, the standard error is too large: give the "
        "table as an Aggregate, or set conditional to hold it fixed."
    )


def published_table(n: float, estimand: str, share: float, exact_limit: float | None) -> Iterator[str]:
    yield (
        f"The standard error includes the sampling error of the table's means (n = {n:,g}). The table gives no "
        "covariances, so they are taken from the source after weighting."
    )
    if estimand in ("anchored", "unanchored"):
        what = "effect" if estimand == "anchored" else "outcome"
        yield f"The published {what} is taken as independent of the table's covariate means."
    if exact_limit is not None:
        yield (
            f"The published share of {share:g} rests on very few events or non-events, so its standard error "
            f"is set to reach its exact binomial limit of {exact_limit:.3g}."
        )


def allowance(share: float, by_arm: Mapping[str, float]) -> str:
    parts = [f"{share_text(share)} of the estimate's variance"]
    parts += [f"{share_text(own)} of that of {quote(arm)}" for arm, own in by_arm.items() if own]
    return f"The interval includes an allowance for bias in the outcome model, which is {join(parts)}."
