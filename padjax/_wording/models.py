"""What a method found out about its working models, and what it did about it."""

import math
from collections.abc import Sequence

from padjax._text import count, number, printable
from padjax._tuning import OUTCOME_GATE, PROPENSITY_GATE
from padjax._wording.summary import p_text

_UNUSED = "so no augmentation was used and the estimate equals DR."
NO_BALANCE, NO_OUTCOME_MODEL = "exact balance does not exist", "the linear outcome model has no solution"
NO_TERMS = f"the working models leave no terms to test, {_UNUSED}"
NO_DIRECTION = "the basis adds no direction beyond the covariates, so the estimate equals DR."
NO_REFERENCE = (
    "the sieve, which checks the outcome model, had no solution. So the allowance for bias is only that for terms too "
    "weak to detect, and the interval may be too narrow."
)


def verdict(model: str, log_p: float) -> str:
    return f"the {model} model ({p_text(math.exp(log_p))})"


def gate(
    propensity_log_p: float, outcome_log_p: float, used: float, worst: Sequence[Sequence[str]], bias: float | None
) -> str:
    """`used` is the share of the augmentation. If both tests reject, `worst` has each model's worst terms."""
    propensity, outcome = verdict("propensity", propensity_log_p), verdict("outcome", outcome_log_p)
    outcome_rejected = outcome_log_p < math.log(OUTCOME_GATE[1])
    if propensity_log_p >= math.log(PROPENSITY_GATE[0]):
        found = "rejected" if outcome_rejected else "did not reject"
        level = f"{PROPENSITY_GATE[0]:.0%}"
        return f"the tests did not reject {propensity} at the {level} level and {found} {outcome}, {_UNUSED}"
    if not used and outcome_log_p > math.log(OUTCOME_GATE[0]):
        found = "found mild evidence against" if outcome_rejected else "did not reject"
        return (
            f"the tests rejected {propensity} and {found} {outcome}, which calls for the augmentation. But its "
            f"weights could not be fitted, or add nothing, {_UNUSED}"
        )
    if outcome_rejected:
        if outcome_log_p <= math.log(OUTCOME_GATE[0]):
            finding = f"neither model fits. The tests rejected {propensity} and {outcome}, {_UNUSED}"
        else:
            finding = (
                f"both models are in doubt. The tests rejected {propensity}, which calls for the augmentation. The "
                f"evidence against {outcome} is mild, and left {used:.0%} of the augmentation in use."
            )
        propensity_terms, outcome_terms = (printable(" + ".join(terms)) for terms in worst)
        return (
            f"{finding} It may be biased. Try the method 'sieve', or add the terms that fail worst: "
            f'"{propensity_terms}" for the propensity, and "{outcome_terms}" for the outcome.'
        )
    sentence = (
        f"the tests rejected {propensity} but not {outcome}, so {used:.0%} of the augmentation was used. The estimate "
        "relies on the outcome model"
    )
    if bias is None:
        return f"{sentence}."
    return f"{sentence}, and its interval allows for a bias of about {number(bias)}, as judged by the sieve."


def sieve(method: str, why: str) -> str:
    return f"{method}: {why}, so the estimate is the sieve's, which learns the terms that linear models lack."


def learners(method: str, outcome: str | None, propensity: str | None, has_sieve: bool) -> str:
    otherwise = "the sieve" if has_sieve else "the usual working model"
    return (
        f"{method}: the doubly robust estimate, with the outcome from {outcome or otherwise} and the propensity from "
        f"{propensity or otherwise}. Learners were cross-fitted. The other rows of the table use linear models."
    )


def clipping(target: str, low: float, high: float, rows: int, share: float) -> str:
    return (
        f"The learner's chance of being in {target} was clipped to {low:.2g} to {high:.4g} in {count(rows, 'row')}. "
        f"{share:.1%} of that group lay above the upper limit, where the estimate rests on the outcome model."
    )


def unmatched(source: str, target: str, rows: int, share: float) -> str:
    return (
        f"{count(rows, 'row')} of {target} ({share:.1%}) had no counterpart in {source}. For that share the "
        "estimate extrapolates with the outcome model."
    )
