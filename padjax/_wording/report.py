"""The sentences that a report adds to a result's printed summary."""

from padjax._text import sentence_case
from padjax._wording import summary


def estimate(result: summary.Record) -> str:
    return summary.cells(result["table"][0], result["scale"] != "difference")[0]


def meaning(result: summary.Record) -> str:
    """What the estimate and its interval say, for a reader who does not know the method."""
    logged, outcome = result["scale"] != "difference", result["outcome"]
    value, null = estimate(result), int(logged)
    quantity = outcome if result.get("follow_up") else f"the mean of {outcome}"
    if result["estimand"] == "mean":
        sentence = f"{sentence_case(quantity)} is estimated at {value}."
    else:
        first, second = (f"with {arm['arm']}" for arm in result["arms"])
        if result["estimand"] == "anchored":
            second = "with the published treatment"
        elif result["estimand"] == "unanchored":
            first, second = "with the source's treatment", "in the published arm"
        if result["scale"] == "hazard_ratio":
            quantity = f"the hazard of {result['follow_up']['event']}"
        if result["scale"] == "odds_ratio":
            sentence = f"the odds of {outcome} {first} are estimated to be {value} times those {second}."
        elif logged:
            sentence = f"{quantity} {first} is estimated to be {value} times that {second}."
        else:
            gap = f"{value.removeprefix('-')} {'lower' if result['estimate'] < 0 else 'higher'}"
            sentence = f"{quantity} is estimated to be {gap} {first} than {second}."
        sentence = f"In this population, {sentence}"
    if result["ci"] is None:
        return f"{sentence} No standard error was computed, so its uncertainty is not known."
    if result["estimand"] == "mean":
        return sentence
    if result["ci"][0] <= null <= result["ci"][1]:
        return f"{sentence} The interval includes {null}, so the data are also compatible with no difference."
    return f"{sentence} The interval excludes {null}, the value for no difference."


def forest_caption(estimates: summary.Record) -> str:
    lines = f" and each line its {summary.interval_name(estimates)}" if summary.has_errors(estimates) else ""
    return f"Each mark is one estimate{lines}. The dashed line marks 0, or 1 for a ratio."


def how_to_read(result: summary.Record) -> dict[str, str]:
    """A caption for each kind of plot."""
    lines = f" and each line its {summary.interval_name(result)}" if summary.has_errors(result) else ""
    null = "" if result.get("estimand") == "mean" else " The dashed line marks no difference."
    rows_compared = (
        "A published table has no rows, so only the source is drawn: a long right tail means that few of its rows "
        "resemble the published population."
        if "target" in result["settings"]
        else "Where the outline reaches to the right of the filled bars, few weighted rows resemble the population."
    )
    contours = (
        "Each curve gives the most that a confounder of that strength could move the estimate, in either direction."
        if result.get("estimand") == "mean"
        else "Each curve gives the bound nearest to no difference. A confounder above and to the right of the thick "
        "curve could explain the whole estimate away."
    )
    return {
        "terms": "The sieve added these to the outcome model. A term's importance is its share of what they add to the "
        "fit. 'x, below 5' is a line in x that is flat from 5 on, and 'x, from 2 to 5' is flat on both sides. terms() "
        "has each as a formula.",
        "curves": "Each curve is one arm in the population of interest, by the reported method. A band holds the "
        "interval at each time on its own. The numbers at risk are rows, before weighting.",
        "modifiers": "The fitted effect along each modifier, with the others at their means. Modifiers that interact "
        "with it keep the values that its rows have. It is the best fit of this form, even if the form is wrong.",
        "comparison estimates": f"Each mark is one arm's adjusted mean, or its contrast with the reference{lines}. "
        "The arms' means covary, so judge a pair by its contrast and not by whether their intervals overlap.",
        "local_effect estimates": f"Each mark is one estimate{lines}. The effect among compliers is the instrument's "
        "effect on the outcome over its effect on the treatment. If its two intervals differ, trust the robust one.",
        "did event": f"Each mark averages the cohorts that are seen at that time{lines}. Any shaded bars cover all the "
        "times at once. Marks before treatment should be near 0 if the trends were parallel.",
        "did cohort": f"Each circle is a cohort's mean when treated{lines}. The square weights them by size.",
        "did calendar": f"Each circle is a period's mean over its treated cohorts{lines}. The square is their mean.",
        "subgroups": f"Each mark is one subgroup's estimate{lines}.{null}",
        "estimates": f"Each mark is one method's estimate{lines}; the square is the one reported.{null} "
        "Methods that disagree suggest that one of the models is wrong.",
        "coefficients": f"Each coefficient has its own axis. Each mark is one method's estimate{lines}; the square is "
        "the one reported. Methods that disagree suggest that one of the working models is wrong.",
        "imputations": "The square is the pooled estimate, and each circle is one imputation's. The pooled interval is "
        "wider by as much as the imputations disagree.",
        "balance": "Each row is the gap between the weighted group and the population it stands for, in standard "
        "deviations. After weighting (filled marks), gaps within the shaded band are commonly taken as small. "
        "Basis terms, if any, are further functions of the covariates, which the weights need not balance exactly.",
        "overlap": "The density ratio says how many times as common a row's covariates are in the group it is weighted "
        f"towards as in the weighted group. {rows_compared}",
        "weights": "Weights near their mean use the data well. A few far to the right lower the effective size, and "
        "negative ones mean that the estimate extrapolates.",
        "sensitivity": f"Each point is a hidden confounder, stronger towards the top right. {contours}",
    }
