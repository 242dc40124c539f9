"""`sieve`: the doubly robust estimate, with ridge models on terms that `padjax._search` has learnt."""

from padjax._engine.columns import Masked
from padjax._engine.estimator import Estimate, Estimator, Models, Prepared
from padjax._methods import moments
from padjax._methods.dr import robust_mean


def estimate(models: Models, _: Prepared) -> Estimate:
    """The final weights are the estimate's derivatives in the outcomes, which for a linear link reproduce it."""
    outcome, ratio, ridge = models.outcome, models.propensity.density_ratio.source, models.ridge
    if ridge is None or outcome.root is None:
        return Estimate(robust_mean(models), ratio)
    source = Masked(models.x.source, ridge.own)
    # r balances the terms only roughly. The outcome model's coefficients make up for what it leaves.
    make_up = outcome.solve(outcome.gradient - source.total(models.weights.source * ratio * outcome.slope.source))
    borrowed = None
    if models.y.target is not None:
        borrowed = models.weights.odds * (Masked(models.x.target, ridge.other) @ make_up)
    return Estimate(robust_mean(models), ratio + source @ make_up, target_multiplier=borrowed)


ESTIMATOR = Estimator(
    "sieve",
    "doubly robust on learnt terms",
    "The learnt terms come close to the outcome's true mean, also where the target has few counterparts.",
    estimate,
    options=("learners",),
    moments=moments.robust,
    learnt=True,
)
