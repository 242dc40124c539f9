"""What a user should know of the standard errors of their own function."""

import math
from collections.abc import Iterator

from padjax._analysis.diagnostics.findings import failed_refit_notes, precision_notes
from padjax._analysis.estimands.user import UserEstimates
from padjax._inference.procedures import Asked
from padjax._text import count, join, listing, quote


def _method_note(asked: Asked) -> str:
    options = asked.options
    how = f"the {options['inference']}"
    if options["inference"] == "bootstrap":
        how = f"{count(options['replicates'], 'bootstrap replicate')} (seed {options['seed']})"
    roles = {"weights": "weighted by", "cluster": "clustered by", "strata": "in strata of", "fpc": "with the fpc"}
    design = [f"{words} {quote(options[name])}" for name, words in roles.items() if options[name] is not None]
    rows = count(asked.sampling.rows, "row")
    return f"The standard errors are from {how}, on {rows}{f', {join(design)}' if design else ''}."


def user_notes(found: UserEstimates) -> Iterator[str]:
    estimates = found.vector.estimates.values()
    if not found.vector.parts:
        return
    yield _method_note(found.asked)
    if found.rough:
        yield (
            f"A change in the weights did not move {listing(found.rough)} as the derivative predicts, so the "
            "standard error may be far off. A step, a stop_gradient or a denominator near 0 does that. Set inference "
            "to 'bootstrap'."
        )
    if found.fixed:
        yield (
            f"The weights did not move {listing(found.fixed)}, so the standard error is 0. That is right only for a "
            "constant: check that each sum uses the weights, and use the bootstrap for a quantile."
        )
    yield from failed_refit_notes(found.asked.options, max(estimates, key=lambda one: one.failed))
    dfs = [
        one.interval.df for label, one in found.vector.estimates.items() if one.interval and label not in found.fixed
    ]
    yield from precision_notes(found.asked, ["the data"], min(dfs, default=math.inf))
