"""Why results cannot be combined, and what to know of those that were."""

from collections.abc import Hashable, Mapping, Sequence

from padjax._text import join, listing, quote
from padjax._wording.summary import share_text

_INDEPENDENT = "If they are of different people, pass independent=True."

RATIOS = (
    "A ratio is shown as the ratio itself, and `transform` is given that. Its standard error, covariances and tests "
    "are those of its log."
)
TWO_PUBLISHED = (
    "Two results rest on different outcomes or times from one published study. Those figures were taken as "
    "independent, which is wrong if they are related, as survival at two times is."
)


def unclear_rows(first: Hashable, second: Hashable, differing: Sequence[Hashable]) -> str:
    finding = (
        f"rows with the same index differ in {listing(differing, 4)}"
        if differing
        else "neither the index nor the columns that they share say which rows are the same"
    )
    return (
        f"The results {quote(first)} and {quote(second)} cannot be paired: {finding}. {_INDEPENDENT} If they share "
        "people or clusters, give each person one index label in both frames, and give a changed column a new name."
    )


def other_design(first: Hashable, second: Hashable, option: str) -> str:
    return (
        f"The results {quote(first)} and {quote(second)} share rows, but differ in {option}, so their errors rest on "
        "different units. Fit both with the same design."
    )


def other_imputations(counts: Mapping[Hashable, int]) -> str:
    sizes = join(f"{count} for {quote(name)}" for name, count in counts.items())
    return f"Pooled results must come from the same imputed tables, but there are {sizes}. {_INDEPENDENT}"


def partly_pooled(name: Hashable) -> str:
    return (
        f"{quote(name)} holds pooled results that were joined as independent, so it has no imputations to pair with "
        f"the others. Join the results of each imputed table, and `pool` those. {_INDEPENDENT}"
    )


def paired_despite(first: Hashable, second: Hashable, differing: Sequence[Hashable]) -> str:
    return (
        f"The frames of {quote(first)} and {quote(second)} differ in {listing(differing, 4)}. They agree in their "
        f"index and covariates, so their rows were taken as the same people. {_INDEPENDENT}"
    )


def other_people(first: Hashable, second: Hashable, table: str) -> str:
    return (
        f"The {table}s of {quote(first)} and {quote(second)} differ, so they were taken as samples of different "
        "people. If they share any, give each person one index label in both."
    )


def in_both_samples(name: Hashable) -> str:
    return (
        f"Some people are in both the source and the target of {quote(name)}. Its own standard error takes those as "
        "independent samples, while its correlations with the other results allow for both parts."
    )


def no_shared_rows(shares_design: bool) -> str:
    if shares_design:
        return (
            "Some frames share no rows, but their clusters or replicate weights with the same names were taken as the "
            "same. If they are separate studies, pass independent=True."
        )
    return "Some frames have no index label in common, so they were taken as samples of different people."


def allowance(shares: Mapping[Hashable, float]) -> str:
    parts = join(f"{share_text(share)} for {quote(label)}" for label, share in shares.items())
    return f"Part of the variance is an allowance for bias in an outcome model: {parts}."


def curved(labels: Sequence[Hashable]) -> str:
    return (
        f"The function is far from linear within its inputs' intervals for {listing(labels)}, as a ratio is when its "
        "denominator could be near 0. The delta method's interval is unreliable there."
    )


def flat(labels: Sequence[Hashable]) -> str:
    return f"The function has no slope in any estimate for {listing(labels)}, so the delta method finds no error there."
