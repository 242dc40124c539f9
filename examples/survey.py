"""A clustered survey with unequal weights and missing answers. The data are made up, so the truth is known."""

import numpy as np
import pandas as pd

import padjax

rng = np.random.default_rng(0)
size, villages = 200_000, 2000
people = pd.DataFrame({"village": rng.integers(villages, size=size), "age": rng.uniform(18, 80, size)})
people["area"] = np.where(people.village % 4 == 0, "rural", "urban")
people["income"] = 20 + 0.3 * people.age - 8 * (people.area == "rural") + rng.normal(0, 5, size)
people["income"] += rng.normal(0, 2, villages)[people.village]

# Rural villages are three times as likely to be drawn, and older people are less likely to give their income.
chance = np.where(np.arange(villages) % 4 == 0, 0.06, 0.02)
sample = people[(rng.random(villages) < chance)[people.village]].copy()
sample["weight"] = 1 / chance[sample.village]
sample["income"] = sample.income.mask(rng.random(len(sample)) < 1 / (1 + np.exp(3 - 0.05 * sample.age)))

fit = padjax.mean(sample, outcome="income", covariates=["age", "area"], weights="weight", cluster="village")
print(fit)
print(f"\nThe population's mean is {people.income.mean():.2f}. The answers average {sample.income.mean():.2f}.")
