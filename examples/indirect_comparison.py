"""A matching-adjusted indirect comparison of drug A, whose trial we hold, with drug B, known from a publication.

Both trials are made up. Drug A works less well in older patients, and B's trial enrolled older patients.
"""

import numpy as np
import pandas as pd

import padjax

rng = np.random.default_rng(0)
trial = pd.DataFrame({"age": rng.normal(58, 9, 600), "stage": rng.choice(["II", "III"], 600, p=[0.6, 0.4])})
trial["arm"] = rng.choice(["A", "placebo"], 600)
logit = -0.5 - 0.5 * (trial.stage == "III") + (trial.arm == "A") * (1.2 - 0.05 * (trial.age - 58))
trial["response"] = rng.random(600) < 1 / (1 + np.exp(-logit))

baseline = {"age": 63.0, "stage": {"II": 0.45, "III": 0.55}}

# Anchored: B's odds ratio against placebo was 2.0, and the standard error of its log was 0.21.
published = padjax.Aggregate(n=400, means=baseline, sds={"age": 8.0}, effect=2.0, effect_se=0.21)
print(
    padjax.transport(trial, published, "response", ["age", "stage"], treatment="arm", treated="A", scale="odds_ratio")
)
print()

# Unanchored: with no shared control, A's arm is compared with the 48% who responded to B.
published = padjax.Aggregate(n=200, means=baseline, sds={"age": 8.0}, outcome_mean=0.48)
print(padjax.transport(trial[trial.arm == "A"], published, "response", ["age", "stage"], scale="odds_ratio"))
