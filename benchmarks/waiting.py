"""A user's script, from its start to its answers. `python -m benchmarks.waiting FILE [--variations]` times it as JSON.

It imports what a user's script would and no more, since imports are part of the wait.
"""

import json
import sys
import time
from typing import Any

import pandas as pd

import padjax

COVARIATES = ["mmarried", "mage", "fbaby", "prenatal1", "medu"]


def analyse(data: pd.DataFrame, covariates: list[str] = COVARIATES, **options: Any) -> str:
    return str(padjax.effect(data, "bweight", "mbsmoke", covariates, treated="smoker", **options))


def variations(data: pd.DataFrame) -> None:
    for covariates in (COVARIATES[:-1], COVARIATES[1:], COVARIATES[:3]):
        analyse(data, covariates)
    for subset in (data["mage"] >= 25, data["medu"] <= 12):
        analyse(data[subset])
    for option, value in (("estimand", "atc"), ("estimand", "ate"), ("scale", "ratio"), ("method", "dr")):
        analyse(data, **{option: value})  # type: ignore[arg-type]
    analyse(data, inference="sandwich")


if __name__ == "__main__":
    births = pd.read_csv(sys.argv[1])
    analyse(births)
    if "--variations" in sys.argv:
        start = time.perf_counter()
        variations(births)
        print(json.dumps(time.perf_counter() - start))
