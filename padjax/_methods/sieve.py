"""`sieve`: the doubly robust estimate, with ridge models on terms that `padjax._search` has learnt."""

from padjax._engine.estimator import Estimate, Estimator, Models, Prepared
from padjax._methods import moments
from padjax._methods.dr import robust_mean


def estimate(models: Models, _: Prepared) -> Estimate:
    final = models.outcome_model.final_weights(models)
    return Estimate(robust_mean(models), final.source, target_multiplier=final.target)


ESTIMATOR = Estimator(
    "sieve",
    "doubly robust on learnt terms",
    "The learnt terms come close to the outcome's true mean, also where the target has few counterparts.",
    estimate,
    options=("learners",),
    moments=moments.robust,
    learnt=True,
)
